"""The peer to beat: one Matern 5/2 kernel for all points, each with its own mean and scale.

Where runs have their own points, it is one GP over parameters and coordinates, on at most 4,000
readings.
"""

from typing import Any

import numpy as np
import torch
from scipy.optimize import minimize


def kernel(a: torch.Tensor, b: torch.Tensor, logs: torch.Tensor) -> torch.Tensor:
    a, b = a / logs[:-1].exp(), b / logs[:-1].exp()
    r = (5 * (((a * a).sum(1)[:, None] + (b * b).sum(1) - 2 * a @ b.T).clamp(min=0) + 1e-20)).sqrt()
    return 1 + (1 + r + r * r / 3) * torch.exp(-r)


def regress(
    inputs: np.ndarray, targets: np.ndarray, new: np.ndarray, sample: int
) -> tuple[np.ndarray, ...]:
    """Mean and deviation at `new`. `sample` rows fit the hyperparameters, with a weak prior."""
    low, span, centre = inputs.min(0), np.ptp(inputs, axis=0), targets.mean(0)
    span = np.where(span > 0, span, 1)
    x, z, y = (
        torch.tensor(a) for a in ((inputs - low) / span, (new - low) / span, targets - centre)
    )
    rows, d = np.random.default_rng(0).permutation(len(x))[:sample], x.shape[1]
    share = y.var(0) / y.var(0).sum()

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        logs: Any = torch.tensor(values, requires_grad=True)
        gram = kernel(x[rows], x[rows], logs) + logs[-1].exp() * torch.eye(len(rows))
        factor, failed = torch.linalg.cholesky_ex(gram.detach())
        if failed:
            return 1e3, np.zeros(d + 1)
        inverse = torch.cholesky_inverse(factor)
        weights = inverse @ y[rows]
        scales = (weights * y[rows]).mean(0) + 1e-300
        prior = (logs[:-1] - 0.5 * np.log(d)).square().sum() / 6 / len(rows)
        (
            (gram * (inverse - (weights * share / scales) @ weights.T)).sum() / 2 / len(rows)
            + prior
        ).backward()
        return float(
            0.5 * share @ scales.log() + factor.diagonal().log().mean() + prior.detach()
        ), logs.grad.numpy()

    start, bounds = np.r_[np.full(d, 0.5 * np.log(d) - 0.7), -6], [(-5, 7)] * d + [(-25, 4)]
    logs = torch.tensor(
        minimize(loss, start, jac=True, bounds=bounds, options={"maxiter": 50, "ftol": 1e-6}).x
    )
    gram, cross, nugget = kernel(x, x, logs), kernel(z, x, logs), logs[-1].exp()
    while (found := torch.linalg.cholesky_ex(gram + nugget * torch.eye(len(x)))).info:
        nugget = 10 * nugget
    weights = torch.cholesky_solve(y, found.L)
    left = 2 + nugget - torch.linalg.solve_triangular(found.L, cross.T, upper=False).square().sum(0)
    return centre + (cross @ weights).numpy(), (
        left.clamp(min=1e-16)[:, None] * (weights * y).mean(0)
    ).sqrt().numpy()


def predict(
    p: np.ndarray, x: np.ndarray, u: np.ndarray, test: np.ndarray
) -> tuple[np.ndarray, ...]:
    """Mean and deviation at the test rows of one field u (D, M), from the other rows."""
    if x.ndim == 2:
        return regress(p[~test], u[~test], p[test], 300)
    both = np.concatenate([np.repeat(p[:, None], u.shape[1], 1), x], 2)
    seen = np.isfinite(u[~test])
    kept = np.random.default_rng(0).permutation(seen.sum())[:4000]
    moments = regress(
        both[~test][seen][kept], u[~test][seen][kept, None], np.vstack(both[test]), 1000
    )
    return tuple(moment.reshape(u[test].shape) for moment in moments)
