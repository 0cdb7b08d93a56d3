"""The size of the bands, from held-out residuals."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvae_gprr.core import metrics
from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.bands.profiles import TINY

TWIN_TRUST = 0.3
"""The scale of the Laplace prior on the logarithm of the real error's variance over the twin's."""
FILTERS = (2, 8, 32)
"""Counts of neighbours over which residuals are averaged to tell smooth error from noise."""


@dataclass(frozen=True)
class Evidence:
    """What sets the size of the bands. Arrays are at the held-out observations, (H, M)."""

    data: FieldData
    residuals: np.ndarray
    field: np.ndarray
    noise: np.ndarray
    twin: np.ndarray | None
    """The twin's errors, or None where the residuals show the error directly."""
    prior: float
    """The real error's variance over the twin's, before seeing residuals."""
    tails: float
    """The factor that takes the field's profile from the twin's mean square to its coverage."""

    def select(self, rows: np.ndarray) -> "Evidence":
        arrays = {name: getattr(self, name) for name in ("residuals", "field", "noise", "twin")}
        chosen: dict[str, Any] = {
            k: array[rows] for k, array in arrays.items() if array is not None
        }
        return replace(self, data=self.data.select(rows), **chosen)


def cross_fitted_std(evidence: Evidence, ceiling: float) -> np.ndarray:
    std, rows = np.empty_like(evidence.residuals), np.arange(len(evidence.residuals))
    halves = [rows[::2], rows[1::2]] if len(rows) > 1 else [rows]
    for judged, judge in zip(halves, halves[::-1], strict=True):
        a, b = levels(evidence.select(judge), ceiling)
        std[judged] = np.sqrt(a * evidence.field[judged] + b * evidence.noise[judged])
    return std


def levels(evidence: Evidence, ceiling: float) -> tuple[float, float]:
    """The factors on the field's profile and on the noise's."""
    residuals, seen = evidence.residuals, np.isfinite(evidence.residuals)
    total, field, noise = (
        float(np.mean(x[seen])) + TINY for x in (residuals**2, evidence.field, evidence.noise)
    )
    if evidence.twin is None:
        b = min(ceiling, total) / noise
        rms_level = (total - b * noise) / field
        a = _covering(residuals, b * evidence.noise, evidence.field)
        # Coverage comes first, as long as the bands stay near the errors' size.
        return float(np.clip(a, 0.4 * rms_level, 2.5 * rms_level)), b
    a = evidence.tails * _twin_factor(evidence)
    # Residuals beyond the ceiling are the field's. The median keeps one bad snapshot from deciding.
    excess = np.nanmean(residuals**2, axis=1) - (1.1 + 3 * np.sqrt(2 / seen.sum())) * ceiling
    least = np.median(excess / (evidence.field.mean(1) + TINY))
    a = float(np.clip(a, least, max(total / field, 1)))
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
    assert evidence.twin is not None
    seen = np.isfinite(evidence.residuals)
    real, twin = np.nan_to_num(evidence.residuals), np.nan_to_num(evidence.twin)
    weights = seen * evidence.field / (evidence.field + evidence.noise + TINY) ** 2
    # A snapshot with a large error says much about itself and little about the others.
    energy = np.sum(weights * twin**2, axis=1, keepdims=True) + TINY
    weights *= np.minimum(1, 3 * np.median(energy) / energy)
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
        return evidence.prior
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
    score = -0.5 * misfit - abs(logs - np.log(evidence.prior)) / TWIN_TRUST
    return float(np.exp(np.average(logs, weights=np.exp(score - score.max()))))


def _other_points(points: np.ndarray, count: int) -> np.ndarray:
    """Each point's nearest others. Where points coincide, the point itself need not come first."""
    index = nearest(points, points, count + 1)[1]
    itself = index == np.arange(len(points))[:, None]
    return np.where(itself, index[:, :1], index)[:, 1:]
