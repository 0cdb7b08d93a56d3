"""Targets: what was measured for each, and the cases that miss it."""

import re
from typing import Any

import pandas as pd
from scipy.stats import gmean

from scripts.bench import cases, troubles
from scripts.bench.costs import Table, met, table
from scripts.bench.versions import LATEST

Row = dict[str, str]


def overview(parts: list[str]) -> str:
    """A row for each section of the page that has targets, which names all that it misses."""
    title, found = "", dict[str, list[Row]]()
    for part in parts:
        title = part.removeprefix("## ") if part.startswith("## ") else title
        if isinstance(part, Table):
            found.setdefault(title, []).extend(row for row in part.rows if row.get("Met"))
    rows = []
    for title, judged in found.items():
        missed = [_named(row) for row in judged if not row["Met"].startswith("yes")]
        anchor = re.sub(r"[^\w-]", "", title.lower().replace(" ", "-"))
        row = {
            "Section": f"[{title}](#{anchor})",
            "Met": f"{len(judged) - len(missed)} of {len(judged)}",
        }
        rows += [row | {"Missed": "<br>".join(missed)}] * bool(judged)
    return table(rows)


def _named(row: Row) -> str:
    name, some = next(iter(row.values())), re.match(r"\*\*In (\d+) of (\d+)", row["Met"])
    return f"{name} (in {int(some[2]) - int(some[1])} of {some[2]} cases)" if some else name


def regressions(ours: pd.DataFrame) -> str:
    troubled = ours[ours.index.isin(cases.TROUBLES)]
    over = troubled.score / target_errors(troubled)
    return table(
        [
            each("Troubles: error over its threshold", over, 0, 1),
            one(f"Error over {LATEST}'s, geometric mean", gmean(ours.over_release), 1.03),
            each(f"Error over {LATEST}'s", ours.over_release, 0, 1.1),
            each(f"Error on a finer grid, over {LATEST}'s", ours.fine_over_release, 0, 1.1),
        ]
    )


def accuracy(ours: pd.DataFrame, costs: dict[str, Any]) -> str:
    """`ours` has the medians by case, and `costs` the other parts' measurements by name."""
    real = ours[ours.index.isin(cases.REAL)]
    both = ours[ours.index.isin([*cases.REAL, *cases.TROUBLES])]
    rows = [
        *(_real(real) if len(real) else []),
        each("Real sets and troubles: `std` covers", both.coverage, 0.9, 0.98, ".1%"),
        each("The printed coverage is off by", both.printed_gap, 0, 0.05, ".1%"),
        each(
            "Where the truth is known: `field_std` covers", ours.field_coverage, 0.88, 0.99, ".1%"
        ),
        each("`field_std` over the error, in rms", ours.field_std_over_error, 0.5, 2),
    ]
    if len(real):
        name = "Real sets: time of `model=gp` over the textbook GP's"
        rows.append(each(name, real.gp_seconds / real.textbook_seconds, 0, 10, ".0f"))
    if "scale" in costs:
        fits = pd.DataFrame(costs["scale"]).T
        large, name = fits.loc[["more snapshots", "more points"]], "Large data: "
        rows += [
            each(
                f"{name}time over the base time",
                large.seconds / fits.seconds["paper"],
                0,
                10,
                ".1f",
            ),
            each(f"{name}memory in GB", large.memory_mb / 1000, 0, 6, ".1f"),
        ]
    return table(rows)


def target_errors(troubled: pd.DataFrame) -> list[float]:
    return [troubles.TARGETS[cases.label(case)] for case in troubled.index]


def _real(real: pd.DataFrame) -> list[Row]:
    # A set with two fields counts once.
    sets = real[["ratio", "crps_ratio"]].groupby(lambda case: case.split()[0]).agg(gmean)
    return [
        one("Real sets: error over the textbook GP's, geometric mean", gmean(sets.ratio), 0.7),
        each("Real sets: error over the textbook GP's, by set", sets.ratio, 0, 1.05),
        one("CRPS over the textbook GP's, geometric mean", gmean(sets.crps_ratio), 0.7),
        one("diamond_relief: error on its published split", real.score["diamond_relief u"], 280),
    ]


def one(name: str, value: float, most: float) -> Row:
    return {
        "Measure": name,
        "Target": f"at most {most}",
        "Result": f"{value:.3g}",
        "Met": met(value <= most),
    }


def each(name: str, values: pd.Series, low: float, high: float, form: str = ".2f") -> Row:
    values, span = values.dropna(), f"{{:{form}}} to {{:{form}}}".format
    missed = values[~values.between(low, high)]
    finer = form.replace(".1%", ".2%")
    named = ", ".join(f"{cases.label(case)} ({x:{finer}})" for case, x in missed.items())
    return {
        "Measure": name,
        "Target": span(low, high) if low else f"at most {high:{form}}",
        "Result": span(values.min(), values.max()),
        "Met": f"**In {len(values) - len(missed)} of {len(values)}.** Not: {named}"
        if named
        else f"yes, in all {len(values)}",
    }
