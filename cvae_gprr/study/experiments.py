"""The paper's tables and figures as `experiments/` declares them, and the runs that they need."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from omegaconf import OmegaConf

from cvae_gprr.core.resources import EXPERIMENTS


@dataclass(frozen=True)
class Cell:
    table: int
    experiment: str
    model: str
    field: str
    noise: float
    n_pod: int
    n_train: int
    grid: str
    paper: float | None = None
    """None for a cell that the paper does not have."""
    best_of: tuple[int, ...] = ()
    """Ranks among which the lowest test error is reported."""


@cache
def declared(name: str) -> dict[str, Any]:
    content: Any = OmegaConf.to_container(OmegaConf.load(EXPERIMENTS / f"{name}.yaml"))
    return content


def table_names() -> list[str]:
    names = [path.stem for path in EXPERIMENTS.glob("table*.yaml")]
    return sorted(names, key=lambda name: int(name.removeprefix("table")))


def figure_names() -> list[str]:
    names = [path.stem for path in EXPERIMENTS.glob("figure*.yaml")]
    return sorted(names, key=lambda name: [int(part) for part in name[6:].split("_")])


def cells(name: str) -> list[Cell]:
    table = declared(name)
    common = {"table": int(name.removeprefix("table")), "experiment": table["experiment"]}
    return [
        Cell(**common | table["shared"] | cell | {"best_of": tuple(cell.get("best_of", ()))})
        for cell in table["cells"]
    ]


def paper_error(config: dict[str, Any], field: str, grid: str) -> float | None:
    """The paper's figure for this run, if it has one. An automatic rank matches the usual one."""
    if config["recipe"]["name"] == "smoke":
        return None
    model = config["model"]["name"]
    key = (config["experiment"], "cvae_gprr" if model == "auto" else model, field, grid)
    for cell in (cell for name in table_names() for cell in cells(name)):
        if (
            (cell.experiment, cell.model, cell.field, cell.grid) == key
            and (cell.noise, cell.n_train) == (config["noise"], config["n_train"])
            and config["n_pod"] in (cell.n_pod, "auto")
        ):
            return cell.paper
    return None
