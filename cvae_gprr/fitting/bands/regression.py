"""A variance as a product of powers of covariates: Harvey's multiplicative model."""

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from cvae_gprr.core.scaling import subset

MOST_READINGS = 30_000
PRIOR_DEVIATION = 0.5
STEEPEST = 2.5


def fit_slopes(
    errors: np.ndarray, covariates: Sequence[np.ndarray], prior: Sequence[float | None]
) -> np.ndarray:
    """The powers, for `errors` (n, M). A `prior` of None keeps a covariate out.

    The likelihood is Laplace's, since errors have heavy tails. A run's readings are far from
    independent, so against the prior each run counts as two.
    """
    seen = np.flatnonzero(np.isfinite(errors))
    seen = seen[subset(len(seen), MOST_READINGS)]
    x = np.column_stack([np.broadcast_to(c, errors.shape).flat[seen] for c in covariates])
    x = np.column_stack([x - x.mean(0), np.ones(len(x))])
    sizes = abs(errors.flat[seen]) / (np.nanmean(abs(errors)) + 1e-300) + 1e-9
    mean = np.array([slope or 0 for slope in (*prior, 0)], dtype=float)
    precision = np.append(np.full(len(prior), 1 / (2 * len(errors) * PRIOR_DEVIATION**2)), 0)

    def loss(slopes: np.ndarray) -> tuple[float, np.ndarray]:
        logs, pull = x @ slopes / 2, precision * (slopes - mean)
        ratios = sizes * np.exp(-logs.clip(-100, 100))
        value = np.mean(ratios + logs) + pull @ (slopes - mean) / 2
        return value, x.T @ (1 - ratios) / (2 * len(x)) + pull

    bounds = [(0, 0 if slope is None else STEEPEST) for slope in prior] + [(-50, 50)]
    return scipy.optimize.minimize(loss, mean, jac=True, bounds=bounds).x[:-1]
