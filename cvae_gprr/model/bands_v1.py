"""The bands of version 1 model files, which a second network, the twin, helped to size."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import torch
from scipy.spatial import KDTree

from cvae_gprr.core.interpolation import inverse_distance
from cvae_gprr.core.parts import Part
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.bands import pattern_draws
from cvae_gprr.model.gp import GaussianProcesses
from cvae_gprr.model.predictor import Predictor
from cvae_gprr.model.query import Query

COMPARED_POINTS = 512
_PLAIN = ("points", "patterns", "variation", "twin_level")


@dataclass
class Profile:
    """A variance that is a function of the point times a function of the parameters."""

    by_point: np.ndarray
    """(M,): at the bands' points."""
    log_factor: GaussianProcesses

    def by_case(self, parameters: np.ndarray) -> np.ndarray:
        return self.log_factor.mean(torch.tensor(parameters))[:, 0].clamp(-12, 12).exp().numpy()


@dataclass
class TwinBands:
    points: np.ndarray
    """(M, m)"""
    noise: Profile
    field: Profile
    patterns: np.ndarray
    """(M, K): examples of the field's error, which give draws their correlation in space."""
    variation: float
    """How much the field varies with the parameters: the scale of the error far outside them."""
    twin: Predictor | None
    twin_level: float
    """The field's variance per unit of squared difference between the model and its twin."""

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def variances(self, model: Any, query: Query) -> tuple[np.ndarray, np.ndarray]:
        """The field's variance and the noise's, each (S, P)."""
        parameters, coordinates = query.parameters.numpy(), query.coordinates.numpy()
        table = np.column_stack([self.field.by_point, self.noise.by_point])
        field, noise = inverse_distance(self._tree, table, coordinates).T
        factors = np.maximum(self.field.by_case(parameters), self._disagreement(model, parameters))
        outside = (self.variation * query.parameter_overshoot[:, None]) ** 2
        outside = outside + query.coordinate_overshoot**2
        return np.outer(factors, field) + outside, np.outer(self.noise.by_case(parameters), noise)

    def _disagreement(self, model: Predictor, parameters: np.ndarray) -> np.ndarray | float:
        """The factor on the field's profile that the twin asks for at these very parameters.

        The profile is smooth, so it misses a steep corner or a hole among the training runs.
        """
        if self.twin is None:
            return 0.0
        chosen = np.random.RandomState(0).permutation(len(self.points))[:COMPARED_POINTS]
        inputs = torch.tensor(parameters), torch.tensor(self.points[chosen])
        # A copy of the model, so that it keeps the embedding of the user's mesh.
        ours, theirs = (p.moments(*inputs, variances=False)[0] for p in (replace(model), self.twin))
        squares = (ours - theirs).square().sum(1).numpy()
        return self.twin_level * squares / (self.field.by_point[chosen].sum() + 1e-300)

    def noise_draws(self, query: Query, count: int, rng: np.random.Generator) -> np.ndarray:
        return rng.standard_normal((count, len(query.parameters), len(query.coordinates)))

    def field_draws(self, query: Query, count: int, rng: np.random.Generator) -> np.ndarray:
        return pattern_draws(self._tree, self.patterns, query, count, rng)

    def to_tree(self) -> Tree:
        tree: Tree = {key: getattr(self, key) for key in _PLAIN}
        tree["twin"] = None if self.twin is None else self.twin.to_tree()
        for name, profile in (("noise", self.noise), ("field", self.field)):
            tree[name] = {"by_point": profile.by_point, "log_factor": profile.log_factor.to_tree()}
        return tree

    @classmethod
    def from_tree(cls, tree: Tree, device: torch.device) -> "TwinBands":
        noise, field = (
            Profile(tree[name]["by_point"], Part.from_tree(tree[name]["log_factor"]))
            for name in ("noise", "field")
        )
        twin = None if tree["twin"] is None else Predictor.from_tree(tree["twin"], device)
        return cls(noise=noise, field=field, twin=twin, **{key: tree[key] for key in _PLAIN})
