"""The separate modes of a sample."""

import numpy as np

VALLEY, LEAST = 10, 0.03
"""Modes are apart where the density falls tenfold between them. Each holds at least 3 %."""


def modes(draws: np.ndarray) -> list[np.ndarray]:
    """The rows of `draws` (S, k) in each mode, the heaviest first."""
    least = max(round(LEAST * len(draws)), 2 * draws.shape[1] + 2)
    found, pending = [], [np.arange(len(draws))]
    while pending:
        rows = pending.pop()
        cuts = ((column, _valley(np.sort(column), least)) for column in draws[rows].T)
        below = next((column < cut for column, cut in cuts if cut is not None), None)
        if below is None:
            found.append(rows)
        else:
            pending += [rows[below], rows[~below]]
    return sorted(found, key=len, reverse=True)


def _valley(ordered: np.ndarray, least: int) -> float | None:
    """Where a run of draws is spread far more widely than those on either side usually are."""
    marks = ordered[:: least // 3 + 1]
    spans = np.diff(marks)
    for i in (3 + np.argsort(-spans[3:-3])[:3]).tolist():
        if spans[i] > VALLEY * max(np.median(spans[:i]), np.median(spans[i + 1 :])) > 0:
            inside = ordered[(ordered >= marks[i]) & (ordered <= marks[i + 1])]
            widest = np.diff(inside).argmax()
            return float(inside[widest : widest + 2].mean())
    return None
