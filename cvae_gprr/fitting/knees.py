"""Where the logarithm of a parameter that spans decades gives way to a straight scale.

A power law is simplest in the logarithm throughout. A field that is smooth where the parameter
is zero, as in a Peclet number, is simplest with the small values on a straight scale.
"""

import threading
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from cvae_gprr.core import metrics
from cvae_gprr.core.decades import spans_decades
from cvae_gprr.core.scaling import FieldData, Scaler, standard_order
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.fitting.jobs import Workers
from cvae_gprr.fitting.outliers import without_outliers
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
    field far better. No root mean square may suffer, lest a few runs pay for the others. Data with
    outliers keep the logarithm: there a knee can win by letting the GP take one for a feature.
    """

    def fields(scaler: Scaler) -> Iterator[FieldData]:
        return _fields(scaler.standardise(columns[rows]), runs)

    def errors(scaler: Scaler) -> np.ndarray:
        return np.array([_errors(thinned(data), settings) for data in fields(scaler)])

    best = plain = Scaler.fit(columns, decades=settings.tuned)
    chosen = np.flatnonzero((plain.knees > 0) & (np.sign(plain.low) == np.sign(plain.high)))
    if not len(chosen) or (np.isfinite(runs.values).any(1).sum(0) < LEAST_RUNS).any():
        return plain
    least = errors(plain)
    for i in chosen:
        knees, sizes = best.knees.copy(), np.unique(abs(columns[:, i]))
        knees[i] = min(np.median(sizes), HIGHEST * sizes[0])
        found = errors(other := Scaler.with_knees(columns, knees))
        if (GAIN * found < least)[:, 0].any() and (found <= MOST_LOSS * least).all():
            best, least = other, found
    for data in fields(plain) if best is not plain and settings.robust else ():
        left_out = without_outliers(data, sampled=settings.sampled)[1]
        if len(left_out.runs) or len(left_out.spike_values):
            return plain
    return best


def _fields(parameters: np.ndarray, runs: Snapshots) -> Iterator[FieldData]:
    """Each on its logarithm, if it might be fitted so."""
    points = Scaler.fit(runs.coordinates).standardise(runs.coordinates)
    for values in np.moveaxis(runs.values, -1, 0):
        data = standard_order(FieldData(parameters, points, values, runs.groups))
        log = np.nanmin(values) > 0 and spans_decades(thinned(data).values)
        yield replace(data, values=np.log(data.values)) if log else data


def _errors(data: FieldData, settings: Settings) -> tuple[float, float]:
    """The typical run's, and the root mean square. Zeros if there is no telling."""
    task, gain = Task("", data, settings), Scaler.of_field(data.values).gain
    if task.group_count < LEAST_RUNS or not gain:
        return 0, 0
    missed = gain * (out_of_fold(task, data, Workers(1, threading.Event())) - data.values)
    return metrics.typical(missed), metrics.rms(missed)
