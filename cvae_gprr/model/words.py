"""Parameters that are words, as the indicator columns that a fit sees."""

from collections.abc import Sequence

import numpy as np

from cvae_gprr.core.arrays import Array
from cvae_gprr.core.snapshots import Levels


def columns(names: Sequence[str], levels: Levels) -> list[tuple[int, int]]:
    """For each column of a fit, its parameter and the word that it indicates, or -1 for a number.

    Two words need one column. More get one each, so that all are equally far apart.
    """
    found = []
    for i, name in enumerate(names):
        count = len(levels.get(name, ()))
        found += [(i, word) for word in {0: [-1], 2: [1]}.get(count, range(count))]
    return found


def encode(parameters: Array, names: Sequence[str], levels: Levels) -> Array:
    """(S, d), with each word as its place among its levels -> (S, columns)."""
    if not levels:
        return parameters
    owners, words = np.array(columns(names, levels)).T
    values = parameters[:, owners]
    return np.where(words < 0, values, np.equal(values, words.astype(float)))


def decode(row: np.ndarray, names: Sequence[str], levels: Levels) -> np.ndarray:
    """The inverse of `encode`, for one row."""
    case = np.zeros(len(names))
    for (i, word), value in zip(columns(names, levels), row, strict=True):
        case[i] += value if word < 0 else word * (value > 0.5)
    return case
