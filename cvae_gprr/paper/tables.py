"""The paper's tables, as Markdown, CSV and LaTeX."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from cvae_gprr.core.atomic import write_text

LABELS = {
    "cvae_gprr": "CVAE-GPRR",
    "cvae": "CVAE",
    "discrete": "Discrete",
    "gpr_rom": "GPR-ROM",
    "normal_prior": "N(0, 1)",
    "noise": "Noise",
    "n_pod": "Latents",
    "n_train": "Snapshots",
    "field": "Field",
}
_LATEX = {"±": r"$\pm$", "_": r"\_", "%": r"\%"}


@dataclass(frozen=True)
class Table:
    number: int
    title: str
    body: pd.DataFrame
    """Text, ready to print."""
    data: pd.DataFrame
    """The same in numbers."""
    note: str = ""


def errors(number: int, spec: dict[str, Any], results: pd.DataFrame) -> Table:
    """Our error beside the paper's. Over several seeds, ours is the mean and its sample spread."""
    keys = spec["rows"] + spec["columns"]
    body: dict[tuple[Any, ...], dict[str, str]] = {}
    data = []
    for key, seeds in results.groupby(keys, sort=False):
        cell, paper = dict(zip(keys, key, strict=True)), seeds.paper_error.iloc[0]
        row = body.setdefault(
            key[: len(spec["rows"])], {LABELS[k]: str(cell[k]) for k in spec["rows"]}
        )
        column = ", ".join(str(LABELS.get(cell[k], cell[k])) for k in spec["columns"])
        row[column] = _ours(seeds) + ("" if pd.isna(paper) else f" [{paper:.3g}]")
        numbers = {
            "error": seeds.error.mean(),
            "spread": seeds.error.std(),
            "seeds": seeds.error.count(),
        }
        data.append(cell | {"paper_error": paper, **numbers, "status": _status(seeds)})
    notes = ["Relative test mean error: ours [the paper's].", spec.get("note", "")]
    if len(asked := results.seed.unique()) > 1:
        notes.insert(1, f"Ours is the mean and standard deviation over {listed('seed', asked)}.")
    note = " ".join(notes).strip()
    return Table(
        number, spec["title"], pd.DataFrame(body.values()).fillna(""), pd.DataFrame(data), note
    )


def listed(noun: str, items: Iterable[Any]) -> str:
    """Such as `seed 0`, or `seeds 0, 1 and 2`."""
    *others, last = map(str, items)
    return f"{noun}s {', '.join(others)} and {last}" if others else f"{noun} {last}"


def _status(seeds: pd.DataFrame) -> str:
    return min(set(seeds.status) - {"done"}, default="done")


def _ours(seeds: pd.DataFrame) -> str:
    done = seeds[seeds.status == "done"]
    if done.empty:
        return _status(seeds)
    text = f"{done.error.mean():.3g}" + (f" ± {done.error.std():.2g}" if len(done) > 1 else "")
    if ranks := sorted(set(done.best_rank.dropna())):
        text += f" at rank {'/'.join(f'{rank:.0f}' for rank in ranks)}"
    if len(done) < len(seeds):
        text += f" ({len(done)} of {len(seeds)} seeds, others {_status(seeds)})"
    return text


def hyperparameters(number: int, config: dict[str, Any], sizes: tuple[int, int, int]) -> Table:
    """`sizes` counts the problem's parameters, coordinates and training points."""
    recipe, (parameters, coordinates, points) = config["recipe"], sizes

    def joined(values: list[Any]) -> str:
        return "-".join(f"{value:f}".rstrip("0").rstrip(".") for value in values)

    if recipe["name"] == "tuned":
        rows = [{key: str(value) for key, value in recipe.items()}]
    else:
        inputs, hidden = config["n_pod"] + parameters, [recipe["width"]] * recipe["depth"]
        layers = {"cvae_gprr": [inputs + coordinates, *hidden, 2]}
        if number == 1:
            layers["discrete"] = [inputs, *hidden, 2 * points]
        unit = "steps" if recipe["steps"] else "epochs"
        common = {
            "Optimiser": "Adam",
            "Learning rates": joined(recipe["learning_rates"]),
            unit.capitalize(): joined(recipe[unit]),
            "Batch size": str(recipe["batch_size"]),
        }
        rows = [
            {"Model": LABELS[model], "Layers": joined(widths), **common}
            for model, widths in layers.items()
        ]
    body = pd.DataFrame(rows)
    return Table(number, f"Hyperparameters for experiment={config['experiment']}", body, body)


def markdown(body: pd.DataFrame) -> str:
    return body.to_markdown(index=False, disable_numparse=True)


def write(table: Table, folder: Path) -> str:
    """Returns the Markdown."""
    stem = folder / f"table{table.number}"
    parts = [f"### Table {table.number}. {table.title}", markdown(table.body), table.note]
    text = "\n\n".join(filter(None, parts)) + "\n"
    latex = table.body.to_latex(index=False, caption=f"{table.title}. {table.note}".strip())
    write_text(stem.with_suffix(".md"), text)
    write_text(stem.with_suffix(".csv"), table.data.to_csv(index=False))
    write_text(stem.with_suffix(".tex"), latex.translate(str.maketrans(_LATEX)))
    return text
