"""The paper's recognition: one Gaussian process posterior per mode.

A mode's covariance is `outputscale * (k + noise_ratio * I)`, with k the ARD squared exponential.
GPyTorch's settings are global, and so unsafe among threads: a fitted posterior does without it.
"""

import torch

from cvae_gprr.core.parts import Part

JITTER = 1e-8


class GaussianProcesses(Part, kind="gaussian_processes"):
    """The posteriors of k latents, given D snapshots of d parameters."""

    inputs: torch.Tensor
    """(D, d)"""
    centres: torch.Tensor
    """(C, d): the inputs again or, for a sparse GP, the inducing points."""
    weights: torch.Tensor
    """(k, C): the posterior mean is the unit kernel at the centres times these."""
    lengthscales: torch.Tensor
    """(k, d)"""
    outputscales: torch.Tensor
    """(k,)"""
    noise_ratios: torch.Tensor
    """(k,)"""

    @property
    def rank(self) -> int:
        return len(self.weights)

    @property
    def sparse(self) -> bool:
        return len(self.centres) < len(self.inputs)

    def mean(self, parameters: torch.Tensor) -> torch.Tensor:
        """(S, k) for parameters (S, d). It costs O(C) a mode, where `std` factorises a matrix."""
        means = []
        for block in parameters.split(max(1, 2**21 // self.weights.numel())):
            squares = (block[:, None] - self.centres).square() @ self.lengthscales.T**-2
            means.append((torch.exp(-0.5 * squares) * self.weights.T).sum(1))
        return torch.cat(means)

    def std(self, parameters: torch.Tensor) -> torch.Tensor:
        """(S, k): the posterior deviation of the noise-free latents."""
        variances = [
            self._unit_variance(parameters, *hyperparameters)
            for hyperparameters in zip(self.lengthscales, self.noise_ratios, strict=True)
        ]
        return (torch.stack(variances, 1).clamp(min=1e-16) * self.outputscales).sqrt()

    def left_out_std(self) -> torch.Tensor:
        """(D, k): `std` at each input, had that snapshot been left out."""
        if self.sparse:
            return self.std(self.inputs)  # Among so many snapshots, one makes little difference.
        variances = []
        for lengthscale, ratio in zip(self.lengthscales, self.noise_ratios, strict=True):
            factor = _root(_kernel(self.inputs, self.inputs, lengthscale), ratio)
            variances.append(1 / torch.cholesky_inverse(factor).diagonal() - ratio)
        return (torch.stack(variances, 1).clamp(min=0) * self.outputscales).sqrt()

    def _unit_variance(
        self, parameters: torch.Tensor, lengthscale: torch.Tensor, ratio: torch.Tensor
    ) -> torch.Tensor:
        """Exact, or Titsias's: the prior, less what the centres explain, plus their own doubt."""
        gram, doubt = _kernel(self.centres, self.centres, lengthscale), None
        root = _root(gram, JITTER if self.sparse else ratio)

        def whitened(inputs: torch.Tensor) -> torch.Tensor:
            return _forward(root, _kernel(self.centres, inputs, lengthscale))

        if self.sparse:
            features = whitened(self.inputs)
            doubt = _root(features @ features.T, ratio)
        blocks = []
        for features in map(whitened, parameters.split(4096)):
            left = 0 if doubt is None else ratio * _forward(doubt, features).square().sum(0)
            blocks.append(1 - features.square().sum(0) + left)
        return torch.cat(blocks)


def _kernel(a: torch.Tensor, b: torch.Tensor, lengthscale: torch.Tensor) -> torch.Tensor:
    columns = zip((a / lengthscale).T, (b / lengthscale).T, strict=True)
    return torch.exp(-0.5 * torch.as_tensor(sum((x[:, None] - y).square() for x, y in columns)))


def _root(gram: torch.Tensor, ratio: torch.Tensor | float) -> torch.Tensor:
    """The Cholesky factor of gram + ratio I, with jitter where round-off calls for it."""
    eye = torch.eye(len(gram), dtype=gram.dtype)
    factor, failed = torch.linalg.cholesky_ex(gram + ratio * eye)
    return torch.linalg.cholesky(gram + (ratio + JITTER) * eye) if failed else factor


def _forward(root: torch.Tensor, right: torch.Tensor) -> torch.Tensor:
    return torch.linalg.solve_triangular(root, right, upper=False)
