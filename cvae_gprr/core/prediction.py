"""What a surrogate answers."""

from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np

from cvae_gprr.core import checks
from cvae_gprr.core.errors import InputError

Z95 = NormalDist().inv_cdf(0.975)
LARGEST_LOG = 300.0
"""Far outside the runs, a logarithm is cut off here, so that even its square stays a number."""


@dataclass(frozen=True)
class Prediction:
    """Arrays laid out like the training values. The deviations are None for a mean-only call.

    For a field that was fitted on its logarithm, `mean` is the median, and the bands are not
    symmetric: 1.96 deviations reach the upper end of the 95 % band, and `interval` gives both ends.
    """

    mean: np.ndarray
    std: np.ndarray | Any = None
    """The standard deviation of a new noisy observation."""
    field_std: np.ndarray | Any = None
    """The standard deviation of the noise-free field: how wrong the mean is likely to be."""
    logarithmic: np.ndarray | bool = field(default=False, repr=False)
    """For each field, whether it was fitted on its logarithm."""

    def interval(self, level: float = 0.95, *, noise: bool = True) -> tuple[np.ndarray, np.ndarray]:
        """The ends of the band that holds a new reading or, without `noise`, the true field."""
        checks.number("level", level, below=1)
        if self.std is None:
            raise InputError("A prediction of the mean alone has no interval.")
        std, z = self.std if noise else self.field_std, NormalDist().inv_cdf(0.5 + level / 2)
        low, high = self.mean - z * std, self.mean + z * std
        if not np.any(self.logarithmic):
            return low, high
        median = np.where(self.logarithmic, self.mean, 1.0)
        factor = np.exp(np.minimum(z * log_deviation(median, std), LARGEST_LOG))
        return (
            np.where(self.logarithmic, median / factor, low),
            np.where(self.logarithmic, median * factor, high),
        )


def from_logarithm(mean: np.ndarray, *deviations: np.ndarray) -> list[np.ndarray]:
    """The mean and deviations of a logarithm, as a `Prediction` holds them."""
    median = np.exp(mean.clip(-LARGEST_LOG, LARGEST_LOG))
    return [median, *(median * np.expm1((Z95 * x).clip(0, LARGEST_LOG)) / Z95 for x in deviations)]


def log_deviation(median: np.ndarray, std: np.ndarray) -> np.ndarray:
    """The deviation of the logarithm, back from `from_logarithm`."""
    return np.log1p(Z95 * std / median) / Z95
