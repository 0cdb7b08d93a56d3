"""The search for designs that `optimize` and `improve` share.

Candidates that fill the region are screened, and SciPy's differential evolution refines the best.
Every design is judged on the same draws, so a cost is a fixed function of the design.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import differential_evolution

from cvae_gprr.analysis.designs import Designs
from cvae_gprr.analysis.quantities.outcomes import Outcomes
from cvae_gprr.analysis.quantities.parsing import Quantity, quantities_of
from cvae_gprr.analysis.space import Space
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.scaling import subset
from cvae_gprr.model.model import Model

SCREENED, ANCHORS, MOST_RUNS = 256, 256, 2000
BEYOND = 0.15
"""The search may leave the cube by this much, and is clipped: an optimum often lies on a bound."""

Cost = Callable[[np.ndarray, np.ndarray], np.ndarray]
"""From cases (S, d) and their values (S, 1 + K, Q) to (S,)."""


@dataclass(frozen=True)
class Goal:
    objectives: list[Quantity]
    signs: np.ndarray
    """-1 for an objective to maximise."""
    constraints: list[Quantity]


def goal_of(model: Model, minimize: Any, maximize: Any, subject_to: Any) -> Goal:
    least = quantities_of(model, minimize, "minimize")
    most = quantities_of(model, maximize, "maximize")
    if not least + most:
        raise InputError("Give a quantity to minimize or to maximize.")
    signs = np.repeat([1, -1], [len(least), len(most)])
    return Goal(least + most, signs, quantities_of(model, subject_to, "subject_to"))


class Search:
    """It keeps every design that it has tried, with its values. The good `runs` are among them."""

    def __init__(
        self, model: Model, space: Space, goal: Goal, seed: int, draws: int, *, joint: bool = False
    ) -> None:
        self.goal, self.designs = goal, Designs.of(model, space)
        cases, _, fit = self.designs.candidates(1, seed)
        if not fit.any():
            raise InputError(
                "No design within these bounds lies in the region that the runs fill, away from "
                "those that failed."
            )
        cases, runs = cases[fit][:SCREENED], self.designs.prior.region.good
        runs = runs[np.isclose(space.cases(space.unit(runs).clip(0, 1)), runs, 1e-9, 0).all(1)]
        runs = runs[subset(len(runs), MOST_RUNS)]
        self.cases, self.rng = np.vstack([cases, runs]), np.random.default_rng(seed)
        self.runs = slice(len(cases), len(self.cases))
        outcomes = Outcomes(model, goal.objectives + goal.constraints, self.cases[0])
        for one in goal.objectives:
            if one.comparison:
                raise InputError(f"{one.label} is a comparison. Give it under subject_to.")
        for one in goal.constraints:
            if not one.comparison:
                raise InputError(f"A constraint is a comparison, such as {one.label} <= 1.")
        self.sampler = outcomes.sampler(draws, seed, self.cases[:ANCHORS] if joint else None)
        self.values = self.sampler(self.cases)
        if not (sound := np.isfinite(self.values).mean(1).min(1) > 0.5).any():
            outcomes.require_numbers(self.cases, self.values)
        predicted = np.nanmedian(self.values[sound], 1)
        self.centres, spreads = np.median(predicted, 0), np.ptp(predicted, axis=0)
        quartiles = np.ptp(np.quantile(predicted, [0.25, 0.75], 0), axis=0)
        self.scales = np.where(quartiles > 0, quartiles, np.where(spreads > 0, spreads, 1))

    def scores(self, values: np.ndarray) -> np.ndarray:
        """(S, K, objectives): to be minimised, in units of how much each varies."""
        count = len(self.goal.objectives)
        found = (values[:, 1:, :count] - self.centres[:count]) / self.scales[:count]
        return np.where(np.isfinite(found), found * self.goal.signs, 1e100)

    def margins(self, values: np.ndarray) -> np.ndarray:
        """(S, K): all constraints hold unless this is positive."""
        count = len(self.goal.objectives)
        found = (values[:, 1:, count:] / self.scales[count:]).max(2, initial=-1e100)
        return np.nan_to_num(found, nan=1e100)

    def best(self, cost: Cost, generations: int) -> int:
        """The row of the design that costs least, after at most so many more generations."""
        space, costs = self.designs.prior.space, [cost(self.cases, self.values)]
        cases, values = [self.cases], [self.values]

        def tried(unit: np.ndarray) -> np.ndarray:
            new = self.designs.at(unit.T.clip(0, 1))
            found = np.full(len(new), np.inf)
            if (fit := self.designs.fit(new)).any():
                cases.append(new[fit])
                values.append(self.sampler(cases[-1]))
                costs.append(cost(cases[-1], values[-1]))
                found[fit] = costs[-1]
            return found

        starts = np.argsort(costs[0], kind="stable")[: 12 + 4 * len(space.free)]
        if generations and len(starts) >= 5:
            differential_evolution(
                tried,
                [(-BEYOND, 1 + BEYOND)] * len(space.free),
                maxiter=generations,
                tol=0,
                atol=1e-4,
                recombination=0.9,
                rng=self.rng,
                polish=False,
                init=space.unit(self.cases[starts]),
                updating="deferred",
                vectorized=True,
            )
        self.cases, self.values = np.vstack(cases), np.vstack(values)
        return int(np.concatenate(costs).argmin())


def chebyshev(scores: np.ndarray, weights: np.ndarray, ideal: np.ndarray) -> np.ndarray:
    """One score from several. Any point of a Pareto front is the least for some `weights`."""
    gaps = scores - ideal
    return (weights * gaps).max(-1) + 1e-3 * gaps.sum(-1)
