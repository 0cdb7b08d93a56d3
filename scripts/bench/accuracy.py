"""Error, coverage and time of each method on each case."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from joblib import Parallel, delayed
from tqdm import tqdm

from cvae_gprr.core import metrics
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.devices import thread_limit
from cvae_gprr.fitting.model import fit_model
from cvae_gprr.fitting.recipes import Settings, load_recipe
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.study.main import compose
from scripts.bench import cases, speed

OURS: dict[str, tuple[str, dict[str, Any]]] = {
    "tuned": ("cvae_gprr", {}),
    "gpr_rom": ("gpr_rom", {}),
    "auto": ("auto", {}),
    "no latents": ("cvae_gprr", {"max_latents": 0}),
}
PEERS = {"EZyRB": "ezyrb", "SMT PODI": "smt_podi"}
SEEDS = (0, 1, 2)
ABLATED = [
    "morlet u noise=0.1",
    "p_laplacian u n_train=250",
    "cavity vx noise=0.02",
]


def plan() -> list[tuple[str, str, int]]:
    """Triples of a case, a method and a seed."""
    groups: list[tuple[list[str], list[str], tuple[int, ...]]] = [
        ([*cases.PAPER, *cases.PUBLIC], ["tuned", "gpr_rom"], SEEDS),
        (cases.OTHER, ["tuned", "gpr_rom"], (0,)),
        (cases.CLEAN, ["auto", "gpr_rom"], (0,)),
        (ABLATED, ["no latents"], (0,)),
        (cases.FEW, ["tuned", "no latents"], (0,)),
        (cases.PUBLIC, ["EZyRB"], SEEDS[1:]),
        ([*cases.PAPER, *cases.PUBLIC], list(PEERS), (0,)),
    ]
    return [
        (c, m, s) for names, methods, seeds in groups for s in seeds for m in methods for c in names
    ]


def run(output: Path, data: Path, jobs: int) -> None:
    """Finished measurements are kept in `output/runs`, so that a killed benchmark goes on."""
    tasks = plan()
    absent = {
        folder
        for name, _, _ in tasks
        if (folder := cases.needs(name, data)) and not folder.exists()
    }
    for folder in sorted(absent):
        print(f"Skipping the cases that need {folder}: see datasets/README.md.")
    tasks = [task for task in tasks if cases.needs(task[0], data) not in absent]
    rows = Parallel(jobs, return_as="generator", batch_size=1)(
        delayed(_cached)(output / "runs", *task, data) for task in tasks
    )
    table = pd.DataFrame(list(tqdm(rows, "Accuracy", len(tasks), disable=None)))
    write_text(output / "accuracy.csv", table.to_csv(index=False, float_format="%.5g"))


def _cached(folder: Path, name: str, method: str, seed: int, data: Path) -> dict[str, Any]:
    path = folder / f"{name} {method} {seed}.json".replace(" ", "_")
    if not path.exists():
        checkpoint = Checkpoint(path.with_suffix(".h5"), path.stem)
        with thread_limit(1):
            write_text(path, json.dumps(measure(name, method, seed, data, checkpoint)))
    return json.loads(path.read_text())


def measure(
    name: str, method: str, seed: int, data: Path, checkpoint: Checkpoint | None = None
) -> dict[str, Any]:
    case = cases.load(name, seed, data)
    row: dict[str, Any] = {"case": name, "method": method, "seed": seed}
    truth, std = case.test.values[..., 0], None
    if method in PEERS:
        mean, field_std, row["seconds"] = _peer(PEERS[method], case)
    else:
        variant, options = OURS[method]
        settings = Settings(variant, load_recipe("tuned", options), seed)
        model = fit_model(case.train, settings, torch.device("cpu"), checkpoint=checkpoint)
        summary, prediction = model.fields["u"].summary, model.predict_at(case.test, warn=False)
        row |= {"seconds": summary["seconds"], "model": summary["model"]}
        mean, std, field_std = (
            x[..., 0] for x in (prediction.mean, prediction.std, prediction.field_std)
        )
        if case.fine is not None and method != "gpr_rom":
            fine = model.predict(
                case.fine.parameters, case.fine.coordinates, mean_only=True, warn=False
            )
            row["fine_error"] = metrics.relative_error(fine.mean[..., 0], case.fine.values[..., 0])
        if method == "tuned" and name in cases.PAPER:
            config = compose(cases.overrides(name, seed, data))
            row["paper_seconds"] = speed.paper_training_seconds(config, case.train)

    row["error"] = metrics.relative_error(mean, truth)
    if field_std is not None:
        row["field_coverage"] = metrics.coverage(truth - mean, field_std)
        row["field_std_over_error"] = metrics.rms(field_std) / metrics.rms(truth - mean)
    if std is not None:
        noise = case.noise * np.random.default_rng([seed, 1]).standard_normal(
            case.test.values.shape
        )
        row["coverage"] = metrics.coverage(truth + noise[..., 0] - mean, std)
        row["crps"] = metrics.crps(truth + noise[..., 0] - mean, std)
        if noise.any():
            row["noise_over_true"] = metrics.noise_level(std, field_std) / metrics.rms(noise)
    return row


def _peer(name: str, case: cases.Case) -> tuple[np.ndarray, Any, float]:
    from scripts.bench import peers

    parameters, values = case.train.parameters, case.train.values[..., 0]
    seen, new = (
        (p - parameters.mean(0)) / parameters.std(0) for p in (parameters, case.test.parameters)
    )
    began = time.perf_counter()
    mean, std = getattr(peers, name)(seen, (values - values.mean()) / values.std(), new)
    seconds = time.perf_counter() - began
    return values.mean() + values.std() * mean, None if std is None else values.std() * std, seconds
