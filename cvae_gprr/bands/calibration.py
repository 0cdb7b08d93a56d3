"""Fit the bands. `docs/error-bars.md` gives the reasoning.

Held-out residuals are the field's error plus noise. Where the noise is the smaller part they show
the error directly. Where it is the larger, often by a factor of a hundred in variance, the error is
simulated instead: a twin is fitted to the model's own mean plus fresh noise, so its error is known.
The residuals then correct the twin's level as far as they can.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr import metrics
from cvae_gprr.bands.model import Bands
from cvae_gprr.bands.profiles import TINY, Cells, fit_profile, variance_at
from cvae_gprr.fitting.fitters import Fitter, Task
from cvae_gprr.fitting.validation import MOSTLY_NOISE, Trial
from cvae_gprr.interpolation import inverse_distance, nearest
from cvae_gprr.predictor import Predictor
from cvae_gprr.scaling import FieldData

TWIN_TRUST = 0.3
"""The scale of the Laplace prior on the logarithm of the real error's variance over the twin's."""
TWIN_COVERAGE = 0.96
"""The share of the twin's errors that the field's band must cover. Its shape was fitted to them,
so it covers fewer of the real ones."""
FILTERS = (2, 8, 32)
"""Counts of neighbours over which residuals are averaged to tell smooth error from noise."""
PATTERNS = 24
PROBES = 400
MOST_VALUES = 3_000_000


@dataclass(frozen=True)
class Evidence:
    """At the held-out observations, each (H, M)."""

    data: FieldData
    residuals: np.ndarray
    simulated: np.ndarray | None
    field: np.ndarray
    noise: np.ndarray
    tails: float
    """The factor on the field's profile that takes it from the twin's mean square to its coverage."""

    def select(self, rows: np.ndarray) -> "Evidence":
        simulated = None if self.simulated is None else self.simulated[rows]
        parts = (self.residuals[rows], simulated, self.field[rows], self.noise[rows])
        return Evidence(self.data.select(rows), *parts, self.tails)


def calibrate(
    task: Task, fitter: Fitter, final: Predictor, trial: Trial
) -> tuple[Bands, np.ndarray]:
    """The bands, and `std` at the held-out snapshots with each half's level set by the other."""
    data, cells = task.data, Cells(task.decomposition.points)
    held = data.select(trial.rows)
    residuals = held.values - trial.mean
    rng = np.random.default_rng([task.settings.seed, 4])
    fitted = replace(data, values=final.moments_at(data)[0])
    rows = rng.permutation(len(data.values))[: max(8, MOST_VALUES // data.values.shape[1])]
    left = replace(data.select(rows), values=data.values[rows] - fitted.values[rows])
    noise = fit_profile(cells, left, smooth=False)

    if np.nanmean(residuals**2) > MOSTLY_NOISE * task.noise:
        errors, simulated = replace(held, values=residuals), None
    else:
        seen = fitted.select(trial.kept)
        fresh = rng.standard_normal(seen.values.shape) * np.sqrt(variance_at(noise, cells, seen))
        twin = fitter.twin(replace(seen, values=seen.values + fresh), trial.kept)
        unseen = _unseen(data, trial.rows, rng)
        errors = replace(unseen, values=(final.moments_at(unseen) - twin.moments_at(unseen))[0])
        simulated = errors.values[: len(residuals)]
    field = fit_profile(cells, errors, smooth=True)

    field_variance, noise_variance = (
        variance_at(profile, cells, held) for profile in (field, noise)
    )
    needed = errors.values**2 / (metrics.Z95**2 * variance_at(field, cells, errors))
    tails = float(np.clip(np.nanquantile(needed, TWIN_COVERAGE), 0.5, 1.6))
    evidence = Evidence(held, residuals, simulated, field_variance, noise_variance, tails)
    std = np.empty_like(residuals)
    halves = np.arange(len(std))[::2], np.arange(len(std))[1::2]
    for judged, judge in (halves, halves[::-1]):
        a, b = (
            _levels(evidence.select(judge) if len(judge) else evidence, task.noise)
            if len(judged)
            else (0, 0)
        )
        std[judged] = np.sqrt(a * evidence.field[judged] + b * evidence.noise[judged])

    a, b = _levels(evidence, task.noise)
    field.by_point, noise.by_point = a * field.by_point, b * noise.by_point
    variation = float(
        np.sqrt(task.decomposition.pod.coefficients.var(0).sum() / len(task.decomposition.points))
    )
    return Bands(cells.points, noise, field, _patterns(cells, errors), variation), std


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


def _levels(evidence: Evidence, ceiling: float) -> tuple[float, float]:
    """The factors on the field's profile and on the noise's."""
    residuals, seen = evidence.residuals, np.isfinite(evidence.residuals)
    total, field, noise = (
        float(np.mean(x[seen])) + TINY for x in (residuals**2, evidence.field, evidence.noise)
    )
    if evidence.simulated is None:
        b = min(ceiling, total) / noise
        rms_level = (total - b * noise) / field
        a = _covering(residuals, b * evidence.noise, evidence.field)
        # Coverage comes first, as long as the bands stay near the errors' size.
        return float(np.clip(a, 0.4 * rms_level, 2.5 * rms_level)), b
    a = evidence.tails * _twin_factor(evidence)
    sampling = 1 + 3 * np.sqrt(2 / seen.sum())
    a = float(np.clip(a, (total - 1.1 * sampling * ceiling) / field, total / field))
    # One held-out snapshot that is far off must not pass for noise.
    most = 1.1 * max(ceiling / noise, 1)
    return a, min(_covering(residuals, a * evidence.field, evidence.noise), most)


def _covering(residuals: np.ndarray, fixed: np.ndarray, scaled: np.ndarray) -> float:
    """The least factor for which the variance `fixed + factor * scaled` covers 95 %."""
    needed = (residuals**2 / metrics.Z95**2 - fixed) / (scaled + TINY)
    return max(float(np.nanquantile(needed, 0.95)), 0.0)


def _twin_factor(evidence: Evidence) -> float:
    """The real error's variance over the twin's: the posterior mean of its logarithm.

    Noise is independent from point to point and the error is not, so a residual times the mean of
    its neighbours measures the error alone. The same product of the twin's error says what to
    expect. Of several neighbourhoods, the one that promises the least noisy measurement is used.
    """
    assert evidence.simulated is not None
    seen = np.isfinite(evidence.residuals)
    real, twin = np.nan_to_num(evidence.residuals), np.nan_to_num(evidence.simulated)
    weights = seen * evidence.field / (evidence.field + evidence.noise + TINY) ** 2
    sizes = [size for size in FILTERS if size < real.shape[1]]
    sums = np.zeros((len(real), len(sizes), 3))
    for i in range(len(real)):
        if i == 0 or not evidence.data.shared_points:
            neighbours = _other_points(evidence.data.points(i), max(FILTERS))
        for row, size in zip(sums[i], sizes, strict=True):
            around = neighbours[:, :size]
            row += (
                weights[i] @ (real[i] * real[i][around].mean(1)),
                weights[i] @ (twin[i] * twin[i][around].mean(1)),
                2 * np.sum((weights[i] * evidence.noise[i]) ** 2) / size,
            )
    if not sizes:
        return 1.0
    totals = sums.sum(0)
    best = np.argmax(totals[:, 1] / np.sqrt(totals[:, 2] + TINY))
    measured, expected, variance = totals[best]
    # Errors scatter between snapshots, and one large one may be nearly all of the measurement.
    shares = abs(sums[:, best, :2]).sum(1) + TINY
    scatter = 0.04 + np.sum(shares**2) / shares.sum() ** 2
    # Error that the twin misses is taken to be smooth, even where the twin's own is rough.
    unit = max(expected, 0.7 * np.sum(weights * twin**2)) + TINY
    logs = np.linspace(-3, 8, 441)
    spread = variance / unit**2 + np.exp(2 * logs) * scatter
    misfit = (1 + (measured - expected) / unit - np.exp(logs)) ** 2 / spread + np.log(spread)
    score = -0.5 * misfit - abs(logs) / TWIN_TRUST
    return float(np.exp(np.average(logs, weights=np.exp(score - score.max()))))


def _other_points(points: np.ndarray, count: int) -> np.ndarray:
    """Each point's nearest others. Where points coincide, the point itself need not come first."""
    index = nearest(points, points, count + 1)[1]
    itself = index == np.arange(len(points))[:, None]
    return np.where(itself, index[:, :1], index)[:, 1:]


def _patterns(cells: Cells, errors: FieldData) -> np.ndarray:
    patterns = []
    for i, values in enumerate(errors.values[:PATTERNS]):
        seen = np.isfinite(values)
        scaled = values[seen, None] / (metrics.rms(values) + TINY)
        patterns.append(inverse_distance(KDTree(errors.points(i)[seen]), scaled, cells.points))
    return np.hstack(patterns).astype(np.float32)
