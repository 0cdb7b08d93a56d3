"""What the searches for a region's parts share.

A sample leaves most of its box empty by chance. So an empty part counts only if parameters that
were drawn independently would hardly have left it so, by an exact test with Bonferroni's correction
for the search. Evidence is the negative logarithm of such a corrected p-value.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

SIGNIFICANT = -np.log(0.01)
ALARMS = 0.02
"""The share of ordinary cases that may be near stray bad runs, and that a bound must exclude."""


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


def log_choose(n: np.ndarray | int, k: np.ndarray | int) -> np.ndarray:
    return special.gammaln(n + 1) - special.gammaln(k + 1) - special.gammaln(n - k + 1)


def standardised(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Standardised columns, and their deviations. Squares of the raw values could overflow."""
    spans = np.ptp(table, axis=0) + 1e-300
    unit = (table - table.mean(0)) / spans
    return unit / (unit.std(0) + 1e-300), spans * unit.std(0)
