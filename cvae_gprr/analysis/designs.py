"""The cases that a question may propose: in the region, away from failures, whole if need be."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import qmc

from cvae_gprr.analysis.prior import TRIALS, Prior, prior_of
from cvae_gprr.analysis.runs import region_of, training_runs
from cvae_gprr.analysis.space import Range, Space
from cvae_gprr.model.model import Model
from cvae_gprr.model.region import FAILED, Region

CANDIDATES, MOST_BATCHES = 2048, 8


@dataclass(frozen=True)
class Designs:
    model: Model
    prior: Prior
    whole: list[int]
    """The parameters that were whole numbers in every run, and can be within the bounds."""

    @classmethod
    def of(cls, model: Model, space: Space) -> "Designs":
        runs = training_runs(model)
        whole = [
            i
            for i, axis in enumerate(space.axes)
            if isinstance(axis, Range)
            and _are_whole(runs[:, i])
            and -1e15 < np.ceil(axis.low) <= np.floor(axis.high) < 1e15
        ]
        return cls(model, prior_of(space, region_of(model)), whole)

    def at(self, unit: np.ndarray) -> np.ndarray:
        """Cases that meet the equalities exactly. That can take them out of the bounds."""
        prior, whole = self.prior, self.whole
        cases, axes = prior.space.cases(unit), prior.space.axes
        ends = np.array([axes[i].at(np.array([0.0, 1.0])) for i in whole]).reshape(-1, 2)
        low, high = np.ceil(ends[:, 0] - 1e-9), np.floor(ends[:, 1] + 1e-9)
        cases[:, whole] = cases[:, whole].round().clip(low, high)
        cases = prior.solved(cases, prior.region.seen[prior.equalities].mean(1))
        cases[:, whole] = cases[:, whole].round()
        return cases

    def fit(self, cases: np.ndarray) -> np.ndarray:
        """(S,): within the bounds, in the region and away from failures."""
        fit = self.prior.space.holds(cases) & self.prior.holds(cases, margin=False)
        fit[fit] = ~_failing(self.prior.region, cases[fit])
        return fit

    def new(self, cases: np.ndarray, *others: np.ndarray) -> np.ndarray:
        """(S,): neither a run, good or failed, nor one of the `others`."""
        region, scaled = self.prior.region, self.model.scaled
        tried = KDTree(scaled(np.vstack([region.runs, region.failed, *others])))
        return tried.query(scaled(cases), distance_upper_bound=1e-6)[0] > 1e-6

    def candidates(self, count: int, seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Distinct cases within the bounds, which of them are `new`, and which `fit`.

        They fill that part of the region. More are added while too few of them are new.
        """
        space = self.prior.space
        sobol, cases = qmc.Sobol(len(space.free), rng=seed), np.empty((0, len(space.axes)))
        for rng in np.random.default_rng(seed).spawn(MOST_BATCHES):
            more = self.at(self.prior.enriched(sobol.random(TRIALS), rng))
            cases = np.vstack([cases, more[space.holds(more)]])
            # In the sequence's own order, so that its first cases are spread evenly.
            firsts = np.unique(self.model.scaled(cases).round(9), axis=0, return_index=True)[1]
            cases = cases[np.sort(firsts)]
            fit, new = self.fit(cases), self.new(cases)
            if np.sum(new & fit) >= max(count, CANDIDATES // 4):
                break
        rows = np.union1d(np.flatnonzero(fit)[:CANDIDATES], np.flatnonzero(new & fit)[: 4 * count])
        if np.sum(new & fit) < count:
            rows = np.union1d(rows, np.flatnonzero(new & ~fit)[: 4 * count])
        return cases[rows], new[rows], fit[rows]

    def table(self, cases: np.ndarray) -> pd.DataFrame:
        space = self.prior.space
        return space.table(cases).astype({space.axes[i].name: int for i in self.whole})


def _failing(region: Region, cases: np.ndarray) -> np.ndarray:
    """Beyond a limit of failures, or nearer to one than to a good run. Runs left out do not count,
    since what may be a second regime needs more runs.
    """
    if not len(region.failed) or not len(cases):
        return np.zeros(len(cases), dtype=bool)
    beyond = (region.sums(cases) > region.seen[:, 1]) & (region.kinds == FAILED)
    near = region.nearest_bad(cases, 1)
    return beyond.any(1) | (near >= 0) & (near < len(region.failed))


def _are_whole(values: np.ndarray) -> bool:
    """An old model keeps its runs to about 1e-8 of their deviation."""
    return len(values) > 0 and abs(values - values.round()).max() <= 1e-7 * values.std()
