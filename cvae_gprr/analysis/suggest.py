"""The runs that would lower a surrogate's error most.

Each is the candidate that most reduces a GP's posterior variance, averaged over the parameters
(Cohn's criterion), given the runs so far and those chosen before it. A GP's variance does not know
where a problem is hard, so it is weighted by how far the nearby held-out runs exceeded theirs.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.spatial import KDTree
from scipy.stats import qmc

from cvae_gprr.analysis.prior import TRIALS, Prior, prior_of
from cvae_gprr.analysis.runs import region_of, training_runs
from cvae_gprr.analysis.space import Range, Space, space_of
from cvae_gprr.core import checks, limits
from cvae_gprr.core.arrays import whiten
from cvae_gprr.core.errors import ExtrapolationWarning, InputError, warn_caller
from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.progress import progress
from cvae_gprr.core.scaling import subset
from cvae_gprr.model import words
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.covariates import Novelty, nearby_weights
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.kernel import Kernel
from cvae_gprr.model.model import Model
from cvae_gprr.model.region import FAILED, Region

CANDIDATES, MOST_RUNS = 2048, 1000
MOST_BATCHES = 8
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


def suggest(model: Model, space: Space, count: int, seed: int) -> pd.DataFrame:
    checks.whole("count", count, 1)
    limits.check_count("runs at once", count, MOST_RUNS)
    runs, region = training_runs(model), region_of(model)
    prior, whole = prior_of(space, region), _whole(space, runs)
    cases, available, fit = _candidates(model, prior, whole, count, seed)
    scaled = model.scaled(cases)
    if available.sum() < count:
        raise InputError(
            f"Only {available.sum():,} new runs lie within these bounds, not {count:,}. A "
            "parameter that was a whole number in every run stays one."
        )
    fields = sorted(model.fields.values(), key=_error, reverse=True)[:MOST_FIELDS]
    if not isinstance(fields[0].bands, Bands):
        lacks = "its held-out errors" if len(runs) else "its runs, which these may repeat"
        warn_caller(
            f"This model does not keep {lacks}. Refit it with this version and the default recipe "
            "for better suggestions.",
            UserWarning,
        )
    doubts, chosen = [_doubt(model, field, runs, scaled) for field in fields], []
    for _ in progress(range(count), "Choosing runs"):
        gains = sum(doubt.gains() for doubt in doubts)
        chosen.append(
            row := int(
                np.where(
                    available & fit if (available & fit).any() else available, gains, -1
                ).argmax()
            )
        )
        available[row] = False
        for doubt in doubts:
            doubt.observe(row)
    if len(unfit := cases[chosen][~fit[chosen]]):
        text = (
            f"Only {count - len(unfit):,} new runs lie within these bounds, in the region that the "
            f"runs fill and away from those that failed. The last {len(unfit):,} do not."
        )
        warn_caller(" ".join([text, *region.warnings(unfit)]), ExtrapolationWarning)
    return space.table(cases[chosen]).astype({space.axes[i].name: int for i in whole})


def _candidates(
    model: Model, prior: Prior, whole: list[int], count: int, seed: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Distinct cases, which of them are new, and which are in the region and away from failures.

    They fill that part of the region. More are added while too few of them are new.
    """
    region, sobol = prior.region, qmc.Sobol(len(prior.space.free), rng=seed)
    tried = KDTree(model.scaled(np.vstack([region.runs, region.failed])))
    cases = np.empty((0, len(prior.space.axes)))
    for rng in np.random.default_rng(seed).spawn(MOST_BATCHES):
        unit = prior.enriched(sobol.random(TRIALS), rng)
        cases = np.vstack([cases, _rounded(prior, unit, whole)])
        # In the sequence's own order, so that its first cases are spread evenly.
        firsts = np.unique(model.scaled(cases).round(9), axis=0, return_index=True)[1]
        cases = cases[np.sort(firsts)]
        fit = prior.holds(cases, margin=False)
        fit[fit] = ~_failing(region, cases[fit])
        new = tried.query(model.scaled(cases), distance_upper_bound=1e-6)[0] > 1e-6
        if np.sum(new & fit) >= max(count, CANDIDATES // 4):
            break
    rows = np.union1d(np.flatnonzero(fit)[:CANDIDATES], np.flatnonzero(new & fit)[: 4 * count])
    if np.sum(new & fit) < count:
        rows = np.union1d(rows, np.flatnonzero(new & ~fit)[: 4 * count])
    return cases[rows], new[rows], fit[rows]


def _rounded(prior: Prior, unit: np.ndarray, whole: list[int]) -> np.ndarray:
    """Cases within the bounds that meet the equalities exactly, with whole numbers kept whole."""
    cases, axes = prior.space.cases(unit), prior.space.axes
    ends = np.array([axes[i].at(np.array([0.0, 1.0])) for i in whole]).reshape(-1, 2)
    low, high = np.ceil(ends[:, 0] - 1e-9), np.floor(ends[:, 1] + 1e-9)
    cases[:, whole] = cases[:, whole].round().clip(low, high)
    cases = prior.solved(cases, prior.region.seen[prior.equalities].mean(1))
    cases[:, whole] = cases[:, whole].round()
    return cases[(abs(prior.space.unit(cases) - 0.5) <= 0.5 + 1e-9).all(1)]


def _failing(region: Region, cases: np.ndarray) -> np.ndarray:
    """Beyond a limit of failures, or nearer to one than to a good run. Runs left out do not count,
    since what may be a second regime needs more runs.
    """
    if not len(region.failed) or not len(cases):
        return np.zeros(len(cases), dtype=bool)
    beyond = (region.sums(cases) > region.seen[:, 1]) & (region.kinds == FAILED)
    near = region.nearest_bad(cases, 1)
    return beyond.any(1) | (near >= 0) & (near < len(region.failed))


def _whole(space: Space, runs: np.ndarray) -> list[int]:
    """The parameters that were whole numbers in every run, and can be within the bounds."""
    return [
        i
        for i, axis in enumerate(space.axes)
        if isinstance(axis, Range)
        and _are_whole(runs[:, i])
        and -1e15 < np.ceil(axis.low) <= np.floor(axis.high) < 1e15
    ]


def _are_whole(values: np.ndarray) -> bool:
    """An old model keeps its runs to about 1e-8 of their deviation."""
    return len(values) > 0 and abs(values - values.round()).max() <= 1e-7 * values.std()


def _error(field: FieldModel) -> float:
    return (field.summary.field_error or 0.0) * float(field.scaler.gain)


def _doubt(model: Model, field: FieldModel, runs: np.ndarray, scaled: np.ndarray) -> Doubt:
    bands = field.bands
    gp = bands.novelty if isinstance(bands, Bands) else _plain_gp(model, runs)
    cross = gp.known.whitened(scaled)
    covariance = gp.kernel(scaled, scaled) - cross @ cross.T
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


def _plain_gp(model: Model, runs: np.ndarray) -> Novelty:
    """One that takes all parameters as equally important, and so spreads the runs evenly."""
    scaler, axes = model.parameter_scaler, space_of(model).axes
    owners = [axes[i] for i, _ in words.columns(model.parameter_names, model.levels)]
    bends = [np.log(a.high / a.low) if isinstance(a, Range) and a.log else 0.0 for a in owners]
    low, high = scaler(scaler.low), scaler(scaler.high)
    kernel = Kernel(
        low=low,
        span=np.where(high > low, high - low, 1),
        bends=np.array(bends) * (scaler.knees == 0),  # Or the scaler has bent it already.
        rates=np.full((1, len(low)), 3 / len(low) ** 0.5),
        amplitudes=np.ones(1),
        trend=0.0,
        smoothness=1.5,
    )
    inputs = model.scaled(runs[subset(len(runs), CANDIDATES)])
    return Novelty(kernel=kernel, inputs=inputs, nugget=1e-6)
