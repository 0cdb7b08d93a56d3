"""Fit the bands: split the residuals, regress each part's variance, and scale both to cover."""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import torch
from scipy.spatial import KDTree

from cvae_gprr.core import metrics
from cvae_gprr.core.interpolation import inverse_distance, nearest, shepard
from cvae_gprr.core.scaling import FieldData, subset
from cvae_gprr.fitting.bands.components import TINY, Components, Misses, split, without_noise
from cvae_gprr.fitting.bands.profiles import fit_profile
from cvae_gprr.fitting.bands.regression import fit_powers
from cvae_gprr.fitting.gp.hyperparameters import Hyperparameters
from cvae_gprr.fitting.recognition.pod import pod
from cvae_gprr.fitting.selection import Selection
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.bands import Bands, LogVariance, Residuals
from cvae_gprr.model.blend import Blend, mean_at
from cvae_gprr.model.covariates import Cells, Novelty, nearby_weights
from cvae_gprr.model.kernel import Kernel

# For the profile, the nearby runs' errors, novelty and steepness.
FIELD_PRIOR, NOISE_PRIOR = (0.7, 0.3, 0.7, 0.3), (1.0, 0.5, None, 0.0)
MOST_CELLS, MOST_INPUTS, PATTERNS = 4000, 1500, 24
STORED_RUNS, STORED_POINTS = 200, 1000
JITTER = 1e-10


class Calibration(NamedTuple):
    bands: Bands
    components: Components
    std: np.ndarray
    """At the judged readings. Each run's scale comes from other runs, so its coverage is fair."""


@dataclass(frozen=True)
class _Judged:
    """The runs that cross-validation held out, and their covariates as they were then."""

    data: FieldData
    runs: np.ndarray
    cells: Cells
    nearby: tuple[np.ndarray, np.ndarray]
    novelty: np.ndarray
    steepness: np.ndarray

    def regress(
        self, errors: np.ndarray, prior: tuple[float | None, ...], largest: float
    ) -> tuple[LogVariance, np.ndarray]:
        """A variance model up to its scale, and what it gives at the judged readings."""
        sizes = np.nanmean(errors**2, axis=1) + TINY
        cells = self.cells.tree.query(np.nan_to_num(self.data.coordinates))[1]
        shapes = (abs(errors) + TINY**0.5) / np.sqrt(sizes[:, None])
        profile, held_profile = fit_profile(
            self.cells.points, np.broadcast_to(cells, errors.shape), shapes, self.runs
        )
        nearby = np.average(np.log(sizes)[self.nearby[0]], 1, self.nearby[1])[:, None]
        covariates = (held_profile, nearby, self.novelty[:, None], self.steepness)
        slopes, limit = fit_powers(errors, covariates, prior, largest)
        logs = np.where(np.isnan(errors), np.nan, sum(map(np.multiply, slopes, covariates)))
        model = LogVariance(
            profile=torch.tensor(profile),
            sizes=torch.tensor(np.log(sizes)),
            slopes=slopes.tolist(),
            offset=-limit,
            most=0.0,
        )
        return model, np.exp(np.minimum(logs - limit, 0))


def calibrate(task: Task, chosen: Selection) -> Calibration:
    rows = np.concatenate(chosen.folds)
    data, mean, runs = task.probe.select(rows), chosen.mean[rows], task.runs[rows]
    misses = Misses(data.values - mean, data.values - mean_at(chosen.blend, data))
    rough = Misses(data.values - chosen.rough_mean[rows], data.values - mean_at(chosen.rough, data))
    parts = split(data, runs, misses, rough, task.noise)
    noise_level = parts.white + parts.run + TINY

    errors = without_noise(misses, parts)

    points = np.unique(task.modes.points, axis=0)
    cells = Cells(points[subset(len(points), MOST_CELLS)])
    novelty = _novelty(task, chosen.likeliest, np.arange(len(task.runs)))
    novelties = np.concatenate(
        [
            _novelty(task, chosen.likeliest, np.setdiff1d(np.arange(len(task.runs)), fold))(
                task.data.parameters[fold]
            )
            for fold in chosen.folds
        ]
    )
    # At a training run the novelty is zero, and the misfit remains.
    remains = np.clip(parts.misfit / parts.field, 1e-4, 0.9)
    least_novelty = float(np.median(novelties) * remains / (1 - remains))
    steepness = _steepness(chosen.blend, cells, data)
    least_steepness = 0.03 * float(np.nanmean(steepness)) + TINY
    places = novelty.places(data.parameters)
    softness = 0.1 * float(np.median(nearest(places, places, 6)[0][:, -1])) ** 2 + 1e-12
    index, weights = nearby_weights(places, places, softness)
    judged = _Judged(
        data,
        runs,
        cells,
        (index, weights * (runs[index] != runs[:, None]) + 1e-300),
        np.log(novelties + least_novelty),
        np.log(steepness + least_steepness),
    )

    variation = float(np.sqrt(task.modes.pod.coefficients.var(0).sum() / len(task.modes.points)))
    field, field_at = judged.regress(errors, FIELD_PRIOR, variation)
    noise, noise_at = judged.regress(misses.included, NOISE_PRIOR, np.nanmax(abs(misses.included)))
    levels = np.array([_covering(errors, field_at), noise_level / np.nanmean(noise_at)])
    variance = levels[0] * field_at + levels[1] * noise_at
    levels *= _covering(misses.left_out, variance)
    for part, level in zip((field, noise), np.log(levels + TINY), strict=True):
        part.offset, part.most = part.offset + float(level), float(level)

    std = np.empty_like(variance)
    groups = np.unique(runs, return_inverse=True)[1] % 5
    for own in (groups == group for group in np.unique(groups)):
        others = ~own if (~own).any() else own
        std[own] = np.sqrt(variance[own] * _covering(misses.left_out[others], variance[others]))

    bands = Bands(
        points=torch.tensor(cells.points),
        novelty=novelty,
        judged=torch.tensor(places),
        field=field,
        noise=noise,
        softness=softness,
        least_novelty=least_novelty,
        least_steepness=least_steepness,
        variation=variation,
        field_patterns=_field_patterns(cells, replace(data, values=errors)),
        noise_patterns=_noise_patterns(cells, replace(data, values=misses.included), parts),
        residuals=_stored(data, mean, std),
    )
    return Calibration(bands, parts, std)


def _covering(errors: np.ndarray, variance: np.ndarray) -> float:
    """The factor on `variance` under which 95 % of the errors lie in their bands."""
    return float(np.nanquantile(errors**2 / (variance + 1e-300), 0.95)) / metrics.Z95**2 + TINY


def _novelty(task: Task, found: Hyperparameters, rows: np.ndarray) -> Novelty:
    """By a fitted kernel, less any coordinates. Its steepest term comes first, to set distances."""
    fitted, d = found.kernel, task.data.parameters.shape[1]
    order = (fitted.amplitudes * fitted.rates.square().sum(1)).argsort(descending=True)
    kernel = Kernel(
        **{name: getattr(fitted, name)[:d] for name in ("low", "span", "bends")},
        rates=fitted.rates[order, :d],
        amplitudes=fitted.amplitudes[order],
        trend=0.0,
        smoothness=fitted.smoothness,
    )
    inputs = torch.tensor(task.data.parameters[rows[subset(len(rows), MOST_INPUTS)]])
    nugget = found.noise + found.run_amplitude + JITTER * float(fitted.amplitudes.sum())
    return Novelty(kernel=kernel, inputs=inputs, nugget=nugget)


def _steepness(blend: Blend, cells: Cells, data: FieldData) -> np.ndarray:
    steepness = np.empty_like(data.values)
    for rows in np.split(np.arange(len(steepness)), 1 if data.shared_points else len(steepness)):
        index, weights = shepard(cells.tree, data.points(rows[0]))
        needed, where = np.unique(index.ravel(), return_inverse=True)
        at_cells = cells.steepness(blend, data.parameters[rows], needed)
        steepness[rows] = np.sum(at_cells[:, where.reshape(index.shape)] * weights, axis=2)
    return steepness


def _at_cells(cells: Cells, errors: FieldData, count: int) -> np.ndarray:
    """(runs, cells), for at most `count` runs."""
    rows = []
    for i in subset(len(errors.values), count).tolist():
        seen = np.isfinite(errors.values[i])
        tree = KDTree(errors.points(i)[seen])
        rows.append(inverse_distance(tree, errors.values[i, seen, None], cells.points)[:, 0])
    return np.array(rows)


def _field_patterns(cells: Cells, errors: FieldData) -> torch.Tensor:
    patterns = _at_cells(cells, errors, PATTERNS).T
    return torch.tensor(patterns / (np.sqrt(np.mean(patterns**2, axis=0)) + TINY)).float()


def _noise_patterns(cells: Cells, left: FieldData, parts: Components) -> torch.Tensor:
    """The modes of the residuals that stand above white noise, at the run's share of it."""
    if not parts.run:
        return torch.zeros(len(cells.points), 1, dtype=torch.float32)
    matrix = _at_cells(cells, left, STORED_RUNS)
    modes = pod(matrix, max_rank=PATTERNS)
    loadings = modes.modes.T * modes.coefficients.std(0)
    shared = np.sum(loadings**2, axis=1, keepdims=True)
    white = shared.mean() * parts.white / parts.run
    return torch.tensor(loadings / np.sqrt(shared + white + TINY))


def _stored(data: FieldData, mean: np.ndarray, std: np.ndarray) -> Residuals:
    rows, columns = subset(len(mean), STORED_RUNS), subset(mean.shape[1], STORED_POINTS)
    data = data.select(rows)
    return Residuals(
        cases=torch.tensor(data.parameters),
        coordinates=torch.tensor(data.coordinates[..., columns, :]),
        values=torch.tensor(data.values[:, columns] - mean[np.ix_(rows, columns)]).float(),
        stds=torch.tensor(std[np.ix_(rows, columns)]).float(),
        means=torch.tensor(mean[np.ix_(rows, columns)]).float(),
    )
