"""Whether to fit a field on its logarithm."""

from dataclasses import replace

import numpy as np

from cvae_gprr.core.decades import spans_decades
from cvae_gprr.core.scaling import FieldData, Scaler, subset
from cvae_gprr.fitting.candidates import quick
from cvae_gprr.fitting.jobs import Workers
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.validation import cross_validate

MOST_RUNS, MOST_POINTS = 300, 2000
MOST_LOSS = 1.2
"""The logarithm may make a typical run's error this much larger, if most readings gain more."""


def prefers_logarithm(task: Task, workers: Workers) -> bool:
    """By one GP's out-of-fold errors on either scale, in the field's own units.

    A run's error is that of its largest values, and a typical reading's is that of the small ones.
    Both count, as geometric means, so that no bad run or spike decides.
    """
    data = task.data.select(subset(len(task.data.values), MOST_RUNS))
    if not (np.nanmin(task.data.values) > 0 and spans_decades(data.values)):
        return False
    data = data.at(subset(data.values.shape[1], MOST_POINTS))
    data = data.select(np.isfinite(data.values).any(1))
    linear = _out_of_fold(task, data, workers)
    logs = _out_of_fold(task, replace(data, values=np.log(data.values)), workers)
    unit = np.nanmax(data.values)
    misses = [abs(x - data.values) / unit + 1e-100 for x in (np.exp(logs.clip(max=700)), linear)]
    rows = np.isfinite(misses[0]).any(1)
    ours, theirs = (x[rows].clip(max=1e100) for x in misses)
    by_run = np.mean(np.log(np.nanmean(ours**2, 1) / np.nanmean(theirs**2, 1))) / 2
    by_reading = np.nanmean(np.log(ours / theirs))
    return bool(by_run + by_reading < 0 and by_run < np.log(MOST_LOSS))


def _out_of_fold(task: Task, data: FieldData, workers: Workers) -> np.ndarray:
    scaler = Scaler.of_field(data.values)
    settings = replace(task.settings, n_pod="auto", pod_tolerance=None)
    task = Task(task.name, replace(data, values=scaler.standardise(data.values)), settings)
    task.prepare()
    return scaler.restore(task.at_probe(cross_validate(task, {"": quick(task)}, workers)[""]))
