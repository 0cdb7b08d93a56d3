"""One field of a model, as a function that can be called many thousands of times."""

from copy import copy
from dataclasses import replace

import numpy as np

from cvae_gprr.model.model import Model

DRAWS = 16
"""Of the latents, for the paper's models, whose mean is an average over draws."""


class Response:
    """Takes cases (S, d) and points (P, m), and gives (S, P), all in the user's units.

    A field that was fitted on its logarithm is given as that, if `as_fitted`. Its errors are then
    symmetric, and on the scale of its held-out residuals.
    """

    def __init__(self, model: Model, name: str, *, as_fitted: bool = False) -> None:
        field = model.fields[name]
        self.name, self.log = name, as_fitted and field.log
        self.field = replace(field, log=False) if self.log else field
        self.model = replace(model, fields={name: self.field})

    @property
    def unmoved(self) -> "Response":
        """For points of the model's own mesh, rather than places in space."""
        found = copy(self)
        found.model = self.model.unmoved
        return found

    def mean(self, cases: np.ndarray, points: np.ndarray) -> np.ndarray:
        found = self.model.predict(cases, points, mean_only=True, draws=DRAWS, warn=False)
        return found.mean[..., 0]

    def moments(self, cases: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(3, S, P): the mean, the field's variance and the noise's."""
        found = self.model.predict(cases, points, draws=DRAWS, warn=False)
        field = found.field_std**2
        return np.stack([found.mean, field, (found.std**2 - field).clip(0)])[..., 0]
