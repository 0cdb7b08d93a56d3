"""The paper's recognition: one Gaussian process posterior per mode.

A mode's covariance is `outputscale * (k + noise_ratio * I)`, with k the ARD squared exponential.
GPyTorch's settings are global, and so unsafe among threads: a fitted posterior does without it.
"""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from cvae_gprr.core.arrays import Array, beside, by_rows, cholesky, whiten
from cvae_gprr.core.parts import Part
from cvae_gprr.model.form import Function
from cvae_gprr.model.kernel import Conditioned

JITTER = 1e-8
KEPT_ENTRIES = 2**24
"""Factors that take more than this, all modes together, are worked out at each call."""


class GaussianProcesses(Part, kind="gaussian_processes"):
    """The posteriors of k latents, given D snapshots of d parameters."""

    inputs: np.ndarray
    """(D, d)"""
    centres: np.ndarray
    """(C, d): the inputs again or, for a sparse GP, the inducing points."""
    weights: np.ndarray
    """(k, C): the posterior mean is the unit kernel at the centres times these."""
    lengthscales: np.ndarray
    """(k, d)"""
    outputscales: np.ndarray
    """(k,)"""
    noise_ratios: np.ndarray
    """(k,)"""

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def sparse(self) -> bool:
        return len(self.centres) < len(self.inputs)

    @cached_property
    def _rates(self) -> np.ndarray:
        return -0.5 / self.lengthscales**2

    @cached_property
    def _powers(self) -> np.ndarray:
        return np.vstack([self.centres.T**2, -2 * self.centres.T, np.ones(len(self.centres))])

    def _correlations(self, x: Array, modes: slice = slice(None)) -> Array:
        """(S, modes, C). The squared distances are multiplied out, to make them one product."""
        scaled = x[:, None] * (rates := self._rates[modes])
        table = beside(0 * scaled + rates, scaled, (scaled * x[:, None]).sum(2)[:, :, None])
        exponents = table.reshape(-1, len(self._powers)) @ self._powers
        return np.exp(exponents, out=exponents).reshape(-1, len(rates), len(self.centres))

    def mean(self, parameters: Array) -> Array:
        """(S, k) for parameters (S, d). It costs O(C) a mode, where `std` factorises a matrix."""
        height = 2**16 // self.weights.size
        return by_rows(lambda x: (self._correlations(x) * self.weights).sum(2), height, parameters)

    def std(self, parameters: Array) -> Array:
        """(S, k): the posterior deviation of the noise-free latents."""
        small = self.rank * len(self.centres) ** 2 <= KEPT_ENTRIES
        functions = self._kept_variances if small else self._variances()
        variances = beside(*(by_rows(one, 4096, parameters)[:, None] for one in functions))
        return np.sqrt(np.maximum(variances, 1e-16) * self.outputscales)

    def left_out_std(self) -> np.ndarray:
        """(D, k): `std` at each input, had that snapshot been left out."""
        if self.sparse:
            return self.std(self.inputs)  # Among so many snapshots, one makes little difference.
        roots = (self._conditioned(mode).root for mode in range(self.rank))
        precisions = np.column_stack([np.sum(whiten(np.eye(len(x)), x) ** 2, 1) for x in roots])
        return np.sqrt((1 / precisions - self.noise_ratios).clip(0) * self.outputscales)

    def _conditioned(self, mode: int) -> Conditioned:
        def cross(x: Array) -> Array:
            return self._correlations(x, slice(mode, mode + 1))[:, 0]

        nugget = JITTER if self.sparse else float(self.noise_ratios[mode])
        height = 2**20 // len(self.centres)
        return Conditioned(lambda x: by_rows(cross, height, x), self.centres, nugget)

    @cached_property
    def _kept_variances(self) -> list[Function]:
        return list(self._variances())

    def _variances(self) -> Iterator[Function]:
        return map(self._unit_variance, range(self.rank))

    def _unit_variance(self, mode: int) -> Function:
        """Exact, or Titsias's: the prior, less what the centres explain, plus their own doubt."""
        known, ratio = self._conditioned(mode), float(self.noise_ratios[mode])
        if self.sparse:
            doubt = cholesky((features := known.whitened(self.inputs)).T @ features, ratio)

        def variance(x: Array) -> Array:
            left = 1 - np.square(features := known.whitened(x)).sum(1)
            return left + ratio * np.square(whiten(features, doubt)).sum(1) if self.sparse else left

        return variance
