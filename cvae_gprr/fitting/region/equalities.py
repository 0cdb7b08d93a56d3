"""Parameters that follow from others, as the fractions of a mixture do."""

from collections.abc import Iterator

import numpy as np
from scipy import special, stats

from cvae_gprr.fitting.region.evidence import SIGNIFICANT, Limit, log_choose, standardised
from cvae_gprr.model.bands import TOLERATED
from cvae_gprr.model.region import (
    EQUAL,
    LOG,
    PLAIN,
)

SCATTER = 0.1
"""The most that an equality may leave unexplained, as a share of a parameter's spread."""


def find_equalities(table: np.ndarray, terms: np.ndarray) -> Iterator[tuple[int, Limit]]:
    """Each with the term that it determines, by stepwise regression of every term on the others."""
    if len(table) < 4 or len(terms) < 2:
        return
    (standard, spreads), (columns, forms) = standardised(table), terms.T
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
        return float(-tail - log_choose(len(others), size) - np.log(3 * len(gram)))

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
        ways - log_choose(len(np.unique(terms[:, 0])), len(used) + 1) < SIGNIFICANT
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
