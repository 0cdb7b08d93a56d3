"""Surrogates whose mean is a formula, so that an analysis can be held against a closed form."""

from dataclasses import dataclass

import numpy as np

from cvae_gprr import Surrogate
from cvae_gprr.core.records import Summary
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.form import Form
from cvae_gprr.model.model import Model


@dataclass
class Formula:
    function: object
    parameters: Scaler
    coordinates: Scaler

    def at(self, sites):
        points = self.coordinates.restore(sites.coordinates).T
        return Form(direct=(lambda x: 1.0 * self.function(self.parameters.restore(x), points),))


def exact(function, ranges, points, bands=None):
    """`function` takes cases (S, d) and points (m, P). `ranges` has each parameter's two ends."""
    points = np.reshape(points, (len(points), -1)).astype(float)
    scalers = Scaler.fit(np.array(list(ranges.values()), dtype=float).T), Scaler.fit(points)
    unit = Scaler.of_field(np.array([-1.0, 1.0]))
    field = FieldModel(unit, Formula(function, *scalers), bands, Summary())
    surrogate = Surrogate()
    surrogate._fitted = Model(
        list(ranges), ["x", "y"][: points.shape[1]], *scalers, points, {"u": field}
    )
    return surrogate
