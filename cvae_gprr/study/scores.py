"""Score a fitted model on a problem's test set. Nothing here feeds back into training."""

import time
from typing import Any

import numpy as np

from cvae_gprr import metrics
from cvae_gprr.model import Model
from cvae_gprr.problems.datasets import TEST_NOISE_STREAM, Dataset

# The sample on which the error with few latent draws is compared with the recipe's full count.
CHECK_SNAPSHOTS, CHECK_POINTS = 8, 400


def score(
    model: Model, dataset: Dataset, *, fine: bool, noise: float, seed: int, draws: int
) -> tuple[dict[str, Any], float]:
    """The entries of `metrics.json` that measure accuracy, and the seconds spent predicting."""
    test, coarse = dataset.test, dataset.coarse
    began = time.perf_counter()
    points = test.coordinates if fine else test.coordinates[coarse]
    prediction = model.predict(test.parameters, points, draws=draws)
    seconds = time.perf_counter() - began

    rng = np.random.default_rng([seed, TEST_NOISE_STREAM])
    scores: dict[str, Any] = {}
    for i, name in enumerate(test.field_names):
        mean, std, field_std = (
            moment[:, coarse if fine else slice(None), i]
            for moment in (prediction.mean, prediction.std, prediction.field_std)
        )
        truth = test.values[:, coarse, i]
        entries = {
            "error": {
                "coarse": metrics.relative_error(mean, truth),
                "fine": metrics.relative_error(prediction.mean[..., i], test.values[..., i])
                if fine
                else None,
            },
            **band_scores(
                mean, std, field_std, truth, truth + noise * rng.standard_normal(truth.shape)
            ),
        }
        for key, entry in entries.items():
            scores.setdefault(key, {})[name] = entry
    scores["draws_check"] = _draws_check(model, dataset, draws, rng)
    return scores, seconds


def band_scores(
    mean: np.ndarray, std: np.ndarray, field_std: np.ndarray, truth: np.ndarray, noisy: np.ndarray
) -> dict[str, Any]:
    """How well `std` describes noisy observations, and `field_std` the true field."""
    cases = {"std": (noisy - mean, std), "field_std": (truth - mean, field_std)}
    return {
        "coverage": {key: metrics.coverage(*case) for key, case in cases.items()},
        "crps": {key: metrics.crps(*case) for key, case in cases.items()},
        "calibration": {key: metrics.coverage_curve(*case) for key, case in cases.items()},
        "field_std_over_error": metrics.rms(field_std) / max(metrics.rms(truth - mean), 1e-300),
        "estimated_noise": float(np.sqrt(np.mean(std**2 - field_std**2))),
    }


def _draws_check(
    model: Model, dataset: Dataset, draws: int, rng: np.random.Generator
) -> dict[str, Any]:
    sampled = [name for name, field in model.fields.items() if field.draws > draws]
    if not sampled:
        return {}
    test = dataset.test.select(slice(CHECK_SNAPSHOTS))
    points = rng.permutation(dataset.coarse)[:CHECK_POINTS]
    few = model.predict(test.parameters, test.coordinates[points], draws=draws).mean
    many = model.predict(test.parameters, test.coordinates[points]).mean
    return {
        name: {
            "draws": [draws, model.fields[name].draws],
            "error": [
                metrics.relative_error(mean[..., i], test.values[:, points, i])
                for mean in (few, many)
            ],
        }
        for i, name in enumerate(test.field_names)
        if name in sampled
    }
