"""Learn the region that some runs fill.

Equalities come from stepwise regression, on the values and their logarithms. Bounds pass an exact
permutation test of the greatest weighted sum, and empty rectangles Fisher's exact test. Failures
are set apart by a plane with only such runs beyond it, and by the nearest run.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvae_gprr.core.decades import spans_decades
from cvae_gprr.core.snapshots import Levels
from cvae_gprr.fitting.region.bounds import find_bounds
from cvae_gprr.fitting.region.equalities import find_equalities
from cvae_gprr.fitting.region.evidence import ALARMS, Hole, Limit
from cvae_gprr.fitting.region.failures import find_frontiers, with_reach
from cvae_gprr.fitting.region.holes import find_holes
from cvae_gprr.model.region import (
    FAILED,
    LEFT_OUT,
    LOG,
    PLAIN,
    Region,
    in_holes,
    terms_at,
)


def fit_region(
    runs: np.ndarray, failed: np.ndarray, left_out: np.ndarray, names: Sequence[str], levels: Levels
) -> Region:
    """`runs` (D, d) have readings, and `failed` (F, d) have none. `left_out` are among `runs`."""
    runs, size = np.array(runs, dtype=float), len(names)
    failed = np.reshape(failed, (len(failed), size)).astype(float)
    failed, distinct = failed[np.isfinite(failed).all(1)], np.unique(runs, axis=0)
    worded = np.array([name in levels for name in names], dtype=bool)
    varies = abs(runs - runs[:1]).max(0, initial=0) > 1e-13 * abs(runs).max(0, initial=0)
    numbers = np.flatnonzero(varies & ~worded)
    found = [(i, PLAIN) for i in numbers] + [(i, LOG) for i in numbers if runs[:, i].min() > 0]
    found += [(i, int(word)) for i in np.flatnonzero(worded) for word in np.unique(runs[:, i])[1:]]
    terms = np.array(found, dtype=int).reshape(-1, 2)
    knees = np.zeros(size)
    for i in numbers:
        if spans_decades(column := runs[:, i]):
            knees[i] = abs(column[column != 0]).min()

    table = terms_at(distinct, terms)
    derived = dict(find_equalities(table, terms))
    limits = list(derived.values())
    varies[terms[list(derived), 0]] = False
    bounds = list(find_bounds(table, np.where(varies[terms[:, 0]], terms[:, 1], 0)))
    holes = list(find_holes(distinct, varies, worded))
    bounds, holes = _needed(bounds, holes, derived, distinct, terms)
    region = Region(
        names=list(names),
        levels=dict(levels),
        runs=runs,
        failed=failed,
        left_out=np.zeros(0, dtype=int),
        knees=knees,
        relevance=np.ones(size),
        reach=1.0,
        hole_columns=np.array([hole.columns for hole in holes], dtype=int).reshape(-1, 2),
        holes=np.reshape([hole.ends for hole in holes], (-1, 2, 2)),
        **_stacked([], terms),
    )
    region = replace(region, left_out=_rows(region, np.reshape(left_out, (len(left_out), size))))
    region = with_reach(region, max(1, int(varies.sum())))
    limits += bounds
    for kind, bad in ((FAILED, failed), (LEFT_OUT, runs[region.left_out])):
        sides = (terms_at(np.unique(x, axis=0), terms) for x in (region.good, bad))
        limits += find_frontiers(next(sides), next(sides), _axes(terms, knees), kind)
    return replace(region, **_stacked(limits, terms))


def _stacked(limits: list[Limit], terms: np.ndarray) -> dict:
    weights = np.reshape([limit.weights for limit in limits], (len(limits), len(terms)))
    return {
        "terms": terms[weights.any(0)],
        "weights": weights[:, weights.any(0)],
        "kinds": np.array([limit.kind for limit in limits], dtype=int),
        "seen": np.reshape([limit.seen for limit in limits], (-1, 2)),
        "allowed": np.reshape([limit.allowed for limit in limits], (-1, 2)),
    }


def _rows(region: Region, cases: np.ndarray) -> np.ndarray:
    """The run that each case is, but for rounding. Of replicates, each case takes one."""
    taken: list[int] = []
    places = region.places(region.runs) if len(cases) else cases
    for place in region.places(cases) if len(cases) else ():
        gaps = abs(places - place).max(1)
        taken += [i for i in np.flatnonzero(gaps <= gaps.min()).tolist() if i not in taken][:1]
    return np.array(sorted(taken), dtype=int)


def _axes(terms: np.ndarray, knees: np.ndarray) -> np.ndarray:
    """One term for each number: its logarithm if it has one and spans decades."""
    logs = (terms[:, 1] == LOG) & (knees[terms[:, 0]] > 0)
    return np.flatnonzero(logs | (terms[:, 1] == PLAIN) & ~np.isin(terms[:, 0], terms[logs, 0]))


def _needed(
    bounds: list[Limit],
    holes: list[Hole],
    derived: dict[int, Limit],
    runs: np.ndarray,
    terms: np.ndarray,
) -> tuple[list[Limit], list[Hole]]:
    """Without those that add little to the rest, as each would raise its own false alarms."""
    if not bounds and not holes:
        return [], []
    rng = np.random.default_rng(0)
    cases = np.column_stack([rng.choice(column, 20_000) for column in runs.T])
    table = terms_at(cases, terms)
    # A derived parameter's own range bounds the others already.
    for term, limit in reversed(derived.items()):
        found = table[:, term] + (np.mean(limit.seen) - table @ limit.weights) / limit.weights[term]
        cases[:, terms[term, 0]] = np.exp(found.clip(max=700)) if terms[term, 1] == LOG else found
        cases = cases[((cases >= runs.min(0)) & (cases <= runs.max(0)))[:, terms[term, 0]]]
        table = terms_at(cases, terms)
    parts: list[Limit | Hole] = [
        *sorted(holes, key=lambda x: x.evidence),
        *sorted(bounds, key=lambda x: x.evidence),
    ]
    outside = [
        in_holes(cases, np.array([x.columns]), x.ends[None])[:, 0]
        if isinstance(x, Hole)
        else table @ x.weights > x.allowed[1]
        for x in parts
    ]
    causes, kept = np.sum(outside, 0), []
    for one, own in zip(parts, outside, strict=True):
        if np.sum(own & (causes == 1)) > max(ALARMS, 2 / len(runs)) * np.sum(causes == own):
            kept.append(one)
        else:
            causes -= own
    # Each side rests on a run or so, and a new run passes it about as often (the sample
    # compression bound). So few runs afford only the best attested parts.
    kept.sort(key=lambda x: -x.evidence / _sides(x))
    spent = np.cumsum([_sides(x) for x in kept])
    kept = kept[: max(1, int(np.sum(spent <= 2 * ALARMS * len(runs))))]
    return [x for x in kept if isinstance(x, Limit)], [x for x in kept if isinstance(x, Hole)]


def _sides(part: Limit | Hole) -> float:
    """How many runs of the same number again would lie beyond it, roughly."""
    if isinstance(part, Hole):
        return np.isfinite(part.ends).sum() / 2
    return 1 / 4 if part.allowed[1] == 0 else 3 / 4 * np.count_nonzero(part.weights)
