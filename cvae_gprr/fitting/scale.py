"""Whether to fit a field on its logarithm."""

from dataclasses import replace

import numpy as np

from cvae_gprr.core import metrics
from cvae_gprr.core.decades import spans_decades
from cvae_gprr.core.scaling import FieldData, Scaler, standard_order, subset
from cvae_gprr.fitting.candidates import quick
from cvae_gprr.fitting.jobs import Workers
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.validation import cross_validate

MOST_RUNS, MOST_POINTS = 300, 2000
MOST_LOSS = 2.0
"""The logarithm may make a typical run's error this much larger, if its small values gain more."""


def prefers_logarithm(task: Task, workers: Workers) -> bool:
    """By one GP's out-of-fold errors on either scale, in the field's own units.

    A run's error is that of its largest values, and its relative error that of the small ones. Both
    count, the first twice, as geometric means over the runs, so that no bad run or spike decides.
    Where a cheaper level has more runs, and they can be predicted, those are the better judge.
    """
    levels, level = [], task.data
    while level and np.nanmin(level.values) > 0 and spans_decades(_sample(level).values):
        levels.append(level)
        level = level.cheaper  # type: ignore[assignment]
    for level in sorted(levels, key=lambda one: -len(one.values)):
        data = thinned(standard_order(level))
        logs = np.log(data.values)
        guess = out_of_fold(task, replace(data, values=logs), workers)
        plain = metrics.typical(logs - np.roll(logs, 1, 0))  # One run as the guess of another.
        if level is task.data or metrics.typical(guess - logs) < 0.5 * plain:
            means = np.exp(guess.clip(max=700)), out_of_fold(task, data, workers)
            by_run, relative = (
                _size(means[0], data, unit) / _size(means[1], data, unit)
                for unit in (np.nanmax(data.values), data.values)
            )
            return bool(by_run**2 * relative < 1 and by_run < MOST_LOSS)
    return False


def _size(mean: np.ndarray, data: FieldData, unit: np.ndarray) -> float:
    return metrics.typical(((mean - data.values) / unit).clip(-1e100, 1e100))


def _sample(data: FieldData) -> FieldData:
    return data.select(subset(len(data.values), MOST_RUNS))


def thinned(data: FieldData) -> FieldData:
    """Enough runs and points to make a choice by."""
    data = _sample(data).at(subset(data.values.shape[1], MOST_POINTS))
    return data.select(np.isfinite(data.values).any(1))


def out_of_fold(task: Task, data: FieldData, workers: Workers) -> np.ndarray:
    """By one quick GP, in the units of `data`."""
    scaler = Scaler.of_field(data.values)
    settings = replace(task.settings, n_pod="auto", pod_tolerance=None)
    task = Task(task.name, replace(data, values=scaler.standardise(data.values)), settings)
    task.prepare()
    return scaler.restore(task.at_probe(cross_validate(task, {"": quick(task)}, workers)[""]))
