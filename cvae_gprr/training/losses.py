"""Losses per observation. All take a mean, a variance and values of one shape."""

import math
from typing import Any

import torch


class _GaussianNll(torch.autograd.Function):
    """Written out because autograd's version takes a tenth of a training step."""

    @staticmethod
    def forward(
        ctx: Any, mean: torch.Tensor, variance: torch.Tensor, values: torch.Tensor
    ) -> torch.Tensor:
        residual = mean - values
        slope = residual / variance
        square = residual.mul_(slope)
        ctx.save_for_backward(slope, square, variance)
        return variance.log().add_(square).add_(math.log(2 * math.pi)).mul_(0.5)

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[Any, ...]:
        slope, square, variance = ctx.saved_tensors
        return slope * gradients[0], (1 - square).div_(variance).mul_(gradients[0]).mul_(0.5), None


def gaussian_nll(mean: torch.Tensor, variance: torch.Tensor, values: torch.Tensor) -> torch.Tensor:
    """-log N(values | mean, variance): the paper's loss."""
    return _GaussianNll.apply(mean, variance, values)
