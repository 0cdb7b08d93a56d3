"""What scatter in the parameters does to some quantities, and how well the model knows that.

The inputs are functions of standard normal numbers, which scrambled Sobol points sample. For a rare
event they are drawn by importance sampling instead, from a mixture of normals that the
cross-entropy method moves towards it. Each joint draw of the model gives one estimate.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats
from scipy.cluster.vq import kmeans2

from cvae_gprr.analysis.quantities.outcomes import Outcomes
from cvae_gprr.analysis.quantities.parsing import Quantity, quantities_of
from cvae_gprr.analysis.runs import region_of
from cvae_gprr.analysis.space import Range, space_of
from cvae_gprr.core import names
from cvae_gprr.core.errors import ExtrapolationWarning, InputError, warn_caller
from cvae_gprr.core.snapshots import require_finite, word_codes
from cvae_gprr.model.bands import TOLERATED
from cvae_gprr.model.model import Model

BATCHES, BATCH, DRAWS, ANCHORS = 8, 256, 256, 512
PILOTS, ELITE, LEVELS, CLUSTERS = 1024, 0.1, 8, 4
"""At each level of the cross-entropy method, this share of the pilots moves the mixture on."""
PERCENTILES = (5, 50, 95)
ASTRAY = 0.05


@dataclass(frozen=True)
class Inputs:
    table: np.ndarray
    """(N, d): the fixed values and any samples. The first normal number picks a row."""
    quantiles: dict[int, Callable[[np.ndarray], np.ndarray]]
    """Of the parameters that have a distribution."""

    def cases(self, normal: np.ndarray) -> np.ndarray:
        unit = special.ndtr(normal).clip(1e-15, 1 - 1e-15)
        cases = self.table[(unit[:, 0] * len(self.table)).astype(int)]
        for (i, quantile), column in zip(self.quantiles.items(), unit.T[1:], strict=True):
            cases[:, i] = quantile(column)
        return cases


def inputs_of(model: Model, given: Any) -> Inputs:
    """By name: a distribution, one value, or a column of samples."""
    known, (low, high) = model.parameter_names, model.parameter_ranges()
    if not hasattr(given, "items"):
        raise InputError(f"The inputs must be a table, or such as {{{known[0]!r}: norm(1, 0.1)}}.")
    given = dict(given.items())
    keys = [names.as_known(str(key), known, model.about.units, "The inputs") for key in given]
    entries = dict(
        zip(names.locate(keys, known, "The model", "parameter"), given.values(), strict=True)
    )
    columns, quantiles = [], {}
    for i, name in enumerate(known):
        if i not in entries and (low[i] != high[i] or name in model.levels):
            raise InputError(f"Give {name} a distribution, a value or a column of samples.")
        entry = entries.get(i, low[i])
        if quantile := getattr(entry, "ppf", None) or getattr(entry, "icdf", None):
            try:
                quantiles[i], entry = quantile, float(quantile(0.5))
            except TypeError:
                entry = np.nan
            if name in model.levels or np.isnan(entry):
                raise InputError(f"{name} cannot have this distribution. Check its arguments.")
        if np.ndim(entry) > 1 or not np.size(entry) or hasattr(entry, "rvs"):
            raise InputError(
                f"{name} needs one column of samples, or a distribution of one number."
            )
        columns.append(word_codes(name, np.atleast_1d(entry), model.levels.get(name)))
        require_finite(name, columns[-1])
    if len(lengths := {len(column) for column in columns} - {1}) > 1:
        raise InputError(f"Columns of samples must be equally long, not {sorted(lengths)}.")
    return Inputs(np.column_stack(np.broadcast_arrays(*columns)), dict(sorted(quantiles.items())))


def propagate(model: Model, inputs: Any, of: Any, seed: int) -> pd.DataFrame:
    inputs, quantities = inputs_of(model, inputs), quantities_of(model, of, "of")
    if not quantities:
        raise InputError("Give a quantity, such as 'max(u)' or 'max(u) > 1'.")
    cases = inputs.cases(_sampled(np.zeros((1, 1 + len(inputs.quantiles))), 4096, seed)[0])
    outside = float(_outside(model, cases).mean())
    rows = [_row(model, inputs, one, seed) for one in quantities]
    table = pd.DataFrame(rows, pd.Index([one.label for one in quantities], name="quantity"))
    causes = [f"{outside:.0%} of the input"] * (outside > ASTRAY)
    causes += [f"{x:.0%} of the rarer side of {k}" for k, x in table.outside.items() if x > ASTRAY]
    if causes:
        text = f"Outside the region that the runs fill: {', and '.join(causes)}."
        warn_caller(f"{text} Do not rely on the model there.", ExtrapolationWarning)
    return table.assign(outside=outside)


def _row(model: Model, inputs: Inputs, quantity: Quantity, seed: int) -> dict[str, float]:
    outcomes, rng = Outcomes(model, [quantity], inputs.table[0]), np.random.default_rng(seed)

    def predicted(cases: np.ndarray) -> np.ndarray:
        outcomes.require_numbers(cases, values := outcomes.predicted(cases))
        return values[:, 0]

    # In this order, the rows are sampled by strata, and a rare event lies at one end.
    inputs = replace(inputs, table=inputs.table[predicted(inputs.table).argsort()])
    centres, flipped = np.zeros((1, 1 + len(inputs.quantiles))), False
    if quantity.comparison:
        centres, flipped = _towards(lambda x: predicted(inputs.cases(x)), centres, rng)
    batches = [_sampled(centres, BATCH, own) for own in rng.spawn(BATCHES)]
    normal, weights = map(np.concatenate, zip(*batches, strict=True))
    cases = inputs.cases(normal)
    values = outcomes.sampler(DRAWS, seed, cases[:ANCHORS])(cases)
    outcomes.require_numbers(cases, values)
    values = values[..., 0]
    if quantity.comparison:
        values = 1.0 * ((values <= 0) != flipped)
    by_batch = (weights[:, None] * values).reshape(BATCHES, BATCH, -1).mean(1)
    mean, size = by_batch[:, 0].mean(), len(inputs.table)
    std = np.sqrt(max(mean * (1 - mean), 0)) if quantity.comparison else values[:, 0].std()
    # The sampling's error is added to each draw's estimate, and so is a table's own.
    unit = stats.qmc.Sobol(2, rng=rng).random(16 * DRAWS).T.reshape(2, 16, DRAWS)
    errors = by_batch.std(0, ddof=1)[1:] / BATCHES**0.5 * stats.t.ppf(unit[0], BATCHES - 1)
    errors += (size > 1) * std / size**0.5 * stats.norm.ppf(unit[1])
    low, high = np.quantile(by_batch.mean(0)[1:] + errors, [0.025, 0.975])
    low, high = min(low, mean), max(high, mean)
    percentiles, astray = np.percentile(values[:, 0], PERCENTILES), 0.0
    error = float(np.sqrt(np.mean((values[:, 1:] - values[:, :1]) ** 2)))
    if quantity.comparison:
        if size > 1 or inputs.quantiles:  # The rule of three, for an event that was not seen.
            high = max(high, 3 * (size > 1) / size, 3 * np.median(weights) / len(weights))
        astray = np.mean(weights * values[:, 0] * _outside(model, cases)) / (mean or 1)
        mean, low, high = np.clip(
            [1 - mean, 1 - high, 1 - low] if flipped else [mean, low, high], 0, 1
        )
        percentiles, error = percentiles * np.nan, np.nan
    found = {"mean": mean, "std": std} | {
        f"{p}%": x for p, x in zip(PERCENTILES, percentiles, strict=True)
    }
    return found | {"low": low, "high": high, "model_error": error, "outside": astray}


def _towards(
    margins: Callable[[np.ndarray], np.ndarray], centres: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, bool]:
    """Centres that cover the rarer side of a comparison, and whether it is the side that fails.

    Half of them are those of the last level. The others, from no shift at all onwards, cover where
    a draw of the model has the event and the prediction does not.
    """
    levels, flipped = [centres], None
    for _ in range(LEVELS):
        normal, weights = _sampled(levels[-1], PILOTS, rng)
        found = margins(normal)
        flipped = bool(np.mean(found <= 0) > 0.5) if flipped is None else flipped
        found = -found if flipped else found
        level = max(np.quantile(found, ELITE), 0)
        if level == 0 and len(levels) == 1:
            break
        normal, weights = normal[found <= level], weights[found <= level]
        labels = kmeans2(normal, CLUSTERS, minit="points", rng=rng)[1]
        groups = [labels == label for label in np.unique(labels)]
        levels.append(np.array([np.average(normal[x], 0, weights[x]) for x in groups]))
        if level == 0:
            break
    shares: Sequence[np.ndarray] = levels[:-1] + levels[-1:] * max(1, len(levels) - 1)
    return np.vstack([np.resize(x, (CLUSTERS, x.shape[1])) for x in shares]), bool(flipped)


def _sampled(centres: np.ndarray, count: int, rng: Any) -> tuple[np.ndarray, np.ndarray]:
    """Points from unit normals at the `centres`, and the standard normal's density over theirs."""
    unit = stats.qmc.Sobol(centres.shape[1] + 1, rng=rng).random(count).clip(1e-12, 1 - 1e-12)
    normal = special.ndtri(unit[:, :-1]) + centres[(unit[:, -1] * len(centres)).astype(int)]
    return normal, 1 / np.exp(normal @ centres.T - np.sum(centres**2, 1) / 2).mean(1)


def _outside(model: Model, cases: np.ndarray) -> np.ndarray:
    """(S,): where `predict` would warn."""
    found = np.zeros(len(cases), bool)
    for axis, column in zip(space_of(model).axes, cases.T, strict=True):
        if isinstance(axis, Range) and axis.free:
            found |= abs(axis.unit(column) - 0.5) > 0.5 + TOLERATED
        elif isinstance(axis, Range):
            found |= ~np.isclose(column, axis.low, TOLERATED, 0)
    return np.any([found, *(rows for _, rows, _ in region_of(model).faults(cases))], 0)
