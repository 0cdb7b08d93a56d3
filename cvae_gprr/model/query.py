"""Where a prediction is asked for."""

from dataclasses import dataclass

import numpy as np
import torch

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
