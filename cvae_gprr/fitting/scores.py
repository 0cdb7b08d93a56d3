"""How a fit did on the snapshots that were held out of it, and how sure that is.

The error's range is Student's interval over runs or groups. The coverage's is Korn and Graubard's.
"""

import numpy as np
from scipy import stats
from scipy.spatial import KDTree

from cvae_gprr.core import metrics
from cvae_gprr.core.interpolation import shepard
from cvae_gprr.core.prediction import from_logarithm
from cvae_gprr.core.records import Example, HeldOut
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.fitting.task import Task

EXAMPLE_POINTS, RESAMPLES = 4000, 2000
POOR = 0.3
"""The share of the runs' variation, beyond white noise, that a fair model may leave unexplained."""
LEAST_GROUPS = 10
"""Fewer cannot show that a model is good."""
LEAST_READINGS = 12
"""In a run with fewer, white noise cannot be told from the effect of a missing parameter."""


def held_out(
    task: Task,
    scaler: Scaler,
    rows: np.ndarray,
    mean: np.ndarray,
    std: np.ndarray,
    *,
    log: bool = False,
    white: float = 0.0,
) -> HeldOut:
    """Scores against the held-out readings, noise and all, and the best and the worst snapshot.

    Intervals come from the scatter between groups, since the readings of one are not independent.
    `white` is the variance of the noise that is independent between points.
    """
    data, groups = task.probe.select(rows), np.unique(task.groups[rows], return_inverse=True)[1]
    counts, baseline = np.isfinite(data.values).sum(1), _mean_field_at(task, rows)
    draws = np.random.default_rng(0).dirichlet(np.ones(groups.max() + 1), RESAMPLES)[:, groups]

    fitted = [scaler.restore(x) for x in (data.values, mean, baseline)]
    values, *guesses = (from_logarithm(x)[0] if log else x for x in fitted)
    least = 0.0 if log else scaler.near_zero
    errors, plain = (np.nan_to_num(metrics.relative_errors(x, values, least)) for x in guesses)
    cases = {}
    for name, i in (("best", int(errors.argmin())), ("worst", int(errors.argmax()))):
        shown = np.flatnonzero(np.isfinite(values[i]))
        shown = np.sort(np.random.default_rng(0).permutation(shown)[:EXAMPLE_POINTS])
        readings = [fitted[0][i], fitted[1][i], float(scaler.spread) * std[i]]
        cases[name] = Example(
            error=float(errors[i]),
            scaled_parameters=data.parameters[i],
            scaled_coordinates=data.points(i)[shown],
            readings=np.stack(readings)[:, shown],
        )

    residuals = data.values - mean
    ours, theirs = (np.nansum(x**2, 1) for x in (residuals, data.values - baseline))
    # Smoothing the noise out of the mean field gains up to 1 / D, which is no skill.
    margin = 0.995 - min(2 / len(task.data.values), 0.2)
    beats = not scaler.spread or ours.sum() < margin * theirs.sum()
    noise = counts * white * (np.median(counts) >= LEAST_READINGS)
    weights = np.vstack([np.ones(len(rows)), draws])
    left = (weights @ (ours - noise)).clip(0) / (weights @ (theirs - noise)).clip(1e-300)
    unexplained, most = float(left[0]), float(np.quantile(left[1:], 0.975))
    inside = np.sum(abs(residuals) <= metrics.Z95 * std, axis=1)
    batch = max(5, round(task.group_count / 5))
    return HeldOut(
        snapshots=len(rows),
        groups=int(groups.max()) + 1,
        error=float(errors.mean()),
        error_range=_mean_range(errors, groups),
        mean_field_error=float(plain.mean()),
        beats_mean_field=bool(beats),
        unexplained=min(unexplained, 1.0) if beats else 1.0,
        verdict=_verdict(beats, unexplained, most, groups.max() + 1, bool(scaler.spread)),
        coverage=metrics.coverage(residuals, std),
        coverage_range=_share_range(
            np.bincount(groups, inside), np.bincount(groups, counts), batch
        ),
        batch=batch,
        calibration=metrics.coverage_curve(residuals, std),
        **cases,
    )


def _verdict(beats: bool, unexplained: float, most: float, groups: int, varies: bool) -> str:
    if varies and (not beats or unexplained > POOR):
        return "poor"
    return "unsure" if varies and (groups < LEAST_GROUPS or most > 2 * POOR) else "fair"


def _mean_range(errors: np.ndarray, groups: np.ndarray) -> list[float]:
    """Student's 95 % interval, on a logarithmic scale since errors are positive and skewed."""
    mean, count = errors.mean() + 1e-300, groups.max() + 1
    sums = np.bincount(groups, errors / mean - 1) / len(errors)
    spread = stats.t.isf(0.025, max(count - 1, 1)) * np.sqrt(
        sums @ sums * count / max(count - 1, 1)
    )
    return (mean * np.exp([-spread, spread])).tolist()


def _share_range(inside: np.ndarray, counts: np.ndarray, batch: int) -> list[float]:
    """Where the share of `batch` new groups should lie, 95 times in 100.

    It is Korn and Graubard's interval for clustered counts, with the variance of the new groups'
    share added to that of the known ones'.
    """
    count, share = len(counts), inside.sum() / counts.sum()
    freedom, both = max(count - 1, 1), 1 / count + 1 / batch
    scatter = np.sum((inside - share * counts) ** 2) / freedom / counts.mean() ** 2
    worth = min(share * (1 - share) / scatter, counts.mean()) if scatter else 1.0
    size = worth / both * (metrics.Z95 / stats.t.isf(0.025, freedom)) ** 2
    hits, misses = share * size, (1 - share) * size
    low = stats.beta.ppf(0.025, hits, misses + 1) if hits else 0.0
    return [float(low), float(stats.beta.ppf(0.975, hits + 1, misses)) if misses else 1.0]


def _mean_field_at(task: Task, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`, the mean of the snapshots in other groups: what any model must beat."""
    modes, others = task.modes, task.groups[rows, None] != task.groups
    others = others / others.sum(1, keepdims=True)
    data, tree = task.probe.select(rows), KDTree(points := modes.points[task.common])
    means, found = others @ modes.matrix[:, task.common], np.full_like(data.values, np.nan)
    for own, columns, sites in data.meshes():
        same = np.array_equal(sites, points)  # Two points may coincide, as on a slit.
        found[own[:, None], columns] = means[own] if same else means[own] @ shepard(tree, sites).T
    return found
