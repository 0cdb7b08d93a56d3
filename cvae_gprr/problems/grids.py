"""Uniform grids on the unit square, with x running fastest."""

import numpy as np


def square(nodes: int) -> np.ndarray:
    """The points, of shape (nodes^2, 2)."""
    axis = np.linspace(0, 1, nodes)
    return np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)


def square_order(points: np.ndarray, nodes: int) -> np.ndarray:
    """The permutation that puts a shuffled copy of `square(nodes)` back in order."""
    return np.argsort(np.rint(points * (nodes - 1)) @ [1, nodes])


def cells(nodes: int, *, triangles: bool) -> np.ndarray:
    """The corners of each cell, anticlockwise. Diagonals run from lower left to upper right."""
    corner = np.arange(nodes**2).reshape(nodes, nodes)[:-1, :-1].reshape(-1, 1)
    quads = corner + np.array([0, 1, nodes + 1, nodes])
    return np.vstack([quads[:, [0, 1, 2]], quads[:, [0, 2, 3]]]) if triangles else quads


def coarse(nodes: int, dimensions: int) -> np.ndarray:
    """Indices of every second node, plus the last, along each axis."""
    axis = np.union1d(np.arange(0, nodes, 2), [nodes - 1])
    return axis if dimensions == 1 else (nodes * axis[:, None] + axis).ravel()
