"""The page of a reproduction: goals, claims, tables and figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from cvae_gprr.paper import claims
from cvae_gprr.paper.reproduction import Reproduction
from cvae_gprr.paper.tables import LABELS, listed, markdown
from cvae_gprr.study.records import Record

CELL_GOAL, MEDIAN_GOAL = 1.5, 1.1


def render(
    study: Reproduction,
    results: pd.DataFrame,
    records: Sequence[Record],
    tables: Mapping[str, str],
    figures: Mapping[str, str],
    timing: dict[str, Any] | None,
) -> str:
    recipe, folder = study.recipe, study.folder
    make = "make paper" + f" RECIPE={recipe}" * (recipe != "paper")
    if study.seeds:
        make += f" SEEDS={','.join(map(str, study.seeds))}"
    finished = [metrics for record in records if (metrics := record.metrics)]
    parts = [
        "# The paper, reproduced",
        f"Zhang and Jiang (arXiv 2305.09625), with `recipe={recipe}`. {_seeds(results)} Figures "
        f"show seed {study.figure_seed}. `{make}` writes this page from the records in `runs/`, "
        "and first does the runs that are missing. `make table6` or `make figures` does one part.",
        "**The smoke recipe uses tiny data and networks. Its numbers do not measure the method.**"
        * (recipe == "smoke"),
        "## Against the paper",
        _goal(results),
        "## Claims",
        "Each claim is judged on each seed whose runs have finished, and is undecided where those "
        "verdicts differ. With one seed, a ratio near its bound could fall on either side.",
        markdown(claims.verdicts(results, {record.name: record for record in records}, timing)),
        "## Tables",
        *(text.strip() for text in tables.values()),
        "## Timing",
        timing_table(timing),
        "## Figures",
        *(_figure(folder, name, title) for name, title in figures.items()),
        "## The runs",
        _runs(finished, len(records)),
    ]
    return "\n\n".join(filter(None, parts)) + "\n"


def timing_table(timing: dict[str, Any] | None) -> str:
    if timing is None:
        return "Not measured yet."
    solve = next(iter(timing["seconds"].values()))
    rows = [
        {"Task": task, "Seconds": f"{seconds:.3g}", "Speed-up": f"{solve / seconds:.2g}"}
        for task, seconds in timing["seconds"].items()
    ]
    machine = timing["environment"]
    return (
        f"One diffusion field of {timing['points']:,} points, on {machine['threads']} thread(s) "
        f"({machine['hardware']}). The paper reports 0.396 s on a P100 GPU against 101.6 s for a "
        f"solve.\n\n{markdown(pd.DataFrame(rows))}"
    )


def _seeds(results: pd.DataFrame) -> str:
    tables: dict[str, list[int]] = {}
    for number, rows in results.groupby("table"):
        tables.setdefault(listed("seed", rows.seed.unique()), []).append(number)
    if len(tables) == 1:
        return f"All tables use {next(iter(tables))}."
    return " ".join(
        f"{listed('Table', numbers)} use{'s' * (len(numbers) == 1)} {seeds}."
        for seeds, numbers in tables.items()
    )


def _goal(results: pd.DataFrame) -> str:
    keys = ["table", "model", "field", "noise", "n_pod", "n_train", "grid"]
    cells = (
        results.dropna(subset="paper_error")
        .groupby(keys, sort=False)[["error", "paper_error"]]
        .mean()
    )
    ratios = (cells.error / cells.paper_error).dropna().rename("ratio").reset_index()
    text = f"{len(ratios)} of the paper's {len(cells)} cells are measured."
    if ratios.empty:
        return text
    bound = ratios[ratios.model.isin(["cvae_gprr", "gpr_rom"])]
    text += (
        f" Over those, the median of our error over the paper's is {ratios.ratio.median():.2f} "
        f"(goal: at most {MEDIAN_GOAL}). {sum(bound.ratio <= CELL_GOAL)} of {len(bound)} CVAE-GPRR "
        f"and GPR-ROM cells are within {CELL_GOAL} times the paper's error (goal: all)."
    )
    misses = ratios[ratios.ratio > CELL_GOAL]
    if misses.empty:
        return text
    shown = misses.assign(model=misses.model.map(LABELS), ratio=misses.ratio.round(2)).astype(str)
    return f"{text} The cells of any model beyond that:\n\n{markdown(shown)}"


def _figure(folder: Path, name: str, title: str) -> str:
    drawn = (folder / "figures" / f"{name}.png").exists()
    number = name.removeprefix("figure").replace("_", ".")
    return f"### Figure {number}. {title}\n\n" + (
        f"![{title}](figures/{name}.png)" if drawn else "Not drawn yet."
    )


def _runs(finished: Sequence[dict[str, Any]], total: int) -> str:
    lines = [f"{len(finished)} of {total} runs have finished."]
    if finished:
        hardware = sorted({run["environment"]["hardware"] for run in finished})
        hours = sum(run["seconds"]["processor"] for run in finished) / 3600
        lines.append(f"They took {hours:.1f} processor hours on: {', '.join(hardware)}.")
    if memory := [run["peak_memory_mb"] for run in finished if run["peak_memory_mb"]]:
        lines.append(f"The largest needed {max(memory):,} MB.")
    checks = [check["error"] for run in finished for check in run["draws_check"].values()]
    if checks:
        lines.append(
            "Test errors use at least `model.test_draws` antithetic latent draws, and figures the "
            "recipe's full count. On a sample of each test set, the two counts gave errors that "
            f"differ by at most {max(abs(few / many - 1) for few, many in checks):.1%}."
        )
    return " ".join(lines)
