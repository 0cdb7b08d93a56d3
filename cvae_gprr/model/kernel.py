"""The kernel of the default Gaussian processes: Matern terms and a trend, on warped inputs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cvae_gprr.core.arrays import Array, Traced, cholesky, clip, like, linear, whiten
from cvae_gprr.core.parts import Part


class Kernel(Part, kind="kernel"):
    """k(a, b) = 1 + trend (r_1 a) . (r_1 b) + sum_t amplitudes_t matern(|r_t (a - b)|).

    Here r_t are the `rates`, and each input has first been mapped to [-1/2, 1/2] by `warp`.
    """

    low: np.ndarray
    """(d,)"""
    span: np.ndarray
    """(d,)"""
    bends: np.ndarray
    """(d,)"""
    rates: np.ndarray
    """(T, d): inverse lengthscales."""
    amplitudes: np.ndarray
    """(T,)"""
    trend: float
    smoothness: float
    """3/2, 5/2 or, for the squared exponential, infinity."""

    @cached_property
    def _warp(self) -> Callable[[Array], Array]:
        return warp(self.bends)

    def warped(self, inputs: Array) -> Array:
        return self._warp((inputs - self.low) / self.span)

    def towards(self, centres: np.ndarray, weights: np.ndarray | None = None) -> Callable:
        """k(x, centres) as a function of x, or its product with `weights` (C, k)."""
        b = self.warped(centres)
        terms = [
            (squared_distances(b, rates), amplitude * (1 if weights is None else weights))
            for rates, amplitude in zip(self.rates, self.amplitudes, strict=True)
        ]
        slopes, level = self.trend * b * self.rates[0] ** 2, np.ones(len(b))
        if weights is not None:
            slopes, level = weights.T @ slopes, weights.sum(0)

        def function(inputs: Array) -> Array:
            total = linear(a := self.warped(inputs), slopes, level)
            for squares, factor in terms:
                correlation = matern(squares(a), self.smoothness)[0]
                total += correlation * factor if weights is None else correlation @ factor
            return total

        return function

    def __call__(self, a: Array, b: np.ndarray) -> Array:
        return self.towards(b)(a)

    def diagonal(self, inputs: Array) -> Array:
        squares = np.square(self.warped(inputs) * self.rates[0]).sum(1)
        return self.trend * squares + (1 + self.amplitudes.sum())


def warp(bends: np.ndarray) -> Callable[[Array], Array]:
    """log(1 + (e^b - 1) u) / b - 1/2 for u in [0, 1], continued by its tangents.

    No bend b leaves u straight, and b = log(high / low) is the logarithm of a positive input.
    """
    bends = nonzero(bends)
    growth = np.expm1(bends)

    def function(unit: Array) -> Array:
        step = growth * (inside := clip(unit, 0.0, 1.0))
        return (np.log1p(step) + growth * (unit - inside) / (step + 1)) / bends - 0.5

    return function


def nonzero(bends: np.ndarray) -> np.ndarray:
    return np.where(abs(bends) < 5e-7, bends + 1e-6, bends)


def squared_distances(centres: np.ndarray, rates: np.ndarray) -> Callable[[Array], Array]:
    """|rates (x - centre)|^2 as a function of x (S, d). It gives (S, C)."""
    weights, squares = -2 * centres * rates**2, rates[:, None] ** 2
    sizes = (centres**2 @ squares)[:, 0]

    def function(x: Array) -> Array:
        total = linear(x, weights, sizes)
        total += np.square(x) @ squares
        return total

    return function


def matern(squares: Array, smoothness: float) -> tuple[Array, Array, float]:
    """The correlation, and two factors of its derivative by `squares`, which it overwrites."""
    if smoothness == math.inf:
        squares *= -0.5
        correlation = np.exp(squares, out=squares)
        return correlation, correlation, -0.5
    squares *= 2 * smoothness
    r = np.sqrt(np.maximum(squares, 1e-30, out=squares), out=squares)
    decay = np.exp(decay := -r, out=decay)
    scaled = r * decay
    first = scaled + decay
    if smoothness == 1.5:
        return first, decay, -1.5
    scaled *= r
    scaled *= 1 / 3
    scaled += first
    return scaled, first, -5 / 6


@dataclass(frozen=True)
class Conditioned:
    """How much of a GP's variance its `inputs` explain. `cross` is its kernel towards them."""

    cross: Callable[[Array], Array]
    inputs: np.ndarray
    nugget: float

    @cached_property
    def root(self) -> np.ndarray:
        return cholesky(self.cross(self.inputs), self.nugget)

    def whitened(self, x: Array) -> Array:
        """(S, n). The squares of a row add up to the variance explained there."""
        if isinstance(x, Traced):  # A graph is far smaller with the inputs than with their factor.
            return whiten(self.cross(x), cholesky(self.cross(like(x, self.inputs)), self.nugget))
        return whiten(self.cross(x), self.root)
