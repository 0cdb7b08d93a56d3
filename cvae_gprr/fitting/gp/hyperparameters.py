"""A kernel's hyperparameters, at the maximum of their posterior."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
import scipy.optimize
import torch
from gpytorch.kernels import MaternKernel, RBFKernel

from cvae_gprr.model.kernel import Kernel, warp

SMOOTHNESSES = (2.5, math.inf, 1.5)
LEAST_NOISE = 1e-11
"""As a share of the kernel's variance. It keeps clean data factorisable."""
_FAILED = 1e3


@dataclass(frozen=True)
class Design:
    """Where the inputs lie, and the bend of `warp` that spreads each of them evenly."""

    low: torch.Tensor
    span: torch.Tensor
    bends: torch.Tensor

    @classmethod
    def of(cls, inputs: torch.Tensor) -> "Design":
        low, span = inputs.amin(0), inputs.amax(0) - inputs.amin(0)
        span = torch.where(span > 0, span, 1.0)
        return cls(low, span, low.new_tensor([_evening_bend(u) for u in ((inputs - low) / span).T]))


def _evening_bend(unit: torch.Tensor) -> float:
    """The bend under which `unit` is most likely uniform, if a likelihood ratio calls for one."""
    bends, levels = torch.linspace(-20, 20, 80, dtype=unit.dtype), unit.unique()[1:-1, None]
    inner, growth = levels[:: 1 + len(levels) // 2000], bends.expm1()
    likelihoods = (growth / (bends * (1 + growth * inner))).log().sum(0)
    return float(bends[likelihoods.argmax()]) if likelihoods.max() > 4 else 0.0


@dataclass(frozen=True)
class Form:
    """Which kernels a search may choose from."""

    smoothnesses: Sequence[float] = SMOOTHNESSES
    terms: int = 1
    """With two, the second starts shorter and weaker: detail on top of a broad shape."""
    flexible: bool = True
    """Whether the warps are learned, and there is a linear trend."""


@dataclass(frozen=True)
class Hyperparameters:
    kernel: Kernel
    noise: float
    """The variance that each input has to itself, in the kernel's units."""
    run_rates: torch.Tensor
    run_amplitude: float
    """With `run_rates`, a Matern 3/2 term over the last inputs that only one run's rows share."""
    loss: float
    vector: np.ndarray


@dataclass
class Evidence:
    """The posterior of a kernel that the columns of `targets` share, each at its own scale."""

    design: Design
    inputs: torch.Tensor
    targets: torch.Tensor
    form: Form
    runs: torch.Tensor | None = None
    """The run of each row, if the last `coordinates` inputs say where in its run a row lies."""
    coordinates: int = 0

    def search(self, start: Hyperparameters | None = None) -> Hyperparameters:
        """The best of every smoothness, from a neutral start and from `start` or a coarse scan."""
        first, *others = self.form.smoothnesses
        neutral = self._prior[0].copy()
        neutral[: self.inputs.shape[1]] += 0.7
        second = self._scan(neutral, first) if start is None else start.vector
        starts = [neutral] if np.array_equal(second, neutral) else [neutral, second]
        best = min((self._maximise(x, first) for x in starts), key=lambda found: found.loss)
        found = [best, *(self._maximise(best.vector, smoothness) for smoothness in others)]
        return min(found, key=lambda one: one.loss)

    def refine(self, start: Hyperparameters) -> Hyperparameters:
        return self._maximise(start.vector, start.kernel.smoothness)

    @cached_property
    def _sizes(self) -> list[int]:
        """Of the vector's parts: rates, amplitudes, bends, trend, noise, and the run's term."""
        d, terms, m = self.inputs.shape[1], self.form.terms, self.coordinates
        return [terms * d, terms, d, 1, 1, m, int(m > 0)]

    @cached_property
    def _prior(self) -> tuple[np.ndarray, np.ndarray]:
        """Normal means and deviations, of logarithms but for the bends. Zero fixes an entry.

        Lengthscales grow with the root of the dimension, as in Hvarfner et al. (2024).
        """
        d, terms, flexible = self.inputs.shape[1], self.form.terms, self.form.flexible
        priors = [
            (np.repeat([0, 1.5][:terms], d) - 0.5 * np.log(d), 3**0.5),
            ([0, -2][:terms], [0, 3][:terms]),
            (self.design.bends.numpy(), float(flexible)),
            (-2, 2.5) if flexible else (-100, 0),
            (-6, 10),
            (0, 1.5),
            (-3, 3),
        ]
        mean, deviation = (
            np.concatenate([np.full(n, x) for x, n in zip(part, self._sizes, strict=True)])
            for part in zip(*priors, strict=True)
        )
        return mean, deviation

    @cached_property
    def _shares(self) -> torch.Tensor:
        """Each column counts by its size: between its energy, which would leave all to the first
        mode, and an equal say, which would leave it to the noise."""
        sizes = self.targets.square().mean(0).sqrt() + 1e-300
        return sizes / sizes.sum()

    def _scan(self, vector: np.ndarray, smoothness: float) -> np.ndarray:
        """One rate at a time: gradients vanish where a lengthscale is far too long or short."""
        least = self._loss(vector, smoothness, slope=False)[0]
        for step in np.eye(len(vector))[: self.inputs.shape[1]]:
            for trial in [vector + size * step for size in (-1.5, 1.5, 3)]:
                if (loss := self._loss(trial, smoothness, slope=False)[0]) < least:
                    vector, least = trial, loss
        return vector

    def _maximise(self, start: np.ndarray, smoothness: float) -> Hyperparameters:
        mean, deviation = self._prior
        low, high = mean - 12 * (deviation > 0), mean + 9 * (deviation > 0)
        low[sum(self._sizes[:4])] = math.log(LEAST_NOISE)
        found = scipy.optimize.minimize(
            self._loss,
            start,
            (smoothness,),
            "L-BFGS-B",
            jac=True,
            bounds=scipy.optimize.Bounds(low, high),
            options={"maxiter": 60, "maxfun": 80, "ftol": 1e-5, "maxcor": 25},
        )
        rates, amplitudes, bends, trend, noise, run_rates, run = self._split(torch.tensor(found.x))
        kernel = Kernel(
            low=self.design.low,
            span=self.design.span,
            bends=bends.clone(),
            rates=rates,
            amplitudes=amplitudes,
            trend=float(trend),
            smoothness=smoothness,
        )
        return Hyperparameters(
            kernel, float(noise), run_rates, float(run.sum()), found.fun, found.x
        )

    def _split(self, vector: torch.Tensor) -> list[torch.Tensor]:
        rates, amplitudes, _, trend, share, *run = vector.exp().split(self._sizes)
        bends, noise = vector.split(self._sizes)[2], share * amplitudes.sum()
        return [rates.view(self.form.terms, -1), amplitudes, bends, trend, noise, *run]

    def _gram(self, vector: torch.Tensor, smoothness: float) -> torch.Tensor:
        rates, amplitudes, bends, trend, noise, run_rates, run = self._split(vector)
        unit = (self.inputs - self.design.low) / self.design.span
        z = warp(unit, bends if self.form.flexible else self.design.bends)
        gram = torch.addmm(torch.diag(noise.expand(len(z))) + 1, z * (trend * rates[0] ** 2), z.T)
        for rate, amplitude in zip(rates, amplitudes, strict=True):
            gram = gram + amplitude * _correlation(z * rate, smoothness)
        if self.runs is not None:
            within = _correlation(z[:, -self.coordinates :] * run_rates, 1.5)
            gram = gram + run * (within * (self.runs[:, None] == self.runs))
        return gram

    @torch.enable_grad()
    def _loss(
        self, values: np.ndarray, smoothness: float, slope: bool = True
    ) -> tuple[float, np.ndarray]:
        """The negative log posterior per row, with each column's scale at its closed-form best.

        The gradient with respect to the Gram matrix is known, so autograd runs through the kernel
        alone and not through the factorisation.
        """
        vector, shares, count = (
            torch.tensor(values, requires_grad=slope),
            self._shares,
            len(self.inputs),
        )
        gram = self._gram(vector, smoothness)
        factor, failed = torch.linalg.cholesky_ex(gram.detach())
        if failed:
            return _FAILED, np.zeros_like(values)  # Sends the line search back.
        weights = torch.cholesky_solve(self.targets, factor)
        scales = (weights * self.targets).mean(0) + 1e-300
        loss = float(0.5 * shares @ scales.log() + factor.diagonal().log().mean())
        # Against the prior, the columns count as 1 / sum(shares^2) independent ones.
        mean, deviation = self._prior
        gradient = (values - mean) / deviation.clip(1e-3) ** 2 * float(shares @ shares) / count
        loss += gradient @ (values - mean) / 2
        if slope:
            outer = torch.cholesky_inverse(factor).T
            outer.addmm_(weights * (shares / scales), weights.T, alpha=-1)
            gradient += torch.autograd.grad(gram, vector, outer)[0].numpy() / (2 * count)
        return loss, gradient


def _correlation(inputs: torch.Tensor, smoothness: float) -> torch.Tensor:
    kernel = _unit_kernel(smoothness)
    return kernel.forward(inputs, inputs)


@cache
def _unit_kernel(smoothness: float) -> MaternKernel | RBFKernel:
    kernel = (RBFKernel() if smoothness == math.inf else MaternKernel(smoothness)).double()
    kernel.lengthscale = torch.ones(1, dtype=torch.float64)
    return kernel.requires_grad_(False)
