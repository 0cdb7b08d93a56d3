"""How likely some readings are, given the parameters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from cvae_gprr.analysis.infer.discrepancy import Discrepancy
from cvae_gprr.analysis.response import Response
from cvae_gprr.core.prediction import LARGEST_LOG


class Errors(NamedTuple):
    """Of one field at its sensors, on a scale where their size does not depend on the field's.

    On a logarithm the surrogate's error is a factor, while a sensor's noise is added, and can make
    a reading negative. Both are even in asinh(reading / knee), Durbin and Rocke's generalised
    logarithm, whose knee is where the two are equal.
    """

    root: np.ndarray
    """The Cholesky factor of their matrix."""
    deviations: np.ndarray
    """Of the field's own error."""
    freedom: float
    """Of the t."""
    knees: np.ndarray | None
    """None for a field that was fitted as it is."""

    def of_readings(self, values: np.ndarray) -> np.ndarray:
        return values if self.knees is None else np.arcsinh(values / self.knees)

    def of_means(self, means: np.ndarray) -> np.ndarray:
        """`means` are as fitted."""
        return means if self.knees is None else self.of_readings(exponential(means))


def exponential(logs: np.ndarray) -> np.ndarray:
    return np.exp(logs.clip(-LARGEST_LOG, LARGEST_LOG))


@dataclass(frozen=True)
class Sensors:
    """Where one field is read."""

    response: Response
    discrepancy: Discrepancy
    points: np.ndarray
    noise: float
    """The deviation of independent noise beyond that of the training runs."""

    def errors(
        self, mean: np.ndarray, field: np.ndarray, noise: np.ndarray, without: int | None = None
    ) -> Errors:
        """For this mean and these variances of the bands, all as fitted."""
        matrix = self.discrepancy.matrix(self.points, field, noise, without)
        matrix += (1e-8 * float(self.response.field.scaler.spread)) ** 2 * np.eye(len(matrix))
        knees, slopes, added = None, np.ones(len(mean)), np.full(len(mean), self.noise)
        if self.response.log:
            size = exponential(mean)
            knees = np.maximum(self.noise / np.sqrt(matrix.diagonal()), np.exp(-LARGEST_LOG))
            slopes, added = size / np.hypot(size, knees), added / np.hypot(size, knees)
        matrix = matrix * np.outer(slopes, slopes) + np.diag(added**2)
        # Known noise has no heavy tails, and thins them as it takes over.
        thinned = max(1 - np.mean(added**2 / matrix.diagonal()), 0.01) ** 2
        freedom = float(self.discrepancy.settings.freedom) / thinned
        return Errors(np.linalg.cholesky(matrix), slopes * np.sqrt(field), freedom, knees)


@dataclass(frozen=True)
class Likelihood:
    """A Student t over all readings: (offset + |residuals|^2)^(-(freedom + count) / 2).

    Fields are independent but for the size of their errors. The bands are held at their values
    near the answer, since a band that varies would draw the answer to where it is narrow.
    """

    sensors: Sequence[Sensors]
    values: Sequence[np.ndarray]
    errors: Sequence[Errors]
    freedom: float
    offset: float

    @classmethod
    def near(
        cls, cases: np.ndarray, sensors: Sequence[Sensors], values: Sequence[np.ndarray]
    ) -> "Likelihood":
        errors = [s.errors(*np.median(s.response.moments(cases, s.points), 1)) for s in sensors]
        freedom = min(own.freedom for own in errors)
        return cls(sensors, values, errors, freedom, freedom)

    @property
    def count(self) -> int:
        return sum(map(len, self.values))

    def residuals(self, cases: np.ndarray) -> np.ndarray:
        """(S, count), decorrelated and in units of their deviations."""
        return np.hstack(
            [
                whitened(e.root, e.of_readings(y) - e.of_means(s.response.mean(cases, s.points)))
                for s, y, e in zip(self.sensors, self.values, self.errors, strict=True)
            ]
        )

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
