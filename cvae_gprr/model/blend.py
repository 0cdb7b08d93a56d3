"""The mean of a field as a weighted sum of several models."""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import mul
from typing import Any, ClassVar

import numpy as np
import torch

from cvae_gprr.core.parts import Part
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.predictor import Predictor
from cvae_gprr.model.regression import JointRegression

Member = Predictor | JointRegression


@dataclass
class Blend:
    members: Sequence[Member]
    weights: Sequence[float]
    draws: ClassVar[int] = 0

    def mean(
        self, parameters: torch.Tensor, coordinates: torch.Tensor, **options: Any
    ) -> torch.Tensor:
        means = (member.mean(parameters, coordinates, **options) for member in self.members)
        first, *others = map(mul, self.weights, means)
        return sum(others, first)

    def to_tree(self) -> Tree:
        members = {str(i): member.to_tree() for i, member in enumerate(self.members)}
        return {"members": members, "weights": list(map(float, self.weights))}

    @classmethod
    def from_tree(cls, tree: Tree, device: torch.device) -> "Blend":
        trees = [tree["members"][str(i)] for i in range(len(tree["weights"]))]
        members = [
            Part.from_tree(one) if "kind" in one else Predictor.from_tree(one, device)
            for one in trees
        ]
        return cls(members, tree["weights"])


def mean_at(model: Member | Blend, data: FieldData) -> np.ndarray:
    """The mean at the parameters and points of `data`, NaN where it has no reading."""
    parameters, seen = torch.tensor(data.parameters), np.isfinite(data.values)
    if data.shared_points:
        mean = model.mean(parameters, torch.tensor(data.coordinates)).numpy()
        return np.where(seen, mean, np.nan)
    mean = np.full(seen.shape, np.nan)
    for i in np.flatnonzero(seen.any(1)).tolist():
        points = torch.tensor(data.coordinates[i, seen[i]])
        mean[i, seen[i]] = model.mean(parameters[i, None], points)[0].numpy()
    return mean
