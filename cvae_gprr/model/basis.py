"""The POD basis as a likelihood: the decoder of GPR-ROM."""

from functools import cached_property

import torch
from scipy.spatial import KDTree

from cvae_gprr.core.interpolation import spline
from cvae_gprr.core.parts import Part, is_constant, numbers_in


class PodBasis(Part, kind="pod_basis"):
    """field = mean + latents @ modes. It is linear, so its moments need no draws."""

    points: torch.Tensor
    """(M, m)"""
    table: torch.Tensor
    """(M, 2 + k): at each point the mean, the noise variance and the modes."""

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(numbers_in(self.points))

    def embed(self, coordinates: torch.Tensor) -> torch.Tensor:
        """Rows of the table, interpolated where the coordinates are new."""
        if is_constant(coordinates) and torch.equal(coordinates, self.points):
            return self.table
        return spline(self._tree, self.table, coordinates)

    def moments(
        self, mean: torch.Tensor, std: torch.Tensor, embedding: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The field's mean, its variance, and the noise variance, each (S, P)."""
        modes = embedding[:, 2:].T
        centre = embedding[:, 0] + mean @ modes
        noise = embedding[:, 1].clamp(min=0).expand_as(centre)
        return centre, std.square() @ modes.square(), noise
