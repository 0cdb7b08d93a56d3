"""One field of a model, as a function that can be called many thousands of times."""

from dataclasses import dataclass

import numpy as np
import torch

from cvae_gprr.model import words
from cvae_gprr.model.model import Model

DRAWS = 16
"""Of the latents, for the paper's models, whose mean is an average over draws."""


@dataclass(frozen=True)
class Response:
    """Takes cases (S, d) and points (P, m), and gives (S, P), all in the user's units."""

    model: Model
    name: str

    def mean(self, cases: np.ndarray, points: np.ndarray) -> np.ndarray:
        model, field = self.model, self.model.fields[self.name]
        columns = words.encode(torch.tensor(cases), model.parameter_names, model.levels)
        inputs = model.parameter_scaler(columns), model.coordinate_scaler(torch.tensor(points))
        return field.scaler.restore(field.predictor.mean(*inputs, draws=DRAWS).numpy())
