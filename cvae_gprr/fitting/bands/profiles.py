"""The usual shape of some errors over the points."""

import numpy as np

from cvae_gprr.core.interpolation import nearest

NEIGHBOURHOODS = (1, 3, 9, 27, 81)
GROUPS = 4
POOLED = 0.02
"""The share of the mean over all points. A few runs have no error in places, by chance."""


def fit_profile(
    points: np.ndarray, cells: np.ndarray, shapes: np.ndarray, runs: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The log of the squared local mean of `shapes` (n, M), which lie in `cells` of `points`.

    Returns it at the points, and at each entry as other runs give it. The neighbourhood is the one
    that predicts other runs best.
    """
    around = nearest(points, points, NEIGHBOURHOODS[-1])[1]
    columns = np.minimum(NEIGHBOURHOODS, around.shape[1]) - 1

    def means(rows: np.ndarray) -> np.ndarray:
        seen = np.isfinite(shapes) & rows[:, None]
        sums, counts = (np.bincount(cells[seen], w, len(points)) for w in (shapes[seen], None))
        overall = sums.sum() / counts.sum() if counts.any() else 1.0
        sums, counts = (x[around].cumsum(1)[:, columns] for x in (sums, counts))
        return ((1 - POOLED) * (sums + 0.1 * overall) / (counts + 0.1) + POOLED * overall).T

    others = np.empty((len(columns), *shapes.shape))
    groups = np.unique(runs, return_inverse=True)[1] % GROUPS
    for group in np.unique(groups):
        others[:, groups == group] = means(groups != group)[:, cells[groups == group]]
    best = np.argmin([np.nanmean(shapes / mean + np.log(mean)) for mean in others])
    return 2 * np.log(means(groups >= 0)[best]), 2 * np.log(others[best])
