"""Score a fitted model on a problem's test set. Nothing here feeds back into training."""

import time
from typing import Any

import numpy as np

from cvae_gprr import metrics
from cvae_gprr.model import Model
from cvae_gprr.problems.datasets import TEST_NOISE_STREAM, Dataset
from cvae_gprr.snapshots import Snapshots

# The sample on which the error with few latent draws is compared with the recipe's full count.
CHECK_SNAPSHOTS, CHECK_POINTS = 8, 400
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
    began = time.perf_counter()
    prediction = model.predict_at(test if fine else coarse, draws=draws, warn=False)
    seconds = time.perf_counter() - began

    rng = np.random.default_rng([seed, TEST_NOISE_STREAM])
    scores: dict[str, Any] = {}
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
        if dataset.coarse is not None:
            residuals["field_std"] = (truth - mean, field_std)
            entries["field_std_over_error"] = metrics.rms(field_std) / metrics.rms(truth - mean)
        for key, measure in MEASURES.items():
            entries[key] = {band: measure(*pair) for band, pair in residuals.items()}
        for key, entry in entries.items():
            scores.setdefault(key, {})[name] = entry
    if dataset.coarse is not None:
        points = rng.permutation(dataset.coarse)[:CHECK_POINTS]
        scores["draws_check"] = _draws_check(
            model, test.select(slice(CHECK_SNAPSHOTS)), points, draws
        )
    return scores, seconds


def _draws_check(model: Model, test: Snapshots, points: np.ndarray, draws: int) -> dict[str, Any]:
    counts = {name: field.predictor.draws for name, field in model.fields.items()}
    if max(counts.values()) <= draws:
        return {}
    means = [
        model.predict(
            test.parameters, test.coordinates[points], mean_only=True, draws=n, warn=False
        ).mean
        for n in (draws, None)
    ]
    return {
        name: {
            "draws": [draws, count],
            "error": [metrics.relative_error(m[..., i], test.values[:, points, i]) for m in means],
        }
        for i, (name, count) in enumerate(counts.items())
    }
