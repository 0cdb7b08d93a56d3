"""The quick benchmark: few runs, groups, a wall mesh, some real sets and some troubles."""

import json
import tempfile
from argparse import ArgumentParser
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.devices import thread_limit
from cvae_gprr.core.resources import ROOT
from scripts.bench import accuracy, fit_cases, page, quick_cases, quick_page, versions
from scripts.bench.cases import Case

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
        and (version != "release" or (release and (seed == seeds[0] or name in quick_cases.OTHER)))
    ]
    with tempfile.TemporaryDirectory() as scratch, thread_limit(1), ThreadPoolExecutor(2) as pool:
        roots = {"now": ROOT}
        if release:
            roots["release"] = versions.unpacked(versions.LATEST, Path(scratch))

        def measure(job: Job) -> dict:
            name, version, seed = job
            stem, kept = f"{name} {seed}".replace(" ", "_"), output / "runs" / "quick" / version
            # A release's figures do not change, so they are always kept.
            if not (kept / f"{stem}.json").exists() or (version == "now" and not resume):
                case = quick_cases.load(name, seed, data)
                arrays = arrays_of(case, plan[name], seed)
                if version == "textbook":
                    found = fit_cases.scores(accuracy.textbook(case, name)[0], arrays)
                else:
                    np.savez(path := Path(scratch, f"{stem} {version}.npz"), **arrays)
                    found = json.loads(versions.python(roots[version], [fit_cases.__file__, path]))
                write_text(kept / f"{stem}.json", json.dumps(found))
            found = json.loads((kept / f"{stem}.json").read_text())
            return {"case": name, "version": version, "seed": seed, **found}

        table = pd.DataFrame(list(pool.map(measure, jobs)))
    write_text(output / "quick.csv", table.to_csv(index=False, float_format="%.5g"))
    print("\n\n".join(quick_page.section(table)))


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
    parser.add_argument("--resume", action="store_true", help="keep this version's finished fits")
    options = parser.parse_args()
    run(options.output, options.data, options.seeds, release=options.release, resume=options.resume)
    page.write(options.output)
