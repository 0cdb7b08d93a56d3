"""From one row per observation, in any order, to snapshots."""

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.core.errors import InputError

# Runs share a set of points, with gaps, if they fill at least this much of it.
LEAST_FILL = 0.6


def group(
    parameters: np.ndarray, coordinates: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows (N, d), (N, m) and (N, fields) -> the three arrays of `Snapshots`.

    A run is a distinct row of parameters. One whose points mostly come k times is k snapshots.
    """
    runs, run = _distinct(parameters)
    points, point = _distinct(coordinates)
    if len(runs) == len(parameters) and len(points) > 1:
        raise InputError("No two rows share their parameters. Is a coordinate among them?")
    repeat, multiplicity = _repeats(run * len(points) + point, values)

    order = np.lexsort([multiplicity, run])
    sizes = np.bincount(run)
    copies = multiplicity[order][np.cumsum(sizes) - sizes + (sizes - 1) // 2]
    snapshot = (np.cumsum(copies) - copies)[run] + repeat % copies[run]
    # A point that comes more often than its run's others, such as a doubled node, is a new point.
    columns, column = np.unique(
        point * (repeat.max() + 1) + repeat // copies[run], return_inverse=True
    )
    count = int(copies.sum())
    limits.check_count("snapshots", count, limits.MAX_SNAPSHOTS)

    if len(values) >= LEAST_FILL * count * len(columns):
        width, sites = len(columns), points[columns // (repeat.max() + 1)]
    else:
        order = np.lexsort([column, snapshot])
        lengths = np.bincount(snapshot)
        column[order] = np.arange(len(order)) - np.repeat(np.cumsum(lengths) - lengths, lengths)
        width = int(lengths.max())
        limits.check_shape("The table, with runs padded to one length,", (count, width))
        sites = np.full((count, width, points.shape[1]), np.nan)
        sites[snapshot, column] = coordinates
    limits.check_shape("The table", (count, width, values.shape[1]))
    table = np.full((count, width, values.shape[1]), np.nan)
    table[snapshot, column] = values
    return np.repeat(runs, copies, axis=0), sites, table


def _distinct(rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """`np.unique(rows, axis=0, return_inverse=True)`, many times faster on long tables."""
    order = np.lexsort(rows.T[::-1])
    new = np.r_[True, (np.diff(rows[order], axis=0) != 0).any(1)]
    index = np.empty(len(rows), dtype=np.int64)
    index[order] = np.cumsum(new) - 1
    return rows[order[new]], index


def _repeats(key: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, its number among the rows with its key, and how many those are.

    Sorting by value removes the file's order. Shuffling then stops one repeat from getting all the
    low readings.
    """
    order = np.lexsort([*values.T, key])
    order = order[np.lexsort([np.random.default_rng(0).random(len(key)), key[order]])]
    _, starts, lengths = np.unique(key[order], return_index=True, return_counts=True)
    repeat, multiplicity = np.empty_like(key), np.empty_like(key)
    repeat[order] = np.arange(len(key)) - np.repeat(starts, lengths)
    multiplicity[order] = np.repeat(lengths, lengths)
    return repeat, multiplicity
