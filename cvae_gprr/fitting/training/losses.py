"""The objective and its losses, which take a predicted mean and variance (S, P) and a batch."""

import math
from collections.abc import Callable

import torch
from torch import nn

from cvae_gprr.fitting.training.batches import Batch, Observations


class Objective(nn.Module):
    """The negative ELBO per observation, from one draw of the latents per row of a batch."""

    def __init__(
        self,
        posterior: nn.Module,
        likelihood: nn.Module,
        data: Observations,
        loss: Callable[..., torch.Tensor],
    ) -> None:
        super().__init__()
        self.posterior, self.likelihood, self.data, self.loss = posterior, likelihood, data, loss
        self.observations = int(data.values.isfinite().sum())

    def forward(self, batch: Batch, generator: torch.Generator) -> torch.Tensor:
        mean, std, divergence = self.posterior(batch.rows)
        noise = torch.randn(mean.shape, generator=generator, dtype=mean.dtype, device=mean.device)
        parameters = self.data.parameters.index_select(0, batch.rows)
        moments = self.likelihood(torch.addcmul(mean, std, noise), parameters, batch.sites)
        loss = self.loss(*moments, batch)
        if divergence is None:
            return loss
        return loss + divergence * len(self.data.values) / self.observations  # Once per snapshot.


def gaussian_nll(mean: torch.Tensor, variance: torch.Tensor, batch: Batch) -> torch.Tensor:
    """-log N(values | mean, variance): the paper's loss."""
    losses = 0.5 * ((mean - batch.values).square() / variance + torch.log(2 * math.pi * variance))
    if batch.weights is None:
        return losses.mean()
    return (losses * batch.weights).sum() / batch.weights.sum().clamp(min=1)


class BalancedSquares(nn.Module):
    """Squared error over twice the `noise` variance, for the mean alone.

    Each snapshot is weighted by the inverse of its own running root mean square error, as beta-NLL
    does at beta = 1/2. A few snapshots of large amplitude then cannot drown the others.
    """

    def __init__(self, snapshots: int, noise: float) -> None:
        super().__init__()
        self.noise = noise
        self.levels = nn.Buffer(torch.ones(snapshots, dtype=torch.float32))

    def forward(self, mean: torch.Tensor, _: torch.Tensor, batch: Batch) -> torch.Tensor:
        squares = (mean - batch.values).square()
        errors = (squares if batch.weights is None else squares * batch.weights).mean(1)
        levels = self.levels[batch.rows]
        self.levels[batch.rows] = levels.lerp(errors.detach(), 0.2).clamp(min=self.noise / 4)
        weights = levels.rsqrt()
        return errors @ (weights / (2 * self.noise * weights.sum()))
