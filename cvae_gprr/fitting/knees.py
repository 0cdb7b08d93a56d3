"""Where the logarithm of a parameter that spans decades gives way to a straight scale.

A power law is simplest in the logarithm throughout. A field that is smooth where the parameter
is zero, as in a Peclet number, is simplest with the small values on a straight scale.
"""

import threading
from dataclasses import replace

import numpy as np

from cvae_gprr.core import metrics
from cvae_gprr.core.decades import spans_decades
from cvae_gprr.core.scaling import FieldData, Scaler, standard_order
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.fitting.jobs import Workers
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.fitting.scale import out_of_fold, thinned
from cvae_gprr.fitting.task import Task

LEAST_RUNS = 20
GAIN, MOST_LOSS = 1.5, 1.1
"""Ratios of out-of-fold errors. Where a knee does not matter, luck moves them by some per cent."""
HIGHEST = 1e4
"""A knee over the least magnitude, which then keeps four digits once it is standardised."""


def scaler_of(columns: np.ndarray, runs: Snapshots, rows: np.ndarray, settings: Settings) -> Scaler:
    """Of the parameters' `columns`. `runs`, which are those of `rows`, choose the knees.

    A column of one sign takes its median for a knee if one GP then predicts the typical run of a
    field far better. No root mean square may suffer, lest a few runs pay for the others.
    """
    best = Scaler.fit(columns, decades=settings.tuned)
    chosen = np.flatnonzero((best.knees > 0) & (np.sign(best.low) == np.sign(best.high)))
    if not len(chosen) or (np.isfinite(runs.values).any(1).sum(0) < LEAST_RUNS).any():
        return best
    errors = _errors(best.standardise(columns[rows]), runs, settings)
    for i in chosen:
        knees, sizes = best.knees.copy(), np.unique(abs(columns[:, i]))
        knees[i] = min(np.median(sizes), HIGHEST * sizes[0])
        other = Scaler.with_knees(columns, knees)
        found = _errors(other.standardise(columns[rows]), runs, settings)
        if (GAIN * found < errors)[:, 0].any() and (found <= MOST_LOSS * errors).all():
            best, errors = other, found
    return best


def _errors(parameters: np.ndarray, runs: Snapshots, settings: Settings) -> np.ndarray:
    """(fields, 2): the typical run's, and the root mean square. Zeros if there is no telling."""
    points = Scaler.fit(runs.coordinates).standardise(runs.coordinates)
    errors, alone = np.zeros((len(runs.field_names), 2)), Workers(1, threading.Event())
    for i, values in enumerate(np.moveaxis(runs.values, -1, 0)):
        data = thinned(standard_order(FieldData(parameters, points, values, runs.groups)))
        if np.nanmin(data.values) > 0 and spans_decades(data.values):
            data = replace(data, values=np.log(data.values))
        task, gain = Task("", data, settings), Scaler.of_field(data.values).gain
        if task.group_count >= LEAST_RUNS and gain:
            missed = gain * (out_of_fold(task, data, alone) - data.values)
            errors[i] = metrics.typical(missed), metrics.rms(missed)
    return errors
