"""The fitted model of one field."""

from dataclasses import dataclass

import numpy as np
import torch

from cvae_gprr.core.parts import Part
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.predictor import Predictor


@dataclass(frozen=True)
class Query:
    """Standardised parameters (S, d) and coordinates (P, m), and how far outside the training
    range each row is, as a fraction of that range."""

    parameters: torch.Tensor
    coordinates: torch.Tensor
    parameter_overshoot: np.ndarray
    coordinate_overshoot: np.ndarray


@dataclass
class FieldModel:
    scaler: Scaler
    predictor: Predictor
    bands: Bands | None
    """None under the paper's recipe, whose variances are the predictor's own."""
    summary: Tree

    def sample(self, query: Query, count: int, noisy: bool, rng: np.random.Generator) -> np.ndarray:
        """(count, S, P). One draw makes the same random choices at every parameter vector."""
        mean, field, noise = self.moments(query, None)
        if self.bands is not None:
            unit = self.bands.unit_draws(query.coordinates.numpy(), count, rng)
            draws = mean + np.sqrt(field) * unit[:, None]
        else:
            deviates = torch.tensor(rng.standard_normal((count, self.predictor.recognition.rank)))
            draws = (
                self.predictor.moments(
                    query.parameters.repeat(count, 1),
                    query.coordinates,
                    variances=False,
                    deviates=deviates.repeat_interleave(len(mean), 0),
                )
                .view(count, *mean.shape)
                .numpy()
            )
        if noisy:
            draws = draws + np.sqrt(noise) * rng.standard_normal(draws.shape)
        return draws

    def moments(self, query: Query, draws: int | None) -> tuple[np.ndarray, ...]:
        """The mean, the field's variance and the noise's, each (S, P) in standard units."""
        inputs = query.parameters, query.coordinates
        moments = self.predictor.moments(*inputs, variances=self.bands is None, draws=draws).numpy()
        if self.bands is None:
            return tuple(moments)
        field, noise = self.bands.variances(self.predictor, *(x.numpy() for x in inputs))
        # No data say how wrong the mean is out there. One range away, it is taken to be unknown.
        field += (self.bands.variation * query.parameter_overshoot[:, None]) ** 2
        field += query.coordinate_overshoot**2
        return moments[0], field, noise

    def to_tree(self) -> Tree:
        return {
            "scaler": self.scaler.to_tree(),
            "predictor": self.predictor.to_tree(),
            "bands": None if self.bands is None else self.bands.to_tree(),
            "summary": self.summary,
        }

    @classmethod
    def from_tree(cls, tree: Tree, device: torch.device) -> "FieldModel":
        return cls(
            Part.from_tree(tree["scaler"]),
            Predictor.from_tree(tree["predictor"], device),
            None if tree["bands"] is None else Bands.from_tree(tree["bands"], device),
            tree["summary"],
        )
