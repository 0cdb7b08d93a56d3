"""Learn the region that some runs fill.

A sample leaves most of its box empty by chance. So an empty part counts only if parameters that
were drawn independently would hardly have left it so, by an exact test with Bonferroni's correction
for the search. Evidence is the negative logarithm of such a corrected p-value.
"""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations
from typing import NamedTuple

import numpy as np
from scipy import optimize, special, stats
from scipy.spatial import KDTree

from cvae_gprr.core.decades import spans_decades
from cvae_gprr.core.snapshots import Levels
from cvae_gprr.model.query import TOLERATED
from cvae_gprr.model.region import (
    BOUND,
    EQUAL,
    FAILED,
    LEFT_OUT,
    LOG,
    PLAIN,
    Region,
    in_holes,
    terms_at,
)

SIGNIFICANT = -np.log(0.01)
ALARMS = 0.02
"""The share of ordinary cases that may be near stray bad runs, and that a bound must exclude."""
SCATTER = 0.1
"""The most that an equality may leave unexplained, as a share of a parameter's spread."""
RATIOS = 2.0 ** np.linspace(-2, 2, 17)
"""The weights that a term of a bound may have, beside those before it, in standard units."""
SLIGHT = 0.2
"""The relevance of a parameter that does not tell bad runs from good ones."""
BEAM, BINS, MOST_RUNS = 12, 12, 2000


class Limit(NamedTuple):
    weights: np.ndarray
    kind: int
    seen: tuple[float, float]
    allowed: tuple[float, float]
    evidence: float = np.inf


class Hole(NamedTuple):
    columns: tuple[int, int]
    ends: np.ndarray
    evidence: float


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
    derived = dict(_equalities(table, terms))
    limits = list(derived.values())
    varies[terms[list(derived), 0]] = False
    bounds = list(_bounds(table, np.where(varies[terms[:, 0]], terms[:, 1], 0)))
    holes = list(_holes(distinct, varies, worded))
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
    region = _with_reach(region, max(1, int(varies.sum())))
    limits += bounds
    for kind, bad in ((FAILED, failed), (LEFT_OUT, runs[region.left_out])):
        sides = (terms_at(np.unique(x, axis=0), terms) for x in (region.good, bad))
        limits += _frontiers(next(sides), next(sides), _axes(terms, knees), kind)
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


def _log_choose(n: np.ndarray | int, k: np.ndarray | int) -> np.ndarray:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def _standard(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standardised columns, and their deviations. Squares of the raw values could overflow."""
    spans = np.ptp(table, axis=0) + 1e-300
    unit = (table - table.mean(0)) / spans
    return unit / (unit.std(0) + 1e-300), spans * unit.std(0)


# Equalities


def _equalities(table: np.ndarray, terms: np.ndarray) -> Iterator[tuple[int, Limit]]:
    """Each with the term that it determines, by stepwise regression of every term on the others."""
    if len(table) < 4 or len(terms) < 2:
        return
    (standard, spreads), (columns, forms) = _standard(table), terms.T
    gram, left = standard.T @ standard / len(table), np.ones(len(terms), dtype=bool)
    while True:
        found = []
        for pool in (left & (forms != LOG), left & (forms != PLAIN), left):
            # Most designs end here: no combination at all comes close to a constant.
            if pool.sum() > 1 and np.linalg.eigvalsh(gram[pool][:, pool])[0] < SCATTER**2:
                for target in np.flatnonzero(pool & (forms < 0)).tolist():
                    others = np.flatnonzero(pool & (columns != columns[target]))
                    found.append((*_stepwise(gram, len(table), target, others), target))
        for evidence, used, target in sorted(found, reverse=True):
            if evidence < 2 * SIGNIFICANT:
                return
            if limit := _equality(table, standard, spreads, terms, target, used):
                # That of the largest weight is likeliest to have been derived from the others.
                derived = int(np.argmax(abs(limit.weights) * spreads * (forms < 0)))
                left &= columns != columns[derived]
                yield derived, limit
                break
        else:
            return


def _stepwise(
    gram: np.ndarray, count: int, target: int, others: np.ndarray
) -> tuple[float, list[int]]:
    """The evidence of the best regression by forward selection and then backward elimination."""

    def evidence(unexplained: float, size: int) -> float:
        if unexplained > SCATTER**2:
            return -np.inf
        # The leading term of the F test's tail, which does not underflow.
        half = (count - 1 - size) / 2
        tail = (
            half * np.log(max(unexplained, 1e-12)) - np.log(half) - special.betaln(half, size / 2)
        )
        return float(-tail - _log_choose(len(others), size) - np.log(3 * len(gram)))

    rest, path, best = gram.copy(), list[int](), (-np.inf, list[int]())
    for _ in range(min(len(others), count - 3)):
        own = rest.diagonal()[others]
        if own.max() < 1e-10 or rest[target, target] < 1e-12:
            break
        gains = np.where(own >= 1e-10, rest[target, others] ** 2 / own.clip(1e-10), -1)
        path.append(new := int(others[gains.argmax()]))
        rest -= np.outer(rest[new], rest[new] / rest[new, new])
        best = max(best, (evidence(rest[target, target], len(path)), path.copy()))
    used = best[1].copy()
    while len(used) > 1:
        inverse = np.linalg.inv(gram[np.ix_(used, used)])
        slopes = np.linalg.solve(gram[np.ix_(used, used)], gram[target, used])
        losses = slopes**2 / inverse.diagonal()
        unexplained = 1 - slopes @ gram[target, used] + losses.min()
        del used[losses.argmin()]
        best = max(best, (evidence(unexplained, len(used)), used.copy()))
    return best


def _equality(
    table: np.ndarray,
    standard: np.ndarray,
    spreads: np.ndarray,
    terms: np.ndarray,
    target: int,
    used: list[int],
) -> Limit | None:
    """With round weights and a round value, if those fit as well."""
    count, freedom = len(table), len(table) - 1 - len(used)
    weights = np.eye(len(terms))[target]
    slopes = np.linalg.lstsq(standard[:, used], standard[:, target])[0]
    weights[used] = -slopes * spreads[target] / spreads[used]
    scatter = np.std(table @ weights / spreads[target]) * spreads[target] * np.sqrt(count / freedom)
    # A few large values can carry a regression, so the spread is a robust one.
    if scatter > SCATTER * stats.median_abs_deviation(np.unique(table[:, target]), scale="normal"):
        return None
    exact, leverage = 1e-7 * spreads[target], 1 + (len(used) + 1) / freedom
    for digits in (1, 2, 3, 4):
        tried = np.array([float(f"{weight:.{digits}g}") for weight in weights])
        if np.ptp(table @ tried) <= 1.5 * np.ptp(table @ weights) * leverage + exact:
            weights, leverage = tried, 1
            break
    sums = table @ weights
    product = (terms[weights != 0, 1] == LOG).all() and abs(sums.mean()) < 700
    mean = np.exp(sums.mean()) if product else sums.mean()
    rounded = np.array([float(f"{mean:.{digits}g}") for digits in range(1, 18)])
    centres = np.r_[0, np.log(rounded) if product else rounded]
    centre = centres[np.argmax(abs(centres - sums.mean()) <= 3 * scatter / count**0.5 + exact)]
    # Parameters of few levels agree by chance, as they can be arranged in few ways.
    ways = (
        special.gammaln(count + 1)
        - special.gammaln(1 + np.unique(table[:, target], return_counts=True)[1]).sum()
    )
    fractions = set(weights) <= {0, 1} and centre in (1, 100) and len(used) > 1
    if (
        ways - _log_choose(len(np.unique(terms[:, 0])), len(used) + 1) < SIGNIFICANT
        and not fractions
    ):
        return None
    widest = np.max(abs(weights) * np.ptp(table, axis=0))
    half = max(
        abs(sums - centre).max() + TOLERATED * widest * (scatter > exact) / 2,
        stats.t.isf(0.001, freedom) * scatter * leverage**0.5,
        TOLERATED * widest,
    )
    rounding = sum(abs(weights[i]) * _rounding(table, terms, i) for i in [target, *used])
    seen = (centre,) * 2 if (abs(sums - centre) <= rounding + 10 * exact).all() else None
    return Limit(weights, EQUAL, seen or (sums.min(), sums.max()), (centre - half, centre + half))


def _rounding(table: np.ndarray, terms: np.ndarray, term: int) -> np.ndarray | float:
    """How far a table's decimal places or significant digits could have moved a term."""
    column, form = terms[term]
    if form >= 0:
        return 0.0
    values = table[:, (terms == (column, PLAIN)).all(1).argmax()]
    decades, step = 10 ** np.floor(np.log10(abs(values) + 1e-300)), np.zeros(len(values))
    for unit in (decades, decades.max()):
        for digits in range(8):
            steps = values / unit * 10**digits
            if np.allclose(steps, steps.round(), rtol=0, atol=1e-3):
                step = np.maximum(step, unit / 10**digits)
                break
    return step / 2 / (values if form == LOG else 1)


# Inequalities


def _bounds(table: np.ndarray, forms: np.ndarray) -> Iterator[Limit]:
    """Weighted sums with an upper bound, in plain values or in logarithms, by a beam search."""
    if len(table) < 8:
        return
    few = table[:: 1 + len(table) // MOST_RUNS]
    for form in (PLAIN, LOG):
        own = np.flatnonzero(forms == form)
        if len(own) < 2:
            continue
        ranks = _standard(stats.rankdata(few[:, own], axis=0))[0]
        beam = list(np.vstack([np.eye(len(own)), -np.eye(len(own))]))
        for size in range(2, len(own) + 1):
            grown = _grown(beam, few[:, own], ranks)
            searched = _log_choose(len(own), size) + (size + 1) * np.log(2) + np.log(size)
            for evidence, found in grown:
                if evidence - searched > SIGNIFICANT:
                    weights = np.zeros(len(forms))
                    weights[own] = found
                    yield _bound(table, weights, evidence - searched)
            if not (beam := [found for evidence, found in grown if evidence > SIGNIFICANT / 2]):
                break


def _grown(
    beam: list[np.ndarray], table: np.ndarray, ranks: np.ndarray
) -> list[tuple[float, np.ndarray]]:
    """Sums with one more term. A bound makes its terms correlate, which says which to try."""
    sums = table @ np.transpose(beam)
    ties = _standard(stats.rankdata(sums, axis=0))[0].T @ ranks * (np.array(beam) == 0)
    found: dict[bytes, tuple[float, np.ndarray]] = {}
    for place in np.argsort(-abs(ties), axis=None, kind="stable")[: 4 * BEAM].tolist():
        row, new = divmod(place, table.shape[1])
        if abs(ties[row, new]) < len(table) ** 0.5:  # One standard error.
            break
        sign = -np.sign(ties[row, new])
        pairs = np.unique(sums[:, row] + 1j * sign * table[:, new])  # A lot counts once.
        spreads = _standard(np.column_stack([pairs.real, pairs.imag]))[1]
        ratios = [1.0, *(float(f"{x:.2g}") for x in RATIOS * spreads[0] / spreads[1])]
        evidence = _unmixed(pairs.real, np.outer(ratios, pairs.imag))
        # Equal weights are one guess, and all the others many.
        evidence[1:] -= np.log(len(RATIOS))
        if (abs(beam[row][beam[row] != 0]) != 1).any():
            evidence -= np.log(len(RATIOS))
        weights = beam[row].copy()
        weights[new] = sign * ratios[evidence.argmax()]
        key = np.sign(weights).astype(int).tobytes()
        if key not in found or evidence.max() > found[key][0]:
            found[key] = float(evidence.max()), weights
    return sorted(found.values(), key=lambda item: -item[0])[:BEAM]


def _unmixed(first: np.ndarray, seconds: np.ndarray) -> np.ndarray:
    """The evidence in max(first + second), for each row of `seconds`, against shuffled partners.

    The shuffles that keep it as low are counted exactly: from the greatest of `second` down, each
    may have any partner that is small enough and not yet taken. `first` is sorted.
    """
    most = (first + seconds).max(1, keepdims=True) + 1e-9 * np.ptp(first)
    partners = np.searchsorted(first, most - np.sort(seconds)[:, ::-1], side="right")
    taken = np.arange(len(first))
    return -np.log((partners - taken).clip(1) / (len(first) - taken)).sum(1)


def _bound(table: np.ndarray, weights: np.ndarray, evidence: float) -> Limit:
    """The margin is the span of the four greatest sums, as in estimates of a sample's end point."""
    sums = np.unique(table @ weights)
    most = sums[-1] + max(sums[-1] - sums[-4:][0], TOLERATED * np.ptp(sums))
    if sorted(weights[weights != 0]) == [-1, 1] and sums[-1] <= 0 < most:  # One below another.
        most = 0.0
    return Limit(weights, BOUND, (-np.inf, sums[-1]), (-np.inf, most), evidence)


# Other empty parts


def _holes(runs: np.ndarray, varies: np.ndarray, worded: np.ndarray) -> Iterator[Hole]:
    """Empty rectangles in two parameters, between quantiles, by Fisher's exact test."""
    columns = np.flatnonzero(varies).tolist()
    if len(runs) < 12:
        return
    cuts = {i: _Cuts.of(runs[:, i], worded=worded[i]) for i in columns}
    factorials = special.gammaln(1 + np.arange(len(runs) + 1))
    for i, j in combinations(columns, 2):
        a, b = cuts[i], cuts[j]
        rows = np.arange(len(runs))
        if len(runs) > max(a.levels, b.levels) > BINS // 2:  # A lot counts once.
            rows = np.unique(runs[:, i] + 1j * runs[:, j], return_index=True)[1]
        cells = np.bincount(a.bins[rows] * b.size + b.bins[rows], minlength=a.size * b.size)
        if (counts := cells.reshape(a.size, b.size)).all():
            continue
        x, y, n = (
            (a.spans @ counts.sum(1)).astype(int),
            (b.spans @ counts.sum(0)).astype(int),
            len(rows),
        )
        p, q = np.nonzero(a.spans @ counts @ b.spans.T == 0)
        evidence = factorials[n] + factorials[n - x[p] - y[q]] - factorials[n - x[p]]
        evidence -= factorials[n - y[q]] + a.costs[p] + b.costs[q] + _log_choose(len(columns), 2)
        covered = np.zeros(counts.shape, dtype=bool)
        for k in sorted(np.flatnonzero(evidence > SIGNIFICANT), key=lambda k: -evidence[k]):
            cover = np.outer(a.spans[p[k]], b.spans[q[k]]) > 0
            if covered[cover].mean() <= 0.5:
                covered |= cover
                yield Hole((i, j), np.array([a.ends[p[k]], b.ends[q[k]]]), evidence[k])


class _Cuts(NamedTuple):
    """A parameter in bins, and the stretches of those that can be the side of a hole."""

    bins: np.ndarray
    size: int
    levels: int
    spans: np.ndarray
    """(K, size): ones in each stretch."""
    ends: np.ndarray
    costs: np.ndarray
    """The evidence that the choice takes. Few stretches reach an end of the range."""

    @classmethod
    def of(cls, values: np.ndarray, *, worded: bool) -> "_Cuts":
        levels = np.unique(values)
        size = len(levels) if worded else min(BINS, len(levels))
        heads = np.arange(size) * len(levels) // size
        first, last = (np.arange(size),) * 2 if worded else np.triu_indices(size)
        spans = (first[:, None] <= np.arange(size)) & (np.arange(size) <= last[:, None])
        inner = (first > 0).astype(int) + (last < size - 1)
        if worded:
            ends, costs = levels[:, None] + [-0.5, 0.5], np.full(size, np.log(size))
        else:
            edges = np.r_[-np.inf, (levels[heads[1:] - 1] + levels[heads[1:]]) / 2, np.inf]
            ends = np.column_stack([edges[first], edges[last + 1]])
            costs = np.log(2 * np.bincount(inner)[inner])
        bins = np.searchsorted(levels[heads], values, side="right") - 1
        return cls(bins, size, len(levels), spans.astype(float), ends, costs)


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
    parts = [*sorted(holes, key=lambda x: x.evidence), *sorted(bounds, key=lambda x: x.evidence)]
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
    kept = kept[: max(1, np.sum(spent <= 2 * ALARMS * len(runs)))]
    return [x for x in kept if isinstance(x, Limit)], [x for x in kept if isinstance(x, Hole)]


def _sides(part: Limit | Hole) -> float:
    """How many runs of the same number again would lie beyond it, roughly."""
    if isinstance(part, Hole):
        return np.isfinite(part.ends).sum() / 2
    return 1 / 4 if part.allowed[1] == 0 else 3 / 4 * np.count_nonzero(part.weights)


# Runs that failed or were left out


def _frontiers(good: np.ndarray, bad: np.ndarray, axes: np.ndarray, kind: int) -> Iterator[Limit]:
    """Planes with only bad runs beyond them: across one parameter, two or all."""
    if not len(bad) or not len(axes) or not len(good):
        return
    count, size = len(good) + len(bad), len(axes)
    standard, spreads = _standard(np.vstack([good, bad])[:, axes])
    eye, inside, beyond = np.eye(size), standard[: len(good)], standard[len(good) :]
    families = [np.vstack([eye, -eye])]
    if size > 1:
        ties = np.argsort(-abs(beyond.mean(0)))[:4]
        turns = [(np.cos(x), np.sin(x)) for x in np.arange(32) * np.pi / 16 if x % (np.pi / 2)]
        families.append(np.vstack([turns @ eye[list(pair)] for pair in combinations(ties, 2)]))
    costs = [np.log(2 * size), np.log(14 * size * max(size - 1, 1))][: len(families)]
    if size > 2 and (plane := _separating(inside, beyond)) is not None:
        families.append(plane[None])
        # Cover's count of the ways in which a plane can split the runs.
        costs.append(np.log(2) + special.logsumexp(_log_choose(count - 1, np.arange(size + 1))))
    directions, cost = np.vstack(families), np.repeat(costs, list(map(len, families)))
    past = beyond @ directions.T > (inside @ directions.T).max(0) + 1e-9
    spare = ALARMS * count
    while (counts := past.sum(0)).any():
        evidence = _log_choose(count, counts) - _log_choose(len(bad), counts) - cost
        # The last few runs along one parameter raise few alarms, even if they are bad by chance.
        cheap = (cost == cost[0]) & (counts > 0) & (counts <= spare)
        evidence[cheap] = evidence[cheap].clip(SIGNIFICANT)
        if evidence[best := evidence.argmax()] < -np.log(0.05):
            return
        weights = np.zeros(good.shape[1])
        weights[axes] = directions[best] / spreads
        weights /= abs(weights[axes[abs(directions[best]).argmax()]])
        most, least = (good @ weights).max(), (bad[past[:, best]] @ weights).min()
        margin = min(TOLERATED * np.ptp(good @ weights), (least - most) / 2)
        yield Limit(weights, kind, (-np.inf, most), (-np.inf, most + margin))
        past[past[:, best]], spare = False, 0


def _separating(good: np.ndarray, bad: np.ndarray) -> np.ndarray | None:
    """The normal of a plane between the two, with the least sum of weights: a linear program."""
    if len(bad) <= good.shape[1]:  # Too few to be evidence.
        return None
    rows = np.vstack([np.c_[good, np.ones(len(good))], -np.c_[bad, np.ones(len(bad))]])
    costs = np.r_[np.ones(good.shape[1]), 0]
    found = optimize.linprog(np.r_[costs, costs], np.c_[rows, -rows], -np.ones(len(rows)))
    return np.subtract(*np.split(found.x, 2))[:-1] if found.success else None


def _with_reach(region: Region, size: int) -> Region:
    """Bad runs that gather, by a join-count test, mark a zone. Strays mark only their own spot."""
    if not len(region.bad) or not len(region.good):
        return region
    good, bad = (np.unique(x, axis=0) for x in (region.good, region.bad))
    cases, is_bad = np.vstack([good, bad]), np.arange(len(good) + len(bad)) >= len(good)

    def neighbours(relevance: np.ndarray, rows: np.ndarray) -> np.ndarray:
        places = replace(region, relevance=relevance).places(cases)
        return KDTree(places).query(places[rows], range(2, min(5, len(places) + 1)))[1]

    around = neighbours(region.relevance, is_bad | True)
    shuffled = np.random.default_rng(0).permuted(np.tile(is_bad, (200, 1)), axis=1)
    most, *chance = (np.sum(x[around[x]]) for x in (is_bad, *shuffled))
    if np.mean(np.array(chance) >= most) >= ALARMS:
        # Among runs at random, a case is that near a bad one with odds of reach^size bad to good.
        return replace(region, reach=min(1, ALARMS / 2 * len(good) / len(bad)) ** (1 / size))
    # Backward elimination: a parameter counts for little if the bad runs gather more without it.
    relevance = region.relevance
    for i in [*range(len(relevance))] * 2:
        tried = np.where(np.arange(len(relevance)) == i, SLIGHT, relevance)
        if relevance[i] == 1 and (joins := is_bad[neighbours(tried, is_bad)].sum()) > most:
            relevance, most = tried, joins
    return replace(region, relevance=relevance)
