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
from scripts.bench.versions import LATEST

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
    lead, parts = [], []
    if (folder / "accuracy.csv").exists():
        runs = pd.read_csv(folder / "accuracy.csv", dtype={"commit": str})
        ours = _medians(runs)
        write_text(folder / "cases.csv", ours.to_csv(float_format="%.4g"))
        _chart(ours, folder / "summary.png")
        lead = [*_headline(ours), "![Error against the textbook GP, and coverage](summary.png)"]
        parts += ["## Accuracy", _scope(runs), targets.accuracy(ours, found)]
        parts += _accuracy(runs, ours)
    if (folder / "quick.csv").exists():
        parts += quick_page.section(pd.read_csv(folder / "quick.csv"))
    for section in sections:
        parts += section(found[section.__name__]) if section.__name__ in found else []
    page = [
        "# Benchmarks",
        "`make bench` writes this page. Ours is `Surrogate()` with no option set. "
        + _commits(folder),
        "## Summary",
        *lead,
        targets.overview(parts),
        "Anyone can rerun the troubles, the computed simulations, shapes, decisions, large meshes, "
        "scale and the times, which make their own data. The real sets, the public simulations, "
        "fidelities, inputs, and the cases of `infer` and of the quick benchmark that use those, "
        "need other people's data, which are not distributed. "
        "[A script](../../datasets/README.md#building-the-sets) converts a copy of their sources, "
        "though not always to the very same arrays.",
        *parts,
    ]
    write_text(folder / "README.md", "\n\n".join(page) + "\n")


def _commits(folder: Path) -> str:
    path, files = folder / "commits.json", sorted([*folder.glob("*.json"), *folder.glob("*.csv")])
    noted = json.loads(path.read_text()) if path.exists() else {}
    if "accuracy" in noted and (fits := folder / "accuracy.csv").exists():  # It may be resumed.
        commits = pd.read_csv(fits, dtype={"commit": str}).commit.value_counts().index
        noted["accuracy"] = " and ".join(commits)
    older = [file.stem for file in files if file.stem not in ("commits", "cases", *noted)]
    parts = pd.Series(list(noted), list(noted.values())).groupby(level=0).agg(", ".join)
    if len(parts) == 1 and not older:
        return f"All of it was measured at commit {parts.index[0]}."
    said = [f"Measured at commit {commit}: {names}." for commit, names in parts.items()]
    return " ".join(said + [f"Measured with earlier code: {', '.join(older)}."] * bool(older))


def _headline(ours: pd.DataFrame) -> list[str]:
    if (real := ours[ours.index.isin(cases.REAL)]).empty:
        return []
    slower = real.seconds / real.textbook_seconds
    return [
        f"On the real sets, ours has {real.ratio.min():.2f} to {real.ratio.max():.2f} of a "
        f"textbook GP's error, and takes {slower.min():,.0f} to {slower.max():,.0f} times as long "
        f"to fit. Its 95 % bands hold {real.coverage.min():.0%} to {real.coverage.max():.0%} of "
        "their test readings. The table below the chart names every target that is missed."
    ]


def _medians(runs: pd.DataFrame) -> pd.DataFrame:
    """Ours by case, as medians over the seeds, with each ratio taken within a seed."""
    runs = runs.assign(score=runs.error.fillna(runs.rmse)).set_index(["case", "seed"])
    ours, textbook, gp = (runs[runs.method == name] for name in ("auto", TEXTBOOK, "gp"))
    release = pd.read_csv(RELEASE_ERRORS, index_col=["case", "seed"])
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
        over_release=ours.score / release.score,
        fine_over_release=ours.fine_error / release.fine_error,
        over_paper=ours.seconds / ours.get("paper_seconds", float("nan")),
    )
    return ours.groupby("case", sort=False).median(numeric_only=True)


def _accuracy(runs: pd.DataFrame, ours: pd.DataFrame) -> list[str]:
    real, troubled = (ours[ours.index.isin(names)] for names in (cases.REAL, cases.TROUBLES))
    return [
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
        "have. Here and below, errors are relative, against the noise-free field. On `decades` "
        "the textbook GP is given the logarithm of the parameter.",
        _listing(
            troubled,
            *("score", "seconds", "gp", "gp_seconds", "textbook", "textbook_seconds"),
            *("coverage", "field_coverage", "field_std_over_error"),
        ),
        "## Simulations",
        "The best peer is the best of the textbook GP, `gpr_rom`, EZyRB and SMT's PODI, on the "
        "first seed. The last two run on the first two groups only.",
        _ranges(ours),
        f"On the paper's cases a fit takes {ours.over_paper.min():.2f} to "
        f"{ours.over_paper.max():.2f} of the processor time that `recipe=paper` trains for.",
        *_ablation(runs),
        "## Checks for regressions",
        "These compare with our own earlier results, so to meet them is no achievement: with "
        "[thresholds](../../scripts/bench/troubles.py), and with the "
        f"[errors](../../scripts/bench/release_errors.csv) of release {LATEST} on the same seeds.",
        targets.regressions(ours),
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
        "many of these cases, so they may flatter it. [cases.csv](cases.csv) has the medians of "
        "every case, and [accuracy.csv](accuracy.csv) every fit. Times are processor seconds on "
        "one thread."
        + f" The fits come from more than one commit (the column `commit`): {mixed}."
        * (len(commits) > 1)
        + f" Not measured: {'; '.join(absent)}." * bool(absent)
    )


COLUMNS = {
    "score": ("Error", ".3g"),
    "seconds": ("Seconds", ".0f"),
    "gp_seconds": ("Its seconds", ".0f"),
    "textbook_seconds": ("Textbook's seconds", ".2f"),
    "gp": ("`model=gp`", ".3g"),
    "textbook": ("Textbook GP", ".3g"),
    "over_peers": ("Error over the best peer's", ".2f"),
    "ratio": ("Error ratio", ".2f"),
    "crps_ratio": ("CRPS ratio", ".2f"),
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
        for key in ("over_peers", "seconds", "coverage", "field_coverage"):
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
