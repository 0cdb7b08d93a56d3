"""The time of `Surrogate().fit` on two cores, against that of an earlier release."""

import json
import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.resources import ROOT
from scripts.bench import cases, versions

RELEASE = "2d64e8a"
FIT = """
import sys, time, numpy
from cvae_gprr import Surrogate
arrays, began = list(numpy.load(sys.argv[1]).values()), time.perf_counter()
Surrogate(device="cpu").fit(*arrays)
print(time.perf_counter() - began)
"""


def run(output: Path, data: Path, names: Sequence[str]) -> None:
    """The two take turns, so that a busy machine slows both alike. It needs the git history.

    Finished pairs are kept in `output/runs`, so that a killed benchmark goes on.
    """
    seconds = {}
    with tempfile.TemporaryDirectory() as folder:
        root = versions.unpacked(RELEASE, Path(folder))
        for name in names:
            if (needed := cases.needs(name, data)) and not needed.exists():
                continue
            kept = output / "runs" / f"{name} release.json".replace(" ", "_")
            if not kept.exists():
                train, path = cases.load(name, 0, data).train, Path(folder, "case.npz")
                np.savez(path, train.parameters, train.coordinates, train.values)
                pair = {"release": _fit(root, path), "now": _fit(ROOT, path)}
                write_text(kept, json.dumps(pair))
            seconds[name] = json.loads(kept.read_text())
    write_text(output / "release.json", json.dumps(seconds, indent=1) + "\n")


def _fit(root: Path, case: Path) -> float:
    return round(float(versions.python(root, ["-c", FIT, case], threads=2)), 1)
