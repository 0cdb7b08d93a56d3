"""Coordinate features at the scales, and in the places, where the training data vary."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.interpolation import nearest

_CANDIDATES = 20_000
_STEEPNESS = 0.5  # Steeper ridges fit the points as well, and do worse between them.
_WALL_DEPTHS = (0.7, 3.0)  # In units of the spacing of the points.


def coordinate_features(
    points: np.ndarray, signal: np.ndarray, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Affine maps [W | b] for `count` tanh ridges, and for exponentials that decay from each wall.

    A ridge steps from one point to another, as in Bolager et al.'s sampled networks. Pairs are
    drawn at all distances, from the local spacing to the size of the domain, and kept in
    proportion to how much `signal` (M, k) differs between them.
    """
    points, first = np.unique(points, axis=0, return_index=True)
    signal, (size, dimensions) = signal[first], points.shape
    ridges = np.zeros((count, dimensions + 1))
    if size > 1:
        start = rng.integers(size, size=_CANDIDATES)
        spacing = nearest(points, points[start], 2)[0][:, 1]
        reach = spacing * (3 / spacing) ** rng.random(_CANDIDATES)
        direction = rng.standard_normal((_CANDIDATES, dimensions)) * (np.ptp(points, axis=0) > 0)
        direction *= (reach / np.linalg.norm(direction, axis=1))[:, None]
        end = KDTree(points).query(points[start] + direction)[1]
        start, end = start[start != end], end[start != end]
        contrast = np.sum((signal[start] - signal[end]) ** 2, axis=1) + 1e-12
        chosen = rng.choice(
            len(start), count, replace=len(start) < count, p=contrast / contrast.sum()
        )
        a, b = points[start[chosen]], points[end[chosen]]
        slope = _STEEPNESS * (b - a) / np.sum((b - a) ** 2, axis=1, keepdims=True)
        ridges = np.column_stack([slope, -np.sum(slope * (a + b) / 2, axis=1)])

    walls: Any = []
    for axis, x in zip(np.eye(dimensions), points.T, strict=True):
        steps = np.diff(np.unique(x))
        for depth in _WALL_DEPTHS if len(steps) else ():
            length = depth * max(np.median(steps), np.ptp(x) / 200)
            walls += [np.append(-axis, x.min()) / length, np.append(axis, -x.max()) / length]
    # Rounded as training will have them.
    walls = np.reshape(walls, (-1, dimensions + 1))
    return ridges.astype("f4").astype(float), walls.astype("f4").astype(float)


def sampling_density(points: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """(M,), of mean one: partly uniform, mostly in proportion to the change between neighbours."""
    neighbours = nearest(points, points, 1 + 2 * points.shape[1])[1]
    change = sum(np.linalg.norm(signal[column] - signal, axis=1) for column in neighbours.T) + 1e-12
    return 0.35 + 0.65 * change / np.mean(change)
