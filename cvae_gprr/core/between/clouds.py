"""Cells for points that came without any."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull, KDTree, QhullError

from cvae_gprr.core.between import shapes
from cvae_gprr.core.between.domain import Domain
from cvae_gprr.core.rows import distinct

_MOST_POINTS = {2: np.inf, 3: np.inf, 4: 20_000, 5: 2_000}
"""By dimension, for Delaunay's method, whose cost grows steeply with it."""
_NEIGHBOURS = 32
_GRID = 2.0**36


def separate(points: np.ndarray) -> list[list[int]]:
    """Groups of axes, such that distinct `points` (M, m) fill most of the product of the groups."""
    axes, single = list(range(points.shape[1])), []
    while len(axes) > 1:
        rests = [np.delete(points, i, 1) for i in range(len(axes))]
        firsts = [distinct(rest)[0] for rest in rests]
        sizes = [len(first) * len(np.unique(x)) for first, x in zip(firsts, points.T, strict=True)]
        i = int(np.argmin(sizes))
        if len(points) < 0.6 * sizes[i]:
            break
        single.append([axes.pop(i)])
        points = rests[i][firsts[i]]
    return [axes, *single]


def triangulate(points: np.ndarray) -> Domain:
    """For distinct `points` (M, m), in sorted order."""
    if points.shape[1] == 1:
        return _chain(points, points[:, 0])
    # The last bits, which depend on the units, would decide between equally good cells.
    rounded = np.rint(points * _GRID) / _GRID
    _, sizes, axes = np.linalg.svd(rounded - rounded.mean(0), full_matrices=False)
    rank = int(np.sum(sizes > 1e-5 * sizes[0]))
    flat = rounded if rank == points.shape[1] else rounded @ axes[:rank].T
    if rank == 1:
        return _chain(points, flat[:, 0])
    cells = _curve(flat)
    if cells is None and rank == 3:
        cells = _surface(flat)
    if cells is not None:
        return Domain(points, [((cells.shape[1] - 1,), cells)])
    if len(points) > _MOST_POINTS.get(rank, 0):
        return Domain(points, [])
    return _without_slivers(points, flat, _delaunay(flat))


def _delaunay(points: np.ndarray) -> np.ndarray:
    """(C, m + 1), as the convex hull of the points' stereographic projection.

    The usual paraboloid loses points within 1e-7 of the whole extent. This magnifies the place
    where most of them are, such as a wing in its far field.
    """
    z = points - np.median(points, 0)
    z /= np.median(np.linalg.norm(z, axis=1))
    squares = np.sum(z**2, 1, keepdims=True)
    sphere = np.vstack(
        [np.hstack([2 * z, squares - 1]) / (squares + 1), np.eye(z.shape[1] + 1)[-1]]
    )
    try:
        facets = ConvexHull(sphere, qhull_options="Qt Q12").simplices
    except QhullError:
        facets = ConvexHull(sphere, qhull_options="QJ").simplices
    return facets[facets.max(1) < len(points)]


def _chain(points: np.ndarray, along: np.ndarray) -> Domain:
    order = np.argsort(along)
    gaps = np.pad(np.linalg.norm(np.diff(points[order], axis=0), axis=1), 4)
    # The second widest of the gaps nearby, so that a hole does not vouch for itself.
    spacing = np.empty(len(points))
    spacing[order] = 2 * np.sort(np.lib.stride_tricks.sliding_window_view(gaps, 8))[:, -2]
    cells = np.column_stack([order[:-1], order[1:]])
    return Domain(points, [((1,), cells)], spacing if len(points) > 8 else None)


def _without_slivers(points: np.ndarray, flat: np.ndarray, cells: np.ndarray) -> Domain:
    shape = (flat.shape[1],)
    edges = cells[:, shapes.edges(shape)]
    first, second = edges[..., 0], edges[..., 1]
    lengths = np.sqrt(sum((x[first] - x[second]) ** 2 for x in flat.T))
    # A point on the rim of a hole has long edges, but one of its neighbours does not.
    longest = np.zeros(len(points))
    np.maximum.at(longest, edges.ravel(), lengths.repeat(2))
    spacing = longest.copy()
    np.minimum.at(spacing, edges.ravel(), longest[edges[..., ::-1]].ravel())
    volumes = abs(np.linalg.det(flat[cells[:, 1:]] - flat[cells[:, :1]]))
    fullness = volumes / np.sort(lengths)[:, : shape[0]].prod(1).clip(1e-300)
    long = (lengths > 3 * np.maximum(spacing[first], spacing[second])).any(1)
    kept = fullness > np.where(long, 1e-3, 1e-7)
    return Domain(points, [(shape, cells[kept] if kept.any() else cells)], spacing)


def _neighbours(points: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest others (n, k) of these points, and the steps to them (n, k, m)."""
    ranks = np.arange(2, min(len(points), _NEIGHBOURS + 1) + 1)
    near = KDTree(points).query(points[rows], ranks)[1]
    return near, points[near] - points[rows, None]


def _curve(points: np.ndarray) -> np.ndarray | None:
    """Dey and Kumar's nearest-neighbour crust (C, 2), if it is one smooth curve."""
    if len(points) < 12:
        return None
    for rows in _sample_then_all(len(points)):
        near, steps = _neighbours(points, rows)
        lengths = np.linalg.norm(steps, axis=2).clip(1e-300)
        cosines = np.einsum("nkm,nm->nk", steps, steps[:, 0]) / lengths / lengths[:, :1]
        # Round a corner the next point is near. From an open end, a far one is another stretch.
        opposite = (cosines < np.where(lengths < 3 * lengths[:, :1], -1e-6, -0.7)).argmax(1)
        if np.median(cosines[np.arange(len(rows)), opposite]) > -0.8:
            return None
    ends = np.r_[near[:, 0], near[rows, opposite]]
    cells = _distinct(np.column_stack([np.r_[rows, rows], ends]))
    return cells if _one_piece(cells, np.bincount(cells.ravel()) <= 2) else None


def _surface(points: np.ndarray) -> np.ndarray | None:
    """Each point's Delaunay triangles in its tangent plane (C, 3), if they are one surface."""
    if len(points) <= _NEIGHBOURS:
        return None
    for rows in _sample_then_all(len(points)):
        near, steps = _neighbours(points, rows)
        units = steps / np.linalg.norm(steps, axis=2, keepdims=True).clip(1e-300)
        _, sizes, axes = np.linalg.svd(units[:, :16], full_matrices=False)
        flat = (sizes[:, 2] < 0.6 * sizes[:, 1]) & (sizes[:, 1] > 1e-3)
        if flat.mean() < 0.75:
            return None
    triangles = []
    for part in np.array_split(rows, 1 + len(rows) // 2000):
        z = steps[part] @ axes[part, :2].mT
        squares = np.sum(steps[part] ** 2, 2)
        cross = z[:, :, None, 0] * z[:, None, :, 1] - z[:, :, None, 1] * z[:, None, :, 0]
        # The circle through the point and neighbours j and k has its centre this far to the left
        # of the edge to j. That edge is Delaunay's if some circle through it is empty.
        power = squares[:, None] - steps[part] @ steps[part].mT
        tiny = 1e-9 * squares[:, :, None]
        centres = power / (2 * np.where(abs(cross) > tiny, cross, tiny.clip(1e-300)))
        centres[:, *np.diag_indices(near.shape[1])] = np.inf
        left = np.where(cross >= -tiny, centres, np.inf)
        right = np.where(cross < -tiny, centres, -np.inf).max(2)
        nearest = left.min(2)
        small = nearest**2 * squares < 4 * squares[:, -1:]
        i, j = np.nonzero((nearest >= right - 1e-6) & small)
        ends = near[part[i], j], near[part[i], left.argmin(2)[i, j]]
        triangles.append(np.column_stack([part[i], *ends]))
    cells = _distinct(np.vstack(triangles))
    return cells if _one_piece(cells, sizes[:, 2] < 0.45 * sizes[:, 1]) else None


def _sample_then_all(count: int) -> list[np.ndarray]:
    """Most clouds are neither a curve nor a surface, which a few points show."""
    return [np.arange(0, count, step) for step in sorted({1 + count // 1000, 1}, reverse=True)]


def _distinct(cells: np.ndarray) -> np.ndarray:
    cells = np.sort(cells)
    return cells[distinct(cells)[0]]


def _one_piece(cells: np.ndarray, regular: np.ndarray) -> bool:
    """Whether the cells hang together, and a third of the points do so by the `regular` (M,) ones.

    The lines or sheets of a stretched mesh are many, and meet only where its cells are not thin.
    """

    def largest(cells: np.ndarray) -> float:
        pairs = cells[:, :-1].ravel(), cells[:, 1:].ravel()
        graph = sparse.csr_array((np.ones(len(pairs[0])), pairs), (len(regular),) * 2)
        return np.bincount(connected_components(graph, directed=False)[1]).max() / len(regular)

    return largest(cells) == 1 and largest(cells[regular[cells].all(1)]) > 0.34
