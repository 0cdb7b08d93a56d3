"""The POD basis as a likelihood: the decoder of GPR-ROM."""

from functools import cached_property

import numpy as np
import torch
from scipy.spatial import KDTree

from cvae_gprr.interpolation import spline
from cvae_gprr.parts import Part, to_tensors
from cvae_gprr.recognition.decomposition import Decomposition


class PodBasis(Part, kind="pod_basis"):
    """field = mean + latents @ modes. It is linear, so its moments need no draws."""

    points: torch.Tensor
    """(M, m)"""
    table: torch.Tensor
    """(M, 2 + k): at each point the mean, the noise variance and the modes."""

    @classmethod
    def fit(cls, decomposition: Decomposition) -> "PodBasis":
        """The noise is what the modes leave unexplained, over its degrees of freedom."""
        pod, (count, size) = decomposition.pod, decomposition.matrix.shape
        rank = len(pod.modes)
        explained = pod.coefficients.var(0) @ pod.modes**2
        left = (decomposition.matrix.var(0) - explained).clip(min=0)
        freedom = max(count - 1 - rank, 1) / count * max(1 - rank / size, 0.1)
        table = np.column_stack(
            [pod.mean, left / freedom, decomposition.latent_scale * pod.modes.T]
        )
        return cls(**to_tensors({"points": decomposition.points, "table": table}))

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.points.numpy())

    def embed(self, coordinates: torch.Tensor) -> torch.Tensor:
        """Rows of the table, interpolated where the coordinates are new."""
        return spline(self._tree, self.table, coordinates)

    def moments(
        self, mean: torch.Tensor, std: torch.Tensor, embedding: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The field's mean, its variance, and the noise variance, each (S, P)."""
        modes = embedding[:, 2:].T
        centre = embedding[:, 0] + mean @ modes
        noise = embedding[:, 1].clamp(min=0).expand_as(centre)
        return centre, std.square() @ modes.square(), noise
