"""Which snapshots repeat one run. They are held out together, or one would vouch for another."""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

# The widest group, as a share of each parameter's range. It is no round number, so that the step
# of an even sweep never ties with it and leaves the outcome to rounding.
WIDEST = 1e-3 * 2**0.5
# A group of more rows than this must be this many times its width away from all others. The low
# end of a parameter that spans decades is narrow too, but does not stand apart.
CROWD = 8
NEIGHBOURS = 16


def run_groups(parameters: np.ndarray) -> np.ndarray:
    """Labels (D,) from 0 up, equal for rows of `parameters` (D, d) that all but coincide.

    This is single linkage at ever shorter distances. A cluster becomes a group once it is narrow,
    and no wider than its distance to the rest, so a dense sweep falls apart instead of chaining.
    The labels follow the sorted rows, whatever their order, units and offsets.
    """
    rows, row = np.unique(parameters, axis=0, return_inverse=True)
    low, high = rows.min(0), rows.max(0)
    varies = high - low > 1e-13 * np.maximum(abs(low), abs(high))
    unit = (rows - low) / np.where(varies, high - low, np.inf)

    count, reach = len(rows), CROWD * WIDEST
    gaps, ends = KDTree(unit).query(unit, NEIGHBOURS, p=np.inf, distance_upper_bound=reach)
    first, pending = np.arange(count), np.arange(count)
    while len(pending):
        starts, slots = np.nonzero(gaps[pending] <= reach)
        links = pending[starts], ends[pending[starts], slots]
        graph = coo_array((np.ones(len(starts)), links), shape=(count, count))
        cluster = connected_components(graph, directed=False)[1][pending]
        order = np.lexsort([pending, cluster])
        pending = pending[order]
        _, heads, sizes = np.unique(cluster[order], return_index=True, return_counts=True)
        members = unit[pending]
        width = (np.maximum.reduceat(members, heads) - np.minimum.reduceat(members, heads)).max(1)
        narrow = width <= np.minimum(WIDEST, np.where(sizes > CROWD, reach / CROWD, reach))
        first[pending] = np.repeat(pending[heads], sizes)
        pending, reach = pending[np.repeat(~narrow, sizes)], reach / 2
    return np.unique(first, return_inverse=True)[1][row.ravel()]  # NumPy 2.0.0 gives `row` 2 axes.
