"""Where a prediction is asked for."""

from dataclasses import dataclass

import numpy as np
import torch

from cvae_gprr.core.scaling import Scaler

TOLERATED = 0.01
"""How far outside the training range is still inside, as a fraction of that range: a random sample
never quite reaches its ends."""


@dataclass(frozen=True)
class Query:
    """Standardised parameters (S, d) and coordinates (P, m), and how far outside the training
    range each row is, as a fraction of that range."""

    parameters: torch.Tensor
    coordinates: torch.Tensor
    parameter_overshoot: np.ndarray
    coordinate_overshoot: np.ndarray
    points: torch.Tensor
    """The coordinates as they were given, and `scaler` what standardised them."""
    scaler: Scaler

    @property
    def coordinate_doubt(self) -> np.ndarray:
        return (self.coordinate_overshoot - TOLERATED).clip(0) ** 2
