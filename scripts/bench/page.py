"""outputs/benchmarks/README.md, from the measurements beside it."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from cvae_gprr.core.atomic import write_text
from cvae_gprr.paper.tables import markdown
from scripts.bench import accuracy, cases

COLUMNS = {
    "error": ("Error", "{:.3g}"),
    "fine_error": ("Fine grid", "{:.3g}"),
    "coverage": ("std covers", "{:.1%}"),
    "field_coverage": ("field_std covers", "{:.1%}"),
    "field_std_over_error": ("field_std / error", "{:.2f}"),
    "noise_over_true": ("Noise found / true", "{:.2f}"),
    "seconds": ("Fit (s)", "{:.0f}"),
}
BANDS = {"coverage": (0.93, 0.97), "field_coverage": (0.88, 0.99), "field_std_over_error": (0.5, 2)}


def write(folder: Path) -> None:
    parts = [
        "# Benchmarks",
        "`make bench` writes this page and the measurements beside it. Every measurement uses one "
        "thread. Seconds vary with the machine's load, so targets are ratios taken in one run.",
    ]
    if (folder / "accuracy.csv").exists():
        parts += _accuracy(pd.read_csv(folder / "accuracy.csv"))
    for name, section in (("speed", _speed), ("scale", _scale)):
        if (path := folder / f"{name}.json").exists():
            parts += section(json.loads(path.read_text()))
    write_text(folder / "README.md", "\n\n".join(parts) + "\n")


def _table(rows: list[dict[str, Any]]) -> str:
    return markdown(pd.DataFrame(rows).fillna(""))


def _met(condition: Any) -> str:
    return "yes" if condition else "**no**"


def _listing(runs: pd.DataFrame, names: list[str]) -> str:
    rows = []
    for name in names:
        for method, seeds in runs[runs.case == name].groupby("method", sort=False):
            medians = seeds[list(COLUMNS)].median().dropna()
            chosen = f" (chose {seeds.model.iloc[0]})" * (method == "auto")
            cells = {COLUMNS[key][0]: COLUMNS[key][1].format(x) for key, x in medians.items()}
            rows.append(
                {"Case": name, "Method": f"{method}{chosen}", "Seeds": str(len(seeds)), **cells}
            )
    order = ["Case", "Method", "Seeds", *(label for label, _ in COLUMNS.values())]
    return markdown(pd.DataFrame(rows).reindex(columns=order).dropna(axis=1, how="all").fillna(""))


def _targets(runs: pd.DataFrame) -> str:
    rows = []
    for name in (*cases.PAPER, *cases.PUBLIC):
        here = runs[runs.case == name]
        if (tuned := here[here.method == "tuned"]).empty:
            continue
        peers = here[here.method.isin(["EZyRB", "gpr_rom"])].groupby("method").error.median()
        paper, target, fine = cases.PAPER.get(name, (None, 0.5 * peers.min(), None))
        error, fine_error = tuned.error.median(), tuned.fine_error.median()
        met = (
            error <= target
            and tuned.error.max() <= 1.5 * target
            and not (fine and fine_error > fine)
        )
        rows.append(
            {
                "Case": name,
                "Paper": paper and f"{paper:.3g}",
                "Target": f"{target:.3g}" + (f" ({fine:.3g})" if fine else ""),
                "Median": f"{error:.3g}" + (f" ({fine_error:.3g})" if fine else ""),
                "Worst seed": f"{tuned.error.max():.3g}",
                "Met": _met(met),
            }
        )
    return _table(rows)


def _bands(runs: pd.DataFrame) -> str:
    tuned = runs[(runs.method == "tuned") & ~runs.case.isin(cases.FEW)]
    rows = []
    for key, (low, high) in BANDS.items():
        label, form = COLUMNS[key]
        rows.append(
            {
                "Measure": label,
                "Target": f"{form.format(low)} to {form.format(high)}",
                "Range over all fits": " to ".join(
                    map(form.format, tuned[key].agg(["min", "max"]))
                ),
                "Fits on target": f"{tuned[key].between(low, high).sum()} of {len(tuned)}",
            }
        )
    return _table(rows)


def _ablation(runs: pd.DataFrame) -> str:
    errors = runs.pivot_table("error", ["case", "seed"], "method")[["tuned", "no latents"]].dropna()
    return _table(
        [
            {
                "Case": name,
                "Seeds": str(len(seeds)),
                "With latents": f"{seeds['tuned'].median():.3g}",
                "Without": f"{seeds['no latents'].median():.3g}",
                "Without / with, by seed": ", ".join(
                    f"{x:.2f}" for x in seeds["no latents"] / seeds["tuned"]
                ),
            }
            for name, seeds in errors.groupby("case")
        ]
    )


def _accuracy(runs: pd.DataFrame) -> list[str]:
    timed = runs.dropna(subset="paper_seconds")
    share, seeds = timed.seconds.sum() / timed.paper_seconds.sum(), len(accuracy.SEEDS)
    return [
        "## The tuned recipe against its targets",
        f"Relative test mean error against noise-free fields, over {seeds} seeds, with the fine "
        "grid in brackets. A target is met if the median reaches it and no seed exceeds 1.5 "
        "times it. On the public sets it is half the error of the better of EZyRB and `gpr_rom`. "
        "There, the noise is a tenth of the training values' deviation, and rows whose index mod "
        "5 is 2 are the test set.",
        _targets(runs),
        f"The paper's cases took {timed.seconds.sum() / seeds:.0f} s a seed to fit, validation "
        f"and calibration included. That is {share:.2f} of the "
        f"{timed.paper_seconds.sum() / seeds:.0f} s that `recipe=paper` would train for, at its "
        "step time measured in the same run (target: at most 0.2).",
        "Nominal 95 % bands on the test snapshots, over every tuned fit in the next two tables:",
        _bands(runs),
        "## All methods on the same splits",
        "Medians over the seeds. The peers get standardised data and the Gavish-Donoho rank. "
        "EZyRB takes the best, on held-out training snapshots, of 24 smoothed RBFs and two ARD "
        "GPs with a noise term. SMT's PODI uses Kriging with the noise estimated.",
        _listing(runs[runs.method != "no latents"], [*cases.PAPER, *cases.PUBLIC]),
        "## Other kinds of data",
        "Closed-form fields from `scripts/bench/cases.py`.",
        _listing(runs, cases.OTHER),
        "## Clean data",
        "The target for `auto` is at most 1.1 times the error of `gpr_rom`.",
        _listing(runs, cases.CLEAN),
        "## Without the GP latents",
        "`recipe.max_latents=0` leaves the network only the parameters and the coordinates.",
        _ablation(runs),
    ]


def _speed(speed: dict[str, Any]) -> list[str]:
    def row(name: str, ours: float, other: float, unit: str, least: float) -> dict[str, str]:
        times = {"Ours": f"{ours:.3g} {unit}", "Reference": f"{other:.3g} {unit}"}
        return {
            "Task and reference": name,
            **times,
            "Speed-up": f"{other / ours:.2f}",
            "Target": f"{least}",
            "Met": _met(other / ours >= least),
        }

    steps, gp, predict = speed["training_step"], speed["gp_stage"], speed["prediction"]
    machine = speed["environment"]
    solver = min((key for key in ("skfem_ms", "dolfinx_ms") if key in predict), key=predict.get)
    rows = [
        row(
            f"Paper's step, 4 x {width}; a DataLoader loop",
            steps[width]["ours_ms"],
            steps[width]["textbook_ms"],
            "ms",
            least,
        )
        for width, least in (("100", 2), ("200", 1.5))
    ]
    rows.append(row("20 GPs on 600 snapshots; SciPy", gp["ours_s"], gp["scipy_s"], "s", 0.5))
    name = (
        f"Mean on 101 x 101 points; a solve with {solver.removesuffix('_ms')}, the faster back end"
    )
    rows.append(
        row(
            name if "dolfinx_ms" in predict else name.partition(",")[0],
            predict["mean_only_ms"],
            predict[solver],
            "ms",
            10,
        )
    )
    shares = " and ".join(f"{step['products_ms'] / step['ours_ms']:.0%}" for step in steps.values())
    peaks = " and ".join(f"{mb:,} MB ({name})" for name, mb in speed["paper_run_memory_mb"].items())
    return [
        "## Speed",
        f"Processor: {machine['hardware']}. PyTorch {machine['versions']['torch']}.",
        _table(rows),
        f"The two steps run at {shares} of the rate of bare matrix products. The prediction is on "
        "the mesh of the call before, as in a parameter study; on a new mesh it takes "
        f"{predict['mean_only_new_mesh_ms']:.3g} ms. The paper's largest runs, with few steps and "
        f"draws, peak at {peaks} (target: 2 GB).",
    ]


def _scale(scale: dict[str, Any]) -> list[str]:
    million, base = scale.pop("a million points"), scale["paper"]["seconds"]
    rows = [
        {
            "Snapshots": f"{fit['snapshots']:,}",
            "Points": f"{fit['points']:,}",
            "Fit (processor s)": f"{fit['seconds']:.0f}",
            "Relative time": f"{fit['seconds'] / base:.1f}",
            "Peak memory (MB)": f"{fit['memory_mb']:,}",
            "Error": f"{fit['error']:.3g}",
        }
        for fit in scale.values()
    ]
    return [
        "## Scale",
        "`Surrogate()` on a noisy Gaussian bump with three parameters. The targets are at most 10 "
        "times the first row's time, and 6 GB.",
        _table(rows),
        f"Predicting a million points with both deviations takes {million['seconds']:.0f} s and "
        f"peaks at {million['memory_mb']:,} MB (target: 1 GB).",
    ]
