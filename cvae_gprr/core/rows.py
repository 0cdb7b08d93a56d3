"""Equal rows of a table."""

import numpy as np


def distinct(table: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where each distinct row first comes, in sorted order, and for each row which one it is.

    `np.unique(table, axis=0)` gives the same, many times slower.
    """
    order = np.lexsort(table.T[::-1]) if table.shape[1] else np.arange(len(table))
    ordered = table[order]
    new = np.r_[True, (ordered[1:] != ordered[:-1]).any(1)][: len(table)]
    group = np.empty(len(table), dtype=np.int64)
    group[order] = np.cumsum(new) - 1
    return order[new], group
