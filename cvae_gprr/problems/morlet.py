"""The real Morlet wavelet (section 4.1): u = cos(2 pi f t) exp(-t^2 / 2 h^2), h = n / (2 pi f)."""

import numpy as np

PARAMETERS = ("f", "n")
PICTURED = np.array([[2.28, 3.0]])


def draw(rng: np.random.Generator, count: int) -> np.ndarray:
    unit = rng.random((count, 2))
    return np.column_stack([2 + 48 * unit[:, 0], 2 + np.floor(4 * unit[:, 1])])


def times(nodes: int) -> np.ndarray:
    return np.linspace(-1, 1, nodes)


def solve(parameters: np.ndarray, *, nodes: int) -> np.ndarray:
    """Wavelets of shape (..., nodes) for parameters (f, n) of shape (..., 2)."""
    phase = 2 * np.pi * parameters[..., :1] * times(nodes)
    return np.cos(phase) * np.exp(-0.5 * (phase / parameters[..., 1:]) ** 2)
