"""Reference cells. Each is a product of simplices, named by their dimensions.

A triangle is (2,), a quadrilateral (1, 1) and a wedge (1, 2). The last factor's corners vary
fastest.
"""

from collections.abc import Iterator
from functools import cache
from itertools import combinations

import numpy as np

Shape = tuple[int, ...]
Block = tuple[Shape, np.ndarray]
"""Cells of one shape, and their vertices (C, corners)."""

SHAPES: dict[str, Shape] = {
    "line": (1,),
    "triangle": (2,),
    "quadrilateral": (1, 1),
    "tetrahedron": (3,),
    "wedge": (1, 2),
    "hexahedron": (1, 1, 1),
}


def outer(factors: list[np.ndarray], combine: np.ufunc = np.multiply) -> np.ndarray:
    """Row by row, every combination of the columns of the factors, each (n, c)."""
    table = factors[0]
    for factor in factors[1:]:
        width = table.shape[1] * factor.shape[1]
        table = combine(table[:, :, None], factor[:, None]).reshape(len(table), width)
    return table


def barycentric(shape: Shape, local: np.ndarray) -> list[np.ndarray]:
    """For each factor (n, corners), at local coordinates (n, d). Their `outer` is the weights."""
    parts = np.split(local, np.cumsum(shape)[:-1], axis=1) if shape else [local]
    return [np.column_stack([1 - part.sum(1), part]) for part in parts]


def derivatives(shape: Shape, local: np.ndarray) -> np.ndarray:
    """(n, d, corners): of the weights, along each local coordinate."""
    parts, rows = barycentric(shape, local), []
    for f, size in enumerate(shape):
        for slope in np.column_stack([-np.ones(size), np.eye(size)]):
            rows.append(outer([*parts[:f], np.tile(slope, (len(local), 1)), *parts[f + 1 :]]))
    return np.stack(rows, 1)


def bubbles(shape: Shape, local: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each of the `edges` (n, e): l_i l_j, fading linearly away from it, and l_i - l_j."""
    parts, even, odd = barycentric(shape, local), [local[:, :0]], [local[:, :0]]
    for f, size in enumerate(shape):
        for i, j in combinations(range(size + 1), 2):
            first, second = parts[f][:, [i]], parts[f][:, [j]]
            even.append(outer([*parts[:f], first * second, *parts[f + 1 :]]))
            odd.append(np.broadcast_to(first - second, even[-1].shape))
    return np.hstack(even), np.hstack(odd)


@cache
def edges(shape: Shape) -> np.ndarray:
    """(e, 2) corners."""
    pairs = [
        np.column_stack([_corners(shape).take(end, f).ravel() for end in ends])
        for f, size in enumerate(shape)
        for ends in combinations(range(size + 1), 2)
    ]
    return np.vstack([np.empty((0, 2), int), *pairs])


def facets(shape: Shape) -> Iterator[Block]:
    """The shape and the corners of each face of one dimension less."""
    for f, size in enumerate(shape):
        smaller = tuple(n for n in (*shape[:f], size - 1, *shape[f + 1 :]) if n)
        for corner in range(size + 1):
            yield smaller, np.delete(_corners(shape), corner, f).ravel()


def _corners(shape: Shape) -> np.ndarray:
    sizes = [size + 1 for size in shape]
    return np.arange(np.prod(sizes, dtype=int)).reshape(sizes)
