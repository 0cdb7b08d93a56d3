"""The distribution of each training snapshot's latents, from which the training loop draws.

Called with snapshot indices (S,), a posterior gives means (S, k), deviations (S, k), and the mean
KL divergence per snapshot that it adds to the loss, if any.
"""

import numpy as np
import torch
from torch import nn

from cvae_gprr.core.tensors import Tensor
from cvae_gprr.fitting.training.weights import Trainable, relu_weights
from cvae_gprr.model.network import ConditionalPrior, gaussian, relu_layers

Latents = tuple[torch.Tensor, torch.Tensor, torch.Tensor | None]


class FixedPosterior(nn.Module):
    """Means and deviations (D, k) that training does not change: the GPs', or N(0, 1)."""

    def __init__(self, mean: np.ndarray, std: np.ndarray) -> None:
        super().__init__()
        self.mean = nn.Buffer(torch.tensor(mean).float(), persistent=False)
        self.std = nn.Buffer(torch.tensor(std).float(), persistent=False)

    def forward(self, rows: torch.Tensor) -> Latents:
        return self.mean.index_select(0, rows), self.std.index_select(0, rows), None


class Encoder(nn.Module):
    """The CVAE's recognition network q(z | snapshot, parameters), and the prior it is held to."""

    def __init__(
        self, snapshots: np.ndarray, parameters: np.ndarray, hidden: list[int], rank: int
    ) -> None:
        super().__init__()
        inputs = torch.tensor(np.hstack([snapshots, parameters])).float()
        self.inputs = nn.Buffer(inputs, persistent=False)
        self.network, self.prior = (
            Trainable(ConditionalPrior(relu_weights([count, *hidden, 2 * rank]), rank))
            for count in (inputs.shape[1], parameters.shape[1])
        )
        self.n_parameters = parameters.shape[1]

    def forward(self, rows: torch.Tensor) -> Latents:
        repeats = len(rows) > len(self.inputs)
        inputs = self.inputs if repeats else self.inputs[rows]
        mean, variance = _gaussian(self.network, inputs)
        centre, scale = _gaussian(self.prior, inputs[:, -self.n_parameters :])
        ratio = variance / scale
        divergence = 0.5 * ((mean - centre).square() / scale + ratio - ratio.log() - 1).sum(1)
        if repeats:
            mean, variance, divergence = (
                x.index_select(0, rows) for x in (mean, variance, divergence)
            )
        return mean, variance.sqrt(), divergence.mean()


def _gaussian(network: Trainable, inputs: torch.Tensor) -> list[torch.Tensor]:
    return [x.held for x in gaussian(relu_layers(network.traced.weights, Tensor(inputs)))]
