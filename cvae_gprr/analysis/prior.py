"""The part of a question's space that the training runs fill."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
from scipy.stats import qmc

from cvae_gprr.analysis.space import Range, Space
from cvae_gprr.core.errors import ExtrapolationWarning, warn_caller
from cvae_gprr.model.region import BOUND, EQUAL, LOG, Region, in_holes

TRIALS = 2**15
"""Points of the cube that look for the region."""
WALKERS, SWEEPS = 2048, 30
STEP, NEWTON_STEPS = 1e-6, 20


@dataclass(frozen=True)
class Prior:
    """Uniform on the space's cube, where that lies in the region.

    Each equality determines one parameter. The cube's axis for that one is not its own range, but
    the scatter that the runs have about the equality, if any.
    """

    space: Space
    region: Region
    equalities: np.ndarray
    """Rows of the region's limits."""
    derived: np.ndarray
    """The parameter that each determines."""

    def cases(self, unit: np.ndarray) -> np.ndarray:
        low, high = self.region.seen[self.equalities].T
        return self.solved(self.space.cases(unit), low + (high - low) * unit[:, self._axes])

    def solved(self, cases: np.ndarray, sums: np.ndarray) -> np.ndarray:
        """With derived parameters that give the equalities these `sums`, by Newton's method."""
        if not len(self.derived):
            return cases
        region, cases = self.region, cases.copy()
        weights, (columns, forms) = region.weights[self.equalities], region.terms.T
        own, logs = columns[:, None] == self.derived, forms == LOG
        plain, logged = weights @ (own & ~logs[:, None]), weights @ (own & logs[:, None])
        # A step in the logarithm keeps a parameter positive, and solves a product at once.
        by_log, width = logged.any(0), np.ptp(region.allowed[self.equalities], axis=1)
        for _ in range(NEWTON_STEPS):
            gaps, now = sums - region.sums(cases)[:, self.equalities], cases[:, self.derived]
            if (abs(gaps) <= 1e-11 * width).all():
                break
            slopes = plain * np.where(by_log, now, 1)[:, None] + logged
            steps = np.linalg.solve(slopes, gaps[..., None])[..., 0]
            cases[:, self.derived] = np.where(by_log, now * np.exp(steps.clip(-8, 8)), now + steps)
        return cases

    def excess(self, cases: np.ndarray) -> np.ndarray:
        """(S, walls): how far beyond each bound, as a share of the runs' range. Holes aside."""
        rows, spans = self._bounds
        parts = [(self.region.sums(cases)[:, rows] - self.region.allowed[rows, 1]) / spans]
        for i in self.derived.tolist():
            parts.append(abs(self.space.axes[i].unit(cases[:, i, None]) - 0.5) - 0.5 - 1e-12)
        return np.hstack(parts).clip(0)

    def holds(self, cases: np.ndarray, *, margin: bool = True) -> np.ndarray:
        """(S,). Without the `margin`, no case goes farther towards a bound than a run did."""
        region, sums = self.region, self.region.sums(cases)
        most = np.where(margin | (region.kinds == EQUAL), region.allowed[:, 1], region.seen[:, 1])
        within = ((region.allowed[:, 0] <= sums) & (sums <= most)) | (region.kinds > BOUND)
        empty = in_holes(cases, region.hole_columns, region.holes).any(1)
        return np.asarray(within.all(1) & ~empty & ~self.excess(cases).any(1))

    def enriched(self, unit: np.ndarray, seed: int | np.random.Generator) -> np.ndarray:
        """These points of the cube and, if few of them lie in the region, more that do.

        A mixture of ten fills a millionth of its cube. So walkers start from the runs, and spread
        evenly by Metropolis steps along each axis in turn.
        """
        if (inside := self.holds(self.cases(unit))).sum() >= WALKERS:
            return unit
        rng, runs = np.random.default_rng(seed), self.space.unit(self.region.runs).clip(0, 1)
        if not len(starts := np.vstack([unit[inside], runs[self.holds(self.cases(runs))]])):
            return unit
        walkers = rng.choice(starts, WALKERS)
        for axis in [*range(unit.shape[1])] * SWEEPS:
            tried = walkers.copy()
            tried[:, axis] += rng.uniform(-1, 1, WALKERS) * rng.random(WALKERS)
            taken = abs(tried[:, axis] - 0.5) < 0.5
            taken[taken] = self.holds(self.cases(tried[taken]))
            walkers[taken] = tried[taken]
        return np.vstack([unit, walkers])

    def nudged(self, case: np.ndarray, step: float) -> np.ndarray:
        """(1 + k, d): the case, and the same after a step along each of the cube's numbers."""
        moved = [i for i, a in enumerate(self.space.axes) if isinstance(a, Range) and a.free]
        cases = np.tile(case, (1 + len(moved), 1))
        sums = self.region.sums(cases)[:, self.equalities]
        for row, i in enumerate(moved, 1):
            if (own := self.derived == i).any():
                sums[row] += step * own * np.ptp(self.region.seen[self.equalities], axis=1)
            else:
                cases[row, i] = self.space.axes[i].at(self.space.axes[i].unit(case[i]) + step)
        return self.solved(cases, sums)

    @cached_property
    def _axes(self) -> np.ndarray:
        return np.cumsum([axis.free for axis in self.space.axes])[self.derived] - 1

    @cached_property
    def _bounds(self) -> tuple[np.ndarray, np.ndarray]:
        rows = np.flatnonzero(self.region.kinds == BOUND)
        sums = self.region.sums(self.region.runs)[:, rows]
        return rows, self.region.seen[rows, 1] - sums.min(0, initial=np.inf)


def prior_of(space: Space, region: Region) -> Prior:
    """If the user's bounds leave no room for the region, it warns, and the bounds prevail."""
    prior = _within(space, region)
    if not len(region.holes) and not (region.kinds <= BOUND).any():
        return prior
    unit = qmc.Sobol(len(space.free), rng=0).random(TRIALS)

    def has_room(prior: Prior) -> bool:
        found = prior.holds(prior.cases(unit)).any()
        return bool(found or len(prior.enriched(unit, 0)) > len(unit))

    if has_room(prior):
        return prior
    # Only the limits that the bounds rule out go, unless it is the others together that do.
    cases = space.cases(unit)
    sums = region.sums(cases)
    holes = np.asarray(in_holes(cases, region.hole_columns, region.holes).all(0))
    met = (sums.min(0) <= region.allowed[:, 1]) & (sums.max(0) >= region.allowed[:, 0])
    prior = _within(space, _only(region, met, ~holes))
    if (met.all() and not holes.any()) or not has_room(prior):
        prior = _within(space, only_failures(region))
    cases = prior.cases(unit[:64])
    causes = next(filter(None, (region.warnings(case[None]) for case in cases)), [])
    text = "These bounds leave the region that the training runs fill."
    warn_caller(" ".join([text, *causes, "Do not rely on the model there."]), ExtrapolationWarning)
    return prior


def only_failures(region: Region) -> Region:
    """Without its equalities, bounds and holes."""
    return _only(region, region.kinds > BOUND, np.zeros(len(region.holes), bool))


def _only(region: Region, limits: np.ndarray, holes: np.ndarray) -> Region:
    parts = {key: getattr(region, key)[limits] for key in ("weights", "kinds", "seen", "allowed")}
    return replace(
        region, **parts, holes=region.holes[holes], hole_columns=region.hole_columns[holes]
    )


def _within(space: Space, region: Region) -> Prior:
    """The derived parameters are those with most room to meet the equalities, by pivoted QR."""
    rows = np.flatnonzero(region.kinds == EQUAL)
    free = np.flatnonzero([axis.free for axis in space.axes])[space.numeric]
    if not len(rows) or not len(free):
        return Prior(space, region, rows[:0], free[:0])
    steps = STEP * np.eye(len(space.free))[space.numeric]
    ends = [region.sums(space.cases(0.5 + sign * steps))[:, rows] for sign in (1, -1)]
    slopes = (ends[0] - ends[1]) / STEP / np.ptp(region.allowed[rows], axis=1)
    triangle, order = scipy.linalg.qr(slopes, mode="r", pivoting=True)
    order = order[: np.sum(abs(triangle.diagonal()) > 1e-3)]
    if not len(order):
        return Prior(space, region, rows[:0], free[:0])
    columns = scipy.linalg.qr(slopes[:, order].T, mode="r", pivoting=True)[1][: len(order)]
    return Prior(space, region, rows[order], free[columns])
