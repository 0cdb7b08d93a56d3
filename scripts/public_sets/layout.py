"""The arrays of a set, as datasets/real.md describes them."""

from collections.abc import Sequence

import numpy as np

Arrays = dict[str, np.ndarray]


def runs(
    parameters: np.ndarray,
    coordinates: np.ndarray,
    values: np.ndarray,
    tested: int = 0,
    **more: np.ndarray,
) -> Arrays:
    """The last `tested` runs are the tests, or else every fifth."""
    rows = np.arange(len(values))
    test = rows >= len(values) - tested if tested else rows % 5 == 2
    points = coordinates[:, None] if coordinates.ndim == 1 else coordinates
    return {"parameters": parameters, "coordinates": points, "values": values, "test": test, **more}


def padded(curves: Sequence[np.ndarray], *, repeat: bool) -> tuple[np.ndarray, np.ndarray]:
    """Coordinates (D, M, 1) and values (D, M), from curves (n, 2) of any length.

    A shorter curve is filled with NaN, but for its last coordinate if that is to `repeat`.
    """
    table = np.full((len(curves), max(map(len, curves)), 2), np.nan)
    for row, curve in zip(table, curves, strict=True):
        row[:, 0] = curve[-1, 0] if repeat else np.nan
        row[: len(curve)] = curve
    return table[..., :1], table[..., 1]
