"""The training readings that a model keeps, for its report to draw beside a prediction."""

import numpy as np

from cvae_gprr.core.scaling import FieldData, subset
from cvae_gprr.core.tree import Tree

MOST_RUNS, MOST_POINTS, MOST_VALUES = 2000, 1000, 150_000


def examples(data: FieldData) -> Tree:
    """All runs if possible, and as many of their points as there is then room for."""
    data = data.select(subset(len(data.values), MOST_RUNS))
    count = min(MOST_POINTS, MOST_VALUES // len(data.values))
    if data.shared_points:
        columns = subset(data.values.shape[1], count)
        points, values = data.coordinates[columns], data.values[:, columns]
    else:
        # Each run's own readings, before any of its padding.
        ranks = np.random.default_rng(0).random(data.values.shape[1]) + np.isnan(data.values)
        columns = np.sort(ranks.argsort(1)[:, :count])
        points = np.take_along_axis(data.coordinates, columns[..., None], 1)
        values = np.take_along_axis(data.values, columns, 1)
    return {
        "scaled_parameters": data.parameters,
        "scaled_coordinates": points.astype(np.float32),
        "values": values,
    }
