"""The peaks of a posterior, by Levenberg-Marquardt from many starts at once.

Positions are probits of the unit cube. There the prior is a standard normal, and has no bounds.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import stats
from scipy.special import ndtr, ndtri, softmax

from cvae_gprr.analysis.infer.likelihood import Likelihood
from cvae_gprr.analysis.infer.tilt import LogDensity, even
from cvae_gprr.analysis.prior import TRIALS, Prior
from cvae_gprr.core.interpolation import nearest

POOL, STARTS, ITERATIONS = 512, 16, 30
STEP = 1e-4
WALL = 0.003
"""A climb needs slopes, so for it the region's bounds are soft, over this share of the range."""


@dataclass(frozen=True)
class Target:
    """The posterior, at positions (S, k)."""

    likelihood: Likelihood
    prior: Prior
    walled: bool = True
    tilt: LogDensity = even
    """Only `density` has it: the peaks are no more than where the sampler starts."""

    def cases(self, positions: np.ndarray) -> np.ndarray:
        return self.prior.cases(ndtr(positions))

    def holds(self, positions: np.ndarray) -> np.ndarray:
        return self.prior.holds(self.cases(positions))

    def residuals(self, positions: np.ndarray) -> np.ndarray:
        """The likelihood's, and then how far each position lies beyond each wall."""
        cases = self.cases(positions)
        beyond = self.walled * self.prior.excess(cases) / WALL
        return np.hstack([self.likelihood.residuals(cases), beyond])

    def squares(self, residuals: np.ndarray) -> np.ndarray:
        return np.sum(residuals[:, : self.likelihood.count] ** 2, 1)

    def log(self, positions: np.ndarray, residuals: np.ndarray) -> np.ndarray:
        priors = np.hstack([positions, residuals[:, self.likelihood.count :]])
        return self.likelihood.log(self.squares(residuals)) - np.sum(priors**2, 1) / 2

    def density(self, positions: np.ndarray) -> np.ndarray:
        """The logarithm, with hard walls. The model is not evaluated beyond them."""
        logs = np.full(len(positions), -np.inf)
        if (inside := self.holds(positions)).any():
            logs[inside] = self.log(positions[inside], self.residuals(positions[inside]))
            logs[inside] += self.tilt(self.cases(positions[inside]))
        return logs


class Peaks(NamedTuple):
    """Laplace's approximation at each, the heaviest first."""

    positions: np.ndarray
    covariances: np.ndarray
    weights: np.ndarray
    least: float
    """The sum of squared residuals at the heaviest."""


def pool(prior: Prior, rng: np.random.Generator) -> np.ndarray:
    """Positions that cover the prior."""
    unit = stats.qmc.Sobol(len(prior.space.free), rng=rng).random(TRIALS)
    unit = prior.enriched(unit, rng).clip(1e-4, 1 - 1e-4)
    return ndtri(unit[np.argsort(~prior.holds(prior.cases(unit)), kind="stable")[:POOL]])


def starts(target: Target, positions: np.ndarray) -> np.ndarray:
    """The best of `positions`, preferring those that beat their neighbours: one in each basin."""
    logs, unit = target.log(0 * positions, target.residuals(positions)), ndtr(positions)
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
        curvature, precisions[active], slope = _quadratic(
            target, positions[active], residuals[active]
        )
        slope -= (positions - anchors)[active] * target.prior.space.numeric
        steps = _solved(curvature, slope, damping[active])
        tried = positions[active] + steps / np.maximum(1, abs(steps).max(1, keepdims=True))
        found = target.residuals(tried)
        gains = target.log(tried - anchors[active], found) - logs[active]
        better = active[gains > 0]
        positions[better], residuals[better] = tried[gains > 0], found[gains > 0]
        logs[better] += gains[gains > 0]
        damping[active] *= np.where(gains > 0, 0.2, 10)
        if not len(active := active[abs(gains) > 0.01]):
            break

    logs = target.log(positions, residuals)
    return _distinct(positions, precisions, target.squares(residuals), logs)


def _distinct(
    positions: np.ndarray, precisions: np.ndarray, squares: np.ndarray, logs: np.ndarray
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
    least = float(squares[best[0]])
    return Peaks(positions[best], np.linalg.inv(precisions[best]), weights[order], least)


def _quadratic(
    target: Target, positions: np.ndarray, residuals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Gauss-Newton's precisions (S, k, k) with the walls and without, and the slope of the log.

    A wall stops a climb, but the posterior is as wide on its inner side as if it were not there.
    """
    (count, size), numeric = positions.shape, target.prior.space.numeric
    slopes = np.zeros((count, size, residuals.shape[1]))
    if numeric.any():
        moved = (positions[:, None] + STEP * np.eye(size)[numeric]).reshape(-1, size)
        found = target.residuals(moved).reshape(count, numeric.sum(), -1)
        slopes[:, numeric] = (found - residuals[:, None]) / STEP
    read = np.arange(residuals.shape[1]) < target.likelihood.count
    weights = np.where(read, target.likelihood.weight(target.squares(residuals))[:, None], 1)
    walled, free = ((slopes * w[:, None]) @ slopes.mT for w in (weights, weights * read))
    slope = -np.einsum("skn,sn->sk", slopes, weights * residuals)
    return walled + np.eye(size), free + np.eye(size), slope


def _solved(precisions: np.ndarray, slope: np.ndarray, damping: np.ndarray) -> np.ndarray:
    damped = precisions * (1 + damping[:, None, None] * np.eye(slope.shape[1]))
    return np.linalg.solve(damped, slope[..., None])[..., 0]
