"""The whole field, given some readings of it.

At each draw of the parameters, what the mean leaves of the readings is kriged onto the other
points, as far as it is the surrogate's error and not noise (Kennedy and O'Hagan's discrepancy).
"""

from dataclasses import replace

import numpy as np

from cvae_gprr.analysis.infer.likelihood import Likelihood, whitened
from cvae_gprr.analysis.response import Response
from cvae_gprr.core import limits
from cvae_gprr.core.devices import plain_torch
from cvae_gprr.core.prediction import from_logarithm
from cvae_gprr.core.progress import progress
from cvae_gprr.model.model import Model

DRAWS, BAND_DRAWS, POINTS_AT_ONCE = 256, 16, 4096


@plain_torch()
def conditioned(
    model: Model, likelihood: Likelihood, cases: np.ndarray, points: np.ndarray
) -> np.ndarray:
    """(3, P, fields): the mean, `std` and `field_std`, for the posterior's draws `cases`."""
    limits.check_shape("The prediction", (len(points), len(model.fields)))
    # It warns of points out of range. Of the region, the posterior has warned itself.
    replace(model, region=None).predict(cases[:1], points, mean_only=True, draws=1)
    cases = cases[:: max(1, len(cases) // DRAWS)]
    residuals = likelihood.residuals(cases)
    # How large this run's errors are, under the t.
    size = likelihood.freedom + np.sum(residuals**2, 1).min()
    size /= likelihood.freedom + likelihood.count - 2
    by_field = np.split(residuals, np.cumsum(list(map(len, likelihood.values)))[:-1], axis=1)
    read = {sensors.response.name: i for i, sensors in enumerate(likelihood.sensors)}

    result = np.empty((3, len(points), len(model.fields)))
    for start in progress(range(0, len(points), POINTS_AT_ONCE), "Predicting"):
        block = points[rows := slice(start, start + POINTS_AT_ONCE)]
        for column, name in enumerate(model.fields):
            response, added = Response(model, name, as_fitted=True), 0.0
            means, some = response.mean(cases, block), cases[:: max(1, len(cases) // BAND_DRAWS)]
            field, noise = np.median(response.moments(some, block)[1:], axis=1)
            if (i := read.get(name)) is not None:
                sensors = likelihood.sensors[i]
                scale = float(sensors.discrepancy.settings.scale)
                cross = sensors.discrepancy.field_correlation(block, sensors.points)
                cross *= scale * np.sqrt(field)[:, None] * likelihood.errors[i].deviations
                gain = whitened(likelihood.errors[i].root, cross)
                means = means + by_field[i] @ gain.T
                field = size * (scale * field - np.sum(gain**2, 1)).clip(0)
                added = sensors.noise
            field = field + means.var(0)
            parts = [means.mean(0), np.sqrt(field + noise), np.sqrt(field)]
            mean, std, field_std = from_logarithm(*parts) if response.log else parts
            result[:, rows, column] = mean, np.hypot(std, added), field_std
    return result
