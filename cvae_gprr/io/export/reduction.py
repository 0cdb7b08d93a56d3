"""A network's field on a fixed mesh, from its values at a few of the points.

This is discrete empirical interpolation, with points from a pivoted QR (Drmac and Gugercin's
Q-DEIM), on the POD modes of the model's own predictions. Each patch of the mesh has its own modes:
a patch needs far fewer than the whole, so that the tables stay in the processor's cache.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.spatial import KDTree

from cvae_gprr.core.progress import progress

LEAST_POINTS, MOST_POINTS, PATCH = 2000, 250_000, 1500
SNAPSHOTS, UNSEEN = 768, 128
"""The modes come from all but the last `UNSEEN`, which choose their number."""
MOST_SHARE = 1 / 3
"""A reduction that keeps more of the points than this does not pay."""


class Patch(NamedTuple):
    """field[rows] = field[chosen] @ table. Without a table, all rows are chosen."""

    rows: np.ndarray
    chosen: np.ndarray
    table: np.ndarray | None


def reduction(
    snapshots: Callable[[np.ndarray], np.ndarray], points: np.ndarray, tolerance: float
) -> list[Patch]:
    """Empty if none pays. `snapshots(rows)` gives the field at those points, (SNAPSHOTS, rows)."""
    if not LEAST_POINTS <= len(points) <= MOST_POINTS:
        return []
    count = 2 ** math.ceil(math.log2(len(points) / PATCH))
    patches = []
    for rows in progress(np.array_split(KDTree(points).indices, count), "Reducing the export"):
        patches.append(_patch(rows, snapshots(rows), tolerance))
        if sum(len(patch.chosen) for patch in patches) > MOST_SHARE * len(points):
            return []
    return patches


def _patch(rows: np.ndarray, values: np.ndarray, tolerance: float) -> Patch:
    seen, unseen = values[:-UNSEEN], values[-UNSEEN:]
    modes = scipy.linalg.svd(seen, full_matrices=False)[2]
    for rank in range(8, len(seen) // 2, 8):
        if abs(unseen @ modes[:rank].T @ modes[:rank] - unseen).max() > tolerance:
            continue  # Interpolation will hardly do better than projection.
        chosen = scipy.linalg.qr(modes[:rank], mode="r", pivoting=True)[1][:rank]
        table = np.linalg.solve(modes[:rank, chosen], modes[:rank])
        if abs(values[:, chosen] @ table - values).max() <= tolerance:
            return Patch(rows, rows[chosen], table)
    return Patch(rows, rows, None)
