"""Priors over the latents, which the variants without GPs draw from at new parameters."""

import torch

from cvae_gprr.core.parts import Part
from cvae_gprr.model.network import softplus_variance
from cvae_gprr.model.relu import ReluNetwork


class NormalPrior(Part, kind="normal_prior"):
    rank: int

    def mean(self, parameters: torch.Tensor) -> torch.Tensor:
        return parameters.new_zeros(len(parameters), self.rank)

    def std(self, parameters: torch.Tensor) -> torch.Tensor:
        return parameters.new_ones(len(parameters), self.rank)


class ConditionalPrior(Part, kind="conditional_prior"):
    """The CVAE's p(z | parameters), which is trained with its encoder."""

    n_parameters: int
    rank: int

    def __init__(self, *, n_parameters: int, hidden: list[int], rank: int) -> None:
        super().__init__(n_parameters=n_parameters, hidden=hidden, rank=rank)
        self.network = ReluNetwork([n_parameters, *hidden, 2 * rank])

    def mean(self, parameters: torch.Tensor) -> torch.Tensor:
        return gaussian(self.network(parameters))[0]

    def std(self, parameters: torch.Tensor) -> torch.Tensor:
        return gaussian(self.network(parameters))[1].sqrt()


def gaussian(outputs: torch.Tensor) -> tuple[torch.Tensor, torch.Tensor]:
    """A network's outputs (S, 2 k) as means and variances (S, k)."""
    mean, raw = outputs.chunk(2, dim=1)
    return mean, softplus_variance(raw)
