"""Time and memory at ten times the paper's size. Each measurement has a process of its own."""

import json
import multiprocessing
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from cvae_gprr import Surrogate
from cvae_gprr.core import metrics
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.devices import thread_limit
from cvae_gprr.problems import grids
from cvae_gprr.study.environment import peak_memory_mb

# Snapshots, and nodes along each side.
SIZES = {"paper": (600, 51), "more snapshots": (6000, 51), "more points": (600, 317)}


def run(output: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "model.h5")
        results = {name: alone(_fit, *size, model) for name, size in SIZES.items()}
        results["a million points"] = alone(_predict, model)
    write_text(output / "scale.json", json.dumps(results, indent=1) + "\n")


def alone(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(_measured, function, *arguments).result()


def _measured(function: Callable[..., dict[str, Any]], *arguments: Any) -> dict[str, Any]:
    with thread_limit(1):
        return function(*arguments) | {"memory_mb": peak_memory_mb()}


def _bump(parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
    """A closed form with three parameters, so that no solve is in the measurement."""
    return np.array([np.exp(-np.sum((points - p[:2]) ** 2, axis=1) / p[2]) for p in parameters])


def _fit(snapshots: int, nodes: int, path: Path) -> dict[str, Any]:
    rng, points = np.random.default_rng(0), grids.square(nodes)
    test, parameters = np.split(
        rng.uniform([0.4, 0.4, 0.05], [0.6, 0.6, 0.1], (20 + snapshots, 3)), [20]
    )
    values = _bump(parameters, points)
    for row in values:
        row += 0.05 * rng.standard_normal(len(row))
    began = time.process_time()
    surrogate = Surrogate(device="cpu").fit(parameters, points, values)
    seconds = time.process_time() - began
    surrogate.save(path)
    error = metrics.relative_error(
        surrogate.predict(test, mean_only=True).mean, _bump(test, points)
    )
    return {"snapshots": snapshots, "points": len(points), "seconds": seconds, "error": error}


def _predict(path: Path) -> dict[str, Any]:
    surrogate, points = Surrogate.load(path, device="cpu"), grids.square(1000)
    began = time.process_time()
    surrogate.predict([0.5, 0.5, 0.07], points)
    return {"points": len(points), "seconds": time.process_time() - began}
