"""The best design whose constraints hold together, in a given share of the model's joint draws.

An objective is taken at its median over those draws. Several are traded by Chebyshev's method.
"""

import math
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy.stats import qmc

from cvae_gprr.analysis.improve import improve
from cvae_gprr.analysis.search import Goal, Search, chebyshev
from cvae_gprr.analysis.space import Space
from cvae_gprr.core import checks
from cvae_gprr.core.errors import ExtrapolationWarning, InputError, warn_caller
from cvae_gprr.model.model import Model

MOST_CONFIDENCE, TAIL = 0.999, 20
"""The draws are enough for so many to lie beyond the confidence, up to `MOST_DRAWS`."""
LEAST_DRAWS, MOST_DRAWS = 512, 4096
FRONT, SETTLING = 16, 3


def optimize(model: Model, space: Space, goal: Goal, confidence: float, seed: int) -> pd.DataFrame:
    """If no design is feasible, it warns, and `attrs["runs"]` has those that would settle it."""
    check_confidence(confidence)
    draws = 2 ** math.ceil(math.log2(np.clip(TAIL / (1 - confidence), LEAST_DRAWS, MOST_DRAWS)))
    search, count = Search(model, space, goal, seed, draws), len(goal.objectives)

    def judged(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The scores (S, objectives), and by how much each design is infeasible."""
        margins = search.margins(values)
        margin = np.quantile(margins, confidence, 1, method="inverted_cdf")
        short = np.where(margin > 0, np.arctan(margin) + 1e-3 * np.mean(margins > 0, 1), 0)
        return np.median(search.scores(values), 1), short

    def cost(
        weights: np.ndarray, ideal: np.ndarray, _: np.ndarray, values: np.ndarray
    ) -> np.ndarray:
        """Deb's rule: any feasible design beats all others."""
        scores, short = judged(values)
        return np.where(short > 0, 1000 + short, np.arcsinh(chebyshev(scores, weights, ideal)))

    generations, ideal = 15 + 8 * len(space.free), judged(search.values)[0].min(0) - 1
    rows = [search.best(partial(cost, one, ideal), generations) for one in np.eye(count)]
    ends, short = judged(search.values[rows])
    if count > 1 and not short.all():
        ideal, spans = ends[short == 0].min(0), np.ptp(ends[short == 0], axis=0) + 1e-6
        # Each aims at one of some evenly spread mixtures of the front's ends.
        cuts = np.sort(qmc.Sobol(count - 1, scramble=False).random(FRONT)[1:])
        aims = np.diff(cuts, prepend=0, append=1) @ ((ends - ideal) / spans).clip(1e-3)
        costs = [partial(cost, 1 / (spans * aim), ideal) for aim in aims]
        rows += [search.best(one, generations // 4) for one in costs]
    scores, short = judged(search.values[rows])
    beaten = (scores[:, None] >= scores).all(2) & (scores[:, None] > scores + 1e-6).any(2)
    kept = (short == 0) & ~(beaten & (short == 0)).any(1) if not short.all() else [short.argmin()]
    distinct = np.unique(scores[kept].round(3), axis=0, return_index=True)[1]
    rows = np.array(rows)[kept][distinct].tolist()
    table = _table(search, rows)
    if causes := search.designs.prior.region.warnings(search.cases[rows]):
        warn_caller(" ".join([*causes, "Do not rely on the model there."]), ExtrapolationWarning)
    if short.all():
        _settle(table, model, space, goal, confidence, seed)
    return table


def check_confidence(confidence: float) -> None:
    checks.number("confidence", confidence, below=1)
    if confidence > MOST_CONFIDENCE:
        raise InputError(f"No error bars vouch for a confidence above {MOST_CONFIDENCE}.")


def _table(search: Search, rows: list[int]) -> pd.DataFrame:
    table, goal = search.designs.table(search.cases[rows]), search.goal
    by_quantity, count = search.values[rows, 1:].transpose(2, 0, 1), len(goal.objectives)

    def add(label: str, column: np.ndarray) -> None:
        while label in table:
            label += "'"
        table[label] = column

    for one, values in zip(goal.objectives, by_quantity, strict=False):
        low, middle, high = np.nanquantile(values, [0.025, 0.5, 0.975], 1)
        if one.label not in search.designs.model.parameter_names:
            add(one.label, middle)
        add(f"{one.label}_low", low)
        add(f"{one.label}_high", high)
    for one, values in zip(goal.constraints, by_quantity[count:], strict=True):
        add(one.label, np.mean(values <= 0, 1))
    add("chance", np.mean(search.margins(search.values[rows]) <= 0, 1))
    return table


def _settle(
    table: pd.DataFrame, model: Model, space: Space, goal: Goal, confidence: float, seed: int
) -> None:
    text = (
        f"No design meets the constraints at {100 * confidence:g}% confidence. The table has the "
        f"nearest, which does so with a chance of {table.iloc[0, -1]:.0%}."
    )
    try:
        with warnings.catch_warnings(action="ignore"):
            runs = improve(model, space, goal, SETTLING, seed).to_dict("records")
    except InputError:  # Every design has been run.
        runs = []
    table.attrs["runs"] = runs
    shown = [
        ", ".join(f"{k}={x:.6g}" if isinstance(x, float) else f"{k}={x}" for k, x in run.items())
        for run in runs
    ]
    advice = f" These runs would do most to settle it: {'; '.join(shown)}." * bool(runs)
    warn_caller(text + advice, UserWarning)
