"""Values between scattered points."""

import numpy as np
import torch
from scipy.spatial import KDTree

_BLOCK = 4096


def nearest(points: np.ndarray, queries: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances and indices (Q, count) of the nearest points, or of all if there are fewer."""
    return KDTree(points).query(queries, k=np.arange(1, min(count, len(points)) + 1))


def inverse_distance(tree: KDTree, table: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """Shepard's interpolation of `table` (M, k). It never leaves the range of the neighbours."""
    distances, index = tree.query(queries, k=np.arange(1, min(tree.n, 2 * tree.m) + 1))
    weights = 1 / (distances**2 + 1e-30)
    return np.einsum("qn,qnk->qk", weights / weights.sum(1, keepdims=True), table[index])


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
        distances, index = map(torch.tensor, tree.query(block.detach(), k=np.arange(1, count + 1)))
        if not block.requires_grad and count > 1 and _on_points(distances):
            blocks.append(table[index[:, 0]])
            continue
        origin, radius = points[index[:, :1]], distances[:, -1:, None].clamp(min=1e-12)
        local = (points[index] - origin) / radius
        query = (block[:, None] - origin) / radius
        polynomial = torch.nn.functional.pad(local, (1, 0), value=1.0)
        kernel = _cubic(local, local) + smoothing * torch.eye(count)
        ridge = -1e-9 * torch.eye(tree.m + 1).expand(len(block), -1, -1)
        system = torch.cat(
            [torch.cat([kernel, polynomial], 2), torch.cat([polynomial.mT, ridge], 2)], 1
        )
        right = torch.cat([_cubic(query, local), torch.ones_like(radius), query], 2)
        weights = torch.linalg.solve(system, right.mT)[:, :count]
        blocks.append((weights.mT @ table[index])[:, 0])
    return torch.cat(blocks)


def _on_points(distances: torch.Tensor) -> bool:
    return bool((distances[:, 0] == 0).all())


def _cubic(a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
    return ((a[:, :, None] - b[:, None]).square().sum(3) + 1e-30) ** 1.5
