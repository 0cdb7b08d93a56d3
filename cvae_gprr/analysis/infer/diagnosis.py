"""What a user should know before trusting a posterior. Draws are (S, k), in the unit cube."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy import stats

from cvae_gprr.analysis.infer.check import Check
from cvae_gprr.analysis.infer.modes import modes
from cvae_gprr.analysis.infer.peaks import Target, climb
from cvae_gprr.analysis.intervals import interval
from cvae_gprr.analysis.space import Choice, Space
from cvae_gprr.core import names
from cvae_gprr.model.region import BOUND, Region

BINS, UNDETERMINED = 20, 0.8
"""A parameter is not determined if 95 % of the draws need this share of its range."""
AGREEMENT = 1.05
"""The most that R-hat may be."""
TROUBLED = 0.1
"""The share of the draws that may lie near runs that failed or were left out."""


def misfit(found: float, count: int, freedom: float, check: Check) -> Iterator[str]:
    """`found` is the mean square of `count` decorrelated residuals, at the best fit."""
    usual = stats.f.isf(0.005, count, freedom)
    if check.runs:  # A heavy tail would excuse anything, so stop at twice the worst runs' error.
        usual = np.clip(usual, check.misfit, 4 * max(check.misfit, 1))
    if found > usual:
        yield (
            f"No parameters explain these readings: the best fit misses them by {found**0.5:.3g} "
            "times the expected error. Check their units, and the fixed values and bounds. If they "
            "are noisier than the training runs, give the added deviation as noise."
        )


def convergence(populations: np.ndarray, space: Space, *, crossed: bool) -> Iterator[str]:
    """By Vehtari's rank-normalised and folded R-hat, between independent populations (n, S, k)."""
    draws = np.concatenate(populations)
    ratios = []
    for table in (draws, abs(draws - np.median(draws, 0))):
        scores = stats.norm.ppf(stats.rankdata(table, axis=0) / (len(table) + 1))
        scores = scores.reshape(populations.shape)
        ratios.append(np.sqrt(1 + scores.mean(1).var(0, ddof=1) / (scores.var(1).mean(0) + 1e-30)))
    if (worst := np.max(ratios)) > AGREEMENT or not crossed:
        name = space.free[np.max(ratios, 0).argmax()].name
        cause = f"two runs of the sampler disagree on {name} (R-hat {worst:.2f})"
        yield (
            f"Sampling has not converged: {cause if crossed else 'it ran out of steps'}. The "
            "intervals may be too narrow. Fix or bound some parameters, and compare other seeds."
        )


def shape(draws: np.ndarray, space: Space) -> Iterator[str]:
    loose = []
    for axis, column in zip(space.free, draws.T, strict=True):
        bins = len(axis.allowed) if isinstance(axis, Choice) else BINS
        shares = np.sort(np.histogram(column, bins, (0, 1))[0])[::-1] / len(column)
        if 1 + np.searchsorted(shares.cumsum(), 0.95) > UNDETERMINED * bins:
            loose.append(axis.name)
        elif not isinstance(axis, Choice):
            low, high = interval(column)
            for side, gap, end in (("lower", low, axis.low), ("upper", 1 - high, axis.high)):
                if gap == 0:
                    yield (
                        f"{axis.name} presses on its {side} bound, {end:.6g}. "
                        "The true value may lie beyond it."
                    )
    if loose:
        yield f"The readings do not determine {names.listed(loose, 100)}."
    if (count := len(modes(draws[:, space.numeric]))) > 1:
        yield f"{count} separate sets of parameters explain the readings."


def beyond(target: Target, positions: np.ndarray) -> Iterator[str]:
    """Whether the region holds the draws back from a far better fit, by a likelihood-ratio test."""
    prior, free, some = target.prior, replace(target, walled=False), positions[:64]
    if not len(prior.region.holes) and not (prior.region.kinds == BOUND).any():
        return
    best = climb(free, some[:2], some[:2])
    inside = free.squares(free.residuals(some)).min()
    gain = np.diff(target.likelihood.log(np.array([inside, best.least]))).item()
    if 2 * gain > stats.chi2.isf(0.01, some.shape[1]):
        for kind, _, text in prior.region.faults(free.cases(best.positions[:1])):
            if kind == BOUND:
                yield (
                    "The draws keep to the region that the runs fill, but the readings fit better "
                    f"beyond it, where the true values may lie. {text}"
                )


def troubled(region: Region, cases: np.ndarray) -> Iterator[str]:
    for kind, rows, text in region.faults(cases):
        if kind > BOUND and rows.mean() > TROUBLED:
            yield f"The model may be wrong at some of the draws. {text}"


def unchecked(check: Check) -> Iterator[str]:
    if not check.runs:
        yield (
            "The intervals are not checked, and may be far too narrow: this model keeps no "
            "held-out runs. Refit it with this version and the default recipe."
        )
