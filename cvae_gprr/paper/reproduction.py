"""One reproduction of the paper: a recipe, seeds and a folder, and the runs that these imply."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from cvae_gprr.study import experiments
from cvae_gprr.study.identity import run_name
from cvae_gprr.study.main import compose
from cvae_gprr.study.records import Record

NUMBERS = ("noise", "seed", "n_train", "n_pod")


@dataclass(frozen=True)
class Job:
    overrides: Sequence[str]
    config: dict[str, Any]
    record: Record


@dataclass
class Reproduction:
    recipe: str
    seeds: Sequence[int] | None
    """For every table. None leaves them to each table's declaration."""
    folder: Path
    overrides: Sequence[str] = ()
    _jobs: dict[tuple[str, ...], Job] = field(default_factory=dict)
    _composed: dict[tuple[str, ...], dict[str, Any]] = field(default_factory=dict)

    def seeds_of(self, table: str) -> Sequence[int]:
        own = experiments.declared(table).get("seeds") if self.recipe == "paper" else None
        return self.seeds or own or [0]

    @property
    def figure_seed(self) -> int:
        return self.seeds[0] if self.seeds else 0

    def job(self, **settings: Any) -> Job:
        own = tuple(
            f"{key}={value}" for key, value in sorted((settings | {"recipe": self.recipe}).items())
        )
        if own not in self._jobs:
            # Composing is slow, so runs that differ only in plain numbers share one composition.
            given = " ".join(self.overrides)
            numbers = {
                key: settings[key] for key in NUMBERS if key in settings and key not in given
            }
            rest = tuple(word for word in own if word.partition("=")[0] not in numbers)
            if rest not in self._composed:
                self._composed[rest] = compose([*rest, *self.overrides])
            config = deepcopy(self._composed[rest]) | numbers
            name = run_name(config)
            self._jobs[own] = Job(own, config, Record(self.folder / "runs" / name, name))
        return self._jobs[own]

    def jobs(self, target: str) -> list[Job]:
        if target in experiments.figure_names():
            return self.figure_jobs(target)
        if target not in experiments.table_names():
            return []
        return [job for _, _, jobs in self._cell_jobs(target) for job in jobs]

    def figure_jobs(self, name: str) -> list[Job]:
        figure = experiments.declared(name)
        return [
            self.job(
                experiment=figure["experiment"], seed=self.figure_seed, **self._sized(name, run)
            )
            for run in figure.get("runs", [])
        ]

    def results(self) -> pd.DataFrame:
        """One row per cell and seed. `error` is NaN unless `status` is `done`."""
        rows = []
        for name in experiments.table_names():
            for cell, seed, jobs in self._cell_jobs(name):
                statuses = {job.record.status for job in jobs}
                row = asdict(cell) | {
                    "seed": seed,
                    "status": min(statuses - {"done"}, default="done"),
                }
                if row["status"] == "done":
                    runs = [job.record.metrics or {} for job in jobs]
                    best = min(runs, key=lambda run: run["error"][cell.field][cell.grid])
                    row["error"] = best["error"][cell.field][cell.grid]
                    row["best_rank"] = best["fit"][cell.field]["rank"] if cell.best_of else None
                    row["estimated_noise"] = best["estimated_noise"][cell.field]
                    row["run"] = best["run"]
                rows.append(row)
        table = pd.DataFrame(rows).rename(columns={"paper": "paper_error"}).drop(columns="best_of")
        extra = ["error", "best_rank", "estimated_noise", "run"]
        return table.reindex(columns=list(dict.fromkeys([*table.columns, *extra])))

    def _cell_jobs(self, name: str) -> Iterator[tuple[experiments.Cell, int, list[Job]]]:
        table = experiments.declared(name)
        for cell in experiments.cells(name):
            run = {key: getattr(cell, key) for key in ("experiment", "model", "noise")}
            if "n_train" in table["rows"] or self.recipe != "smoke":
                run |= self._sized(name, {"n_train": cell.n_train})
            # Other recipes choose their own rank, unless the rank is what the table varies.
            fixed = self.recipe == "paper" or "n_pod" in table["rows"]
            ranks = [{"n_pod": rank} for rank in cell.best_of or [cell.n_pod] * fixed] or [{}]
            for seed in self.seeds_of(name):
                yield cell, seed, [self.job(**run, **rank, seed=seed) for rank in ranks]

    def _sized(self, name: str, run: dict[str, Any]) -> dict[str, Any]:
        if self.recipe == "smoke" and "n_train" in run:
            return run | {"n_train": experiments.declared(name)["smoke_n_train"][run["n_train"]]}
        return run
