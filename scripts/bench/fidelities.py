"""Many cheap runs and few expensive ones, beside a two-level textbook GP."""

import json
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cvae_gprr import Surrogate
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.metrics import relative_error
from scripts.bench import textbook_gp
from scripts.bench.costs import table
from scripts.bench.kept import kept
from scripts.bench.targets import each, one

GOKU = "goku_multifidelity"
TARGETS = {GOKU: 0.018, "heated_cavity_multifidelity": 0.0015}
OURS, ALONE, NOISE = "ours", "the expensive runs alone", "noise as the cheap runs"


def run(output: Path, data: Path, seeds: Sequence[int]) -> None:
    rows = []
    for name in TARGETS:
        if not (path := data / "more" / f"{name}.npz").exists():
            print(f"{path} is absent, so {name} is skipped.")
            continue
        case = dict(np.load(path))
        for method, seed in [(method, seed) for seed in seeds for method in (OURS, ALONE, NOISE)]:
            found = kept(output, f"{name} {method} {seed}", ours, case, method, seed)
            rows.append({"set": name, "method": method, "seed": seed} | found)
        rows.append({"set": name, "method": "two-level textbook GP", "seed": 0} | textbook(case))
    if rows:
        write_text(output / "fidelities.json", json.dumps(rows, indent=1) + "\n")


def error(case: dict[str, Any], mean: np.ndarray) -> float:
    """Goku's is its authors' measure."""
    truth = case["values"][case["test"]]
    if "published_prediction" in case:
        return float(np.mean(abs(mean / truth - 1)))
    return relative_error(mean, truth)


def ours(case: dict[str, Any], method: str, seed: int) -> dict[str, Any]:
    test, cheap, values = case["test"], case["fidelity"] == 0, case["values"].copy()
    if method == NOISE:  # Each point's values are shuffled among the runs.
        values[cheap] = np.random.default_rng(seed).permuted(values[cheap], axis=0)

    def runs(rows: np.ndarray) -> tuple[np.ndarray, ...]:
        points = case["coordinates"]
        return case["parameters"][rows], points[rows] if points.ndim == 3 else points, values[rows]

    used, began = ~test & ~(cheap & (method == ALONE)), time.process_time()
    surrogate = Surrogate(seed=seed, device="cpu").fit(*runs(used), fidelity=case["fidelity"][used])
    seconds, summary = time.process_time() - began, surrogate._model.fields["u"].summary
    assert summary.held_out is not None
    scores = surrogate.evaluate(*runs(test)).iloc[0]
    return {
        "error": error(case, surrogate.predict(case["parameters"][test]).mean),
        "coverage": scores.coverage,
        "over_printed": scores.error / summary.held_out.error,
        "seconds": seconds,
        "summary": surrogate.summary().partition("\n\n")[2],
    }


def textbook(case: dict[str, Any]) -> dict[str, Any]:
    """Kennedy and O'Hagan's, on the logarithm for Goku, with the cheap runs interpolated."""
    test, cheap, p = case["test"], case["fidelity"] == 0, case["parameters"].astype(float)
    log, began = "published_prediction" in case, time.process_time()
    places = np.broadcast_to(case["coordinates"][..., 0], case["values"].shape)
    seen, top = np.isfinite(places), ~cheap & ~test
    rows = zip(places, np.log(case["values"]) if log else case["values"], seen, strict=True)
    u = np.array([np.interp(places[test][0], x[own], y[own]) for x, y, own in rows])
    low = textbook_gp.regress(p[cheap], u[cheap], p, 300)[0]
    a, b = (x[top] - x[top].mean(0) for x in (low, u))
    low = low * np.vdot(a, b) / np.vdot(a, a)
    mean = low[test] + textbook_gp.regress(p[top], (u - low)[top], p[test], 300)[0]
    seconds = time.process_time() - began
    return {"error": error(case, np.exp(mean) if log else mean), "seconds": seconds}


def fidelities(found: list[dict[str, Any]]) -> list[str]:
    fits = pd.DataFrame(found)
    medians = fits.groupby(["method", "set"], sort=False).median(numeric_only=True)
    own = medians.loc[OURS]
    rows = [one(f"`{name}`: error", value, TARGETS[name]) for name, value in own.error.items()]
    rows += [
        each(
            "With noise as the cheap runs: error over that of the expensive runs alone",
            medians.error[NOISE] / medians.error[ALONE],
            0,
            1.1,
        ),
        each("`std` covers", own.coverage, 0.89, 0.99, ".1%"),
        each("The printed error over the test error", 1 / own.over_printed, 0.75, 1.25),
    ]
    listing = [
        {"Set": name, "Method": method, "Error": f"{x.error:.3g}", "Seconds": f"{x.seconds:.0f}"}
        for (method, name), x in medians.sort_index(level="set").iterrows()
    ]
    return [
        "## Several fidelities",
        "[Two public sets](../../datasets/more.md), as medians over "
        f"{fits.seed.nunique()} seeds of the fit. Goku's error is its authors' measure, the mean "
        "of |prediction / truth - 1| on seven test runs. Times are processor seconds.",
        table(rows),
        table(listing),
    ]
