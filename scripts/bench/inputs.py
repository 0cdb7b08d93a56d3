"""Runs that a curve or a field drives, beside a Fourier neural operator and the textbook GP."""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch

from cvae_gprr import Surrogate
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.metrics import relative_error
from scripts.bench import textbook_gp
from scripts.bench.costs import table
from scripts.bench.kept import kept
from scripts.bench.targets import each, one

DARCY = "darcy_permeability"
TARGETS = {DARCY: 0.085, "earthquake_response": 0.45, "aspire_airfoils": 0.27}
CODES = 6
"""The POD coefficients of the input that the textbook GP gets, or five times as many for Darcy."""


def run(output: Path, data: Path, seeds: Sequence[int], sets: Sequence[str] = (*TARGETS,)) -> None:
    rows = []
    for name in sets:
        if not (path := data / "more" / f"{name}.npz").exists():
            print(f"{path} is absent, so {name} is skipped.")
            continue
        case = dict(np.load(path))
        jobs = [("ours", ours, seed) for seed in seeds] + [("textbook GP", textbook, 0)]
        for method, measure, seed in jobs + [("FNO", fno, seed) for seed in seeds if name == DARCY]:
            found = kept(output, f"{name} {method} {seed}", measure, case, seed)
            rows.append({"set": name, "method": method, "seed": seed} | found)
    if rows:
        write_text(output / "inputs.json", json.dumps(rows, indent=1) + "\n")


def ours(case: dict[str, Any], seed: int) -> dict[str, Any]:
    def runs(rows: np.ndarray) -> dict[str, Any]:
        points, parameters = case["coordinates"], case["parameters"][rows]
        return {
            "parameters": parameters if parameters.size else None,
            "coordinates": points[rows] if points.ndim == 3 else points,
            "values": case["values"][rows],
            "inputs": {"input": case["inputs"][rows]},
            "input_coordinates": case["input_coordinates"],
        }

    test, began = case["test"], time.process_time()
    groups = case["group"][~test] if "group" in case else None
    surrogate = Surrogate(seed=seed, device="cpu").fit(**runs(~test), groups=groups)
    seconds, summary = time.process_time() - began, surrogate._model.fields["u"].summary
    scores = surrogate.evaluate(**runs(test)).iloc[0]
    assert summary.held_out is not None
    return {
        "error": scores.error,
        "coverage": scores.coverage,
        "worst": scores.worst_error,
        "printed": summary.held_out.error,
        "seconds": seconds,
        "fitted": summary.model,
    }


def textbook(case: dict[str, Any], _: int) -> dict[str, Any]:
    test, values, began = case["test"], case["values"].astype(float), time.process_time()
    centred = case["inputs"] - case["inputs"][~test].mean(0, dtype=float)
    count = CODES * 5 ** (case["input_coordinates"].shape[1] - 1)
    modes = np.linalg.svd(centred[~test], full_matrices=False)[2][:count]
    parameters = np.hstack([case["parameters"], centred @ modes.T])
    mean = textbook_gp.predict(parameters, case["coordinates"].astype(float), values, test)[0]
    return {"error": relative_error(mean, values[test]), "seconds": time.process_time() - began}


def fno(case: dict[str, Any], seed: int) -> dict[str, Any]:
    """As in neuraloperator's own example: AdamW and a cosine schedule, on the relative error."""
    from neuralop.models import FNO

    torch.manual_seed(seed)
    test, side, began = torch.tensor(case["test"]), 16, time.process_time()
    x, y = (torch.tensor(case[key]).reshape(-1, 1, side, side) for key in ("inputs", "values"))
    network = FNO(n_modes=(12, 12), in_channels=1, out_channels=1, hidden_channels=24)
    optimizer = torch.optim.AdamW(network.parameters(), lr=8e-3, weight_decay=1e-4)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimizer, epochs := 30)
    centre, spread = y[~test].mean(), y[~test].std()

    def error(rows: torch.Tensor) -> torch.Tensor:
        misses = network(x[rows]) * spread + centre - y[rows]
        return (misses.flatten(1).norm(dim=1) / y[rows].flatten(1).norm(dim=1)).mean()

    training = torch.where(~test)[0]
    for _ in range(epochs):
        for rows in training[torch.randperm(len(training))].split(32):
            optimizer.zero_grad()
            error(rows).backward()
            optimizer.step()
        schedule.step()
    return {"seconds": time.process_time() - began, "error": error(test).item()}


def inputs(found: list[dict[str, Any]]) -> list[str]:
    fits = pd.DataFrame(found)
    medians = fits.groupby(["method", "set"], sort=False).median(numeric_only=True)
    own = medians.loc["ours"]
    rows = [one(f"`{name}`: error", error, TARGETS[name]) for name, error in own.error.items()]
    if DARCY in own.index:
        ratio = own.seconds[DARCY] / medians.seconds["FNO", DARCY]
        rows.append(one(f"`{DARCY}`: time over the FNO's", ratio, 1))
    rows += [
        each("`std` covers", own.coverage, 0.89, 0.99, ".1%"),
        each("The printed error over the test error", own.printed / own.error, 0.75, 1.25),
    ]
    listing = [
        {"Set": name, "Method": method, "Error": f"{x.error:.3g}", "Seconds": f"{x.seconds:.0f}"}
        | {"Worst run": f"{x.worst:.3g}" if method == "ours" else ""}
        for (method, name), x in medians.sort_index(level="set").iterrows()
    ]
    return [
        "## Curves and fields as inputs",
        f"The mean relative error of the test runs of [three public sets](../../datasets/more.md), "
        f"as medians over {fits.seed.nunique()} seeds of the fit. Times are processor seconds on "
        "one thread. The textbook GP takes POD coefficients of the input. The FNO is "
        "neuraloperator's, with 24 channels, 12 modes and 30 epochs. Nearly all of the "
        "earthquake's error is that of one test run, which is wrong in its source.",
        table(rows),
        table(listing),
    ]
