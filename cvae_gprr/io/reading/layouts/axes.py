"""Which axis of a user's arrays is which. What the data leave open is asked for, never guessed.

Several fields in one row are blocks, or interleaved, if one of the two is four times smoother in
space. With as many snapshots as parameters, those are read the same way round as the values.
"""

from collections.abc import Sequence
from itertools import permutations, product

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.options import STACKINGS

AXES = ("snapshots", "points", "fields")

# How many times smoother in space one way of unstacking must be for the data to settle it.
DECISIVE = 4


def arrange(
    parameters: Sequence[np.ndarray],
    coordinates: Sequence[np.ndarray],
    values: Sequence[np.ndarray],
    *,
    axes: Sequence[str] | None = None,
    stacked: str | None = None,
) -> tuple[list[np.ndarray], list[np.ndarray], list[np.ndarray], list[str]]:
    """Arrays of shapes (D, ?), (M, ?) and (D, M, ?), and notes on what was turned or unstacked."""
    if axes is not None and sorted(axes) not in (sorted(AXES), sorted(AXES[:2])):
        raise InputError("--axes must order snapshots, points and, for three axes, fields.")
    counts = lengths(parameters, limits.MAX_PARAMETERS)
    sizes = [n for n in lengths(coordinates, limits.MAX_COORDINATES) if n > 1] or [1]
    readings = []
    for count, size in product(counts, sizes):
        choices = [_orders(array.shape, count, size, axes) for array in values]
        readings += [(count, size, order) for order in product(*choices)]
    # Points that hold stacked fields are the rarer reading, and a 2 x M array is seldom 2 points.
    most = max((size for _, size, _ in readings), default=0)
    readings = [reading for reading in readings if reading[1] == most]
    shapes = "; ".join(
        f"{what} {', '.join(str(array.shape) for array in arrays)}"
        for what, arrays in (
            ("parameters", parameters),
            ("coordinates", coordinates),
            ("values", values),
        )
    )
    if not readings:
        raise InputError(
            f"The shapes do not fit together: {shapes}. The values need an axis as long as the "
            "parameter table and one as long as the coordinates."
        )
    count, size, orders = readings[0]
    square = any(array.shape == (count, count) for array in parameters) and count > 1
    if len(readings) > 1 or (square and axes is None):
        options = dict.fromkeys(",".join(reading[2][0]) for reading in readings)
        raise InputError(
            f"The shapes leave the layout open: {shapes}. Say what the values' axes are with "
            + " or ".join(f"--axes {option}" for option in options)
            + (". The parameters are then read the same way round." if square else ".")
        )

    by_column = orders[0].index("snapshots") > orders[0].index("points")
    parameters = [as_rows(array, count, turn_square=by_column) for array in parameters]
    notes = ["coordinates were stored as columns" for a in coordinates if len(a) not in (size, 1)]
    coordinates = [as_rows(array, size, turn_square=False) for array in coordinates]
    fields = []
    for array, order in zip(values, orders, strict=True):
        array = array.transpose([order.index(axis) for axis in AXES if axis in order])
        if array.ndim == 2 and array.shape[1] > size:
            how = stacked or _stacking(array, np.hstack(coordinates))
            notes.append(f"the values hold {array.shape[1] // size} stacked fields ({how})")
            array = _unstack(array, size, how)
        fields.append(array.reshape(count, size, -1))
    return parameters, coordinates, fields, notes + ["snapshots were stored as columns"] * by_column


def lengths(arrays: Sequence[np.ndarray], widest: int) -> list[int]:
    """The lengths that all of these tables can have, whichever way each is turned."""
    found = []
    for array in arrays:
        shape = (*array.shape, 1)[:2] if array.ndim in (1, 2) else ()
        found.append({n for n, other in permutations(shape) if n and other <= widest})
    return sorted(set.intersection(*found))


def _orders(
    shape: tuple[int, ...], count: int, size: int, axes: Sequence[str] | None
) -> list[tuple[str, ...]]:
    def fits(order: tuple[str, ...]) -> bool:
        points = shape[order.index("points")]
        whole = points == size or (len(shape) == 2 and size > 1 and points % size == 0 < points)
        return shape[order.index("snapshots")] == count and whole

    if len(shape) not in (2, 3):
        return []
    orders = permutations(AXES[: len(shape)])
    return [order for order in orders if fits(order) and (axes is None or order == tuple(axes))]


def as_rows(array: np.ndarray, length: int, *, turn_square: bool = False) -> np.ndarray:
    table = array.reshape(len(array), -1)
    return table.T if len(table) != length or (turn_square and table.shape[1] == length) else table


def _unstack(array: np.ndarray, size: int, how: str) -> np.ndarray:
    if how == "blocks":
        return array.reshape(len(array), -1, size).transpose(0, 2, 1)
    return array.reshape(len(array), size, -1)


def _stacking(array: np.ndarray, coordinates: np.ndarray) -> str:
    """A wrong reading scrambles each field in space, so neighbouring points stop agreeing."""
    from scipy.spatial import KDTree  # Slow to import, and seldom needed.

    spread = coordinates.std(0)
    points = np.nan_to_num(coordinates / np.where(spread > 0, spread, 1))
    neighbours = KDTree(points).query(points, k=2)[1][:, 1]
    sample = np.nan_to_num(array[:: max(1, len(array) // 50)])
    roughness = {}
    for how in STACKINGS:
        fields = _unstack(sample, len(points), how)
        roughness[how] = np.mean((fields - fields[:, neighbours]) ** 2)
    smooth, rough = sorted(roughness, key=roughness.__getitem__)
    if roughness[rough] > DECISIVE * roughness[smooth]:
        return smooth
    raise InputError(
        f"Each snapshot holds {array.shape[1] // len(points)} values per point. Pass --stacked "
        "blocks if one field follows another, or --stacked interleaved if they alternate."
    )
