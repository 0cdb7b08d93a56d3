"""The variances of the field and of the noise, at any parameters and coordinates."""

from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree

from cvae_gprr.core.interpolation import inverse_distance, shepard
from cvae_gprr.core.parts import Part
from cvae_gprr.model.blend import Blend
from cvae_gprr.model.covariates import Cells, Novelty, nearby_weights
from cvae_gprr.model.predictor import Predictor
from cvae_gprr.model.query import TOLERATED, Query

_VALUES_AT_ONCE = 2**20


class LogVariance(Part, kind="log_variance"):
    """offset + slopes . log(profile, nearby errors, novelty, steepness), up to `most`."""

    profile: torch.Tensor
    """(M,): the logarithm of the errors' usual shape over the cells."""
    sizes: torch.Tensor
    """(n,): the logarithm of each judged run's mean squared error."""
    slopes: list[float]
    offset: float
    most: float

    def forward(
        self,
        cells: np.ndarray,
        nearby: tuple[np.ndarray, np.ndarray],
        novelty: np.ndarray,
        steepness: np.ndarray,
    ) -> np.ndarray:
        """(S, cells), from the nearest judged runs with their weights, and the two logarithms."""
        errors = np.average(self.sizes.numpy()[nearby[0]], 1, nearby[1])
        covariates = (self.profile.numpy()[cells], errors[:, None], novelty[:, None], steepness)
        total = sum(slope * x for slope, x in zip(self.slopes, covariates, strict=True))
        return np.minimum(self.offset + total, self.most)


class Residuals(Part, kind="residuals"):
    """Readings less their out-of-fold predictions, for some of the judged runs."""

    cases: torch.Tensor
    """(n, d): their parameters."""
    coordinates: torch.Tensor
    """(M, m), or (n, M, m) padded with NaN."""
    values: torch.Tensor
    """(n, M), NaN where there is no reading."""
    means: torch.Tensor
    stds: torch.Tensor
    """The out-of-fold predictions and their deviations, like `values`."""


class Bands(Part, kind="bands"):
    points: torch.Tensor
    """(M, m): the cells."""
    novelty: Novelty
    judged: torch.Tensor
    """(n, d): the places of the runs that cross-validation held out."""
    field: LogVariance
    noise: LogVariance
    softness: float
    least_novelty: float
    least_steepness: float
    """These three are added to squared distance, novelty and steepness, to keep them from zero."""
    variation: float
    """How much the field varies with the parameters: the scale of the error far outside them."""
    field_patterns: torch.Tensor
    """(M, K): examples of the field's error, which give draws their correlation in space."""
    noise_patterns: torch.Tensor
    """(M, L): the loadings of a run's own noise, as shares of the noise's deviation."""
    residuals: Residuals

    @cached_property
    def _cells(self) -> Cells:
        return Cells(self.points.numpy())

    def variances(self, model: Predictor | Blend, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """The field's variance and the noise's, each (S, P)."""
        parameters = query.parameters.numpy()
        index, weights = shepard(self._cells.tree, query.coordinates.numpy())
        cells, where = np.unique(index.ravel(), return_inverse=True)
        result = np.zeros((2, len(parameters), len(index)))
        height = max(1, _VALUES_AT_ONCE // len(index))
        for rows in (slice(i, i + height) for i in range(0, len(parameters), height)):
            logs = self._logs(model, parameters[rows], cells)
            for column, weight in zip(where.reshape(index.shape).T, weights.T, strict=True):
                result[:, rows] += logs[..., column] * weight
        field, noise = np.exp(result, out=result)
        # No data say how wrong the mean is out there. One range away, it is taken to be unknown.
        field += (self.variation * (query.parameter_overshoot[:, None] - TOLERATED).clip(0)) ** 2
        field += query.coordinate_doubt
        return field, noise

    def _logs(
        self, model: Predictor | Blend, parameters: np.ndarray, cells: np.ndarray
    ) -> np.ndarray:
        nearby = nearby_weights(self.judged.numpy(), self.novelty.places(parameters), self.softness)
        novelty = np.log(self.novelty(parameters) + self.least_novelty)
        steepness = np.log(self._cells.steepness(model, parameters, cells) + self.least_steepness)
        return np.stack([x(cells, nearby, novelty, steepness) for x in (self.field, self.noise)])

    def field_draws(self, query: Query, count: int, rng: np.random.Generator) -> np.ndarray:
        return pattern_draws(self._cells.tree, self.field_patterns.numpy(), query, count, rng)

    def noise_draws(self, query: Query, count: int, rng: np.random.Generator) -> np.ndarray:
        """(count, S, P): standard normal at each point, with the part that a whole run shares."""
        points, shape = query.coordinates.numpy(), (count, len(query.parameters))
        loadings = inverse_distance(self._cells.tree, self.noise_patterns.numpy(), points)
        rest = np.sqrt((1 - np.sum(loadings**2, axis=1)).clip(0))
        shared = rng.standard_normal((*shape, loadings.shape[1])) @ loadings.T
        return shared + rest * rng.standard_normal(shared.shape)


def pattern_draws(
    tree: KDTree, patterns: np.ndarray, query: Query, count: int, rng: np.random.Generator
) -> np.ndarray:
    """(count, P): standard normal at each point, and correlated as the patterns are."""
    patterns = inverse_distance(tree, patterns, query.coordinates.numpy()) + 1e-30
    patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
    return rng.standard_normal((count, patterns.shape[1])) @ patterns.T
