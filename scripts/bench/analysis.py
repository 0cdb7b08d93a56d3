"""Whether `infer`'s intervals hold, what `sensitivity` costs, and whether `suggest` pays."""

import json
import time
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import torch
from scipy.stats import qmc

from cvae_gprr import Surrogate
from cvae_gprr.analysis.infer import infer, prepare
from cvae_gprr.analysis.intervals import interval
from cvae_gprr.analysis.space import space_of
from cvae_gprr.core import metrics
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.progress import progress
from cvae_gprr.core.scaling import subset
from cvae_gprr.core.snapshots import from_arrays
from cvae_gprr.fitting.model import fit_model
from cvae_gprr.fitting.recipes import Settings, load_recipe
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.io.model_file import save_model
from cvae_gprr.io.reading.sensors import Measurements
from scripts.bench import cases, designs
from scripts.bench.costs import met, table
from scripts.bench.kept import kept

COPPER, MIXTURE = "copper_flyer_shock u", "mixture u"
INFERRED = [
    "white u",
    "drift u",
    "resonance u",
    "cavity vx noise=0.02",
    "naca64a_tunnel u",
    COPPER,
    MIXTURE,
]
UNSEEN, CAVITY_SENSORS = 50, 10
FIRST, LAST, BATCH, SEEDS = 20, 60, 10, (0, 1, 2)


def run(output: Path, data: Path) -> None:
    """Models and finished measurements are kept in `output/runs`."""
    folder = output / "runs"
    names = [n for n in INFERRED if (needed := cases.needs(n, data)) is None or needed.exists()]
    record = {
        "infer": {
            n: kept(output, f"analysis infer {n}", inference, folder, n, data) for n in names
        },
        "suggest": {
            name: [kept(output, f"analysis suggest {name} {s}", design, name, s) for s in SEEDS]
            for name in designs.PROBLEMS
        },
        "sensitivity": kept(output, "analysis sensitivity", sensitivity),
    }
    if COPPER in names:
        record["experiment"] = kept(output, "analysis experiment", experiment, folder, data)
    write_text(output / "analysis.json", json.dumps(record, indent=1) + "\n")


def _case(name: str, data: Path) -> cases.Case:
    """The mixture is 40 measured runs, each with its own offset, and fractions to three places."""
    if name != MIXTURE:
        return cases.load(name, 0, data)
    rng = np.random.default_rng(0)
    fractions = rng.dirichlet([2, 2, 2], 40 + UNSEEN)
    truth = designs.blend(fractions)
    values = truth + rng.normal(0, 0.03, truth.shape) + rng.normal(0, 0.03, (len(truth), 1))
    runs = from_arrays(fractions.round(3), designs.POINTS, values)
    tested = np.arange(len(truth)) >= 40
    return cases.Case(runs.select(~tested), runs.select(tested), truth[tested])


def _fitted(folder: Path, name: str, data: Path) -> Surrogate:
    """The default fit, from the accuracy benchmark's checkpoints if they are there."""
    stem = f"{name} auto 0".replace(" ", "_")
    if not (path := folder / f"{stem}_model.h5").exists():
        settings, train = (
            Settings("auto", load_recipe("tuned", {}), 0),
            _case(name, data).train,
        )
        checkpoint = Checkpoint(folder / f"{stem}.h5", stem)
        save_model(fit_model(train, settings, torch.device("cpu"), checkpoint=checkpoint), path)
    return Surrogate.load(path, device="cpu")


def _sensors(name: str, points: np.ndarray, data: Path) -> np.ndarray:
    """The rows of `points` that are read."""
    if name == COPPER:
        times = np.load(data / "real" / "copper_flyer_shock.npz")["measured"][:, :1]
        return np.unique(nearest(points, times, 1)[1])
    return subset(len(points), CAVITY_SENSORS if name.startswith("cavity") else len(points))


def inference(folder: Path, name: str, data: Path) -> dict[str, Any]:
    """Coverage counts each parameter of each unseen run."""
    model, case = _fitted(folder, name, data)._model, _case(name, data)
    space, test, setup, rows = space_of(model), case.test, None, []
    for i in progress(subset(len(test.values), UNSEEN).tolist(), name):
        seen = np.isfinite(test.values[i, :, 0])
        points = (test.coordinates if test.shared_points else test.coordinates[i])[seen]
        values, read = test.values[i, seen], _sensors(name, points, data)
        measured, began = Measurements(points[read], values[read]), time.process_time()
        if setup is None or not test.shared_points:  # It is the same for the same sensors.
            setup, setup_seconds = prepare(model, space, measured), time.process_time() - began
        began = time.process_time()
        posterior = infer(setup, measured, seed=0)
        seconds = time.process_time() - began + setup_seconds
        unit, truth = (
            space.unit(posterior.samples.to_numpy()),
            space.unit(test.parameters[i, None])[0],
        )
        low, high = np.transpose([interval(column) for column in unit.T])
        best, summary = np.median(unit, 0), posterior.summary()
        field = posterior.predict(points)
        if case.truth is None:
            errors, band = np.delete(
                [values[:, 0] - field.mean.ravel(), field.std.ravel()], read, 1
            )
        else:
            errors, band = case.truth[i, seen] - field.mean.ravel(), field.field_std.ravel()
        rows.append(
            {
                "misses": np.where(truth < best, best - truth, truth - best)
                / np.where(truth < best, best - low, high - best),
                "central": abs(np.mean(unit < truth, 0) - 0.5) <= 0.475,
                "seconds": seconds,
                "readings": len(read),
                "unconverged": "not converged" in summary,
                "widening": setup.check.widening,
                "field_coverage": metrics.coverage(errors, band) if len(errors) else np.nan,
            }
        )
    found = pd.DataFrame(rows)
    misses = np.stack(found.misses)
    inside = misses <= 1 + 1e-9
    return {
        "cases": len(found),
        "parameters": len(space.free),
        "coverage": inside.mean(),
        "coverage_by_parameter": inside.mean(0).tolist(),
        "central_coverage_by_parameter": np.stack(found.central).mean(0).tolist(),
        "width_over_needed": 1 / np.quantile(misses, 0.95),
        "most_seconds": found.seconds.max(),
        **found[["seconds", "readings", "widening"]].median(),
        **found[["unconverged", "field_coverage"]].mean().dropna(),
    }


def experiment(folder: Path, data: Path) -> dict[str, Any]:
    arrays = np.load(data / "real" / "copper_flyer_shock.npz")
    surrogate, (times, speeds) = _fitted(folder, COPPER, data), arrays["measured"].T
    surrogate._model.parameter_names = arrays["parameter_names"].tolist()
    began = time.process_time()
    summary = surrogate.infer(speeds, times).summary()
    return {"summary": summary, "seconds": time.process_time() - began}


def sensitivity() -> dict[str, float]:
    """A fitted GP against the closed form of what it was fitted to, on many points."""
    x, p = np.linspace(0, 1, 100_000), qmc.Sobol(2, rng=0).random(32)
    a, b = 12**0.5 * (p.T[..., None] - 0.5)
    surrogate = Surrogate("gp").fit(p, x, a * x**2 + b * (1 - x) + a * b / 3**0.5)
    parts, began = np.array([1 / 5, 1 / 3]), time.process_time()
    found = surrogate.sensitivity({"p1": (0, 1), "p2": (0, 1)})[["first", "total"]].to_numpy().T
    exact = np.array([parts, parts + 1 / 3]) / (parts.sum() + 1 / 3)
    return {
        "points": len(x),
        "seconds": time.process_time() - began,
        "miss": abs(found - exact).max(),
    }


def design(name: str, seed: int) -> dict[str, float]:
    """The errors of two designs that share their first runs: ours, and Sobol's sequence."""
    function, size, _ = designs.PROBLEMS[name]
    labels, new = [f"p{i + 1}" for i in range(size)], qmc.Sobol(size, rng=99).random(1024)
    sobol = qmc.Sobol(size, rng=seed).random(64)[:LAST]

    def fitted(runs: np.ndarray) -> Surrogate:
        return Surrogate("gp", seed=seed).fit(runs, designs.POINTS, function(runs))

    def error(runs: np.ndarray) -> float:
        return metrics.rms(fitted(runs).predict(new, mean_only=True).mean - function(new))

    runs = sobol[:FIRST]
    while len(runs) < LAST:
        runs = np.vstack(
            [runs, fitted(runs).suggest(BATCH, dict.fromkeys(labels, (0, 1)), seed=seed)]
        )
    return {"ours": error(runs), "sobol": error(sobol)}


def analysis(record: dict[str, Any]) -> list[str]:
    """The page's section."""
    inferred = [
        {
            "Case": f"`infer` on {name.split()[0]}",
            "Parameters": one["parameters"],
            "Readings": f"{one['readings']:.0f}",
            "Coverage": f"{one['coverage']:.1%}",
            "Least, by parameter": f"{min(one['coverage_by_parameter']):.0%}",
            "Width over needed": f"{one['width_over_needed']:.2f}",
            "Met": met(0.88 <= one["coverage"] <= 0.99 and one["width_over_needed"] <= 2),
            "Not converged": f"{one['unconverged']:.0%}",
            "Field in its band": f"{one['field_coverage']:.0%}" if "field_coverage" in one else "",
            "Seconds (most)": f"{one['seconds']:.1f} ({one['most_seconds']:.1f})",
        }
        for name, one in record["infer"].items()
    ]
    suggested = []
    for name, seeds in record["suggest"].items():
        ratios = [one["ours"] / one["sobol"] for one in seeds]
        target = designs.PROBLEMS[name].target
        suggested.append(
            {
                "Problem": f"`suggest` on {name}",
                "Error over Sobol's": f"{np.median(ratios):.2f}",
                "By seed": ", ".join(f"{ratio:.2f}" for ratio in ratios),
                "Target": target,
                "Met": met(np.median(ratios) <= target),
            }
        )
    indices, real = record["sensitivity"], record.get("experiment")
    return [
        "## Infer, sensitivity and suggest",
        f"`infer` on {UNSEEN} unseen runs of each case ([analysis.json](analysis.json)), with "
        "processor seconds on one thread. The 95 % intervals should hold 88 to 99 % of the true "
        "parameters, and be at most twice as wide as those that would hold 95 %. The cavity has "
        "ten sensors at random, and copper is read at the times of its real experiment. Its runs "
        "obey orderings, and the three fractions of the mixture sum to one. The field "
        "is the true one, or else the readings that `infer` was not given.",
        table(inferred),
        *(
            ["The real experiment of `copper_flyer_shock` gives:", f"```\n{real['summary']}\n```"]
            if real
            else []
        ),
        f"`sensitivity` of a GP on {indices['points']:,} points takes {indices['seconds']:.0f} s, "
        f"and is within {indices['miss']:.4f} of the closed form (target: 0.02).",
        f'`suggest` takes `Surrogate("gp")` from {FIRST} Sobol runs to {LAST} in batches of '
        f"{BATCH}, against {LAST} Sobol runs. The error is the root mean square at 1,024 other "
        "parameters.",
        table(suggested),
    ]
