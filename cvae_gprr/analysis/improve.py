"""The runs that should improve most on the best so far: constrained Bayesian optimisation.

The criterion is noisy expected improvement (Letham et al.). In each joint draw, a design gains by
how far it beats that draw's best feasible run, if it is feasible itself. A batch is chosen
greedily. Several objectives get random weights for each run, as in Knowles's ParEGO.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from cvae_gprr.analysis.search import Goal, Search, chebyshev, goal_of
from cvae_gprr.analysis.space import Space
from cvae_gprr.analysis.suggest import MOST_RUNS, suggest
from cvae_gprr.core import checks, limits
from cvae_gprr.core.errors import InputError
from cvae_gprr.model.model import Model

DRAWS, GENERATIONS = 256, 20
REFINED = 8
"""The later runs of a batch are picked from the designs that were tried for these."""


def next_runs(
    model: Model, space: Space, goal: Sequence[Any], count: int, seed: int, costs: Any
) -> pd.DataFrame:
    """Towards the `goal`, as `goal_of` takes it, or else to lower the model's error."""
    if not any(goal):
        return suggest(model, space, count, seed, costs)
    if costs is not None:
        raise InputError("Towards a goal, runs are of the top fidelity alone. Give no costs.")
    return improve(model, space, goal_of(model, *goal), count, seed)


def improve(model: Model, space: Space, goal: Goal, count: int, seed: int) -> pd.DataFrame:
    """`attrs["gain"]` is the first run's expected gain, as a share of the objective's spread."""
    checks.whole("count", count, 1)
    limits.check_count("runs at once", count, MOST_RUNS)
    search = Search(model, space, goal, seed, DRAWS, joint=True)
    designs, known = search.designs, search.values[search.runs]
    screened = np.median(search.scores(search.values), 1)
    screened = screened[(screened < 1e100).all(1)]
    chosen, gains = search.cases[:0], []

    def cost(score: partial, best: np.ndarray, cases: np.ndarray, values: np.ndarray) -> np.ndarray:
        margins, steps = search.margins(values), best - score(search.scores(values))
        gain = np.mean(steps.clip(0) * (margins <= 0), 1)
        # Where no draw gains, the nearest miss shows the way.
        miss = np.arctan(np.maximum(margins, -steps).min(1))
        found = np.where(gain > 0, -np.log(gain.clip(1e-100)), 1000 + miss)
        return np.where(designs.new(cases, chosen), found, np.inf)

    for i in range(count):
        weights = search.rng.dirichlet(np.ones(len(goal.objectives)))
        score = partial(chebyshev, weights=weights, ideal=screened.min(0) - 1)
        feasible = np.where(search.margins(known) <= 0, score(search.scores(known)), np.inf)
        own = partial(cost, score, feasible.min(0, initial=score(screened).max() + 1))
        row = [search.best(own, GENERATIONS * (i < REFINED))]
        if (least := own(search.cases[row], search.values[row])[0]) == np.inf:
            raise InputError(
                f"Only {i:,} new runs were found within these bounds, not {count:,}. A parameter "
                "that was a whole number in every run stays one."
            )
        gains.append(float(np.exp(-least)))
        chosen, known = (
            np.vstack([chosen, search.cases[row]]),
            np.vstack([known, search.values[row]]),
        )
    table = designs.table(chosen)
    table.attrs["gain"] = gains[0]
    return table
