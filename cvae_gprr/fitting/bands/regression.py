"""A variance as a product of powers of covariates, Harvey's multiplicative model, up to a limit."""

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from cvae_gprr.core.scaling import subset

MOST_READINGS = 30_000
SLOPE_DEVIATION, LIMIT_DEVIATION = 0.5, 2.0
"""Of the priors."""
STEEPEST = 2.5


def fit_powers(
    errors: np.ndarray,
    covariates: Sequence[np.ndarray],
    prior: Sequence[float | None],
    largest: float,
    groups: int | None = None,
) -> tuple[np.ndarray, float]:
    """The powers for `errors` (n, M), and the limit at which slopes . covariates levels off.

    A `prior` of None keeps a covariate out. The limit's prior is the deviation `largest`: without
    one, a product of powers overshoots the largest errors many times.

    The likelihood is Laplace's, since errors have heavy tails. A run's readings are far from
    independent, so against the priors each run, or each of the `groups`, counts as two.
    """
    seen = np.flatnonzero(np.isfinite(errors))
    seen = seen[subset(len(seen), MOST_READINGS)]
    x = np.column_stack([np.broadcast_to(c, errors.shape).flat[seen] for c in covariates])
    centre, unit = x.mean(0), np.nanmean(abs(errors)) + 1e-30
    x, sizes = np.column_stack([x - centre, np.ones(len(x))]), abs(errors.flat[seen]) / unit + 1e-9
    # The slopes, the intercept and the limit.
    mean = np.array([*(slope or 0 for slope in prior), 0, 2 * np.log(1 + largest / unit)])
    deviations = np.array([*[SLOPE_DEVIATION] * len(prior), np.inf, LIMIT_DEVIATION])
    precision = 1 / (2 * (groups or len(errors)) * deviations**2)

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        logs, pull = np.minimum(x @ values[:-1], values[-1]), precision * (values - mean)
        ratios, below = sizes * np.exp(-logs.clip(-200, 200) / 2), logs < values[-1]
        rates = (1 - ratios) / (2 * len(x))
        slope = np.append((rates * below) @ x, rates @ ~below)
        return np.mean(ratios + logs / 2) + pull @ (values - mean) / 2, slope + pull

    bounds = [(0, 0 if slope is None else STEEPEST) for slope in prior] + [(-50, 50), (0, 200)]
    best = scipy.optimize.minimize(loss, mean, jac=True, bounds=bounds)
    # A limit above every reading has no gradient, so one among them is tried too.
    lower = np.append(best.x[:-1], np.quantile(x @ best.x[:-1], 0.97))
    other = scipy.optimize.minimize(loss, lower, jac=True, bounds=bounds)
    *slopes, intercept, limit = min(best, other, key=lambda found: found.fun).x
    return np.array(slopes), float(limit - intercept + centre @ slopes)
