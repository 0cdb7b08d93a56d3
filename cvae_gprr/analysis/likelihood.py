"""How likely some readings are, given the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from cvae_gprr.analysis.discrepancy import Discrepancy
from cvae_gprr.analysis.response import Response


@dataclass(frozen=True)
class Sensors:
    """Where one field is read."""

    response: Response
    discrepancy: Discrepancy
    points: np.ndarray
    noise: float
    """The deviation of independent noise beyond that of the training runs."""

    def root(self, field: np.ndarray, noise: np.ndarray, without: int | None = None) -> np.ndarray:
        """The Cholesky factor of the readings' matrix, for these variances of the bands."""
        matrix = self.discrepancy.matrix(self.points, field, noise, without)
        rounding = 1e-8 * float(self.response.field.scaler.spread)
        return np.linalg.cholesky(matrix + (self.noise**2 + rounding**2) * np.eye(len(matrix)))

    def freedom(self, root: np.ndarray) -> float:
        """Of the t. Known noise has no heavy tails, and thins them as it takes over."""
        added = np.mean(self.noise**2 / np.sum(root**2, axis=1))
        return float(self.discrepancy.settings.freedom) / max(1 - added, 0.01) ** 2


@dataclass(frozen=True)
class Likelihood:
    """A Student t over all readings: (offset + |residuals|^2)^(-(freedom + count) / 2).

    Fields are independent but for the size of their errors. The bands are held at their values
    near the answer, since a band that varies would draw the answer to where it is narrow.
    """

    sensors: Sequence[Sensors]
    values: Sequence[np.ndarray]
    deviations: Sequence[np.ndarray]
    """Of each field's error, at its sensors."""
    roots: Sequence[np.ndarray]
    freedom: float
    offset: float

    @classmethod
    def near(
        cls, cases: np.ndarray, sensors: Sequence[Sensors], values: Sequence[np.ndarray]
    ) -> "Likelihood":
        bands = [np.median(s.response.moments(cases, s.points)[1:], axis=1) for s in sensors]
        roots = [s.root(*band) for s, band in zip(sensors, bands, strict=True)]
        freedom = min(map(Sensors.freedom, sensors, roots))
        return cls(sensors, values, [np.sqrt(band[0]) for band in bands], roots, freedom, freedom)

    @property
    def count(self) -> int:
        return sum(map(len, self.values))

    def residuals(self, cases: np.ndarray) -> np.ndarray:
        """(S, count), decorrelated and in units of their deviations."""
        parts = zip(self.sensors, self.values, self.roots, strict=True)
        return np.hstack([whitened(r, y - s.response.mean(cases, s.points)) for s, y, r in parts])

    def log(self, squares: np.ndarray) -> np.ndarray:
        """For each sum of squared `residuals`."""
        return -(self.freedom + self.count) / 2 * np.log(self.offset + squares)

    def weight(self, squares: np.ndarray) -> np.ndarray:
        """The precision of a Gaussian with the same slope there."""
        return (self.freedom + self.count) / (self.offset + squares)

    def widened(self, factor: float, least: float) -> "Likelihood":
        """With the same shape about the `least` sum of squares, but `factor` times as wide."""
        return replace(self, offset=factor**2 * (self.offset + least) - least)


def whitened(root: np.ndarray, rows: np.ndarray) -> np.ndarray:
    return scipy.linalg.solve_triangular(root, rows.T, lower=True, check_finite=False).T
