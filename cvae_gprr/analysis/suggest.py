"""The runs that would lower a surrogate's error most.

Each is the candidate that most reduces a GP's posterior variance, averaged over the parameters
(Cohn's criterion), given the runs so far and those chosen before it. A GP's variance does not know
where a problem is hard, so it is weighted by how far the nearby held-out runs exceeded theirs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from cvae_gprr.analysis.designs import Designs
from cvae_gprr.analysis.runs import error_of, novelty_of, region_of, training_runs
from cvae_gprr.analysis.space import Space
from cvae_gprr.core import checks, limits
from cvae_gprr.core.arrays import whiten
from cvae_gprr.core.errors import ExtrapolationWarning, InputError, warn_caller
from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.progress import progress
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.covariates import Novelty, nearby_weights
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.model import Model

MOST_RUNS = 1000
MOST_FIELDS = 6
"""Those with the largest errors decide. Each needs a matrix over the candidates."""


@dataclass
class Doubt:
    """About one field, over the candidates."""

    covariance: np.ndarray
    weights: np.ndarray
    nugget: float

    def gains(self) -> np.ndarray:
        explained = np.einsum("i,ij,ij->j", self.weights, self.covariance, self.covariance)
        return explained / (self.covariance.diagonal().clip(0) + self.nugget)

    def observe(self, row: int) -> None:
        column = self.covariance[row].copy()
        self.covariance -= np.outer(column, column / (max(column[row], 0) + self.nugget))


def suggest(model: Model, space: Space, count: int, seed: int, costs: Any = None) -> pd.DataFrame:
    """With the `costs` of a run by fidelity, each run is the one that gains most for its cost."""
    checks.whole("count", count, 1)
    limits.check_count("runs at once", count, MOST_RUNS)
    designs = Designs.of(model, space)
    cases, available, fit = designs.candidates(count, seed)
    scaled = model.scaled(cases)
    if available.sum() < count:
        raise InputError(
            f"Only {available.sum():,} new runs lie within these bounds, not {count:,}. A "
            "parameter that was a whole number in every run stays one."
        )
    fields = sorted(model.fields.values(), key=error_of, reverse=True)[:MOST_FIELDS]
    if not isinstance(fields[0].bands, Bands):
        lacks = (
            "its held-out errors"
            if len(training_runs(model))
            else "its runs, which these may repeat"
        )
        warn_caller(
            f"This model does not keep {lacks}. Refit it with this version and the default recipe "
            "for better suggestions.",
            UserWarning,
        )
    tops = [_doubt(model, field, scaled) for field in fields]
    doubts: dict[Any, list[Doubt]] = {model.about.fidelity: tops}
    prices = {}
    if costs is not None:
        doubts = _by_level(model, fields, tops, scaled)
        prices = _prices(costs, list(doubts))
    chosen, levels = [], []
    for _ in progress(range(count), "Choosing runs"):
        gains = [sum(x.gains() for x in own) / prices.get(k, 1) for k, own in doubts.items()]
        allowed = available & fit if (available & fit).any() else available
        level, row = divmod(int(np.where(allowed, gains, -1).argmax()), len(cases))
        chosen.append(row)
        levels.append(list(doubts)[level])
        available[row] = False
        for doubt in doubts[levels[-1]]:
            doubt.observe(row)
    if len(unfit := cases[chosen][~fit[chosen]]):
        text = (
            f"Only {count - len(unfit):,} new runs lie within these bounds, in the region that the "
            f"runs fill and away from those that failed. The last {len(unfit):,} do not."
        )
        warn_caller(" ".join([text, *region_of(model).warnings(unfit)]), ExtrapolationWarning)
    table = designs.table(cases[chosen])
    if prices:
        name = model.about.source.get("fidelity") or "fidelity"
        table[name + "'" * (name in table)] = levels
    return table


def _by_level(
    model: Model, fields: list[FieldModel], tops: list[Doubt], scaled: np.ndarray
) -> dict[Any, list[Doubt]]:
    """Each field's doubt, parted among the levels whose runs would remove it."""
    if model.about.fidelity is None:
        raise InputError("Costs are by fidelity, and this model was fitted without any.")
    found: dict[Any, list[Doubt]] = {model.about.fidelity: tops}
    for field, top in zip(fields, tops, strict=True):
        levels = field.cheaper.levels if field.cheaper else ()
        for one in levels:
            covariance = _covariance(one.novelty, scaled)
            size = top.weights @ top.covariance.diagonal() / max(covariance.trace(), 1e-300)
            weights = np.full(len(scaled), one.share * size)
            found.setdefault(one.fidelity, []).append(
                Doubt(covariance, weights, one.novelty.nugget)
            )
        top.weights *= 1 - sum(one.share for one in levels)
    return found


def _prices(costs: Any, levels: list[float]) -> dict[Any, float]:
    try:
        prices = {float(level): float(cost) for level, cost in costs.items()}
    except (AttributeError, TypeError, ValueError):
        raise InputError("costs needs a number for each fidelity, such as {0: 1, 1: 50}.") from None
    for level in levels:
        if level not in prices:
            raise InputError(f"costs lacks the fidelity {level:g}.")
        checks.number("costs", prices[level])
    return prices


def _covariance(gp: Novelty, scaled: np.ndarray) -> np.ndarray:
    cross = gp.known.whitened(scaled)
    return gp.kernel(scaled, scaled) - cross @ cross.T


def _doubt(model: Model, field: FieldModel, scaled: np.ndarray) -> Doubt:
    bands, gp = field.bands, novelty_of(model, field)
    covariance = _covariance(gp, scaled)
    if not isinstance(bands, Bands):
        weights = np.ones(len(scaled)) if bands is None else bands.field.by_case(scaled)
        return Doubt(covariance, weights, gp.nugget)

    judged, left_out = (
        bands.judged,
        1 / np.square(whiten(np.eye(len(gp.inputs)), gp.known.root)).sum(1),
    )
    own = nearest(gp.places(gp.inputs), judged, 1)[1][:, 0]
    excess = np.sqrt(np.exp(bands.field.sizes) / left_out[own])
    around, nearness = nearby_weights(KDTree(judged), gp.places(scaled), bands.softness)
    return Doubt(covariance, np.average(excess[around], 1, nearness) ** 2, gp.nugget)
