"""Measures of a prediction. Arrays are (snapshots, points); NaN in a reference is left out."""

import numpy as np
from scipy.special import ndtr, ndtri

from cvae_gprr.core.prediction import Z95 as Z95

LEVELS = (0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.95, 0.99)


def relative_errors(mean: np.ndarray, reference: np.ndarray, least: float = 0.0) -> np.ndarray:
    """The relative L2 error of each snapshot. NaN for a snapshot that is zero or unobserved.

    One whose root mean square is under `least` counts as that large.
    """
    counts = np.isfinite(reference).sum(1)
    norms = np.maximum(np.sqrt(np.nansum(reference**2, axis=1)), least * np.sqrt(counts))
    return np.sqrt(np.nansum((mean - reference) ** 2, axis=1)) / np.where(norms > 0, norms, np.nan)


def relative_error(mean: np.ndarray, reference: np.ndarray, least: float = 0.0) -> float:
    """The paper's relative test mean error."""
    errors = relative_errors(mean, reference, least)
    return float(np.nanmean(errors)) if np.isfinite(errors).any() else float("nan")


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.nanmean(values**2)))


def typical(errors: np.ndarray) -> float:
    """The geometric mean of the snapshots' root mean squares, in which no one snapshot decides."""
    squares = np.nanmean(errors[np.isfinite(errors).any(1)] ** 2, axis=1)
    return float(np.exp(np.mean(np.log(squares + 1e-300)) / 2))


def noise_level(std: np.ndarray, field_std: np.ndarray) -> float:
    """The deviation of the noise that a prediction implies."""
    return float(np.sqrt(np.nanmean(std**2 - field_std**2)))


def coverage(residual: np.ndarray, std: np.ndarray, level: float = 0.95) -> float:
    """The share of residuals inside central Gaussian bands of nominal probability `level`."""
    inside = abs(residual) <= ndtri(0.5 + level / 2) * std
    return float(inside.sum() / np.isfinite(residual).sum())


def coverage_curve(residual: np.ndarray, std: np.ndarray) -> list[float]:
    return [coverage(residual, std, level) for level in LEVELS]


def crps(residual: np.ndarray, std: np.ndarray) -> float:
    """The mean continuous ranked probability score of Gaussian forecasts, in the field's units."""
    z = residual / np.maximum(std, 1e-100)
    density = np.exp(-0.5 * z**2) / np.sqrt(2 * np.pi)
    return float(np.nanmean(residual * (2 * ndtr(z) - 1) + std * (2 * density - np.pi**-0.5)))


def lognormal_crps(readings: np.ndarray, median: np.ndarray, deviation: np.ndarray) -> float:
    """The same, of forecasts whose logarithm has that `deviation` (Baran and Lerch, 2015)."""
    deviation = deviation.clip(1e-100, 20)
    z = np.log(np.maximum(readings / median, 1e-300)) / deviation
    tails = ndtr(z - deviation) - ndtr(-deviation / np.sqrt(2))
    mean = median * np.exp(deviation**2 / 2)
    return float(np.nanmean(readings * (2 * ndtr(z) - 1) - 2 * mean * tails))
