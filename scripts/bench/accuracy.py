"""Error, coverage and time of each method on each case."""

import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from joblib import Parallel, delayed
from tqdm import tqdm

from cvae_gprr.core import metrics
from cvae_gprr.core.atomic import write_text
from cvae_gprr.fitting.model import fit_model
from cvae_gprr.fitting.recipes import Settings, load_recipe
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.study.main import compose
from scripts.bench import cases, kept, speed, textbook_gp

OURS: dict[str, tuple[str, dict[str, Any]]] = {
    "auto": ("auto", {}),
    "gp": ("gp", {}),
    "gpr_rom": ("gpr_rom", {}),
    "no latents": ("auto", {"max_latents": 0}),
}
TEXTBOOK = "textbook GP"
PEERS = {"EZyRB": "ezyrb", "SMT PODI": "smt_podi"}
ABLATED = ["morlet u noise=0.1", "p_laplacian u n_train=250", "cavity vx noise=0.02", *cases.FEW]


def plan(seeds: Sequence[int]) -> list[tuple[str, str, int]]:
    """Triples of a case, a method and a seed."""
    groups = [
        ([*cases.REAL, *cases.TROUBLES], ["auto", TEXTBOOK, "gp"], seeds),
        (cases.SIMULATED, ["auto"], seeds),
        (cases.SIMULATED, [TEXTBOOK, "gpr_rom"], seeds[:1]),
        ([*cases.PAPER, *cases.PUBLIC], list(PEERS), seeds[:1]),
        (ABLATED, ["no latents"], seeds[:1]),
    ]
    return [
        (c, m, s) for names, methods, some in groups for s in some for m in methods for c in names
    ]


def run(output: Path, data: Path, jobs: int, seeds: Sequence[int]) -> None:
    """Finished measurements are kept in `output/runs`, so that a killed benchmark goes on."""
    tasks = plan(seeds)
    absent = {
        folder
        for name, _, _ in tasks
        if (folder := cases.needs(name, data)) and not folder.exists()
    }
    for folder in sorted(absent):
        print(f"Skipping the cases that need {folder}: see datasets/README.md.")
    tasks = [task for task in tasks if cases.needs(task[0], data) not in absent]
    rows = Parallel(jobs, return_as="generator", batch_size=1)(
        delayed(_cached)(output, *task, data) for task in tasks
    )
    table = pd.DataFrame(list(tqdm(rows, "Accuracy", len(tasks), disable=None)))
    write_text(output / "accuracy.csv", table.to_csv(index=False, float_format="%.5g"))


def _cached(output: Path, name: str, method: str, seed: int, data: Path) -> dict[str, Any]:
    key = f"{name} {method} {seed}".replace(" ", "_")
    checkpoint = Checkpoint(output / "runs" / f"{key}.h5", key)
    return kept.kept(output, key, measure, name, method, seed, data, checkpoint)


def measure(
    name: str, method: str, seed: int, data: Path, checkpoint: Checkpoint | None = None
) -> dict[str, Any]:
    case = cases.load(name, seed, data)
    row: dict[str, Any] = {"case": name, "method": method, "seed": seed, "commit": kept.commit()}
    readings, std, field_std = case.test.values[..., 0], None, None
    if method in PEERS:
        mean, field_std, row["seconds"] = _peer(PEERS[method], case)
    elif method == TEXTBOOK:
        mean, std, row["seconds"] = textbook(case, name)
    else:
        variant, options = OURS[method]
        settings, began = (
            Settings(variant, load_recipe("tuned", options), seed),
            time.process_time(),
        )
        clock = time.perf_counter()
        model = fit_model(case.train, settings, torch.device("cpu"), checkpoint=checkpoint)
        summary = model.fields["u"].summary
        assert summary.held_out
        # A resumed fit also counts the training that its checkpoints saved it.
        saved = max(summary.seconds - (time.perf_counter() - clock), 0)
        row |= {
            "seconds": time.process_time() - began + saved,
            "model": summary.model,
            "printed_coverage": summary.held_out.coverage,
            "bad_runs": len(summary.bad_runs),
            "spikes": summary.spikes,
        }
        prediction = model.predict_at(case.test, warn=False)
        mean, std, field_std = (
            x[..., 0] for x in (prediction.mean, prediction.std, prediction.field_std)
        )
        if case.fine is not None and method == "auto":
            where = case.fine.parameters, case.fine.coordinates
            fine = model.predict(*where, mean_only=True, warn=False).mean
            row["fine_error"] = metrics.relative_error(fine[..., 0], case.fine.values[..., 0])
        if method == "auto" and name in cases.PAPER:
            config = compose(cases.overrides(name, seed, data))
            row["paper_seconds"] = speed.paper_training_seconds(config, case.train)

    row["rmse"] = metrics.rms(readings - mean)
    if std is not None:
        row["coverage"] = metrics.coverage(readings - mean, std)
        row["crps"] = metrics.crps(readings - mean, std)
    if case.truth is not None:
        row["error"] = metrics.relative_error(mean, case.truth)
        if field_std is not None:
            row["field_coverage"] = metrics.coverage(case.truth - mean, field_std)
            row["field_std_over_error"] = metrics.rms(field_std) / metrics.rms(case.truth - mean)
    return row


def textbook(case: cases.Case, name: str) -> tuple[np.ndarray, np.ndarray, float]:
    """On `decades` it gets the logarithm of the parameter, as any user would give it."""
    train, test, began = case.train, case.test, time.process_time()
    points, parameters = train.coordinates, np.vstack([train.parameters, test.parameters])
    if name == "decades u":
        parameters[:, 0] = np.log(parameters[:, 0])
    mean, std = textbook_gp.predict(
        parameters,
        points if train.shared_points else np.vstack([points, test.coordinates]),
        np.vstack([train.values, np.full_like(test.values, np.nan)])[..., 0],
        np.repeat([False, True], [len(train.values), len(test.values)]),
    )
    return mean, std, time.process_time() - began


def _peer(name: str, case: cases.Case) -> tuple[np.ndarray, Any, float]:
    from scripts.bench import peers

    parameters, values = case.train.parameters, case.train.values[..., 0]
    seen, new = (
        (p - parameters.mean(0)) / parameters.std(0) for p in (parameters, case.test.parameters)
    )
    began = time.process_time()
    mean, std = getattr(peers, name)(seen, (values - values.mean()) / values.std(), new)
    seconds = time.process_time() - began
    return values.mean() + values.std() * mean, None if std is None else values.std() * std, seconds
