"""The peaks of a posterior, by Levenberg-Marquardt from many starts at once.

Positions are probits of the unit cube. There the prior is a standard normal, and has no bounds.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri, softmax

from cvae_gprr.analysis.likelihood import Likelihood
from cvae_gprr.analysis.space import Space
from cvae_gprr.core.interpolation import nearest

POOL, STARTS, ITERATIONS = 512, 16, 30
STEP = 1e-4


@dataclass(frozen=True)
class Target:
    """The posterior, at positions (S, k)."""

    likelihood: Likelihood
    space: Space

    def cases(self, positions: np.ndarray) -> np.ndarray:
        return self.space.cases(ndtr(positions))

    def residuals(self, positions: np.ndarray) -> np.ndarray:
        return self.likelihood.residuals(self.cases(positions))

    def log(self, positions: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        return self.likelihood.log(np.sum(residuals**2, 1)) - np.sum(positions**2, 1) / 2


class Peaks(NamedTuple):
    """Laplace's approximation at each, the heaviest first."""

    positions: np.ndarray
    covariances: np.ndarray
    weights: np.ndarray
    least: float
    """The sum of squared residuals at the heaviest."""


def pool(space: Space, rng: np.random.Generator) -> np.ndarray:
    """Positions that cover the prior."""
    return ndtri(stats.qmc.Sobol(len(space.free), rng=rng).random(POOL).clip(1e-4, 1 - 1e-4))


def starts(target: Target, positions: np.ndarray) -> np.ndarray:
    """The best of `positions`, preferring those that beat their neighbours: one in each basin."""
    logs, unit = -np.sum(target.residuals(positions) ** 2, 1), ndtr(positions)
    around = nearest(unit, unit, 3 + 2 * unit.shape[1])[1]
    beaten = logs < logs[around].max(1)
    return positions[np.lexsort([-logs, beaten])[:STARTS]]


def climb(target: Target, positions: np.ndarray, anchors: np.ndarray) -> Peaks:
    """Each start climbs under a prior that is centred on its anchor.

    With anchors of zero they reach the true peaks. Anchored where they are, they stay spread along
    a ridge that no one Gaussian would cover, as in randomised maximum likelihood.
    """
    positions, (count, size) = positions.copy(), positions.shape
    residuals = target.residuals(positions)
    logs, damping = target.log(positions - anchors, residuals), np.full(count, 1e-3)
    precisions, active = np.empty((count, size, size)), np.arange(count)
    for _ in range(ITERATIONS):
        precisions[active], slope = _quadratic(target, positions[active], residuals[active])
        slope -= (positions - anchors)[active] * target.space.numeric
        steps = _solved(precisions[active], slope, damping[active])
        tried = positions[active] + steps / np.maximum(1, abs(steps).max(1, keepdims=True))
        found = target.residuals(tried)
        gains = target.log(tried - anchors[active], found) - logs[active]
        better = active[gains > 0]
        positions[better], residuals[better] = tried[gains > 0], found[gains > 0]
        logs[better] += gains[gains > 0]
        damping[active] *= np.where(gains > 0, 0.2, 10)
        if not len(active := active[abs(gains) > 0.01]):
            break

    return _distinct(positions, precisions, residuals, target.log(positions, residuals))


def _distinct(
    positions: np.ndarray, precisions: np.ndarray, residuals: np.ndarray, logs: np.ndarray
) -> Peaks:
    """Without those that lie well within the Gaussian of a higher one."""
    kept: list[int] = []
    for i in np.argsort(-logs).tolist():
        gaps = positions[kept] - positions[i]
        if (np.einsum("ni,nij,nj->n", gaps, precisions[kept], gaps) > 2 * positions.shape[1]).all():
            kept.append(i)
    weights = softmax(logs[kept] - np.linalg.slogdet(precisions[kept])[1] / 2)
    order = np.argsort(-weights, kind="stable")
    best = np.array(kept)[order]
    least = float(np.sum(residuals[best[0]] ** 2))
    return Peaks(positions[best], np.linalg.inv(precisions[best]), weights[order], least)


def _quadratic(
    target: Target, positions: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Newton's precision (S, k, k) of the posterior, and the log likelihood's slope."""
    (count, size), numeric = positions.shape, target.space.numeric
    slopes = np.zeros((count, size, residuals.shape[1]))
    if numeric.any():
        moved = (positions[:, None] + STEP * np.eye(size)[numeric]).reshape(-1, size)
        found = target.residuals(moved).reshape(count, numeric.sum(), -1)
        slopes[:, numeric] = (found - residuals[:, None]) / STEP
    weights = target.likelihood.weight(np.sum(residuals**2, 1))[:, None]
    slope = -weights * np.einsum("skn,sn->sk", slopes, residuals)
    return weights[..., None] * slopes @ slopes.mT + np.eye(size), slope


def _solved(precisions: np.ndarray, slope: np.ndarray, damping: np.ndarray) -> np.ndarray:
    damped = precisions * (1 + damping[:, None, None] * np.eye(slope.shape[1]))
    return np.linalg.solve(damped, slope[..., None])[..., 0]
