"""Move the inside of a mesh with its boundary, and see whether any cell turns inside out."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import cg, splu
from scipy.spatial import KDTree

from cvae_gprr.core.between.lattice import matrix

LARGEST_FACTORED = {3: 2_000_000, 4: 40_000}
"""Vertices, by the corners of a simplex. Beyond them a factor fills in too much."""


def edges_of(vertices: np.ndarray, simplices: np.ndarray) -> np.ndarray:
    """(C, k, a): from each simplex's first corner to the others."""
    return vertices[simplices[:, 1:]] - vertices[simplices[:, :1]]


def gradients(vertices: np.ndarray, simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of each simplex's barycentric coordinates (C, k + 1, a), and its size (C,)."""
    edges = edges_of(vertices, simplices)
    gram = edges @ edges.mT
    floor = 1e-14 * np.trace(gram, axis1=1, axis2=2)[:, None, None] + 1e-300
    slopes = np.linalg.solve(gram + floor * np.eye(gram.shape[1]), edges)
    sizes = np.sqrt(abs(np.linalg.det(gram)))
    return np.concatenate([-slopes.sum(1, keepdims=True), slopes], 1), sizes


def extension(
    vertices: np.ndarray, simplices: np.ndarray, held: np.ndarray, stiffness: np.ndarray | float = 1
) -> Callable[[np.ndarray], np.ndarray]:
    """From values (H, n) at the `held` vertices to all (V, n), by div(stiffness grad u) = 0.

    Their affine part is taken out first, so that a stretch or a turn of the whole is exact.
    """
    slopes, sizes = gradients(vertices, simplices)
    local, count = slopes @ slopes.mT * (sizes * stiffness)[:, None, None], len(vertices)
    system = matrix(simplices[:, :, None], simplices[:, None], local, count, count)
    used = np.flatnonzero(system.diagonal() > 0)
    free, lost = np.setdiff1d(used, held), np.setdiff1d(np.arange(count), np.r_[used, held])
    # The shift holds still any piece of which nothing is held.
    inner = system[free][:, free] + sparse.diags_array(1e-12 * system.diagonal()[free])
    factor = splu(inner.tocsc()) if 0 < len(free) <= LARGEST_FACTORED[simplices.shape[1]] else None
    nearest = used[KDTree(vertices[used]).query(vertices[lost])[1]] if len(lost) else lost
    basis = np.column_stack([np.ones(count), (vertices - vertices.mean(0)) / vertices.std()])

    def extend(values: np.ndarray) -> np.ndarray:
        affine = basis @ np.linalg.lstsq(basis[held], values, rcond=1e-6)[0]
        rest = np.zeros_like(affine)
        rest[held] = values - affine[held]
        loads = -(system @ rest)[free]
        if factor is not None:
            rest[free] = factor.solve(loads)
        elif len(free):
            jacobi = sparse.diags_array(1 / inner.diagonal())
            rest[free] = np.column_stack([cg(inner, x, rtol=1e-8, M=jacobi)[0] for x in loads.T])
        rest[lost] = rest[nearest]
        return affine + rest

    return extend


def volume_ratios(vertices: np.ndarray, simplices: np.ndarray, moved: np.ndarray) -> np.ndarray:
    """(C,): each simplex's new size over its old: negative if it turned over, 1 if it was flat."""
    before, after = edges_of(vertices, simplices), edges_of(moved, simplices)
    old = np.linalg.det(before @ before.mT)
    flat = old <= 1e-12 * np.square(before).sum(2).prod(1)
    return np.where(flat, 1, np.linalg.det(before @ after.mT) / np.where(flat, 1, old))
