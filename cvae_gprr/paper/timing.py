"""The timing claim of section 4.2: one prediction against one finite element solve."""

import time
from collections.abc import Callable, Mapping
from statistics import median
from typing import Any

import torch

from cvae_gprr.fitting.model import fit_model
from cvae_gprr.problems import diffusion
from cvae_gprr.study import environment
from cvae_gprr.study.config import check
from cvae_gprr.study.run import load_dataset


def side_by_side(cases: Mapping[str, Callable[[], Any]], rounds: int) -> dict[str, float]:
    """Median seconds per call. The cases take turns, so that a busy machine slows all alike."""
    times: dict[str, list[float]] = {name: [] for name in cases}
    for _ in range(rounds):
        for name, case in cases.items():
            began = time.perf_counter()
            case()
            times[name].append(time.perf_counter() - began)
    return {name: median(samples) for name, samples in times.items()}


def time_diffusion(raw: dict[str, Any]) -> dict[str, Any]:
    """The cost of a prediction does not depend on the weights, so training is cut short."""
    short = 20 if raw["recipe"]["name"] == "tuned" else [20] * len(raw["recipe"]["learning_rates"])
    config, device = check(raw | {"recipe": raw["recipe"] | {"steps": short}}), torch.device("cpu")
    dataset = load_dataset(config)
    model = fit_model(dataset.observed(config.n_train, config.noise, 0), config.settings, device)
    case, points = dataset.pictured.parameters, dataset.pictured.coordinates
    mesh = {key: raw["data"][key] for key in ("nodes", "backend")}
    draws = model.fields["u"].draws
    cases: dict[str, Callable[[], Any]] = {
        f"finite element solve ({mesh['backend']})": lambda: diffusion.solve(case[0], **mesh),
        f"prediction, {draws} draws" if draws else "prediction": lambda: model.predict(
            case, points
        ),
    }
    if draws > 2:
        cases["prediction, 2 draws"] = lambda: model.predict(case, points, draws=2)
    return {
        "points": len(points),
        "seconds": side_by_side(cases, 3),
        "environment": environment.describe(device),
    }
