"""Closed-form problems on which to choose runs. Parameters are (S, d), in the unit cube."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from scripts.bench import troubles

POINTS = np.linspace(0, 1, 40)


class Problem(NamedTuple):
    function: Callable[[np.ndarray], np.ndarray]
    parameters: int
    target: float
    """The most error allowed, as a share of a Sobol design's."""


def ignition(p: np.ndarray) -> np.ndarray:
    """A quick change of regime along a curve."""
    a, b = p.T[..., None]
    return np.tanh((a + 0.3 * b**2 - 0.75) / 0.06) * np.sin(np.pi * POINTS) + b * POINTS


def pocket(p: np.ndarray) -> np.ndarray:
    """A resonance in a small region."""
    a, b = p.T[..., None]
    gain = 1 / (1 + ((a - 0.7) ** 2 + (b - 0.35) ** 2) / 0.1**2)
    return 3 * gain * np.sin(2 * np.pi * POINTS + 2 * a) + a * POINTS + b


def corner(p: np.ndarray) -> np.ndarray:
    """The potential of a source that nears the line of points in one corner of the cube."""
    a, b, c = p.T[..., None]
    return 1 / np.sqrt((POINTS - 0.3 - 0.4 * c) ** 2 + (0.1 + a) ** 2 + b**2)


def plate(p: np.ndarray) -> np.ndarray:
    return troubles.plate(p, np.column_stack([POINTS, 1 - POINTS**2]))


def wave(p: np.ndarray) -> np.ndarray:
    a, b = p.T[..., None]
    return np.exp(-2 * b * POINTS) * np.sin((4 + 8 * a) * POINTS + 2 * b)


def blend(fractions: np.ndarray) -> np.ndarray:
    """The curing curve of a mixture of three, two of which act much alike."""
    a, b, c = fractions.T[..., None]
    return (a + 1.3 * b + 2 * c + 2 * a * c) * (1 - np.exp(-(2 + 3 * b + c) * POINTS))


PROBLEMS = {
    "ignition": Problem(ignition, 2, 0.8),
    "pocket": Problem(pocket, 2, 0.8),
    "corner": Problem(corner, 3, 0.8),
    "plate (smooth)": Problem(plate, 3, 1.1),
    "wave (smooth)": Problem(wave, 2, 1.1),
}
