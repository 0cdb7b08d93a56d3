"""Processor time to read a usual size and ten times that, for each family of formats."""

import json
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyvista
import xarray

from cvae_gprr import read

RUNS, POINTS, REPEATS = 20, 2500, 2


def _written(folder: Path, size: int) -> dict[str, Callable[[], Any]]:
    """One data set in each form, with the call that reads it."""
    k, x = np.linspace(1, 2, RUNS), np.linspace(0, 1, size)
    u = np.sin(np.outer(k, x))
    dataset = xarray.Dataset({"u": (("k", "x"), u)}, {"k": k, "x": x})
    long = dataset.to_dataframe().reset_index()
    long.to_csv(folder / "long.csv", index=False)
    long.to_csv(
        folder / "long.csv.gz", index=False, compression={"method": "gzip", "compresslevel": 1}
    )
    long.to_parquet(folder / "long.parquet")
    pd.DataFrame(u, pd.Index(k, name="k"), x).to_csv(folder / "wide.csv")
    dataset.to_netcdf(folder / "grid.nc")
    grid = pyvista.ImageData(dimensions=(size // 50, 50, 1)).cast_to_unstructured_grid()
    for i, row in enumerate(u):
        grid["u"] = row
        grid.save(folder / f"{i}.vtu")
    pd.DataFrame({"k": k, "file": [f"{i}.vtu" for i in range(RUNS)]}).to_csv(folder / "vtu.csv")
    reader = partial(read, parameters="k", values="u")
    names = ("long.csv", "long.csv.gz", "wide.csv", "long.parquet", "grid.nc")
    calls: dict[str, Any] = {
        name: partial(reader, folder / name, coordinates="x") for name in names
    }
    return calls | {"a VTU per run": partial(reader, folder / "vtu.csv")}


def _seconds(call: Callable[[], Any]) -> float:
    began = time.process_time()
    call()
    return time.process_time() - began


def run(output: Path) -> None:
    sizes = POINTS, 10 * POINTS
    seconds: dict[str, list[float]] = {}
    for size in sizes:
        with tempfile.TemporaryDirectory() as folder:
            for name, call in _written(Path(folder), size).items():
                seconds.setdefault(name, []).append(min(_seconds(call) for _ in range(REPEATS)))
    record = {
        "values": [RUNS * size for size in sizes],
        "formats": {name: {"seconds": s, "ratio": s[1] / s[0]} for name, s in seconds.items()},
    }
    output.mkdir(parents=True, exist_ok=True)
    (output / "reading.json").write_text(json.dumps(record, indent=1) + "\n")
