"""From hyperparameters and data to a posterior mean."""

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from cvae_gprr.core.scaling import subset
from cvae_gprr.fitting.gp.hyperparameters import Evidence, Hyperparameters
from cvae_gprr.model.regression import Regression

LARGEST_EXACT, INDUCING = 2000, 1000
"""Beyond the first count of rows a posterior is sparse, with the second as inducing points."""


def root(gram: np.ndarray, noise: float) -> np.ndarray:
    """The Cholesky factor of gram + noise I. A noise that served a sample may need raising."""
    while True:
        noisy = gram.copy()
        noisy.flat[:: len(gram) + 1] += noise
        factor, failed = lapack.dpotrf(noisy.T, lower=True, overwrite_a=True)
        if not failed:
            return factor
        if not noise < gram.diagonal().mean():
            raise np.linalg.LinAlgError("The kernel matrix is not positive definite.")
        noise *= 10


def solved(factor: np.ndarray, right: np.ndarray) -> np.ndarray:
    return cho_solve((factor, True), right, check_finite=False)


def whitened(factor: np.ndarray, right: np.ndarray, *, back: bool = False) -> np.ndarray:
    return solve_triangular(factor, right, int(back), lower=True, check_finite=False)


def regress(found: Hyperparameters, rows: Evidence) -> Regression:
    kernel, centres = found.kernel, rows.inputs
    if len(centres) <= LARGEST_EXACT:
        weights = solved(root(rows.covariance(found), found.noise), rows.targets)
        return Regression(kernel=kernel, centres=centres, weights=weights)
    # Titsias's posterior mean: ridge regression on the whitened kernel at the centres.
    inputs, centres = centres, centres[subset(len(centres), INDUCING)]
    whitener = root(kernel(centres, centres), 1e-10)
    features = whitened(whitener, kernel(centres, inputs))
    ridge = root(features @ features.T, found.noise + found.effects)
    weights = whitened(whitener, solved(ridge, features @ rows.targets), back=True)
    return Regression(kernel=kernel, centres=centres, weights=weights)
