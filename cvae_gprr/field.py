"""The fitted model of one field, in scaled parameters and coordinates."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from cvae_gprr.io.tree import Tree
from cvae_gprr.likelihood.basis import PodBasis
from cvae_gprr.likelihood.network import Network
from cvae_gprr.recognition.gp import GaussianProcesses
from cvae_gprr.recognition.prior import NormalPrior

ROWS = 4096


@dataclass
class FieldModel:
    recognition: GaussianProcesses | NormalPrior
    likelihood: Network | PodBasis
    offset: float
    scale: float
    draws: int
    summary: Tree

    def predict(self, parameters: torch.Tensor, coordinates: torch.Tensor, draws: Any = None) -> Any:
        mean, std = self.recognition.mean(parameters), self.recognition.std(parameters)
        sites = self.likelihood.sites(coordinates)
        if isinstance(self.likelihood, PodBasis):
            out = torch.stack(self.likelihood.moments(mean, std, sites))
        else:
            noise = antithetic(draws or self.draws, mean.shape[1])
            out = torch.empty(3, len(parameters), len(sites), dtype=torch.float64)
            step = len(sites) if self.likelihood.kind == "discrete" else max(1, ROWS // len(noise))
            for i in range(len(parameters)):
                latents = (mean[i] + std[i] * noise).float()[:, None]
                for j in range(0, len(sites), step):
                    out[:, i : i + 1, j : j + step] = torch.stack(
                        self.likelihood.moments(latents, parameters[i : i + 1].float(), sites[j : j + step])
                    )
        return self.offset + self.scale * out[0], self.scale * (out[1] + out[2]).sqrt(), self.scale * out[1].sqrt()


def antithetic(count: int, rank: int) -> torch.Tensor:
    """Standard normal draws (count, rank) in pairs of opposite sign, the same at every call."""
    half = np.random.RandomState(0).standard_normal((-(-count // 2), rank))
    return torch.tensor(np.stack([half, -half], axis=1).reshape(-1, rank)[:count])
