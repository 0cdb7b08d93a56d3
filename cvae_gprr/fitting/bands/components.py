"""How much of the out-of-fold residual is the model's error, and how much is noise.

For a Bayesian fit, a reading's residual when left out, times its residual when included, has the
noise's variance as its mean (Efron's covariance penalty, rearranged). The same product between
neighbouring points gives the part of the noise that a run shares. A model that fits too little
breaks that identity, so the noise is also held to what repeats, the POD and a rough GP can confirm.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.stats import trim_mean

from cvae_gprr.core.interpolation import nearest, neighbours
from cvae_gprr.core.scaling import FieldData

TINY = 1e-24
SLACK = 1.5
"""A rough GP follows some of the noise, and so finds less than there is."""


class Misses(NamedTuple):
    """A model's residuals at the judged runs, (n, M)."""

    left_out: np.ndarray
    included: np.ndarray

    def select(self, rows: np.ndarray) -> "Misses":
        return Misses(self.left_out[rows], self.included[rows])


@dataclass(frozen=True)
class Components:
    """Mean variances that add up to the mean squared out-of-fold residual."""

    field: float
    white: float
    run: float
    misfit: float
    """The part of `field` that remains at the training runs themselves."""


def split(
    data: FieldData, runs: np.ndarray, model: Misses, rough: Misses, ceiling: float
) -> Components:
    """Repeats share a label in `runs`. `ceiling` bounds the variance of white noise."""
    total = float(np.nanmean(model.left_out**2)) + TINY
    noise = float(np.clip(np.nanmean(model.left_out * model.included), 0, total))
    pairs = [model, rough, (model.left_out, model.left_out)]
    (shared, confirmed, smooth), errors = _between_neighbours(data, pairs)
    shared = min(shared, noise) if shared > 2 * errors[0] else 0.0
    # If the model predicts better than the rough GP's run noise would allow, that was misfit.
    run = min(shared, SLACK * max(confirmed, 0)) if confirmed <= smooth else 0.0
    run = max(run, min(shared, _pure_error(data, runs, model.included) - (noise - shared)))
    most = SLACK * max(float(np.nanmean(rough.left_out * rough.included)), 0)
    white = max(min(noise - shared, 1.1 * ceiling, _roughness(data), most - run), 0)
    # Chance can leave nothing, but the field is off by as much as leaving a run out moves it.
    moved = min(float(np.nanmean((model.left_out - model.included) ** 2)), total - run - TINY / 2)
    field = max(total - white - run, 0.5 * moved, TINY)
    return Components(field, white, run, noise - white - run)


def without_noise(misses: Misses, parts: Components) -> np.ndarray:
    """Stand-ins for the field's errors, of their size and shape.

    They are how the fit moves when it sees a run, plus the share of the rest that is not noise.
    Under noise it moves by only part of its error. That part is averaged run by run, since one
    hard run can hold nearly all of `parts.field`.
    """
    moved, misfit = misses.left_out - misses.included, max(parts.misfit, 0)
    share = np.sqrt(misfit / (misfit + parts.white + parts.run + TINY))
    hidden = np.nanmean(misses.included * moved, 1) / (np.nanmean(moved**2, 1) + TINY)
    gain = np.sqrt(1 + (1 - share) * max(trim_mean(hidden, 0.1), 0))
    errors = gain * moved + share * misses.included
    return errors * max(1, np.sqrt(parts.field / (np.nanmean(errors**2) + TINY)))


def _between_neighbours(
    data: FieldData, pairs: list[tuple[np.ndarray, np.ndarray]]
) -> tuple[np.ndarray, np.ndarray]:
    """Per pair, the mean of the first times the second's neighbours, and its standard error."""
    products = np.zeros((len(data.values), len(pairs)))
    for i, seen, around in _neighbours(data):
        products[i] = [np.mean(a[i, seen] * b[i, seen][around].mean(1)) for a, b in pairs]
    return products.mean(0), products.std(0) / np.sqrt(len(products))


def _pure_error(data: FieldData, runs: np.ndarray, residuals: np.ndarray) -> float:
    """The noise's variance as repeats show it, whatever the model. Zero without any."""
    order, halves = np.argsort(runs, kind="stable"), []
    for i, j in pairwise(order.tolist()):
        own, other = np.isfinite(residuals[[i, j]])
        if runs[i] == runs[j] and own.any() and other.any():
            partners = nearest(data.points(j)[other], data.points(i)[own], 1)[1][:, 0]
            halves.append(np.mean((residuals[i, own] - residuals[j, other][partners]) ** 2) / 2)
    return float(np.mean(halves)) if halves else 0.0


def _roughness(data: FieldData) -> float:
    """A bound on white noise from how readings usually differ from their neighbours.

    Medians keep a front, which is somewhere else in each run, from passing for noise.
    """
    steps = np.full(data.values.shape, np.nan)
    for i, seen, around in _neighbours(data):
        steps[i, seen] = abs(data.values[i, seen] - data.values[i, seen][around].mean(1))
    lines = steps.T if data.shared_points else steps
    if not len(lines := lines[np.isfinite(lines).any(1)]):
        return np.inf
    return SLACK * float(np.mean((1.4826 * np.nanmedian(lines, axis=1)) ** 2))


def _neighbours(data: FieldData) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
    """Each run with several readings, the mask of those, and the nearest others to each."""
    for i, seen, index in neighbours(data, 1 + 2 * data.coordinates.shape[-1]):
        if len(index) > 1:  # Where points coincide, the point itself need not come first.
            yield (
                i,
                seen,
                np.where(index == np.arange(len(index))[:, None], index[:, :1], index)[:, 1:],
            )
