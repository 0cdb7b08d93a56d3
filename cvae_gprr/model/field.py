"""The fitted model of one field."""

from dataclasses import dataclass

import numpy as np
import torch

from cvae_gprr.core.parts import Part
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.bands_v1 import TwinBands
from cvae_gprr.model.blend import Blend
from cvae_gprr.model.predictor import Predictor
from cvae_gprr.model.query import Query


@dataclass
class FieldModel:
    """Its answers are in standard units, which `scaler` turns into the field's."""

    scaler: Scaler
    predictor: Predictor | Blend
    bands: Bands | TwinBands | None
    """None under the paper's recipe, whose variances are the predictor's own."""
    summary: Tree
    log: bool = False
    """Whether `scaler` gives the logarithm of the field, as do the sizes in `summary`."""

    def moments(self, query: Query, draws: int | None) -> tuple[np.ndarray, ...]:
        """The mean, the field's variance and the noise's, each (S, P)."""
        inputs = query.parameters, query.coordinates
        if self.bands is not None:
            mean = self.predictor.mean(*inputs).numpy()
            return mean, *self.bands.variances(self.predictor, query)
        assert isinstance(self.predictor, Predictor)
        return tuple(self.predictor.moments(*inputs, variances=True, draws=draws).numpy())

    def sample(self, query: Query, count: int, noisy: bool, rng: np.random.Generator) -> np.ndarray:
        """(count, S, P). One draw has the same error of the field at every parameter vector."""
        mean, field, noise = self.moments(query, None)
        if self.bands is not None:
            draws = mean + np.sqrt(field) * self.bands.field_draws(query, count, rng)[:, None]
            if noisy:
                draws += np.sqrt(noise) * self.bands.noise_draws(query, count, rng)
            return draws
        assert isinstance(self.predictor, Predictor)
        deviates = torch.tensor(rng.standard_normal((count, self.predictor.recognition.rank)))
        means = self.predictor.moments(
            query.parameters.repeat(count, 1),
            query.coordinates,
            variances=False,
            deviates=deviates.repeat_interleave(len(mean), 0),
        )
        draws = means.view(count, *mean.shape).numpy()
        return draws + np.sqrt(noise) * rng.standard_normal(draws.shape) if noisy else draws

    def to_tree(self) -> Tree:
        return {
            "scaler": self.scaler.to_tree(),
            "predictor": self.predictor.to_tree(),
            "bands": None if self.bands is None else self.bands.to_tree(),
            "summary": self.summary,
            "log": self.log,
        }

    @classmethod
    def from_tree(cls, tree: Tree, device: torch.device) -> "FieldModel":
        predictor, bands = tree["predictor"], tree["bands"]
        if bands is not None:
            bands = Part.from_tree(bands) if "kind" in bands else TwinBands.from_tree(bands, device)
        kind = Blend if "members" in predictor else Predictor
        scaler = Part.from_tree(tree["scaler"])
        predictor, log = kind.from_tree(predictor, device), tree.get("log", False)
        return cls(scaler, predictor, bands, tree["summary"], log)
