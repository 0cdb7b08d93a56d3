"""Sobol indices of a field: at each point, and as a whole.

A field's index is the mean of its points' indices, weighted by their variances (Lamboni, Monod and
Makowski's generalised index). The estimators are SciPy's.

A field has far fewer independent values than points. So the model is evaluated at a skeleton of
the points only, and an interpolative decomposition gives the others.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import scipy.linalg
from scipy import stats

from cvae_gprr.analysis.quantities.outcomes import Outcomes
from cvae_gprr.analysis.quantities.parsing import Quantity, quantities_of
from cvae_gprr.analysis.response import Response
from cvae_gprr.analysis.runs import region_of, training_runs
from cvae_gprr.analysis.space import Space
from cvae_gprr.core.errors import ExtrapolationWarning, InputError, warn_caller
from cvae_gprr.core.progress import progress
from cvae_gprr.core.scaling import subset
from cvae_gprr.model.model import Model
from cvae_gprr.model.region import Region

BATCHES, BATCH = 8, 1024
"""Sobol designs, each scrambled on its own, so that their scatter gives the sampling errors."""
PILOTS = 256
"""Cases to find a skeleton from. The last quarter of them check it."""
RANK, BLOCK = 96, 8192
"""The most points in a skeleton, and the most that it stands for."""
TOLERANCE = 0.05
"""What a skeleton may miss of any point's deviation. An index is off by about its square."""
CORRELATED = 0.7
ASTRAY = 0.1
"""The share of the cases that may lie where the runs do not vouch for the model."""
_VALUES_AT_ONCE = 2**20


class Sensitivity(NamedTuple):
    table: pd.DataFrame
    maps: dict[str, np.ndarray]
    """By point, if asked for: `u_variance`, and `u_first_k` and `u_total_k` for each parameter."""


def sensitivity(
    model: Model, space: Space, seed: int, map_points: np.ndarray | None = None, of: Any = None
) -> Sensitivity:
    """Over the model's points, or over `map_points` (P, m) with a map. Or `of` some quantities."""
    if doubt := _doubt(model, space):
        warn_caller(doubt, ExtrapolationWarning)
    points = model.points if map_points is None else map_points
    mapped, free = map_points is not None, [axis.free for axis in space.axes]
    quantities, tables, maps = quantities_of(model, of, "of"), [], {}
    if quantities and mapped:
        raise InputError("A quantity is one number, and has no map.")
    for i, name in enumerate([one.label for one in quantities] or model.fields):
        if quantities:
            by_batch = _quantity(model, quantities[i], space, seed)
        else:
            by_batch, by_point = _field(
                Response(model.unmoved, name), space, seed, points, mapped=mapped
            )
        indices, errors = np.zeros((2, 2, len(free)))
        indices[:, free], errors[:, free] = _pooled(by_batch)
        columns = {"first": indices[0], "total": indices[1]}
        columns |= {"first_error": errors[0], "total_error": errors[1]}
        tables.append(pd.DataFrame({"field": name, "parameter": model.parameter_names} | columns))
        if mapped:
            labels = [f"{name}_{kind}_{a.name}" for kind in ("first", "total") for a in space.free]
            maps[f"{name}_variance"] = by_point[0]
            maps |= dict(zip(labels, _shares(by_point).clip(0, 1), strict=True))
    return Sensitivity(pd.concat(tables, ignore_index=True), maps)


def rough_totals(model: Model, space: Space) -> dict[str, dict[str, float]]:
    """Each field's total indices by parameter, from few cases and points: enough to rank them.

    None are given where `sensitivity` would warn.
    """
    if len(space.free) < 2 or _doubt(model, space):
        return {}
    design, points = next(_designs(space, 0, 256)), model.points[subset(len(model.points), 64)]
    totals = {}
    for name in model.fields:
        values = np.stack([Response(model, name).mean(cases, points).T for cases in design])
        shares = _shares(_variances(values - values[0, :, :1]).sum(1)).clip(0, 1).reshape(2, -1)
        totals[name] = dict(zip((a.name for a in space.free), shares[1].tolist(), strict=True))
    return totals


def _designs(space: Space, seed: int, size: int = BATCH) -> Iterator[np.ndarray]:
    """Saltelli's (2 + k, N, d): A, B, and A with each of the k free columns taken from B."""
    count = len(space.free)
    for rng in np.random.default_rng(seed).spawn(BATCHES):
        a, b = np.hsplit(stats.qmc.Sobol(2 * count, rng=rng).random(size), 2)
        mixed = (np.where(np.arange(count) == i, b, a) for i in range(count))
        yield np.stack([space.cases(unit) for unit in (a, b, *mixed)])


def _quantity(model: Model, quantity: Quantity, space: Space, seed: int) -> np.ndarray:
    """`_variances` for each batch. A comparison counts as 1 where it holds, and else as 0."""
    outcomes, found = Outcomes(model, [quantity], next(_designs(space, seed, 1))[0, 0]), []
    for design in progress(_designs(space, seed), f"Sensitivity of {quantity.label}", BATCHES):
        values = outcomes.predicted(cases := np.vstack(list(design)))
        outcomes.require_numbers(cases, values)
        values = 1.0 * (values <= 0) if quantity.comparison else values
        found.append(_variances((values - values[0]).reshape(len(design), 1, -1)))
    return np.hstack(found)


def _field(
    response: Response, space: Space, seed: int, points: np.ndarray, *, mapped: bool
) -> tuple[np.ndarray, np.ndarray]:
    """`_variances` for each batch, summed over the points, and if `mapped` for each point."""
    rows, pilots = 1 + 2 * len(space.free), next(_designs(space, seed))[0, :PILOTS]
    by_batch, by_point, done = np.zeros((rows, BATCHES)), np.zeros((rows, len(points) * mapped)), 0
    with progress(None, f"Sensitivity of {response.name}", len(points) * BATCHES) as bar:
        for skeleton, weights in _skeletons(response, pilots, points):
            size = weights.shape[1]
            # A sum of variances is the same in any orthonormal basis, and this one is small.
            rotation = np.linalg.qr(weights.T, mode="r")
            for batch, design in enumerate(_designs(space, seed)):
                values = np.stack([response.mean(cases, skeleton).T for cases in design])
                values -= values[0, :, :1].copy()  # So that a constant is exactly zero.
                by_batch[:, batch] += _variances(rotation @ values).sum(1)
                if mapped:
                    pieces = np.array_split(weights.T, 1 + size * rows * BATCH // _VALUES_AT_ONCE)
                    found = np.hstack([_variances(piece @ values) for piece in pieces])
                    by_point[:, done : done + size] += found / BATCHES
                bar.update(size)
            done += size
    return by_batch, by_point


def _skeletons(
    response: Response, pilots: np.ndarray, points: np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """For one stretch of the points after another: r of them, and weights (r, P) for all."""
    if len(points) <= RANK:
        yield points, np.eye(len(points))
        return
    if len(points) <= BLOCK:
        values = response.mean(pilots, points)
        values -= values[0].copy()
        values -= values.mean(0)
        sizes = values.std(0)
        sizes = np.maximum(sizes, 1e-6 * sizes.max() or 1)
        seen, unseen = np.split(values / sizes, [3 * PILOTS // 4])
        triangle, order = scipy.linalg.qr(seen / np.sqrt(len(seen)), mode="r", pivoting=True)
        kept = order[: np.clip(np.sum(abs(triangle.diagonal()) > TOLERANCE / 10), 1, RANK)]
        weights = np.linalg.lstsq(seen[:, kept], seen)[0]
        if (unseen - unseen[:, kept] @ weights).std(0).max() < TOLERANCE:
            yield points[kept], weights * sizes / sizes[kept, None]
            return
    for half in np.array_split(points, 2):
        yield from _skeletons(response, pilots, half)


def _variances(values: np.ndarray) -> np.ndarray:
    """(1 + 2 k, P) from (2 + k, P, N): the variance, its first-order parts and its total parts."""
    # SciPy needs two outputs and two inputs to keep its axes, so the last of each comes twice.
    padded = np.pad(values, ((0, 1), (0, 1), (0, 0)), mode="edge")
    with np.errstate(divide="ignore", invalid="ignore"):
        found = stats.sobol_indices(
            func={"f_A": padded[0], "f_B": padded[1], "f_AB": padded[2:]}, n=values.shape[2]
        )
    shares = [x[:-1, :-1].T for x in (found.first_order, found.total_order)]
    return values[:2].var((0, 2)) * np.vstack([np.ones(values.shape[1]), *shares])


def _shares(variances: np.ndarray) -> np.ndarray:
    return variances[1:] / np.where(variances[0] > 0, variances[0], 1)


def _pooled(by_batch: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """First-order and total indices (2, k), and their standard errors."""
    errors = stats.sem(_shares(by_batch), axis=1)
    return _shares(by_batch.sum(1)).clip(0, 1).reshape(2, -1), errors.reshape(2, -1)


def _doubt(model: Model, space: Space) -> str:
    """Why the indices would mislead, if they would."""
    causes = [*_correlated(model, space), *_astray(region_of(model), space)]
    if not causes:
        return ""
    return (
        f"Do not rely on these indices, which vary each parameter on its own. {' '.join(causes)} "
        "Narrow the bounds, add runs, or fit on parameters that are independent."
    )


def _astray(region: Region, space: Space) -> Iterator[str]:
    cases = space.cases(stats.qmc.Sobol(len(space.free), rng=0).random(BATCH))
    faults = sorted(region.faults(cases), key=lambda fault: -fault[1].sum())
    if faults and (share := np.any([rows for _, rows, _ in faults], 0).mean()) > ASTRAY:
        yield f"{share:.0%} of their cases leave the region that the runs fill. {faults[0][2]}"


def _correlated(model: Model, space: Space) -> Iterator[str]:
    """By each parameter's multiple correlation with the others, adjusted for chance."""
    runs = space.unit(training_runs(model))[:, space.numeric]
    labels = [a.name for a, number in zip(space.free, space.numeric, strict=True) if number]
    varies = runs.std(0) > 0 if len(runs) else np.zeros(len(labels), dtype=bool)
    runs, labels = runs[:, varies], np.array(labels)[varies].tolist()
    count, size = runs.shape
    if size < 2 or count <= size:
        return
    correlations = np.corrcoef(stats.rankdata(runs, axis=0).T) + 1e-9 * np.eye(size)
    explained = 1 - 1 / np.linalg.inv(correlations).diagonal()
    chance = stats.beta.isf(0.01 / size, (size - 1) / 2, (count - size) / 2)
    adjusted = 1 - (1 - explained) * (count - 1) / (count - size)
    if len(tied := np.flatnonzero((explained > chance) & (adjusted > CORRELATED**2))):
        yield (
            f"In the training runs, {', '.join(labels[i] for i in tied)} "
            f"{'is' if len(tied) == 1 else 'are'} correlated with other parameters (up to "
            f"{np.sqrt(explained.max()):.2f})."
        )
