"""A fully connected ReLU network with a hand-written backward pass.

It gives the gradients of `nn.Sequential` with fewer and better-shaped operations. Activations are
stored as (features, batch), so products vectorise along the long axis. Each bias is a last column
of its weight matrix, which saves a copy and a sum per layer. All weights are one tensor, so the
optimiser updates them in one call.
"""

from itertools import pairwise
from typing import Any

import torch
from torch import nn


class ReluNetwork(nn.Module):
    """Maps (batch, sizes[0]) to (batch, sizes[-1]). Initialised like `nn.Linear`."""

    def __init__(self, sizes: list[int]) -> None:
        super().__init__()
        self.shapes = [(after, before + 1) for before, after in pairwise(sizes)]
        layers = [
            (2 * torch.rand(rows * cols) - 1) / (cols - 1) ** 0.5 for rows, cols in self.shapes
        ]
        self.weights = nn.Parameter(torch.cat(layers))

    def layers(self, flat: torch.Tensor) -> list[torch.Tensor]:
        """Views of `flat` as one matrix [W | b] per layer."""
        pieces = flat.split_with_sizes([rows * cols for rows, cols in self.shapes])
        return [piece.view(shape) for piece, shape in zip(pieces, self.shapes, strict=True)]

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        if self.weights.requires_grad:
            return _TrainingPass.apply(inputs, self.weights, self)
        # A trained network uses plain operations, which can be differentiated any number of times.
        hidden = inputs.T
        for index, layer in enumerate(self.layers(self.weights)):
            hidden = torch.addmm(layer[:, -1:], layer[:, :-1], hidden.relu_() if index else hidden)
        return hidden.T


class _TrainingPass(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, inputs: torch.Tensor, weights: torch.Tensor, network: ReluNetwork
    ) -> torch.Tensor:
        layers = network.layers(weights)
        activations = [inputs.new_empty(layer.shape[1], len(inputs)) for layer in layers]
        for hidden in activations:
            hidden[-1].fill_(1)
        activations[0][:-1].copy_(inputs.T)
        for layer, (before, after) in zip(layers, pairwise(activations), strict=False):
            torch.mm(layer, before, out=after[:-1]).relu_()
        ctx.network, ctx.layers, ctx.activations = network, layers, activations
        return (layers[-1] @ activations[-1]).T

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[Any, ...]:
        total = torch.empty_like(ctx.network.weights)
        gradient = gradients[0].T.contiguous()
        for layer, target in zip(ctx.layers[::-1], ctx.network.layers(total)[::-1], strict=True):
            hidden = ctx.activations.pop()
            torch.mm(gradient, hidden.T, out=target)
            if ctx.activations:
                gradient = layer[:, :-1].T @ gradient
                torch.ops.aten.threshold_backward(gradient, hidden[:-1], 0, grad_input=gradient)
        return gradient.T @ layer[:, :-1] if ctx.needs_input_grad[0] else None, total, None
