"""Posterior means of the default Gaussian processes."""

import torch
from torch import nn

from cvae_gprr.core.parts import Part
from cvae_gprr.model.kernel import Kernel

_ENTRIES_AT_ONCE = 2**17


class Regression(Part, kind="regression"):
    """The posterior mean of k outputs that share a kernel."""

    kernel: Kernel
    centres: torch.Tensor
    """(C, d)"""
    weights: torch.Tensor
    """(C, k)"""

    def forward(self, inputs: torch.Tensor) -> torch.Tensor:
        blocks = inputs.split(max(1, _ENTRIES_AT_ONCE // len(self.centres)))
        return torch.cat([self.kernel(block, self.centres) @ self.weights for block in blocks])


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

    def mean(self, parameters: torch.Tensor, coordinates: torch.Tensor) -> torch.Tensor:
        rows = [
            self.regression(torch.cat([row.expand(len(coordinates), -1), coordinates], 1))[:, 0]
            for row in parameters
        ]
        return torch.stack(rows)
