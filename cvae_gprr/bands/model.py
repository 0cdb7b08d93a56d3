"""Calibrated variances at any parameters and coordinates."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree

from cvae_gprr.interpolation import inverse_distance
from cvae_gprr.io.tree import Tree
from cvae_gprr.parts import Part
from cvae_gprr.recognition.gp import GaussianProcesses


@dataclass
class Profile:
    """A variance that is a function of the point times a function of the parameters."""

    by_point: np.ndarray
    """(M,): at the bands' points."""
    log_factor: GaussianProcesses

    def by_case(self, parameters: np.ndarray) -> np.ndarray:
        return self.log_factor.mean(torch.tensor(parameters))[:, 0].clamp(-12, 12).exp().numpy()


@dataclass
class Bands:
    points: np.ndarray
    """(M, m)"""
    noise: Profile
    field: Profile
    patterns: np.ndarray
    """(M, K): examples of the field's error, which give draws their correlation in space."""
    variation: float
    """How much the field varies with the parameters: the scale of the error far outside them."""

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points)

    def variances(
        self, parameters: np.ndarray, coordinates: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The field's variance and the noise's, each (S, P)."""
        table = np.column_stack([self.field.by_point, self.noise.by_point])
        field, noise = self._at(table, coordinates).T
        return (
            np.outer(self.field.by_case(parameters), field),
            np.outer(self.noise.by_case(parameters), noise),
        )

    def unit_draws(
        self, coordinates: np.ndarray, count: int, rng: np.random.Generator
    ) -> np.ndarray:
        """(count, P): standard normal at each point, and correlated as the errors are."""
        patterns = self._at(self.patterns, coordinates) + 1e-30
        patterns /= np.linalg.norm(patterns, axis=1, keepdims=True)
        return rng.standard_normal((count, patterns.shape[1])) @ patterns.T

    def _at(self, table: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
        blocks = np.array_split(coordinates, 1 + len(coordinates) // 50_000)
        return np.vstack([inverse_distance(self._tree, table, block) for block in blocks])

    def to_tree(self) -> Tree:
        tree: Tree = {"points": self.points, "patterns": self.patterns, "variation": self.variation}
        for name, profile in (("noise", self.noise), ("field", self.field)):
            tree[name] = {"by_point": profile.by_point, "log_factor": profile.log_factor.to_tree()}
        return tree

    @classmethod
    def from_tree(cls, tree: Tree) -> "Bands":
        noise, field = (
            Profile(tree[name]["by_point"], Part.from_tree(tree[name]["log_factor"]))
            for name in ("noise", "field")
        )
        return cls(tree["points"], noise, field, tree["patterns"], tree["variation"])
