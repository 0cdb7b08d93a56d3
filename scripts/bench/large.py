"""Meshes beyond memory. Each measurement has a process of its own. It needs 15 GB of disk."""

import json
import tempfile
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd
from scipy.stats import qmc

from cvae_gprr import Surrogate, read
from cvae_gprr.core import limits, metrics
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.scaling import subset
from cvae_gprr.fitting.streaming import field as streamed
from cvae_gprr.study.environment import peak_memory_mb
from scripts.bench import versions
from scripts.bench.costs import table
from scripts.bench.kept import kept
from scripts.bench.scale import alone
from scripts.bench.targets import one

LARGE, MEDIUM = 115, 60
"""Nodes along each side of a cube of hexahedra."""
CASES = qmc.Sobol(3, rng=0).random(256)
NEW = 0.1 + 0.8 * qmc.Sobol(3, rng=1).random(8)
SAVED = """
import sys, numpy, cvae_gprr
data = numpy.load(sys.argv[1])
cvae_gprr.Surrogate("gp", device="cpu").fit(data["p"], data["x"], data["u"]).save(sys.argv[2])
"""


def smooth(case: np.ndarray, points: np.ndarray) -> np.ndarray:
    """(M, 2)"""
    (a, b, c), (x, y, z) = case, points.T
    return np.c_[
        2 + np.sin((1 + 2 * a) * x + b * y) * np.exp(-c * z),
        np.exp(-((x - 0.3 - 0.4 * a) ** 2 + (y - b) ** 2) / (0.3 + 0.3 * c)) * (1 + z),
    ]


def cube(side: int) -> Any:
    import pyvista

    axis = np.linspace(0, 1, side, dtype="f4")
    return pyvista.RectilinearGrid(axis, axis, axis).cast_to_unstructured_grid()


def write(folder: Path, side: int, count: int, noise: float) -> Path:
    """A VTU file for each run, with no compression. Gives their table."""
    from vtkmodules.vtkIOXML import vtkXMLUnstructuredGridWriter

    grid, writer, rng = cube(side), vtkXMLUnstructuredGridWriter(), np.random.default_rng(0)
    writer.SetCompressorTypeToNone()
    writer.EncodeAppendedDataOff()
    runs = pd.DataFrame(CASES[:count], columns=list("abc"))
    runs["file"] = [str(folder / f"{side}_{i}.vtu") for i in range(count)]
    for case, name in zip(CASES, runs.file, strict=False):
        values = smooth(case, grid.points)
        grid["u"], grid["v"] = (values + noise * rng.standard_normal(values.shape)).T.astype("f4")
        writer.SetInputData(grid)
        writer.SetFileName(name)
        writer.Write()
    runs.to_csv(path := folder / f"{side}.csv", index=False)
    return path


def _read(path: Path, count: int) -> Any:
    return read(pd.read_csv(path)[:count], parameters="a,b,c", values="u,v")


def _fit(path: Path, count: int, model: str, in_memory: bool = False) -> dict[str, Any]:
    """What `cvae-gprr fit` does. The time is without the page, and the memory with it."""
    began = time.process_time()
    with mock.patch.object(limits, "LARGE_VALUES", np.inf) if in_memory else ExitStack():
        surrogate = Surrogate(model, device="cpu").fit(_read(path, count))
    surrogate.save(path.with_suffix(".h5"))
    seconds, points = time.process_time() - began, surrogate.coordinates
    surrogate.report(page := path.with_suffix(".html"))
    found = {"seconds": seconds, "page_mb": page.stat().st_size / 1e6, "fit_mb": peak_memory_mb()}
    if len(points) < LARGE**3:
        mean = surrogate.predict(NEW, mean_only=True).mean.reshape(len(NEW), -1)
        truth = np.array([smooth(case, points).ravel() for case in NEW])
        found["error"] = metrics.relative_error(mean, truth)
    return found


def _floor(path: Path) -> dict[str, Any]:
    """Reading every file once, and a fit on 1,000 of the points."""
    import pyvista

    began, rows, values = time.process_time(), subset(LARGE**3, 1000), []
    for name in pd.read_csv(path).file:
        grid: Any = pyvista.read(name)
        values.append(np.c_[grid["u"][rows], grid["v"][rows]])
    reading = time.process_time() - began
    Surrogate("gp", device="cpu").fit(CASES[: len(values)], grid.points[rows], np.array(values))
    return {"reading": reading, "fit": time.process_time() - began - reading}


def passes(path: Path, workers: int) -> float:
    """Clock seconds of the passes over all data, on a cluster of one-thread processes."""
    from distributed import Client

    seconds, everywhere = [], streamed._everywhere

    def timed(function: Any, *arguments: Any) -> Any:
        began, result = time.perf_counter(), function(*arguments)
        seconds.append(time.perf_counter() - began)
        return result

    local: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": 0}
    with (
        Client(n_workers=workers, threads_per_worker=1, **local) as client,
        mock.patch.object(streamed, "_everywhere", lambda *x: timed(everywhere, *x)),
    ):
        client.run(_warm, path)
        Surrogate("gp", device="cpu").fit(timed(_read, path, 50))
    return sum(seconds)


def _warm(path: Path) -> None:
    """A worker's imports are no part of a pass."""
    _read(path, 1)
    Surrogate("gp")


def _million(hot: bool) -> dict[str, Any]:
    points = np.array(cube(100).points, float)

    def values(cases: np.ndarray) -> np.ndarray:
        found = np.array([smooth(case, points)[:, 0] for case in cases])
        spot = 30 + 10 * np.sin(2 * cases[:, 1:2]) * cases[:, :1]
        found[:, [505_050, 505_051, 505_150]] += hot * spot * [1, 0.6, 0.4]
        return found

    if hot:
        surrogate = Surrogate("gp", device="cpu").fit(CASES[:60], points, values(CASES[:60]))
        misses = abs(surrogate.predict(NEW, mean_only=True).mean - (truth := values(NEW)))
        return {"worst": (misses.max(1) / truth.max(1)).max()}
    with tempfile.TemporaryDirectory() as name:
        np.savez(data := Path(name, "d.npz"), p=CASES[:60], x=points, u=values(CASES[:60]))
        roots, sizes = (
            {"now": versions.ROOT, "release": versions.unpacked(versions.LATEST, data.parent)},
            {},
        )
        for key, root in roots.items():
            versions.python(root, ["-c", SAVED, data, path := data.with_suffix(".h5")])
            sizes[key] = path.stat().st_size / 1e6
    return sizes


def run(output: Path, cluster: bool = True) -> None:
    """The cluster needs two idle cores."""
    found = {}

    def measure(name: str, *call: Any) -> None:
        found[name] = kept(output, f"large {name}", *call)

    with tempfile.TemporaryDirectory() as name:
        path = write(Path(name), MEDIUM, 200, 0.01)
        for count in (50, 200):
            measure(f"{count} runs", alone, _fit, path, count, "gp")
        measure("in memory", alone, _fit, path, 50, "gp", True)
        path = write(Path(name), LARGE, 50, 0.01)
        for model in ("gp", "auto"):
            measure(model, alone, _fit, path, 50, model)
        measure("floor", alone, _floor, path)
        for workers in (1, 2) * cluster:
            measure(f"{workers} workers", passes, path, workers)
    measure("hot spot", alone, _million, True)
    measure("file", _million, False)
    write_text(output / "large.json", json.dumps(found, indent=1) + "\n")


def large(found: dict[str, Any]) -> list[str]:
    few, many, floor, sizes = (found[key] for key in ("50 runs", "200 runs", "floor", "file"))
    rows = [
        *(
            one(f"50 runs of 1.5 million points, `model={x}`: GB", found[x]["memory_mb"] / 1e3, 3)
            for x in ("gp", "auto")
        ),
        one("Four times the runs: memory", many["fit_mb"] / few["fit_mb"], 1.3),
        one("Four times the runs: time", many["seconds"] / few["seconds"], 4.5),
        one("Error over that of a fit in memory", few["error"] / found["in memory"]["error"], 1.05),
        one("Largest error, over the peak of a hot spot", found["hot spot"]["worst"], 0.001),
        one(
            "Time of `model=gp`, less a fit on 1,000 points, over that of reading the files",
            (found["gp"]["seconds"] - floor["fit"]) / floor["reading"],
            4,
        ),
        one(
            "The passes' time on two workers over one, with two cores in all",
            found["2 workers"] / found["1 workers"],
            0.625,
        ),
        one("Model file over release b9c4c03's", sizes["now"] / sizes["release"], 0.25),
    ]
    return [
        "## Large meshes",
        "Two smooth fields with noise of 0.01, in a VTU file of hexahedra for each run. The growth "
        f"and the error are for 50 and 200 runs of {MEDIUM**3:,} points. The hot spot and the file "
        "are of 60 runs of a million points in single precision, with no noise. "
        "A fit has one thread. On 1.5 million "
        f"points, `model=gp` took {found['gp']['seconds']:.0f} s and the default "
        f"{found['auto']['seconds']:.0f} s. The smooth model has {sizes['now']:.0f} MB.",
        table(rows),
    ]
