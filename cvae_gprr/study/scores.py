"""Score a fitted model on a problem's test set. Nothing here feeds back into training."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from cvae_gprr.core import metrics
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.model.model import Model
from cvae_gprr.problems.datasets import TEST_NOISE_STREAM, Dataset

# The sample on which the error with few latent draws is compared with the recipe's full count.
CHECK_SNAPSHOTS, CHECK_POINTS = 8, 400
DRAWS_TOLERANCE = 0.01
MEASURES: dict[str, Any] = {
    "coverage": metrics.coverage,
    "crps": metrics.crps,
    "calibration": metrics.coverage_curve,
}


def score(
    model: Model, dataset: Dataset, *, fine: bool, noise: float, seed: int, draws: int
) -> tuple[dict[str, Any], float]:
    """The entries of `metrics.json` that measure accuracy, and the seconds spent predicting."""
    test, coarse = dataset.test, dataset.on_coarse_grid(dataset.test)
    scores: dict[str, Any] = {}
    draws, scores["draws_check"] = _enough_draws(model, _sample(coarse, seed), draws)
    began = time.perf_counter()
    prediction = model.predict_at(test if fine else coarse, draws=draws, warn=False)
    seconds = time.perf_counter() - began

    rng = np.random.default_rng([seed, TEST_NOISE_STREAM])
    for i, name in enumerate(test.field_names):
        mean, std, field_std = (
            moment[:, dataset.coarse if fine else slice(None), i]
            for moment in (prediction.mean, prediction.std, prediction.field_std)
        )
        truth = coarse.values[..., i]
        errors: dict[str, Any] = {"coarse": metrics.relative_error(mean, truth), "fine": None}
        if fine:
            errors["fine"] = metrics.relative_error(prediction.mean[..., i], test.values[..., i])
        residuals = {"std": (truth + noise * rng.standard_normal(truth.shape) - mean, std)}
        entries: dict[str, Any] = {
            "error": errors,
            "estimated_noise": metrics.noise_level(std, field_std),
        }
        if dataset.noise_free:
            residuals["field_std"] = (truth - mean, field_std)
            error = metrics.rms(truth - mean)  # Zero for a constant field.
            entries["field_std_over_error"] = metrics.rms(field_std) / error if error else None
        for key, measure in MEASURES.items():
            entries[key] = {band: measure(*pair) for band, pair in residuals.items()}
        for key, entry in entries.items():
            scores.setdefault(key, {})[name] = entry
    return scores, seconds


def _sample(test: Snapshots, seed: int) -> Snapshots:
    few, count = test.select(slice(CHECK_SNAPSHOTS)), test.values.shape[1]
    if test.shared_points:
        points = np.random.default_rng(seed).permutation(count)[:CHECK_POINTS]
    else:  # From the first on, which no snapshot lacks.
        points = np.arange(0, count, -(-count // CHECK_POINTS))
    return replace(few, coordinates=few.coordinates[..., points, :], values=few.values[:, points])


def _enough_draws(model: Model, test: Snapshots, draws: int) -> tuple[int, dict[str, Any]]:
    """Raise `draws` until the errors on a sample are those of the recipe's full count."""
    most = max(field.draws for field in model.fields.values())
    if most <= draws:
        return draws, {}

    def errors(count: int) -> np.ndarray:
        mean = model.predict_at(test, draws=count, warn=False).mean
        pairs = zip(mean.T, test.values.T, strict=True)
        return np.array([metrics.relative_error(a.T, b.T) for a, b in pairs])

    full = errors(most)
    while (abs((few := errors(draws)) - full) > DRAWS_TOLERANCE * full).any():
        draws = min(4 * draws, most)
    return draws, {
        name: {"draws": [draws, most], "error": [few[i], full[i]]}
        for i, name in enumerate(model.fields)
    }
