"""Fit the bands. `docs/error-bars.md` gives the reasoning.

Held-out residuals are the field's error plus noise. Where the noise is the smaller part they show
the error directly. Where it is the larger, often by a factor of a hundred in variance, the error is
simulated instead: a twin is fitted to the model's own mean plus fresh noise, so its error is known.
The residuals then correct the twin's level as far as they can.
"""

from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core import metrics
from cvae_gprr.core.interpolation import inverse_distance, nearest
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.bands.levels import Evidence, cross_fitted_std, levels
from cvae_gprr.fitting.bands.profiles import TINY, Cells, fit_profile, variance_at
from cvae_gprr.fitting.fitters import Fitter, Task
from cvae_gprr.fitting.validation import MOSTLY_NOISE, Trial
from cvae_gprr.model.bands import Bands, Profile
from cvae_gprr.model.predictor import Predictor

PER_NOISE_ERROR, PER_MISFIT = 1.4, 0.55
"""The model's error variance per unit of each part of the twin's. Both are empirical."""
TWIN_COVERAGE = 0.96
"""The share of the twin's errors that the field's band must cover. Its shape was fitted to them,
so it covers fewer of the real ones."""
PATTERNS = 24
PROBES = 400
MOST_VALUES = 3_000_000


def calibrate(
    task: Task, fitter: Fitter, final: Predictor, trial: Trial
) -> tuple[Bands, np.ndarray]:
    """The bands, and `std` at the held-out snapshots with each half's level set by the other."""
    data, cells = task.data, Cells(task.decomposition.points)
    held = data.select(trial.rows)
    residuals = held.values - trial.mean
    rng = np.random.default_rng([task.settings.seed, 4])
    rows = rng.permutation(len(data.values))[: max(8, MOST_VALUES // data.values.shape[1])]
    sample = data.select(rows)
    left = replace(sample, values=sample.values - final.moments_at(sample)[0])
    noise = fit_profile(cells, left, smooth=False)

    exposed = np.nanmean(residuals**2, axis=1) > MOSTLY_NOISE * task.noise
    if exposed.mean() >= 0.5:
        errors, twin, twin_errors, prior = replace(held, values=residuals), None, None, 1.0
    else:
        truth = data.select(trial.kept)
        truth = replace(truth, values=final.moments_at(truth)[0])
        twin, prior = _fit_twin(fitter, truth, trial.kept, noise, cells, rng)
        unseen = _unseen(data, trial.rows, rng)
        errors = replace(unseen, values=(final.moments_at(unseen) - twin.moments_at(unseen))[0])
        errors.values[np.flatnonzero(exposed)] = residuals[exposed]
        twin_errors = errors.values[: len(residuals)]
    field = fit_profile(cells, errors, smooth=True)

    needed = errors.values**2 / (metrics.Z95**2 * variance_at(field, cells, errors))
    evidence = Evidence(
        data=held,
        residuals=residuals,
        field=variance_at(field, cells, held),
        noise=variance_at(noise, cells, held),
        twin=twin_errors,
        prior=prior,
        tails=float(np.clip(np.nanquantile(needed, TWIN_COVERAGE), 0.5, 1.6)),
    )
    a, b = levels(evidence, task.noise)
    field.by_point, noise.by_point = a * field.by_point, b * noise.by_point
    energy = task.decomposition.pod.coefficients.var(0).sum()
    variation = float(np.sqrt(energy / len(task.decomposition.points)))
    bands = Bands(cells.points, noise, field, _patterns(cells, errors), variation, twin, a)
    return bands, cross_fitted_std(evidence, task.noise)


def _fit_twin(
    fitter: Fitter,
    truth: FieldData,
    rows: np.ndarray,
    noise: Profile,
    cells: Cells,
    rng: np.random.Generator,
) -> tuple[Predictor, float]:
    """The twin, and `Evidence.prior`.

    The covariance of the twin's error with the noise it was given is the part of that error which
    the noise caused. The rest is misfit, of which the model, trained for longer, has less.
    """
    fresh = rng.standard_normal(truth.values.shape) * np.sqrt(variance_at(noise, cells, truth))
    twin = fitter.twin(replace(truth, values=truth.values + fresh), rows)
    sample = np.arange(0, len(rows), 1 + fresh.size // MOST_VALUES)
    error = twin.moments_at(truth.select(sample))[0] - truth.values[sample]
    share = np.clip(np.nanmean(error * fresh[sample]) / (np.nanmean(error**2) + TINY), 0, 1)
    return twin, float(share * PER_NOISE_ERROR + (1 - share) * PER_MISFIT)


def _unseen(data: FieldData, held: np.ndarray, rng: np.random.Generator) -> FieldData:
    """The held-out snapshots, then more places at which to compare the twin with the model.

    Those mix the columns of the training parameters, and lie no farther from a training run than
    the runs do from one another. Their values only say which points to use.
    """
    runs, count = (
        np.unique(data.parameters, axis=0),
        min(PROBES, MOST_VALUES // data.values.shape[1]),
    )
    mixed = np.column_stack([rng.choice(column, count) for column in runs.T])
    near = nearest(runs, mixed, 1)[0][:, 0] <= nearest(runs, runs, 2)[0][:, 1].max()
    probes = data.select(np.concatenate([held, rng.integers(len(data.values), size=near.sum())]))
    return replace(probes, parameters=np.vstack([data.parameters[held], mixed[near]]))


def _patterns(cells: Cells, errors: FieldData) -> np.ndarray:
    patterns = []
    for i, values in enumerate(errors.values[:PATTERNS]):
        seen = np.isfinite(values)
        scaled = values[seen, None] / (metrics.rms(values) + TINY)
        patterns.append(inverse_distance(KDTree(errors.points(i)[seen]), scaled, cells.points))
    return np.hstack(patterns).astype(np.float32)
