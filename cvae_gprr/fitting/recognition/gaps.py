"""Fill the gaps of a snapshot matrix, so that only its readings shape the modes."""

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.interpolation import inverse_distance

RANKS = (1, 2, 3, 4, 5, 6, 8, 10, 13, 16, 20, 25, 32, 40, 50)
ITERATIONS = 12
PROBE_SHARE, MOST_PROBES = 0.04, 50_000


def fill_gaps(points: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """Everson and Sirovich's iterated POD, or interpolation in space where that does better.

    The rank grows step by step, since a high one would keep whatever the gaps first held. A few
    readings are hidden meanwhile, and decide when to stop.
    """
    gaps, rng = np.isnan(matrix), np.random.default_rng(0)
    probes = rng.integers(matrix.size, size=min(MOST_PROBES, 1 + int(PROBE_SHARE * matrix.size)))
    probes = probes[~gaps.flat[probes]]
    hidden = gaps.copy()
    hidden.flat[probes] = True
    filled = _interpolated(points, matrix, hidden)

    def miss() -> float:
        return float(np.sum((filled.flat[probes] - matrix.flat[probes]) ** 2))

    best, least, worse = filled[gaps], miss(), 0
    coefficients, previous = np.empty((len(matrix), 0)), np.inf
    for rank in (rank for rank in RANKS if rank < min(matrix.shape) - 1):
        fresh = rng.standard_normal((len(matrix), rank - coefficients.shape[1]))
        coefficients = np.hstack([coefficients, fresh])
        for _ in range(ITERATIONS):
            # One step of subspace iteration keeps the modes up with the changing matrix.
            mean = filled.mean(0)
            modes = np.linalg.qr(filled.T @ coefficients - np.outer(mean, coefficients.sum(0)))[0]
            coefficients = filled @ modes - mean @ modes
            np.copyto(filled, coefficients @ modes.T + mean, where=hidden)
        worse, previous = worse + 1 if miss() > 0.99 * previous else 0, miss()
        if previous < least:
            best, least = filled[gaps], previous
        if worse == 2:
            break
    filled[~gaps], filled[gaps] = matrix[~gaps], best
    if (blind := gaps.all(0)).any():
        filled[:, blind] = inverse_distance(
            KDTree(points[~blind]), filled[:, ~blind].T, points[blind]
        ).T
    return filled


def _interpolated(points: np.ndarray, matrix: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The mean field, plus each snapshot's own departure from it at nearby points."""
    filled = np.where(gaps, 0, matrix)
    mean = filled.sum(0) / np.maximum((~gaps).sum(0), 1)
    for row, gap in zip(filled, gaps, strict=True):
        row[gap] = mean[gap]
        if gap.any() and not gap.all():
            departure = (row - mean)[~gap, None]
            row[gap] += inverse_distance(KDTree(points[~gap]), departure, points[gap])[:, 0]
    return filled
