"""The kernel of the default Gaussian processes: Matern terms and a trend, on warped inputs."""

import math

import torch

from cvae_gprr.core.parts import Part


class Kernel(Part, kind="kernel"):
    """k(a, b) = 1 + trend (r_1 a) . (r_1 b) + sum_t amplitudes_t matern(|r_t (a - b)|).

    Here r_t are the `rates`, and each input has first been mapped to [-1/2, 1/2] by `warp`.
    """

    low: torch.Tensor
    """(d,)"""
    span: torch.Tensor
    """(d,)"""
    bends: torch.Tensor
    """(d,)"""
    rates: torch.Tensor
    """(T, d): inverse lengthscales."""
    amplitudes: torch.Tensor
    """(T,)"""
    trend: float
    smoothness: float
    """3/2, 5/2 or, for the squared exponential, infinity."""

    def warped(self, inputs: torch.Tensor) -> torch.Tensor:
        return warp((inputs - self.low) / self.span, self.bends)

    def forward(self, a: torch.Tensor, b: torch.Tensor) -> torch.Tensor:
        a, b = self.warped(a), self.warped(b)
        total = 1 + self.trend * (a * self.rates[0] ** 2) @ b.T
        for rates, amplitude in zip(self.rates, self.amplitudes, strict=True):
            total = total + amplitude * matern(a * rates, b * rates, self.smoothness)
        return total

    def diagonal(self, inputs: torch.Tensor) -> torch.Tensor:
        linear = (self.warped(inputs) * self.rates[0]).square().sum(1)
        return 1 + self.trend * linear + self.amplitudes.sum()


def warp(unit: torch.Tensor, bends: torch.Tensor) -> torch.Tensor:
    """log(1 + (e^b - 1) u) / b - 1/2 for u in [0, 1], continued by its tangents.

    No bend b leaves u straight, and b = log(high / low) is the logarithm of a positive input.
    """
    bends = torch.where(bends.abs() < 5e-7, bends + 1e-6, bends)
    inside, growth = unit.clamp(0, 1), bends.expm1()
    slope = growth / (bends * (1 + growth * inside))
    return (growth * inside).log1p() / bends + slope * (unit - inside) - 0.5


def matern(a: torch.Tensor, b: torch.Tensor, smoothness: float) -> torch.Tensor:
    """The correlation between rows, at a lengthscale of one."""
    squares = (a.square().sum(1)[:, None] + b.square().sum(1)).addmm_(a, b.T, alpha=-2)
    if smoothness == math.inf:
        return squares.mul_(-0.5).exp_()
    r = squares.mul_(2 * smoothness).clamp_(min=1e-30).sqrt_()
    polynomial = r + 1 if smoothness == 1.5 else (r + 1).addcmul_(r, r, value=1 / 3)
    return polynomial.mul_(r.neg().exp_())
