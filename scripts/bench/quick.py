"""The quick benchmark: few runs, groups, a wall mesh, some real sets and some troubles."""

import json
import shutil
import tempfile
from argparse import ArgumentParser
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

from cvae_gprr.core.atomic import write_text
from scripts.bench import accuracy, fit_cases, quick_cases, quick_page, versions
from scripts.bench.cases import Case
from scripts.bench.kept import kept

Job = tuple[str, str, int]
"""A case, a version and a seed."""


def run(output: Path, data: Path, seeds: Sequence[int], *, release: bool, resume: bool) -> None:
    """Two fits run at once, on a thread each. The versions take turns case by case."""
    plan = {
        name: model
        for name, model in quick_cases.PLAN
        if not (folder := quick_cases.needs(name, data)) or folder.exists()
    }
    if len(plan) < len(quick_cases.PLAN):
        print(f"Skipping the cases whose data are not in {data}: see datasets/README.md.")
    jobs = [
        (name, version, seed)
        for seed in seeds
        for name in plan
        for version in ("now", "release", "textbook")
        if (version != "textbook" or name in quick_cases.WITH_TEXTBOOK)
        and (
            version != "release"
            or (release and seed == seeds[0] and name in quick_cases.WITH_RELEASE)
        )
    ]
    if not resume:
        shutil.rmtree(output / "runs" / "quick", ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        root = versions.unpacked(versions.LATEST, Path(scratch)) if release else Path(scratch)
        calls = (delayed(_measured)(job, plan[job[0]], data, root, output) for job in jobs)
        table = pd.DataFrame(Parallel(2, batch_size=1)(calls))
    write_text(output / "quick.csv", table.to_csv(index=False, float_format="%.5g"))
    print("\n\n".join(quick_page.section(table)))


def _measured(job: Job, model: str, data: Path, release: Path, output: Path) -> dict:
    name, version, seed = job
    found = kept(output, f"quick/{name} {version} {seed}", _measure, job, model, data, release)
    return {"case": name, "version": version, "seed": seed, **found}


def _measure(job: Job, model: str, data: Path, release: Path) -> dict:
    name, version, seed = job
    case = quick_cases.load(name, seed, data)
    arrays = arrays_of(case, model, seed)
    if version == "textbook":
        return fit_cases.scores(accuracy.textbook(case, name)[0], arrays)
    if version == "now":
        return fit_cases.measure(arrays)
    np.savez(stored := release / f"{name} {seed}.npz", **arrays)
    return json.loads(versions.python(release, [fit_cases.__file__, stored]))


def arrays_of(case: Case, model: str, seed: int) -> dict:
    train, test = case.train, case.test
    arrays = {
        **{"model": model, "seed": seed, "groups": train.groups, "truth": case.truth},
        **{"parameters": train.parameters, "coordinates": train.coordinates},
        **{"values": train.values[..., 0], "readings": test.values[..., 0]},
        **{"new": test.parameters, "points": test.coordinates},
    }
    return {key: array for key, array in arrays.items() if array is not None}


if __name__ == "__main__":
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=Path("datasets/cache"))
    parser.add_argument("--output", type=Path, default=Path("outputs/quick"))
    parser.add_argument("--seeds", type=int, nargs="+", default=[0])
    parser.add_argument("--release", action="store_true", help=f"beside {versions.LATEST}")
    parser.add_argument("--resume", action="store_true", help="keep the fits that have finished")
    options = parser.parse_args()
    run(options.output, options.data, options.seeds, release=options.release, resume=options.resume)
