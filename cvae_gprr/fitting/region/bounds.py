"""Sums, products and ratios of parameters that stay below a limit."""

from collections.abc import Iterator

import numpy as np
from scipy import stats

from cvae_gprr.fitting.region.evidence import SIGNIFICANT, Limit, log_choose, standardised
from cvae_gprr.model.bands import TOLERATED
from cvae_gprr.model.region import (
    BOUND,
    LOG,
    PLAIN,
)

RATIOS = 2.0 ** np.linspace(-2, 2, 17)
"""The weights that a term of a bound may have, beside those before it, in standard units."""
BEAM, MOST_RUNS = 12, 2000


def find_bounds(table: np.ndarray, forms: np.ndarray) -> Iterator[Limit]:
    """Weighted sums with an upper bound, in plain values or in logarithms, by a beam search."""
    if len(table) < 8:
        return
    few = table[:: 1 + len(table) // MOST_RUNS]
    for form in (PLAIN, LOG):
        own = np.flatnonzero(forms == form)
        if len(own) < 2:
            continue
        ranks = standardised(stats.rankdata(few[:, own], axis=0))[0]
        beam = list(np.vstack([np.eye(len(own)), -np.eye(len(own))]))
        for size in range(2, len(own) + 1):
            grown = _grown(beam, few[:, own], ranks)
            searched = log_choose(len(own), size) + (size + 1) * np.log(2) + np.log(size)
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
    ties = standardised(stats.rankdata(sums, axis=0))[0].T @ ranks * (np.array(beam) == 0)
    found: dict[bytes, tuple[float, np.ndarray]] = {}
    for place in np.argsort(-abs(ties), axis=None, kind="stable")[: 4 * BEAM].tolist():
        row, new = divmod(place, table.shape[1])
        if abs(ties[row, new]) < len(table) ** 0.5:  # One standard error.
            break
        sign = -np.sign(ties[row, new])
        pairs = np.unique(sums[:, row] + 1j * sign * table[:, new])  # A lot counts once.
        spreads = standardised(np.column_stack([pairs.real, pairs.imag]))[1]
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
