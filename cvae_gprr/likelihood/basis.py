"""The POD basis as a likelihood: the decoder of GPR-ROM."""

import numpy as np
import torch

from cvae_gprr.parts import Part, to_tensors
from cvae_gprr.recognition.pod import Pod


class PodBasis(Part, kind="pod_basis"):
    """field = mean + latents @ modes. It is linear, so its moments need no draws."""

    points: torch.Tensor
    """(M, m)"""
    table: torch.Tensor
    """(M, 2 + k): at each point the mean, the noise variance and the modes."""

    @classmethod
    def fit(cls, points: np.ndarray, values: np.ndarray, pod: Pod, latent_scale: float) -> "PodBasis":
        """The noise is what the modes leave of `values` (D, M), over its degrees of freedom."""
        rank = len(pod.modes)
        left = np.mean((values - pod.mean - pod.coefficients @ pod.modes) ** 2, axis=0)
        freedom = max(len(values) - 1 - rank, 1) / len(values) * max(1 - rank / len(points), 0.1)
        table = np.column_stack([pod.mean, left / freedom, latent_scale * pod.modes.T])
        return cls(**to_tensors({"points": points, "table": table}))

    def sites(self, coordinates: torch.Tensor) -> torch.Tensor:
        return self.table

    def moments(
        self, mean: torch.Tensor, std: torch.Tensor, sites: torch.Tensor
    ) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
        """The field's mean, its variance, and the noise variance, each (S, P)."""
        modes = sites[:, 2:].T
        centre = sites[:, 0] + mean @ modes
        return centre, std.square() @ modes.square(), sites[:, 1].clamp(min=0).expand_as(centre)
