"""N(0, 1) latents: the `normal_prior` variant, and what a CVAE draws from at test time."""

import torch

from cvae_gprr.parts import Part


class NormalPrior(Part, kind="normal_prior"):
    rank: int

    def mean(self, parameters: torch.Tensor) -> torch.Tensor:
        return parameters.new_zeros(len(parameters), self.rank)

    def std(self, parameters: torch.Tensor) -> torch.Tensor:
        return parameters.new_ones(len(parameters), self.rank)
