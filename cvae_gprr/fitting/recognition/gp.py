"""One Gaussian process per mode (Algorithms 2 and 3 of the paper), in GPyTorch.

A mode's covariance is `outputscale * (k + noise_ratio * I)`, with k the ARD squared exponential.
Everything here is float64 on the CPU, with Cholesky solves at every size.
"""

from collections.abc import Iterable
from functools import cache
from itertools import product

import numpy as np
import scipy.optimize
import torch
from gpytorch.constraints import Positive
from gpytorch.kernels import RBFKernel

from cvae_gprr.core.devices import thread_limit
from cvae_gprr.core.progress import progress
from cvae_gprr.core.scaling import subset
from cvae_gprr.model.gp import JITTER, GaussianProcesses

# For standardised parameters. The floor on the noise keeps clean data factorisable.
LENGTHSCALE_BOUNDS = (1e-2, 1e3)
NOISE_RATIO_BOUNDS = (1e-11, 1e4)
START_LENGTHSCALES = (0.1, 0.4, 1.5, 5.0)
START_NOISE_RATIOS = (1e-3, 0.5)

# Beyond LARGEST_EXACT snapshots, the GPs are sparse, with that many of them as inducing points.
LARGEST_EXACT = 2000
INDUCING = 1000


def _kernel(lengthscale: torch.Tensor) -> RBFKernel:
    kernel = RBFKernel(
        ard_num_dims=len(lengthscale), lengthscale_constraint=Positive(torch.exp, torch.log)
    ).double()
    kernel.lengthscale = lengthscale
    return kernel


def fit_gaussian_processes(
    inputs: np.ndarray, targets: np.ndarray, *, sample: int = LARGEST_EXACT
) -> GaussianProcesses:
    """Fit a GP to each column of `targets` (D, k), by maximum marginal likelihood.

    The likelihood is that of at most `sample` snapshots. The posterior uses all of them.
    """
    rows = subset(len(inputs), sample if len(inputs) <= LARGEST_EXACT else min(sample, INDUCING))
    x, y = torch.tensor(inputs[rows]), torch.tensor(targets[rows])
    # SciPy's BLAS and torch each keep a pool of spinning threads, and here they take turns.
    with thread_limit(1):
        modes = zip(progress(y.T, "Fitting GPs"), _starts(x, y), strict=True)
        logs = torch.stack([_maximise(x, target, start) for target, start in modes])
    return condition(inputs, targets, logs[:, :-1].exp().numpy(), logs[:, -1].exp().numpy())


@torch.no_grad()
def condition(
    parameters: np.ndarray, targets: np.ndarray, lengthscales: np.ndarray, ratios: np.ndarray
) -> GaussianProcesses:
    """The posteriors for given hyperparameters, with the most likely output scales."""
    inputs, sparse = torch.tensor(parameters), len(parameters) > LARGEST_EXACT
    centres = inputs[subset(len(inputs), INDUCING)] if sparse else inputs
    solutions = []
    for y, lengthscale, ratio in zip(
        *map(torch.tensor, (targets.T, lengthscales, ratios)), strict=True
    ):
        kernel = _kernel(lengthscale)
        if sparse:
            solutions.append(_sparse_weights(kernel, inputs, centres, y, max(ratio, JITTER)))
        else:
            solutions.append(_exact_weights(kernel, inputs, y, ratio))
    weights, scales, ratios = (torch.stack(x).numpy() for x in zip(*solutions, strict=True))
    return GaussianProcesses(parameters, centres.numpy(), weights, lengthscales, scales, ratios)


def _exact_weights(
    kernel: RBFKernel, inputs: torch.Tensor, target: torch.Tensor, ratio: torch.Tensor
) -> tuple[torch.Tensor, ...]:
    gram = kernel.forward(inputs, inputs)
    while True:
        try:
            weights = _solve(gram, ratio, target[:, None])[1][:, 0]
            return weights, (weights * target).mean(), ratio
        except torch.linalg.LinAlgError:
            # A noise that served a sample of the snapshots can be too little for all of them.
            if not ratio < 1:
                raise
            ratio = 10 * ratio


def _sparse_weights(
    kernel: RBFKernel,
    inputs: torch.Tensor,
    centres: torch.Tensor,
    target: torch.Tensor,
    ratio: torch.Tensor | float,
) -> tuple[torch.Tensor, ...]:
    """Titsias's posterior mean, as ridge regression on the whitened kernel at the centres."""
    root = torch.linalg.cholesky(
        kernel.forward(centres, centres) + JITTER * torch.eye(len(centres)).double()
    )
    features = torch.linalg.solve_triangular(root, kernel.forward(centres, inputs), upper=False)
    solution = _solve(features @ features.T, ratio, features @ target[:, None])[1]
    residual = target - solution[:, 0] @ features
    outputscale = (residual.square().sum() / ratio + solution.square().sum()) / len(target)
    weights = torch.linalg.solve_triangular(root.T, solution, upper=True)[:, 0]
    return weights, outputscale, torch.as_tensor(ratio, dtype=torch.float64)


def _solve(
    gram: torch.Tensor, ratio: torch.Tensor | float, targets: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    """The Cholesky factor, the weights, and per column the negative log marginal likelihood.

    The likelihood is per snapshot, up to a constant, and already maximised over the output
    scale, which has a closed form. That makes it blind to the scale of a mode.
    """
    noisy = gram.detach().clone()
    noisy.diagonal().add_(ratio)
    factor = torch.linalg.cholesky(noisy)
    weights = torch.cholesky_solve(targets, factor)
    outputscales = (weights * targets).mean(0).clamp(min=1e-300)
    return factor, weights, 0.5 * outputscales.log() + factor.diagonal().log().mean()


def _starts(inputs: torch.Tensor, targets: torch.Tensor) -> np.ndarray:
    """For each mode a likely point of a coarse grid, searched one axis at a time.

    Gradients alone do not do: they vanish where a lengthscale is below the spacing of a parameter
    that takes few values. One factorisation serves all modes.
    """
    dimensions = inputs.shape[1]

    @cache
    def losses(point: tuple[float, ...]) -> list[float]:
        gram = _kernel(inputs.new_tensor(point[:-1])).forward(inputs, inputs)
        return _solve(gram, point[-1], targets)[2].tolist()

    def search(mode: int) -> tuple[float, ...]:
        def best(points: Iterable[tuple[float, ...]]) -> tuple[float, ...]:
            return min(points, key=lambda point: losses(point)[mode])

        point = best(
            (length,) * dimensions + (ratio,)
            for length, ratio in product(START_LENGTHSCALES, START_NOISE_RATIOS)
        )
        for axis in range(dimensions):
            point = best((*point[:axis], x, *point[axis + 1 :]) for x in START_LENGTHSCALES)
        return point

    return np.log([search(mode) for mode in range(targets.shape[1])])


@torch.enable_grad()
def _maximise(inputs: torch.Tensor, target: torch.Tensor, start: np.ndarray) -> torch.Tensor:
    """The logarithms of the most likely lengthscales and noise ratio.

    The gradient with respect to the Gram matrix is known, (K^-1 - a a^T / s^2) / 2, so autograd
    runs through the kernel alone and not through the factorisation.
    """
    kernel = _kernel(torch.ones_like(inputs[0]))

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        kernel.initialize(raw_lengthscale=torch.tensor(logs[:-1]))
        gram, ratio = kernel.forward(inputs, inputs), float(np.exp(logs[-1]))
        try:
            factor, weights, value = _solve(gram, ratio, target[:, None])
        except torch.linalg.LinAlgError:
            return 1e3, np.zeros_like(logs)  # Sends the line search back.
        slope = torch.cholesky_inverse(factor).T
        slope.addr_(weights[:, 0], weights[:, 0], alpha=-1 / (weights[:, 0] * target).mean().item())
        (gradient,) = torch.autograd.grad(gram, kernel.raw_lengthscale, slope)
        return value.item(), np.append(gradient, ratio * slope.trace()) / (2 * len(target))

    if not target.any():
        return torch.tensor(start)
    bounds = np.log([LENGTHSCALE_BOUNDS] * inputs.shape[1] + [NOISE_RATIO_BOUNDS])
    options = {"maxiter": 60, "maxfun": 80, "ftol": 1e-6, "gtol": 1e-4}
    result = scipy.optimize.minimize(
        loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return torch.tensor(result.x)
