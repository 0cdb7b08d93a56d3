"""Rough values between scattered points, as for variances. `between` has the accurate ones."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cvae_gprr.core.arrays import Array, Traced, beside
from cvae_gprr.core.scaling import FieldData, on_grid, subset

_BLOCK = 4096


def nearest(points: np.ndarray, queries: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances and indices (Q, count) of the nearest points, or of all if there are fewer."""
    return KDTree(points).query(queries, k=np.arange(1, min(count, len(points)) + 1))


def neighbours(data: FieldData, count: int) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each run that has readings, the mask of those, and the `count` nearest of them to each."""
    for rows, columns, points in data.meshes():
        index, last = np.empty(0), None
        for i in rows.tolist():
            if (seen := np.isfinite(data.values[i])).any():
                if last is None or (seen != last).any():
                    index, last = nearest(own := points[seen[columns]], own, count)[1], seen
                yield i, seen, index


def shepard(tree: KDTree, queries: np.ndarray) -> sparse.csr_array:
    """(Q, M): weights by inverse squared distance on the nearest points, which sum to one."""
    count = min(tree.n, 2 * tree.m)
    distances, index = tree.query(on_grid(queries), k=np.arange(1, count + 1))
    weights = 1 / (distances**2 + 1e-30)
    weights /= weights.sum(1, keepdims=True)
    parts = weights.ravel(), index.ravel(), count * np.arange(len(index) + 1)
    return sparse.csr_array(parts, (len(index), tree.n))


def inverse_distance(tree: KDTree, table: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Shepard's interpolation of `table` (M, k). It never leaves the range of the neighbours."""
    return shepard(tree, queries) @ table


def spline(tree: KDTree, table: np.ndarray, queries: Any, *, smoothing: float = 1e-9) -> Array:
    """Local cubic splines through `table` (M, k), differentiable in `queries` (Q, m).

    SciPy's `RBFInterpolator` refuses neighbours that lie on a line or in a plane, as they do on
    surfaces and boundaries. Here a small ridge drops the directions that the neighbours lack.
    """
    count, moving, blocks = min(tree.n, 4 + 6 * tree.m), isinstance(queries, Traced), []
    for start in range(0, queries.shape[0], _BLOCK):
        block = queries[start : start + _BLOCK]
        # Rounded as the points are, so that a query on one of them is at no distance.
        rounded = on_grid(block.numbers if moving else block)
        distances, index = tree.query(rounded)
        if not moving and count > 1 and not distances.any():
            blocks.append(table[index])
            continue
        distances, index = tree.query(rounded, k=np.arange(1, count + 1))
        origin, radius = tree.data[index[:, :1]], distances[:, -1:, None].clip(1e-12)
        local, query = (tree.data[index] - origin) / radius, (block[:, None] - origin) / radius
        polynomial = np.pad(local, ((0, 0), (0, 0), (1, 0)), constant_values=1)
        kernel = _cubic(local, local) + smoothing * np.eye(count)
        ridge = np.broadcast_to(-1e-9 * np.eye(tree.m + 1), (len(index), tree.m + 1, tree.m + 1))
        system = np.block([[kernel, polynomial], [polynomial.mT, ridge]])
        right = beside(_cubic(query, local), np.ones_like(radius), query)
        if moving:
            weights = right @ np.linalg.inv(system).mT[..., :count]
        else:
            weights = np.linalg.solve(system, right.mT)[:, :count].mT
        blocks.append((weights @ table[index])[:, 0])
    return np.concatenate(blocks, axis=0)


def lopsided(points: np.ndarray, queries: np.ndarray) -> bool:
    """Whether `spline` would go by points that nearly lie on a line, for a query that is off it."""
    queries = queries[subset(len(queries), _BLOCK)]
    distances, index = nearest(points, on_grid(queries), 4 + 6 * points.shape[1])
    local = points[index] - (centres := points[index].mean(1))[:, None]
    _, spreads, axes = np.linalg.svd(local, full_matrices=False)
    offsets = abs(np.einsum("qam,qm->qa", axes, queries - centres))
    beyond = (spreads < 0.1 * spreads[:, :1]) & (offsets > spreads + 1e-3 * distances[:, -1:])
    return bool(beyond[distances[:, 0] > 0].any())


def _cubic(a: Array, b: np.ndarray) -> Array:
    squares = sum(np.square(a[:, :, i, None] - b[:, None, :, i]) for i in range(b.shape[2])) + 1e-30
    return squares * np.sqrt(squares)
