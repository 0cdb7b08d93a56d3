"""The bands of version 1 model files, which a second network, the twin, helped to size."""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.arrays import Array, clip
from cvae_gprr.core.interpolation import inverse_distance
from cvae_gprr.core.parts import Part
from cvae_gprr.model.bands import Variances, pattern_draws
from cvae_gprr.model.form import Member, Sites
from cvae_gprr.model.gp import GaussianProcesses

COMPARED_POINTS = 512


class Profile(Part, kind="profile"):
    """A variance that is a function of the point times a function of the parameters."""

    by_point: np.ndarray
    """(M,): at the bands' points."""
    log_factor: GaussianProcesses

    def by_case(self, parameters: Array) -> Array:
        return np.exp(clip(self.log_factor.mean(parameters)[:, 0], -12.0, 12.0))


class TwinBands(Part, kind="twin_bands"):
    points: np.ndarray
    """(M, m)"""
    noise: Profile
    field: Profile
    patterns: np.ndarray
    """(M, K): examples of the field's error, which give draws their correlation in space."""
    variation: float
    """How much the field varies with the parameters: the scale of the error far outside them."""
    twin: Member | None
    twin_level: float
    """The field's variance per unit of squared difference between the model and its twin."""

    tolerated = 0.0

    def at(self, model: Member, sites: Sites) -> Variances:
        table = np.column_stack([self.field.by_point, self.noise.by_point])
        field, noise = inverse_distance(KDTree(self.points), table, sites.coordinates).T
        chosen = np.random.RandomState(0).permutation(len(self.points))[:COMPARED_POINTS]
        compared = replace(sites, coordinates=self.points[chosen], rows=None)
        pair = [one.at(compared) for one in (model, self.twin)] if self.twin else []
        level = self.twin_level / (self.field.by_point[chosen].sum() + 1e-300)

        def variances(x: Array) -> tuple[Array, Array]:
            factors = self.field.by_case(x)
            if pair:  # The profile is smooth, so it misses a steep corner or a hole among the runs.
                factors = np.maximum(factors, level * np.square(pair[0](x) - pair[1](x)).sum(1))
            return factors[:, None] * field, self.noise.by_case(x)[:, None] * noise

        return variances

    def field_draws(self, points: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
        return pattern_draws(KDTree(self.points), self.patterns, points, count, rng)

    def noise_draws(
        self, points: np.ndarray, shape: tuple[int, int], rng: np.random.Generator
    ) -> np.ndarray:
        return rng.standard_normal((*shape, len(points)))
