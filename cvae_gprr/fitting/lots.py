"""Whether the parameters show that the runs came in lots, which the user has not said."""

import numpy as np

from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.core.tree import Tree

LEAST_LOTS = 3
ROUND = 1e-6
"""A designed level has at most two digits, or lies on an even grid, to this precision."""


def lots(snapshots: Snapshots) -> Tree | None:
    """The `parameters` that are constant within each lot, and the `count` of lots.

    The levels of a factorial design repeat too. A lot shows in parameters that change only
    together, or in one whose few values were measured rather than chosen.
    """
    table, names, best = snapshots.parameters, snapshots.parameter_names, None
    if not names:
        return None
    codes = np.column_stack([np.unique(column, return_inverse=True)[1] for column in table.T])
    counts = codes.max(0) + 1
    for i in np.flatnonzero((counts >= LEAST_LOTS) & (2 * counts <= len(table))).tolist():
        pairs = np.array([len(np.unique(codes[:, i] * len(table) + other)) for other in codes.T])
        own = np.flatnonzero((pairs == counts[i]) & (counts > 1)).tolist()
        measured = names[i] not in snapshots.levels and not _designed(np.unique(table[:, i]))
        # If nothing else varies, the lots are repeats, which are held out together anyway.
        if (len(own) > 1 or measured) and (pairs > counts[i]).any():
            found: Tree = {"parameters": [names[j] for j in own], "count": int(counts[i])}
            best = found if best is None or found["count"] > best["count"] else best
    return best


def _designed(levels: np.ndarray) -> bool:
    rounded = np.array([float(f"{x:.2g}") for x in levels])
    if len(levels) < 5 or np.allclose(levels, rounded, rtol=ROUND, atol=0):
        return True
    axes = [levels, np.log(levels)] if levels[0] > 0 else [levels]
    multiples = (np.diff(x) / np.diff(x).min() for x in axes)
    return any(abs(m - m.round()).max() < 0.02 and m.max() < 10 for m in multiples)
