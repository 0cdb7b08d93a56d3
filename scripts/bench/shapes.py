"""Shapes that change, beside a morph with the textbook GP, and release b9c4c03's time."""

import json
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from cvae_gprr import Surrogate
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.between import Interpolation
from cvae_gprr.core.metrics import relative_error
from cvae_gprr.core.morph.body import Body, nearest_on
from cvae_gprr.model.shape import Morph
from scripts.bench import shape_cases, textbook_gp, versions
from scripts.bench.costs import table
from scripts.bench.kept import kept
from scripts.bench.targets import each, one

TARGETS = {"hole": 0.023, "bracket": 0.017, "fin": 0.003, "blob": 0.019, "channels": 0.012}
CODES = 10
TIMED = """
import sys, time, pandas, cvae_gprr
names = list(pandas.read_csv(sys.argv[1]))[:-1]
data, began = cvae_gprr.read(sys.argv[1], parameters=names, values="u"), time.process_time()
cvae_gprr.Surrogate(device="cpu").fit(data)
print(time.process_time() - began)
"""


def run(output: Path, seeds: Sequence[int], names: Sequence[str] = (*TARGETS,)) -> None:
    rows = [
        {"case": name, "seed": seed} | kept(output, f"{name} shapes {seed}", measured, name, seed)
        for seed in seeds
        for name in names
    ]
    found = {"fits": rows, "release": kept(output, "hole shapes release", released)}
    write_text(output / "shapes.json", json.dumps(found, indent=1) + "\n")


def released() -> float:
    with tempfile.TemporaryDirectory() as folder:
        shape_cases.write(shape_cases.make("hole"), folder)
        root = versions.unpacked(versions.LATEST, Path(folder))
        return float(versions.python(root, ["-c", TIMED, f"{folder}/runs.csv"]))


def measured(name: str, seed: int) -> dict[str, Any]:
    case = shape_cases.make(name, seed)
    data, began = shape_cases.as_data(case.train), time.process_time()
    surrogate = Surrogate(seed=seed, device="cpu").fit(data)
    seconds, model = time.process_time() - began, surrogate._model
    scores = surrogate.evaluate(shape_cases.as_data(case.test)).iloc[0]
    found = {"error": scores.error, "coverage": scores.coverage, "seconds": seconds}
    found["fitted"] = model.fields["u"].summary.model
    if isinstance(shape := getattr(model, "shape", None), Morph):
        found["textbook"] = textbook(case, shape)
        found |= unmeshed(surrogate, case.test, shape) if shape.motion else {}
    return found


def _body(run: shape_cases.Run) -> Body:
    return Body(run.points, [((run.cells.shape[1] - 1,), run.cells)])


def unmeshed(surrogate: Surrogate, runs: list[shape_cases.Run], shape: Morph) -> dict[str, float]:
    """With no mesh given: the peak's mean error, and the boundary's largest, in its cells."""
    peaks, gaps, own = [], [], shape.mover.body
    for run in runs:
        case, true = list(run.parameters.values()), _body(run)
        peaks.append(abs(surrogate.predict(case).mean.max() / run.values.max() - 1))
        moved, places = surrogate.shape(case)[0][:, shape.axes], true.vertices[true.rim]
        distances = np.linalg.norm(nearest_on(moved, own.skin, places) - places, axis=1)
        gaps.append((distances / true.spacing[true.rim]).max())
    return {"peak": float(np.mean(peaks)), "boundary": max(gaps)}


def textbook(case: shape_cases.Case, shape: Morph) -> float:
    """On our own match. With no parameters, it takes POD coefficients of the boundary."""

    def at(places: np.ndarray, points: np.ndarray, cells: np.ndarray, u: np.ndarray) -> np.ndarray:
        blocks = {"triangle" if cells.shape[1] == 3 else "tetrahedron": cells}
        mesh = {"sites": len(points), "extra": points[:0], "blocks": blocks}
        stencil = Interpolation.of(points, u[:, None], mesh).at(places)
        return stencil.weights @ u[stencil.nodes]

    runs, mover = case.train + case.test, shape.mover
    moved = np.array([mover.onto(_body(run)) for run in runs])
    u = np.array([at(x, *run[1:]) for x, run in zip(moved, runs, strict=True)])
    p = np.array([list(run.parameters.values()) for run in runs])
    test = np.arange(len(runs)) >= len(case.train)
    if not p.size:
        steps = (x := shape.as_input(moved).values) - x[~test].mean(0)
        p = steps @ np.linalg.svd(steps[~test], full_matrices=False)[2][:CODES].T
    means, errors = textbook_gp.predict(p, shape.vertices, u, test)[0], []
    for run, x, mean in zip(case.test, moved[test], means, strict=True):
        found = at(run.points, x, mover.body.simplices, mean)
        errors.append(relative_error(found[None], run.values[None]))
    return float(np.mean(errors))


def shapes(found: dict[str, Any]) -> list[str]:
    fits = pd.DataFrame(found["fits"])
    medians = fits.groupby("case", sort=False).median(numeric_only=True)
    rows = [one(f"`{name}`: error", error, TARGETS[name]) for name, error in medians.error.items()]
    rows += [
        each("`std` covers", medians.coverage, 0.88, 0.99, ".1%"),
        each("Time over release b9c4c03's on `hole`", medians.seconds / found["release"], 0, 1),
        each("With no mesh: the peak's mean error", medians.peak, 0, 0.04, ".1%"),
        each("With no mesh: the boundary's largest error, in cells", medians.boundary, 0, 1),
    ]
    listing = [
        {"Case": name, "Ours": f"{x.error:.3g}", "Seconds": f"{x.seconds:.0f}"}
        | {"Morph and textbook GP": "cannot run" if np.isnan(x.textbook) else f"{x.textbook:.3g}"}
        for name, x in medians.iterrows()
    ]
    return [
        "## Shapes",
        "[Five finite element studies](../../scripts/bench/shape_cases.py), with each run meshed "
        "afresh. The error is the mean relative one on 20 new meshes, and all figures are medians "
        f"over {fits.seed.nunique()} seeds of the data and the fit. Times are processor seconds on "
        "one thread. `blob` and `channels` have no parameters.",
        table(rows),
        table(listing),
    ]
