"""What a surrogate answers."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Prediction:
    """Arrays laid out like the training values. The deviations are None for a mean-only call."""

    mean: np.ndarray
    std: np.ndarray | Any = None
    """The standard deviation of a new noisy observation."""
    field_std: np.ndarray | Any = None
    """The standard deviation of the noise-free field: how wrong the mean is likely to be."""
