"""Values between scattered points."""

import numpy as np
import torch
from scipy.spatial import KDTree

from cvae_gprr.core.parts import is_constant, numbers_in
from cvae_gprr.core.scaling import on_grid

_BLOCK = 4096


def nearest(points: np.ndarray, queries: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances and indices (Q, count) of the nearest points, or of all if there are fewer."""
    return KDTree(points).query(queries, k=np.arange(1, min(count, len(points)) + 1))


def shepard(tree: KDTree, queries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The nearest points (Q, n), and weights by inverse squared distance that sum to one."""
    distances, index = tree.query(on_grid(queries), k=np.arange(1, min(tree.n, 2 * tree.m) + 1))
    weights = 1 / (distances**2 + 1e-30)
    return index, weights / weights.sum(1, keepdims=True)


def inverse_distance(tree: KDTree, table: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Shepard's interpolation of `table` (M, k). It never leaves the range of the neighbours."""
    blocks = (shepard(tree, block) for block in np.array_split(queries, 1 + len(queries) // 50_000))
    return np.vstack([np.einsum("qn,qnk->qk", weights, table[index]) for index, weights in blocks])


def spline(
    tree: KDTree, table: torch.Tensor, queries: torch.Tensor, *, smoothing: float = 1e-9
) -> torch.Tensor:
    """Local cubic splines through `table` (M, k), differentiable in `queries` (Q, m).

    SciPy's `RBFInterpolator` refuses neighbours that lie on a line or in a plane, as they do on
    surfaces and boundaries. Here a small ridge drops the directions that the neighbours lack.
    """
    count, points = min(tree.n, 4 + 6 * tree.m), torch.tensor(tree.data)
    blocks = []
    for block in queries.split(_BLOCK):
        # Rounded as the points are, so that a query on one of them is at no distance.
        rounded = on_grid(numbers_in(block))
        distances, index = map(torch.tensor, tree.query(rounded, k=np.arange(1, count + 1)))
        if is_constant(block) and count > 1 and not distances[:, 0].any():
            blocks.append(table[index[:, 0]])
            continue
        origin, radius = points[index[:, :1]], distances[:, -1:, None].clamp(min=1e-12)
        local = (points[index] - origin) / radius
        query = (block[:, None] - origin) / radius
        polynomial = torch.nn.functional.pad(local, (1, 0), value=1.0)
        kernel = _cubic(local, local) + smoothing * torch.eye(count).double()
        ridge = -1e-9 * torch.eye(tree.m + 1).double().expand(len(block), -1, -1)
        system = torch.cat(
            [torch.cat([kernel, polynomial], 2), torch.cat([polynomial.mT, ridge], 2)], 1
        )
        right = torch.cat([_cubic(query, local), torch.ones_like(radius), query], 2)
        weights = torch.linalg.solve(system, right.mT)[:, :count]
        blocks.append((weights.mT @ table[index])[:, 0])
    return torch.cat(blocks)


def _cubic(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    return ((a[:, :, None] - b[:, None]).square().sum(3) + 1e-30) ** 1.5
