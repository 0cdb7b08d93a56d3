"""The variances of the field and of the noise, at any parameters and coordinates."""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.arrays import Array, combine, take
from cvae_gprr.core.interpolation import inverse_distance, shepard
from cvae_gprr.core.parts import Part
from cvae_gprr.model.covariates import Cells, Novelty, nearby_weights, steepness
from cvae_gprr.model.form import Member, Sites

TOLERATED = 0.01
"""How far outside the training range is still inside, as a fraction of that range: a random sample
never quite reaches its ends."""

Variances = Callable[[Array], tuple[Array, Array]]
"""From parameters (S, d) to the field's variance and the noise's, each (S, P)."""


class LogVariance(Part, kind="log_variance"):
    """offset + slopes . log(profile, nearby errors, novelty, steepness), up to `most`."""

    profile: np.ndarray
    """(M,): the logarithm of the errors' usual shape over the cells."""
    sizes: np.ndarray
    """(n,): the logarithm of each judged run's mean squared error."""
    slopes: list[float]
    offset: float
    most: float

    def __call__(
        self, cells: np.ndarray, nearby: tuple[Array, Array], novelty: Array, steep: Array
    ) -> Array:
        """(S, cells), from the nearest judged runs with their weights, and the two logarithms."""
        errors = (take(self.sizes, nearby[0]) * nearby[1]).sum(1) / nearby[1].sum(1)
        total = steep * self.slopes[3]
        total += (errors * self.slopes[1] + novelty * self.slopes[2] + self.offset)[:, None]
        total += self.slopes[0] * self.profile[cells]
        return np.minimum(total, self.most, out=total)


class Residuals(Part, kind="residuals"):
    """Readings less their out-of-fold predictions, for some of the judged runs."""

    cases: np.ndarray
    """(n, d): their parameters."""
    coordinates: np.ndarray
    """(M, m), or (n, M, m) padded with NaN."""
    values: np.ndarray
    """(n, M), NaN where there is no reading."""
    means: np.ndarray
    stds: np.ndarray
    """The out-of-fold predictions and their deviations, like `values`."""


class Bands(Part, kind="bands"):
    points: np.ndarray
    """(M, m): the cells."""
    novelty: Novelty
    judged: np.ndarray
    """(n, d): the places of the runs that cross-validation held out."""
    field: LogVariance
    noise: LogVariance
    softness: float
    least_novelty: float
    least_steepness: float
    """These three are added to squared distance, novelty and steepness, to keep them from zero."""
    variation: float
    """How much the field varies with the parameters: the scale of the error far outside them."""
    field_patterns: np.ndarray
    """(M, K): examples of the field's error, which give draws their correlation in space."""
    noise_patterns: np.ndarray
    """(M, L): the loadings of a run's own noise, as shares of the noise's deviation."""
    residuals: Residuals

    tolerated = TOLERATED

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.points)

    def at(self, model: Member, sites: Sites) -> Variances:
        weights, judged = shepard(self._cells.tree, sites.coordinates), KDTree(self.judged)
        weights.data[weights.data < 1e-16] = 0
        weights.eliminate_zeros()
        if on_cells := weights.nnz == weights.shape[0]:
            cells = weights.indices
        else:
            weights = weights[:, cells := np.unique(weights.indices)]
        needed, where = np.unique(self._cells.stencils[cells].ravel(), return_inverse=True)
        around = model.at(replace(sites, coordinates=self.points[needed], rows=None))
        stencils = where.reshape(len(cells), -1)

        def variances(x: Array) -> tuple[Array, Array]:
            nearby = nearby_weights(judged, self.novelty.places(x), self.softness)
            novelty = np.log(self.novelty(x) + self.least_novelty)
            steep = np.log(steepness(around(x), stencils) + self.least_steepness)
            logs = (part(cells, nearby, novelty, steep) for part in (self.field, self.noise))
            field, noise = (y if on_cells else combine(y, weights) for y in logs)
            return np.exp(field, out=field), np.exp(noise, out=noise)

        return variances

    def field_draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        return pattern_draws(self._cells.tree, self.field_patterns, points, count, rng)

    def noise_draws(
        self, points: np.ndarray, shape: tuple[int, int], rng: np.random.Generator
    ) -> np.ndarray:
        """(*shape, P): standard normal at each point, with the part that a whole run shares."""
        loadings = inverse_distance(self._cells.tree, self.noise_patterns, points)
        rest = np.sqrt((1 - np.sum(loadings**2, axis=1)).clip(0))
        shared = rng.standard_normal((*shape, loadings.shape[1])) @ loadings.T
        return shared + rest * rng.standard_normal(shared.shape)


def pattern_draws(
    tree: KDTree, patterns: np.ndarray, points: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, P): standard normal at each point, and correlated as the patterns are."""
    patterns = inverse_distance(tree, patterns, points) + 1e-30
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
    return rng.standard_normal((count, patterns.shape[1])) @ patterns.T
