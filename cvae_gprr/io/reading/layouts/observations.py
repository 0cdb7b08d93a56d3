"""From one row per observation, in any order, to snapshots, on shared points if they allow."""

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.rows import distinct

# Runs share a set of points, with gaps, if they fill at least this much of it.
LEAST_FILL = 0.6


def split_runs(
    parameters: np.ndarray, coordinates: np.ndarray, values: np.ndarray, driven: bool
) -> np.ndarray:
    """Rows (N, d), (N, m) and (N, fields) -> the rows of each snapshot (D, M), padded with -1.

    A run is a distinct row of parameters. One whose points mostly come k times is k snapshots.
    If inputs have `driven` those, they are no mere repeats, and must follow one another.
    """
    (runs, run), (points, point) = distinct(parameters), distinct(coordinates)
    if len(runs) == len(parameters) and len(points) > 1:
        raise InputError("No two rows share their parameters. Is a coordinate among them?")
    key = run * len(points) + point
    repeat, multiplicity = _rank(key, np.arange(len(key))) if driven else _repeats(key, values)

    order = np.lexsort([multiplicity, run])
    sizes = np.bincount(run)
    copies = multiplicity[order][np.cumsum(sizes) - sizes + (sizes - 1) // 2]
    if driven and ((multiplicity != copies[run]).any() or _interleaved(run, repeat)):
        raise InputError(
            "Runs that differ only in their inputs cannot be told apart. Write one after another "
            "on the same points, or name the column that labels them with --groups."
        )
    snapshot = (np.cumsum(copies) - copies)[run] + repeat % copies[run]
    limits.check_count("snapshots", int(copies.sum()), limits.MAX_SNAPSHOTS)

    lengths = np.bincount(snapshot)
    shape = len(lengths), int(lengths.max())
    limits.check_shape("The table, with runs padded to one length,", (*shape, values.shape[1]))
    rows = np.full(shape, -1)
    rows[np.arange(shape[1]) < lengths[:, None]] = np.lexsort([repeat, point, snapshot])
    return rows


def share_points(
    coordinates: np.ndarray, values: np.ndarray, *, gaps: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """(1 or D, M, m) and (D, M, fields), padded with NaN -> the arrays of `Snapshots`.

    Without `gaps`, runs whose points differ at all keep their own.
    """
    present = ~np.isnan(coordinates).any(2)
    if len(coordinates) == 1 or (present.all() and (coordinates == coordinates[0]).all()):
        kept = slice(None) if present.all() else present[0]
        return coordinates[0, kept], values[:, kept]
    snapshot, rows = np.nonzero(present)[0], coordinates[present]
    first, point = distinct(rows)
    # A point that comes twice in a snapshot, such as a doubled node, is two points.
    repeat = _rank(snapshot * len(first) + point, np.arange(len(point)))[0]
    _, firsts, column = np.unique(
        point * (repeat.max() + 1) + repeat, return_index=True, return_inverse=True
    )
    if len(rows) < (LEAST_FILL if gaps else 1) * len(values) * len(firsts):
        kept = present.any(0)
        return np.where(present[..., None], coordinates, np.nan)[:, kept], values[:, kept]
    shape = len(values), len(firsts), values.shape[2]
    limits.check_shape("The table", shape)
    table = np.full(shape, np.nan)
    table[snapshot, column] = values[present]
    return rows[firsts], table


def _interleaved(run: np.ndarray, repeat: np.ndarray) -> bool:
    return bool((np.diff((run * len(run) + repeat)[np.argsort(run, kind="stable")]) < 0).any())


def _repeats(key: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, its number among the rows with its key, and how many those are.

    Sorting by value removes the file's order. Shuffling then stops one repeat from getting all the
    low readings.
    """
    if np.diff(np.sort(key)).all():
        return np.zeros_like(key), np.ones_like(key)
    shuffled = np.empty(len(key))
    shuffled[np.lexsort([*values.T, key])] = np.random.default_rng(0).random(len(key))
    return _rank(key, shuffled)


def _rank(key: np.ndarray, within: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    order = np.lexsort([within, key])
    _, starts, lengths = np.unique(key[order], return_index=True, return_counts=True)
    rank, count = np.empty_like(key), np.empty_like(key)
    rank[order] = np.arange(len(key)) - np.repeat(starts, lengths)
    count[order] = np.repeat(lengths, lengths)
    return rank, count
