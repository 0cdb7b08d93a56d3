"""outputs/benchmarks/README.md, from the measurements beside it."""

import json
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from cvae_gprr.core.atomic import write_text
from cvae_gprr.report import drawing
from scripts.bench import (
    analysis,
    cases,
    costs,
    decisions,
    fidelities,
    inputs,
    large,
    latency,
    quick_page,
    shapes,
    targets,
)
from scripts.bench.accuracy import PEERS, TEXTBOOK
from scripts.bench.costs import table

GROUPS = {"Real data": cases.REAL, "Troubles": cases.TROUBLES, "Simulations": cases.SIMULATED}
SIMULATIONS = {
    "The paper's problems": cases.PAPER,
    "Public solver output, with noise added": cases.PUBLIC,
    "Twelve parameters, space and time, a graded mesh, uneven noise": cases.OTHER,
    "No noise": cases.CLEAN,
    "20 or 30 runs": cases.FEW,
}
RELEASE_ERRORS = Path(__file__).with_name("release_errors.csv")


def write(folder: Path) -> None:
    sections = (
        shapes.shapes,
        decisions.decisions,
        fidelities.fidelities,
        inputs.inputs,
        large.large,
        latency.latency,
        costs.release,
        costs.scale,
        costs.speed,
        costs.reading,
        analysis.analysis,
    )
    found = {
        section.__name__: json.loads(path.read_text())
        for section in sections
        if (path := folder / f"{section.__name__}.json").exists()
    }
    parts = [
        "# Benchmarks",
        "`make bench` writes this page. Ours is `Surrogate()` with no option set. "
        "[cases.csv](cases.csv) has the medians of every case, and [accuracy.csv](accuracy.csv) "
        "every fit, with its processor seconds where it ran on one thread (for a resumed fit, "
        "partly clock time).",
        "The summary, the real data, the troubles, the simulations, the scale and the questions "
        "are as release b9c4c03 measured them, but for `infer` on the mixture. The sections from "
        "[the quick benchmark](#the-quick-benchmark) to the times against that release, and the "
        "times of predictions, are of today's method.",
        "Anyone can rerun the parts that make their own data: the troubles, the computed "
        "simulations, shapes, decisions, large meshes and the times. The real sets, fidelities and "
        "inputs need converted copies of public data, which are not distributed.",
    ]
    if (folder / "accuracy.csv").exists():
        runs = pd.read_csv(folder / "accuracy.csv", dtype={"commit": str})
        ours = _medians(runs)
        write_text(folder / "cases.csv", ours.to_csv(float_format="%.4g"))
        _chart(ours, folder / "summary.png")
        parts += ["## Summary", _scope(runs), targets.summary(ours, found), *_accuracy(runs, ours)]
    if (folder / "quick.csv").exists():
        parts += quick_page.section(pd.read_csv(folder / "quick.csv"))
    for section in sections:
        parts += section(found[section.__name__]) if section.__name__ in found else []
    write_text(folder / "README.md", "\n\n".join(parts) + "\n")


def _medians(runs: pd.DataFrame) -> pd.DataFrame:
    """Ours by case, as medians over the seeds, with each ratio taken within a seed."""
    runs = runs.assign(score=runs.error.fillna(runs.rmse)).set_index(["case", "seed"])
    ours, textbook, gp = (runs[runs.method == name] for name in ("auto", TEXTBOOK, "gp"))
    peers = runs[runs.method.isin([TEXTBOOK, "gpr_rom", *PEERS])].groupby(["case", "seed"])
    ours = ours.assign(
        textbook=textbook.score,
        textbook_coverage=textbook.coverage,
        textbook_seconds=textbook.seconds,
        gp=gp.score,
        gp_seconds=gp.seconds,
        over_peers=ours.score / peers.score.min(),
        ratio=ours.score / textbook.score,
        crps_ratio=ours.crps / textbook.crps,
        printed_gap=abs(ours.printed_coverage - ours.coverage),
        over_release=ours.error / pd.read_csv(RELEASE_ERRORS, index_col=["case", "seed"]).error,
        over_paper=ours.seconds / ours.get("paper_seconds", float("nan")),
    )
    return ours.groupby("case", sort=False).median(numeric_only=True)


def _accuracy(runs: pd.DataFrame, ours: pd.DataFrame) -> list[str]:
    real, troubled = (ours[ours.index.isin(names)] for names in (cases.REAL, cases.TROUBLES))
    return [
        "![Error against the textbook GP, and coverage, for each case](summary.png)",
        "## Real data",
        "[Seven public sets](../../datasets/real.md) with their own noise. Errors are the root "
        "mean square on the test runs. The [textbook GP](../../scripts/bench/textbook_gp.py) has "
        "one Matern 5/2 kernel.",
        _listing(
            real,
            *("score", "seconds", "gp", "gp_seconds", "textbook", "textbook_seconds"),
            *("ratio", "crps_ratio", "coverage", "textbook_coverage"),
        ),
        "## Troubles",
        "[Closed forms](../../scripts/bench/troubles.py), each with one trouble that real data "
        "have. Here and below, errors are relative, against the noise-free field. A threshold "
        "was set from our own earlier results, to catch regressions. The textbook GP is given no "
        "logarithm: with one, its error on `decades` is 0.00073.",
        _listing(
            troubled.assign(target=targets.target_errors(troubled)),
            *(
                "score",
                "target",
                "gp",
                "textbook",
                "coverage",
                "field_coverage",
                "field_std_over_error",
            ),
        ),
        "## Simulations",
        "The best peer is the best of the textbook GP, `gpr_rom`, EZyRB and SMT's PODI, on the "
        "first seed. The last two run on the first two groups only. In the other groups, the "
        "release's [errors](../../scripts/bench/release_errors.csv) are for the first seed too.",
        _ranges(ours),
        f"On the paper's cases a fit takes {ours.over_paper.min():.2f} to "
        f"{ours.over_paper.max():.2f} of the processor time that `recipe=paper` trains for.",
        *_ablation(runs),
    ]


def _scope(runs: pd.DataFrame) -> str:
    """How many seeds, and which code, the figures rest on."""

    def seeds(method: str) -> str:
        counts = runs[runs.method == method].groupby("case").size().value_counts()
        return " and ".join(f"{n} seed{'s' * (n > 1)} for {k} cases" for n, k in counts.items())

    commits = runs[runs.method == "auto"].commit.value_counts()
    measured = set(runs.case[runs.method == "auto"])
    absent = [cases.label(c) for names in GROUPS.values() for c in names if c not in measured]
    mixed = ", ".join(f"{count} from {commit}" for commit, count in commits.items())
    return (
        f"Medians over {seeds('auto')} (`model=gp`: {seeds('gp')}). The method was developed on "
        "many of these cases, so they may flatter it."
        + f" The fits come from more than one commit (the column `commit`): {mixed}."
        * (len(commits) > 1)
        + f" Not measured: {'; '.join(absent)}." * bool(absent)
    )


COLUMNS = {
    "score": ("Error", ".3g"),
    "target": ("Threshold", ".3g"),
    "seconds": ("Seconds", ".0f"),
    "gp_seconds": ("Its seconds", ".0f"),
    "textbook_seconds": ("Textbook's seconds", ".1f"),
    "gp": ("`model=gp`", ".3g"),
    "textbook": ("Textbook GP", ".3g"),
    "over_peers": ("Error over the best peer's", ".2f"),
    "ratio": ("Error ratio", ".2f"),
    "crps_ratio": ("CRPS ratio", ".2f"),
    "over_release": ("Over 2d64e8a's", ".2f"),
    "coverage": ("`std` covers", ".1%"),
    "textbook_coverage": ("Textbook's covers", ".1%"),
    "field_coverage": ("`field_std` covers", ".1%"),
    "field_std_over_error": ("`field_std` / error", ".2f"),
}


def _listing(ours: pd.DataFrame, *keys: str) -> str:
    return table(
        [
            {"Case": cases.label(case)}
            | {
                COLUMNS[key][0]: format(x, COLUMNS[key][1])
                for key, x in row[list(keys)].dropna().items()
            }
            for case, row in ours.iterrows()
        ]
    )


def _ranges(ours: pd.DataFrame) -> str:
    rows = []
    for group, names in SIMULATIONS.items():
        part = ours[ours.index.isin(names)]
        row = {"Group": group, "Cases": str(len(part))}
        for key in ("over_peers", "over_release", "coverage", "field_coverage"):
            title, form = COLUMNS[key]
            row[title] = f"{part[key].min():{form}} to {part[key].max():{form}}"
        rows += [row] * (len(part) > 0)
    return table(rows)


def _ablation(runs: pd.DataFrame) -> list[str]:
    errors = runs.pivot_table("error", ["case", "seed"], "method")
    if "no latents" not in errors:
        return []
    ratios = (errors["no latents"] / errors["auto"]).dropna()
    return [
        f"Without the network's GP latents (`max_latents=0`), the error is {ratios.min():.2f} to "
        f"{ratios.max():.2f} times as large, over {len(ratios)} cases."
    ]


def _chart(ours: pd.DataFrame, path: Path) -> None:
    figure = Figure((9.5, 1.2 + 0.19 * len(ours)), layout="constrained")
    error, coverage = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    for group, names in GROUPS.items():
        rows = ours[ours.index.isin(names)]
        labels = list(map(cases.label, rows.index))
        error.plot(rows.ratio, labels, "o", label=group)
        coverage.plot(100 * rows.coverage, labels, "o")
    error.axvline(1, color="0.3", lw=1)
    error.set(xscale="log", xlabel="our error over the textbook GP's", ylim=(len(ours), -1))
    coverage.axvspan(90, 98, color="0.92", zorder=0)
    coverage.set(xlabel="test readings in our 95 % band (%)")
    for panel in (error, coverage):
        panel.grid(axis="y", color="0.88", lw=0.5)
        panel.tick_params(labelsize="small")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    drawing.save(figure, path)
