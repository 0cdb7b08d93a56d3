"""Sequential Monte Carlo (Del Moral, Doucet and Jasra), from a mixture at the peaks.

The particles cross the bridge mixture^(1 - t) posterior^t. Where the mixture is good, that is one
step of importance sampling. Otherwise they are resampled and moved at each step, by preconditioned
Crank-Nicolson proposals. At the end, a few of them run long chains whose states are kept, as in
Dau and Chopin's waste-free version: along a curved ridge, they go farther than many short ones.

Samplers that start from the prior (dynesty, pocoMC) or walk (emcee) need far more evaluations of
the model than fit into seconds, and walkers do not weigh separate modes.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import scipy.optimize
from scipy import stats
from scipy.cluster import vq
from scipy.special import logsumexp, softmax

from cvae_gprr.analysis.infer.modes import modes
from cvae_gprr.analysis.infer.peaks import Peaks
from cvae_gprr.core.errors import InputError

Density = Callable[[np.ndarray], np.ndarray]

TAILS, PRIOR_SHARE = 6, 0.05
"""The mixture has Student t tails and a share of the prior, so that no weight is unbounded."""
STAGES, MOVES = 12, 4
"""The most of each."""
DISCARDED, KEPT = 2, 5
"""States of each of the last chains. The moves allowed between two grow with the dimension."""
PER_PARAMETER = 30
"""Particles in a cluster."""
BATCH, MOST_BATCHES = 8192, 200


class Mixture:
    """Cut off where `holds` is false, which changes its density by a constant factor only."""

    def __init__(self, peaks: Peaks, holds: Density) -> None:
        self.holds = holds
        heavy, size = peaks.weights > 1e-6, peaks.positions.shape[1]
        self.centres = np.vstack([peaks.positions[heavy], np.zeros(size)])
        self.roots = np.linalg.cholesky([*peaks.covariances[heavy], np.eye(size)])
        # Laplace's weights are rough, so light peaks get more than their due.
        shares = softmax(np.log(peaks.weights[heavy]) / 2)
        self.shares = np.r_[(1 - PRIOR_SHARE) * shares, PRIOR_SHARE]

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """By rejection, which needs no evaluation of the model."""
        found = self._uncut(count, rng)
        if (inside := self.holds(found)).all():
            return found
        found = found[inside]
        for _ in range(MOST_BATCHES):
            more = self._uncut(BATCH, rng)
            if len(found := np.vstack([found, more[self.holds(more)]])) >= count:
                break
        if not len(found):
            raise InputError("These bounds hold too little of the region that the runs fill.")
        return found[np.resize(rng.permutation(len(found)), count)]

    def _uncut(self, count: int, rng: np.random.Generator) -> np.ndarray:
        parts, size = _systematic(self.shares, count, rng), self.centres.shape[1]
        draws = stats.multivariate_t(np.zeros(size), df=TAILS).rvs(count, rng).reshape(count, size)
        return self.centres[parts] + np.einsum("sij,sj->si", self.roots[parts], draws)

    def log(self, positions: np.ndarray) -> np.ndarray:
        gaps = np.linalg.solve(self.roots, (positions - self.centres[:, None]).mT)
        logs = -(TAILS + positions.shape[1]) / 2 * np.log1p(np.sum(gaps**2, 1) / TAILS)
        return logsumexp(logs.T + np.log(self.shares) - np.linalg.slogdet(self.roots)[1], axis=1)


def sample(
    target: Density, mixture: Mixture, count: int, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """`count` positions, and whether they crossed the bridge within the stages allowed."""

    def densities(positions: np.ndarray) -> np.ndarray:
        return np.column_stack([mixture.log(positions), target(positions)])

    positions = mixture.draw(2 * count, rng)
    logs, done, stride = densities(positions), 0.0, 1.0
    for stage in range(STAGES):
        ratios = logs[:, 1] - logs[:, 0]
        step = _longest_step(ratios, 1 - done, count / 2)
        crossed = step == 1 - done
        step = 1 - done if stage == STAGES - 1 else step
        weights, done = softmax(step * ratios), done + step
        kept = _systematic(weights, count, rng)
        positions, logs = positions[kept], logs[kept]
        if 1 / np.sum(weights**2) > count:  # Possible at the first stage only. Few are copies.
            break
        move = partial(_move, densities, np.array([1 - done, done]), rng=rng)
        if crossed:
            heads, logs = positions[::KEPT].copy(), logs[::KEPT].copy()
            positions = rng.permutation(positions)
            for _ in range(DISCARDED + KEPT):
                stride = move(heads, logs, positions, stride, 3 + heads.shape[1] ** 2 // 3)
                positions = np.vstack([positions[len(heads) :], heads])
            break
        stride = move(positions, logs, positions, stride, MOVES)
    return rng.permutation(positions), crossed


def _longest_step(ratios: np.ndarray, most: float, effective: float) -> float:
    """That leaves an effective sample size of at least `effective`."""

    def spare(step: float) -> float:
        return 1 / np.sum(softmax(step * ratios) ** 2) - effective

    return most if spare(most) >= 0 else scipy.optimize.brentq(spare, 0, most)


def _systematic(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    places = (rng.random() + np.arange(count)) / count
    return np.searchsorted(np.cumsum(weights), places).clip(max=len(weights) - 1)


def _move(
    densities: Density,
    powers: np.ndarray,
    positions: np.ndarray,
    logs: np.ndarray,
    guides: np.ndarray,
    stride: float,
    most: int,
    rng: np.random.Generator,
) -> float:
    """Metropolis steps in place. Returns the adapted stride.

    Gaussians are fitted to clusters of the `guides`, so that they follow modes and curved ridges.
    A particle picks one that it belongs to, and takes a step that would leave it invariant.
    """
    clusters = [guides[rows] for rows in _clusters(guides, rng)]
    centres, shares = np.array([c.mean(0) for c in clusters]), np.log(list(map(len, clusters)))
    roots = np.array([_root(cluster) for cluster in clusters])
    shares -= np.linalg.slogdet(roots)[1]

    def memberships(places: np.ndarray) -> np.ndarray:
        gaps = np.linalg.solve(roots, (places - centres[:, None]).mT)
        return shares - np.sum(gaps**2, 1).T / 2

    travelled = 0.0
    for _ in range(most):
        here = memberships(positions)
        own = np.argmax(here + rng.gumbel(size=here.shape), axis=1)
        kicks = np.einsum("sij,sj->si", roots[own], rng.standard_normal(positions.shape))
        tried = centres[own] + np.sqrt(1 - stride**2) * (positions - centres[own]) + stride * kicks
        found = densities(tried)
        odds = (found - logs) @ powers + logsumexp(here, 1) - logsumexp(memberships(tried), 1)
        taken = np.log(rng.random(len(odds))) < odds
        positions[taken], logs[taken] = tried[taken], found[taken]
        travelled += taken.mean() * stride**2
        stride = min(1.0, stride * np.exp(2 * (taken.mean() - 0.3)))
        if travelled > 1:  # On average, as far as to an independent draw.
            break
    return stride


def _clusters(positions: np.ndarray, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Each mode, cut by k-means into as many parts as have particles enough for a covariance."""
    for rows in modes(positions):
        count = len(rows) // (PER_PARAMETER * positions.shape[1])
        # A mode may be copies of one particle, and SciPy's k-means crashes if distances overflow.
        away = positions[rows] - positions[rows[0]]
        scaled = away / (away.std(0) + 1e-300)
        centres = vq.kmeans(scaled, count, iter=1, rng=rng)[0] if count > 1 else scaled[:1]
        labels = vq.vq(scaled, centres)[0]
        yield from (rows[labels == label] for label in np.unique(labels))


def _root(cluster: np.ndarray) -> np.ndarray:
    covariance = np.atleast_2d(np.cov(cluster.T, bias=True))
    return np.linalg.cholesky(covariance + np.diag(1e-6 * covariance.diagonal() + 1e-20))
