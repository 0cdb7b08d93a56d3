"""Fit the bands: split the residuals, regress each part's variance, and scale both to cover."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.devices import in_single
from cvae_gprr.core.interpolation import inverse_distance, shepard
from cvae_gprr.core.scaling import FieldData, subset
from cvae_gprr.fitting.bands.components import TINY, Components, Misses
from cvae_gprr.fitting.bands.variances import Judged, fit_variances
from cvae_gprr.fitting.gp.hyperparameters import Hyperparameters
from cvae_gprr.fitting.recognition.pod import pod
from cvae_gprr.fitting.selection import Selection
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.validation import parts_of
from cvae_gprr.model.bands import Bands, Residuals
from cvae_gprr.model.covariates import Cells, Novelty, steepness
from cvae_gprr.model.form import mean_at
from cvae_gprr.model.kernel import Kernel

MOST_INPUTS, PATTERNS = 1500, 24
STORED_RUNS, STORED_POINTS = 200, 1000
JITTER = 1e-10


class Calibration(NamedTuple):
    bands: Bands
    components: Components
    std: np.ndarray
    """At the judged readings, each from bands that were fitted without its group."""


def calibrate(task: Task, chosen: Selection) -> Calibration:
    rows, cells = np.concatenate(chosen.folds), Cells(task.cells)
    data, mean = task.probe.select(rows), task.at_probe(chosen.mean)[rows]
    novelty = novelty_from(task, chosen.likeliest, np.arange(len(task.runs)))
    novelties = [
        novelty_from(task, chosen.likeliest, task.without(fold))(task.data.parameters[fold])
        for fold in chosen.folds
    ]
    judged = Judged(
        data=data,
        runs=task.runs[rows],
        groups=task.groups[rows],
        misses=Misses(data.values - mean, data.values - mean_at(chosen.blend, data, in_single)),
        rough=Misses(
            data.values - chosen.rough_mean[rows], data.values - mean_at(chosen.rough, data)
        ),
        cells=np.broadcast_to(cells.tree.query(np.nan_to_num(data.coordinates))[1], mean.shape),
        places=novelty.places(data.parameters),
        novelty=np.concatenate(novelties),
        steepness=_steepness(chosen.mean[rows, mean.shape[1] :], cells, data),
    )
    variation = float(np.sqrt(task.modes.pod.coefficients.var(0).sum() / len(task.modes.points)))
    std = np.empty_like(mean)
    for part in parts_of(judged.groups):
        others = judged.select(~part if (~part).any() else part)
        std[part] = fit_variances(others, cells, task.noise, variation).std(judged.select(part))

    found = fit_variances(judged, cells, task.noise, variation)
    bands = Bands(
        points=cells.points,
        novelty=novelty,
        judged=judged.places,
        field=found.field,
        noise=found.noise,
        softness=found.softness,
        least_novelty=found.least_novelty,
        least_steepness=found.least_steepness,
        variation=variation,
        field_patterns=_field_patterns(cells, replace(data, values=found.errors)),
        noise_patterns=_noise_patterns(
            cells, replace(data, values=judged.misses.included), found.parts
        ),
        residuals=_stored(data, mean, std),
    )
    return Calibration(bands, found.parts, std)


def novelty_from(task: Task, found: Hyperparameters, rows: np.ndarray) -> Novelty:
    """By a fitted kernel, less any coordinates. Its steepest term comes first, to set distances."""
    fitted, d = found.kernel, task.data.parameters.shape[1]
    order = np.argsort(-fitted.amplitudes * np.square(fitted.rates).sum(1))
    kernel = Kernel(
        **{name: getattr(fitted, name)[:d] for name in ("low", "span", "bends")},
        rates=fitted.rates[order, :d],
        amplitudes=fitted.amplitudes[order],
        trend=0.0,
        smoothness=fitted.smoothness,
    )
    inputs = task.data.parameters[rows[subset(len(rows), MOST_INPUTS)]]
    nugget = found.noise + found.effects + JITTER * float(fitted.amplitudes.sum())
    return Novelty(kernel=kernel, inputs=inputs, nugget=nugget)


def _steepness(means: np.ndarray, cells: Cells, data: FieldData) -> np.ndarray:
    """At the readings of `data`, from its runs' out-of-fold `means` at the cells."""
    at_cells, found = steepness(means, cells.stencils), np.full_like(data.values, np.nan)
    for rows, columns, points in data.meshes():
        found[rows[:, None], columns] = at_cells[rows] @ shepard(cells.tree, points).T
    return found


def _at_cells(cells: Cells, errors: FieldData, count: int) -> np.ndarray:
    """(runs, cells), for at most `count` runs."""
    rows = []
    for i in subset(len(errors.values), count).tolist():
        seen = np.isfinite(errors.values[i])
        tree = KDTree(errors.points(i)[seen])
        rows.append(inverse_distance(tree, errors.values[i, seen, None], cells.points)[:, 0])
    return np.array(rows)


def _field_patterns(cells: Cells, errors: FieldData) -> np.ndarray:
    patterns = _at_cells(cells, errors, PATTERNS).T
    return (patterns / (np.sqrt(np.mean(patterns**2, axis=0)) + TINY)).astype("f4")


def _noise_patterns(cells: Cells, left: FieldData, parts: Components) -> np.ndarray:
    """The modes of the residuals that stand above white noise, at the run's share of it."""
    if not parts.run:
        return np.zeros((len(cells.points), 1), "f4")
    matrix = _at_cells(cells, left, STORED_RUNS)
    modes = pod(matrix, max_rank=PATTERNS)
    loadings = modes.modes.T * modes.coefficients.std(0)
    shared = np.sum(loadings**2, axis=1, keepdims=True)
    white = shared.mean() * parts.white / parts.run
    return loadings / np.sqrt(shared + white + TINY)


def _stored(data: FieldData, mean: np.ndarray, std: np.ndarray) -> Residuals:
    rows, columns = subset(len(mean), STORED_RUNS), subset(mean.shape[1], STORED_POINTS)
    data = data.select(rows)
    return Residuals(
        cases=data.parameters,
        coordinates=data.coordinates[..., columns, :],
        values=(data.values[:, columns] - mean[np.ix_(rows, columns)]).astype("f4"),
        stds=(std[np.ix_(rows, columns)]).astype("f4"),
        means=(mean[np.ix_(rows, columns)]).astype("f4"),
    )
