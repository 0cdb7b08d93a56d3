"""Try the likelihood on held-out runs, whose parameters are known.

Each run's residuals at the sensors shift the best fit away from its true parameters. To first order
that shift is one Gauss-Newton step, so no run needs a sampler. The intervals are widened until they
hold 95 % of the shifts, as in Syring and Martin's calibration of a posterior's scale. So must the
joint region: an error in a well-determined direction hardly shows in any one parameter to first
order, but where the model is curved it moves the loosely determined ones far.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import stats

from cvae_gprr.analysis.infer.likelihood import Sensors, exponential, whitened
from cvae_gprr.analysis.prior import Prior
from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.progress import progress
from cvae_gprr.core.scaling import subset

MOST_RUNS, ROUNDS = 100, 3
STEP = 1e-3
FLAT = 1e-6
"""A response that moves by less than this share of its error over the whole range."""
PRIOR_PRECISION = 12
"""Of a uniform distribution on the unit interval."""


class Check(NamedTuple):
    runs: int
    coverage: float
    """Of the 95 % intervals, before they were widened. NaN if they could not be checked."""
    joint_coverage: float
    """The same, of the 95 % region of all parameters together."""
    widening: float
    misfit: float
    """The mean squared residual at the best fit, which 99 % of the runs stayed under."""


class _Fit(NamedTuple):
    """Of the parameters to one run, to first order."""

    residuals: np.ndarray
    slopes: np.ndarray
    variance: float
    freedom: float
    """The t's scale and degrees of freedom, after the fit."""
    misfit: float

    @classmethod
    def of(cls, rows: np.ndarray, freedom: float) -> "_Fit":
        residuals, slopes, count = rows[0], rows[1:], rows.shape[1]
        variance = (freedom + residuals @ residuals) / (freedom + count)
        for _ in range(ROUNDS):  # The scale depends on the fit, and the fit a little on the scale.
            gain = _gain(slopes, variance)
            squares = np.sum((residuals - gain @ residuals @ slopes) ** 2)
            remaining = freedom + count - np.sum(gain * slopes)
            variance = (freedom + squares) / remaining
        return cls(residuals, slopes, variance, remaining, squares / count)

    def misses(self, widening: float) -> tuple[np.ndarray, np.ndarray]:
        """The widening that would hold the truth: for each parameter that moves, and jointly.

        The prior's own pull is left out, or it would hide a likelihood that is too narrow.
        """
        gain = _gain(self.slopes, widening**2 * self.variance)
        shift, hat = gain @ self.residuals, gain @ self.slopes.T
        widths = stats.t.isf(0.025, self.freedom) * np.sqrt(self.variance * np.sum(gain**2, 1))
        # Where the response is flat, less than one direction is determined, and the F quantile of
        # so few would be zero: no widening could ever reach it.
        explained, directions = shift @ self.slopes @ self.residuals, max(np.trace(hat), 1)
        allowed = directions * self.variance * stats.f.isf(0.05, directions, self.freedom)
        return abs(shift[widths > 0]) / widths[widths > 0], np.sqrt(abs(explained) / allowed)


def _gain(slopes: np.ndarray, variance: float) -> np.ndarray:
    """From residuals of that variance to the shift of the parameters."""
    prior = PRIOR_PRECISION * variance * np.eye(len(slopes))
    return np.linalg.solve(slopes @ slopes.T + prior, slopes)


def check(sensors: Sequence[Sensors], prior: Prior) -> Check:
    runs, rng, fits = _same_runs(sensors), np.random.default_rng(0), []
    for i in progress(subset(len(runs), MOST_RUNS).tolist(), "Checking on held-out runs"):
        parts = (_linearised(one, place, prior, rng) for one, place in runs[i])
        rows, freedoms = zip(*parts, strict=True)
        fits.append(_Fit.of(np.hstack(rows), min(freedoms)))
    misfit = float(np.quantile([fit.misfit for fit in fits], 0.99)) if fits else 0.0
    if not (moving := [fit for fit in fits if abs(fit.slopes).max(initial=0) > FLAT]):
        return Check(len(fits), np.nan, np.nan, 1.0, misfit)

    def misses(widening: float) -> Iterator[np.ndarray]:
        return map(np.hstack, zip(*(fit.misses(widening) for fit in moving), strict=True))

    coverage, joint = (float(np.mean(x <= 1)) for x in misses(1))
    # A wider likelihood determines fewer directions, and those left may need more.
    widening = 1.0
    for _ in range(ROUNDS):
        widening = max(1.0, *(float(np.quantile(x, 0.95)) for x in misses(widening)))
    return Check(len(fits), coverage, joint, widening, misfit)


def _same_runs(sensors: Sequence[Sensors]) -> list[list[tuple[Sensors, int]]]:
    """For each run, its place among those of each field that held it out."""
    runs = defaultdict(list)
    for one in sensors:
        repeats = Counter[bytes]()
        for i, run in enumerate(one.discrepancy.runs):
            repeats[key := run.case.tobytes()] += 1
            runs[key, repeats[key]].append((one, i))
    return list(runs.values())


def _linearised(
    sensors: Sensors, index: int, prior: Prior, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """A run's residuals and then their k slopes, (1 + k, n), at its points nearest the sensors."""
    run, scaled = sensors.discrepancy.runs[index], sensors.discrepancy.scaler.standardise
    places = sensors.response.model.moved(run.case[None], run.points)[0]
    picked = np.unique(nearest(scaled(places), scaled(sensors.points), 1)[1])
    moved = replace(sensors, points=places[picked])
    variance, share = run.stds[picked] ** 2, sensors.discrepancy.share(moved.points).clip(0, 1)
    means = sensors.response.mean(prior.nudged(run.case, STEP), moved.points)
    errors = moved.errors(means[0], share * variance, (1 - share) * variance, without=index)
    clean = means[0] + run.residuals[picked]
    read = exponential(clean) if sensors.response.log else clean
    read = errors.of_readings(read + sensors.noise * rng.standard_normal(len(picked)))
    means = errors.of_means(means)
    rows = np.vstack([read - means[0], (means[1:] - means[0]) / STEP])
    return whitened(errors.root, rows), errors.freedom
