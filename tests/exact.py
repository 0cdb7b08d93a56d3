"""Surrogates whose mean is a formula, so that an analysis can be held against a closed form."""

from dataclasses import dataclass

import numpy as np
import torch

from cvae_gprr import Surrogate
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.model import Model


@dataclass
class Formula:
    function: object
    parameters: Scaler
    coordinates: Scaler

    def mean(self, parameters, coordinates, draws=None):
        cases = self.parameters.restore(parameters.numpy())
        return torch.tensor(self.function(cases, self.coordinates.restore(coordinates.numpy()).T))


def exact(function, ranges, points, bands=None):
    """`function` takes cases (S, d) and points (m, P). `ranges` has each parameter's two ends."""
    points = np.reshape(points, (len(points), -1)).astype(float)
    scalers = Scaler.fit(np.array(list(ranges.values()), dtype=float).T), Scaler.fit(points)
    unit = Scaler.fit(np.array([[-1.0], [1.0]]))
    field = FieldModel(unit, Formula(function, *scalers), bands, {})
    surrogate = Surrogate()
    surrogate._fitted = Model(
        list(ranges), ["x", "y"][: points.shape[1]], *scalers, points, {"u": field}
    )
    return surrogate
