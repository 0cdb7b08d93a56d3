"""What says where an error will be large. The bands are regressions on the logarithms of these."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.arrays import Array, by_rows, nearest_rows, take
from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.parts import Part
from cvae_gprr.model.kernel import Conditioned, Kernel

NEAREST_RUNS = 12


class Novelty(Part, kind="novelty"):
    """How little the training runs say about some parameters: a GP's posterior variance."""

    kernel: Kernel
    inputs: np.ndarray
    nugget: float

    @cached_property
    def known(self) -> Conditioned:
        return Conditioned(self.kernel.towards(self.inputs), self.inputs, self.nugget)

    def __call__(self, parameters: Array) -> Array:
        explained = by_rows(lambda x: np.square(self.known.whitened(x)).sum(1), 256, parameters)
        return np.maximum(self.kernel.diagonal(parameters) - explained, 1e-12)

    def places(self, parameters: Array) -> Array:
        """The parameters in units of their lengthscales, where distance means likeness."""
        return self.kernel.warped(parameters) * self.kernel.rates[0]


def nearby_weights(judged: KDTree, places: Array, softness: float) -> tuple[Array, Array]:
    """The nearest judged runs (S, n), and weights that fall to zero at the farthest of them."""
    index = nearest_rows(judged, places, min(NEAREST_RUNS, judged.n))
    weights = 1 / (np.square(take(judged.data, index) - places[:, None]).sum(2) + softness)
    return index, weights - 0.999 * weights[:, -1:]


class Cells:
    """The points at which the bands are worked out. Between them they are interpolated."""

    def __init__(self, points: np.ndarray) -> None:
        self.points, self.tree = points, KDTree(points)
        self.stencils = nearest(points, points, 1 + 2 * points.shape[1])[1]


def steepness(means: Array, stencils: np.ndarray) -> Array:
    """(S, C): the variance of the mean over each stencil. A front's errors lie at it."""
    around, count = means[:, stencils.T], stencils.shape[1]
    around -= around.sum(1)[:, None] / count
    return np.square(around, out=around).sum(1) / count
