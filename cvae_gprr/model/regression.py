"""Posterior means of the default Gaussian processes."""

import torch
from torch import nn

from cvae_gprr.core.parts import Part
from cvae_gprr.model.kernel import Kernel, matern

_ENTRIES_AT_ONCE = 2**17


class Regression(Part, kind="regression"):
    """The posterior mean of k outputs that share a kernel."""

    kernel: Kernel
    centres: torch.Tensor
    """(C, d)"""
    weights: torch.Tensor
    """(C, k)"""

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        """kernel(inputs, centres) @ weights, term by term and in blocks that fit the cache."""
        kernel, weights = self.kernel, self.weights
        a, b = kernel.warped(inputs), kernel.warped(self.centres)
        total = weights.sum(0) + kernel.trend * (a * kernel.rates[0] ** 2) @ (b.T @ weights)
        for rates, amplitude in zip(kernel.rates, kernel.amplitudes, strict=True):
            blocks, centres = (a * rates).split(max(1, _ENTRIES_AT_ONCE // len(b))), b * rates
            parts = [matern(block, centres, kernel.smoothness) @ weights for block in blocks]
            total = total + amplitude * torch.cat(parts)
        return total


class ModalRegressions(Part, kind="modal_regressions"):
    """A recognition: the sum of regressions, each of which gives a range of the latents."""

    regressions: nn.ModuleList
    firsts: list[int]
    """The first latent of each regression."""
    rank: int

    def mean(self, parameters: torch.Tensor) -> torch.Tensor:
        total = parameters.new_zeros(len(parameters), self.rank)
        for regression, first in zip(self.regressions, self.firsts, strict=True):
            latents = regression(parameters)
            total = total + nn.functional.pad(
                latents, (first, self.rank - first - latents.shape[1])
            )
        return total

    def std(self, parameters: torch.Tensor) -> torch.Tensor:
        """Zero: the bands hold these latents' doubt."""
        return parameters.new_zeros(len(parameters), self.rank)


class JointRegression(Part, kind="joint_regression"):
    """One regression over parameters and coordinates, for runs that have their own points."""

    regression: Regression

    def mean(
        self, parameters: torch.Tensor, coordinates: torch.Tensor, **_: object
    ) -> torch.Tensor:
        rows = [
            self.regression(torch.cat([row.expand(len(coordinates), -1), coordinates], 1))[:, 0]
            for row in parameters
        ]
        return torch.stack(rows)
