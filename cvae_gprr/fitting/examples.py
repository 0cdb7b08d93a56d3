"""The training readings that a model keeps, for its report to draw beside a prediction."""

import numpy as np

from cvae_gprr.core.records import Examples
from cvae_gprr.core.scaling import FieldData, subset

MOST_RUNS, MOST_POINTS, MOST_VALUES = 2000, 1000, 150_000


def examples(data: FieldData) -> Examples:
    """All runs if possible, and as many of their points as there is then room for."""
    data = data.select(subset(len(data.values), MOST_RUNS))
    count = min(MOST_POINTS, MOST_VALUES // len(data.values))
    # Some of each run's points, before any of its padding.
    padding = np.isnan(data.coordinates[..., 0])
    columns = np.sort(
        (np.random.default_rng(0).random(padding.shape[-1]) + padding).argsort()[..., :count]
    )
    points = np.take_along_axis(data.coordinates, columns[..., None], -2)
    values = np.take_along_axis(data.values, np.atleast_2d(columns), 1)
    return Examples(data.parameters, points.astype(np.float32), values)
