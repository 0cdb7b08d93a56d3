"""The distribution of each training snapshot's latents, from which the training loop draws.

Called with snapshot indices (S,), a posterior gives means (S, k), deviations (S, k), and the mean
KL divergence per snapshot that it adds to the loss, if any.
"""

import torch
from torch import nn

from cvae_gprr.model.priors import ConditionalPrior, gaussian
from cvae_gprr.model.relu import ReluNetwork

Latents = tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]


class FixedPosterior(nn.Module):
    """Means and deviations (D, k) that training does not change: the GPs', or N(0, 1)."""

    def __init__(self, mean: torch.Tensor, std: torch.Tensor) -> None:
        super().__init__()
        self.mean = nn.Buffer(mean.float(), persistent=False)
        self.std = nn.Buffer(std.float(), persistent=False)

    def forward(self, rows: torch.Tensor) -> Latents:
        return self.mean.index_select(0, rows), self.std.index_select(0, rows), None


class Encoder(nn.Module):
    """The CVAE's recognition network q(z | snapshot, parameters), and the prior it is held to."""

    def __init__(
        self, snapshots: torch.Tensor, parameters: torch.Tensor, hidden: list[int], rank: int
    ) -> None:
        super().__init__()
        inputs = torch.cat([snapshots, parameters], 1).float()
        self.inputs = nn.Buffer(inputs, persistent=False)
        self.network = ReluNetwork([inputs.shape[1], *hidden, 2 * rank])
        self.prior = ConditionalPrior(n_parameters=parameters.shape[1], hidden=hidden, rank=rank)

    def forward(self, rows: torch.Tensor) -> Latents:
        repeats = len(rows) > len(self.inputs)
        inputs = self.inputs if repeats else self.inputs[rows]
        mean, variance = gaussian(self.network(inputs))
        centre, scale = gaussian(self.prior.network(inputs[:, -self.prior.n_parameters :]))
        ratio = variance / scale
        divergence = 0.5 * ((mean - centre).square() / scale + ratio - ratio.log() - 1).sum(1)
        if repeats:
            mean, variance, divergence = (
                x.index_select(0, rows) for x in (mean, variance, divergence)
            )
        return mean, variance.sqrt(), divergence.mean()
