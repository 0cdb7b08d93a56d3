"""From hyperparameters and data to a posterior mean."""

import torch

from cvae_gprr.core.scaling import subset
from cvae_gprr.fitting.gp.hyperparameters import Hyperparameters
from cvae_gprr.model.regression import Regression

LARGEST_EXACT, INDUCING = 2000, 1000
"""Beyond the first count of rows a posterior is sparse, with the second as inducing points."""


def root(gram: torch.Tensor, noise: float) -> torch.Tensor:
    """The Cholesky factor of gram + noise I. A noise that served a sample may need raising."""
    while True:
        noisy = gram.clone()
        noisy.diagonal().add_(noise)
        factor, failed = torch.linalg.cholesky_ex(noisy)
        if not failed:
            return factor
        if not noise < gram.diagonal().mean():
            raise torch.linalg.LinAlgError("The kernel matrix is not positive definite.")
        noise *= 10


def regress(found: Hyperparameters, inputs: torch.Tensor, targets: torch.Tensor) -> Regression:
    kernel = found.kernel
    if len(inputs) <= LARGEST_EXACT:
        weights = torch.cholesky_solve(targets, root(kernel(inputs, inputs), found.noise))
        return Regression(kernel=kernel, centres=inputs, weights=weights)
    # Titsias's posterior mean: ridge regression on the whitened kernel at the centres.
    centres = inputs[subset(len(inputs), INDUCING)]
    whitener = root(kernel(centres, centres), 1e-10)
    features = torch.linalg.solve_triangular(whitener, kernel(centres, inputs), upper=False)
    solution = torch.cholesky_solve(features @ targets, root(features @ features.T, found.noise))
    weights = torch.linalg.solve_triangular(whitener.T, solution, upper=True)
    return Regression(kernel=kernel, centres=centres, weights=weights)
