"""outputs/benchmarks/README.md, from the measurements beside it."""

import json
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import gmean

from cvae_gprr.core.atomic import write_text
from cvae_gprr.report import drawing
from scripts.bench import analysis, cases, costs, troubles
from scripts.bench.accuracy import PEERS, TEXTBOOK
from scripts.bench.costs import met, table

GROUPS = {"Real data": cases.REAL, "Troubles": cases.TROUBLES, "Simulations": cases.SIMULATED}
RELEASE_ERRORS = Path(__file__).with_name("release_errors.csv")


def write(folder: Path) -> None:
    parts = [
        "# Benchmarks",
        "`make bench` writes this page. [accuracy.csv](accuracy.csv) has every fit, with its "
        "processor seconds on one thread (for a resumed fit, partly clock time). "
        "Ours is `Surrogate()` with no option set.",
    ]
    if (folder / "accuracy.csv").exists():
        parts += _accuracy(pd.read_csv(folder / "accuracy.csv", dtype={"commit": str}), folder)
    for section in (analysis.analysis, costs.release, costs.speed, costs.scale, costs.reading):
        if (path := folder / f"{section.__name__}.json").exists():
            parts += section(json.loads(path.read_text()))
    write_text(folder / "README.md", "\n\n".join(parts) + "\n")


def _medians(runs: pd.DataFrame) -> pd.DataFrame:
    """Ours by case, as medians over the seeds, with each ratio taken within a seed."""
    runs = runs.assign(score=runs.error.fillna(runs.rmse)).set_index(["case", "seed"])
    ours, textbook, gp = (runs[runs.method == name] for name in ("auto", TEXTBOOK, "gp"))
    peers = runs[runs.method.isin([TEXTBOOK, "gpr_rom", *PEERS])].groupby(["case", "seed"])
    ours = ours.assign(
        textbook=textbook.score,
        textbook_coverage=textbook.coverage,
        gp=gp.score,
        peer=peers.score.min(),
        ratio=ours.score / textbook.score,
        crps_ratio=ours.crps / textbook.crps,
        printed_gap=abs(ours.printed_coverage - ours.coverage),
        over_release=ours.error / pd.read_csv(RELEASE_ERRORS, index_col=["case", "seed"]).error,
        over_paper=ours.seconds / ours.get("paper_seconds", float("nan")),
    )
    return ours.groupby("case", sort=False).median(numeric_only=True)


def _accuracy(runs: pd.DataFrame, folder: Path) -> list[str]:
    ours = _medians(runs)
    real, troubled, simulated = (ours[ours.index.isin(names)] for names in GROUPS.values())
    absent = [_label(c) for names in GROUPS.values() for c in names if c not in ours.index]
    _chart(ours, folder / "summary.png")
    return [
        "## Summary",
        _scope(runs) + (f" Not measured: {'; '.join(absent)}." if absent else ""),
        _targets(runs, ours),
        "![Error against the textbook GP, and coverage, for each case](summary.png)",
        "## Real data",
        "[Seven public sets](../../datasets/real.md) with their own noise. Errors are the root "
        "mean square on the test runs. The [textbook GP](../../scripts/bench/textbook_gp.py) has "
        "one Matern 5/2 kernel.",
        _listing(
            real, "score", "gp", "textbook", "ratio", "crps_ratio", "coverage", "textbook_coverage"
        ),
        "## Troubles",
        "[Closed forms](../../scripts/bench/troubles.py), each with one trouble that real data "
        "have. Here and below, errors are relative, against the noise-free field.",
        _listing(
            troubled.assign(target=troubled.index.map(_trouble_target)),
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
        "The paper's problems, public solver output and closed forms, mostly with white noise "
        "added. The best peer is the best of the textbook GP, `gpr_rom`, EZyRB and SMT's PODI, "
        "among those that were run on the case.",
        _listing(
            simulated,
            "score",
            "peer",
            "over_release",
            "coverage",
            "field_coverage",
            "field_std_over_error",
        ),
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
    mixed = ", ".join(f"{count} from {commit}" for commit, count in commits.items())
    return (
        f"Medians over {seeds('auto')} (`model=gp`: {seeds('gp')}). The method was developed on "
        "many of these cases, so they may flatter it."
        + f" The fits come from several versions of it (the column `commit`): {mixed}."
        * (len(commits) > 1)
    )


def _trouble_target(case: str) -> float:
    return troubles.TARGETS[case.split()[0]]


def _targets(runs: pd.DataFrame, ours: pd.DataFrame) -> str:
    real, troubled = ours[ours.index.isin(cases.REAL)], ours[ours.index.isin(cases.TROUBLES)]
    both, known = pd.concat([real, troubled]), ours.dropna(subset="field_coverage")
    # A set with two fields counts once.
    sets = real[["ratio", "crps_ratio"]].groupby(lambda case: case.split()[0]).agg(gmean)
    seconds = runs[runs.case.isin(cases.REAL)].pivot_table("seconds", "case", "method")

    def bound(name: str, value: float, most: float) -> dict[str, str]:
        return {
            "Measure": name,
            "Result": f"{value:.3g}",
            "Target": f"at most {most}",
            "Met": met(value <= most),
        }

    def within(name: str, values: pd.Series, low: float, high: float, form: str) -> dict[str, str]:
        good, span = values.dropna().between(low, high), f"{{:{form}}} to {{:{form}}}".format
        return {
            "Measure": name,
            "Result": f"{span(values.min(), values.max())}; {good.sum()} of {len(good)} on target",
            "Target": span(low, high),
            "Met": met(good.all()),
        }

    rows = []
    if len(real):
        slower = seconds["gp"] / seconds[TEXTBOOK]
        rows += [
            bound(
                "Real sets: error over the textbook GP's, geometric mean", gmean(sets.ratio), 0.7
            ),
            bound("Real sets: the same, worst set", sets.ratio.max(), 1.05),
            bound(
                "Real sets: CRPS over the textbook GP's, geometric mean",
                gmean(sets.crps_ratio),
                0.7,
            ),
            bound(
                "`diamond_relief`: error on its published split",
                real.score["diamond_relief u"],
                280,
            ),
            within("Real sets: time of `model=gp` over the textbook GP's", slower, 0, 10, ".1f"),
        ]
    over_target = troubled.score / troubled.index.map(_trouble_target)
    return table(
        [
            *rows,
            within("Real sets and troubles: `std` covers", both.coverage, 0.9, 0.98, ".1%"),
            within("The printed coverage is off by", both.printed_gap, 0, 0.05, ".1%"),
            within(
                "Where the truth is known: `field_std` covers",
                known.field_coverage,
                0.88,
                0.99,
                ".1%",
            ),
            within("`field_std` over the error, in rms", known.field_std_over_error, 0.5, 2, ".2f"),
            within("Troubles: error over its target", over_target, 0, 1, ".2f"),
            within(
                "Simulations: error over that of release 2d64e8a", ours.over_release, 0, 1.1, ".2f"
            ),
        ]
    )


COLUMNS = {
    "score": ("Error", ".3g"),
    "target": ("Target", ".3g"),
    "gp": ("`model=gp`", ".3g"),
    "textbook": ("Textbook GP", ".3g"),
    "peer": ("Best peer", ".3g"),
    "ratio": ("Error ratio", ".2f"),
    "crps_ratio": ("CRPS ratio", ".2f"),
    "over_release": ("Over 2d64e8a", ".2f"),
    "coverage": ("`std` covers", ".1%"),
    "textbook_coverage": ("Textbook's covers", ".1%"),
    "field_coverage": ("`field_std` covers", ".1%"),
    "field_std_over_error": ("`field_std` / error", ".2f"),
}


def _label(case: str) -> str:
    return " ".join(word for word in case.split() if word != "u")


def _listing(ours: pd.DataFrame, *keys: str) -> str:
    return table(
        [
            {"Case": _label(case)}
            | {
                COLUMNS[key][0]: format(x, COLUMNS[key][1])
                for key, x in row[list(keys)].dropna().items()
            }
            for case, row in ours.iterrows()
        ]
    )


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
        labels = list(map(_label, rows.index))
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
