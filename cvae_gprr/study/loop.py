"""Optimise with a solver in the loop: run an even design, then fit, suggest and run in turn."""

import hashlib
import inspect
import json
import shutil
from collections.abc import Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from cvae_gprr.analysis.improve import improve
from cvae_gprr.analysis.optimize import check_confidence, optimize
from cvae_gprr.analysis.prior import only_failures
from cvae_gprr.analysis.runs import region_of
from cvae_gprr.analysis.search import Goal, goal_of
from cvae_gprr.analysis.space import Choice, Space, box_of
from cvae_gprr.core import checks
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.progress import progress
from cvae_gprr.io import files
from cvae_gprr.io.reading.dataset import Data
from cvae_gprr.io.reading.read import read
from cvae_gprr.io.writing.tables import write_table
from cvae_gprr.model.model import Model
from cvae_gprr.problems.solver import processes
from cvae_gprr.problems.solver.code import Code, find
from cvae_gprr.problems.solver.dataset import design
from cvae_gprr.surrogate import Surrogate

SETTLED, RUNS_TO_SETTLE = 1e-3, 5
"""An expected gain too small for another run, once there are so many runs for each parameter."""


class Result(NamedTuple):
    best: pd.DataFrame
    """As `Surrogate.optimize` gives it."""
    runs: pd.DataFrame
    """The parameters of each, its `file`, and a `status`: `done`, or why it failed."""
    surrogate: Surrogate
    settled: bool


def loop(
    solver: Any,
    bounds: Mapping[str, Any],
    *,
    budget: int,
    minimize: Any = None,
    maximize: Any = None,
    subject_to: Any = None,
    folder: str | PathLike[str] = "loop",
    jobs: int = 1,
    timeout: float | None = None,
    coordinates: Any = None,
    values: Any = None,
    confidence: float = 0.95,
    model: str = "gp",
    seed: int = 0,
) -> Result:
    """Run until the `budget` of runs is spent or the answer is settled. The same call resumes.

    Args:
        solver: A function of the parameters, or its name as in `"rod.solve"`. Or a command as a
            list of arguments, such as `["./solve", "{k}", "{output}.csv"]`.
        bounds: For each parameter, `(low, high)`, a list of words, or one value.
        minimize: As for `Surrogate.optimize`, and so are `maximize`, `subject_to` and `confidence`.
        folder: Gets each run as it ends, `runs.csv`, `best.csv` and `model.h5`.
        jobs: Runs at once.
        timeout: The seconds after which a run counts as failed.
        coordinates: Their names in a command's file, as for `read`. So are the `values`.
    """
    space, surrogate = box_of(bounds), Surrogate(model, seed=seed, robust=False)
    goal, start = (minimize, maximize, subject_to), 2 * len(space.free) + 2
    start = max([start, *(2 * len(a.levels) for a in space.axes if isinstance(a, Choice))])
    checks.whole("budget", budget, start)
    checks.whole("jobs", jobs, 1)
    checks.number("timeout", 1 if timeout is None else timeout)
    check_confidence(confidence)
    if not (minimize or maximize):
        raise InputError("Give a quantity to minimize or to maximize.")
    solver = find(solver, Path.cwd()) if isinstance(solver, str) and " " not in solver else solver
    runs = _Runs(
        files.expanded(folder), solver, space, {"coordinates": coordinates, "values": values}
    )
    even = space.table(
        space.cases(design(np.tile([0, 1], (len(space.free), 1)), 2 * budget, 0, seed))
    )
    (runs.folder / "runs").mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(runs.folder / ".lock").acquire(blocking=False)
    except Timeout:
        raise InputError(f"Another loop is running in {runs.folder}.") from None
    with lock, progress(None, "Runs", budget) as bar:
        runs.resume()
        new, settled = even.drop_duplicates()[len(runs.cases) : start], False
        while True:
            done = runs.carry_out(new, jobs, timeout)
            bar.update(len(runs.cases) - bar.n)
            count = min(jobs, budget - len(runs.cases))
            if done < start // 2 + 1 and done and count > 0:  # Too few to fit, so spread more.
                new = even[len(runs.cases) :][:count]
                continue
            data = runs.data()
            question = asked(surrogate.fit(data)._model, space, goal)
            surrogate.save(runs.folder / "model.h5")
            new = improve(*question, max(count, 1), seed + len(runs.cases))
            settled = new.attrs["gain"] < SETTLED and done >= RUNS_TO_SETTLE * len(space.free)
            if settled or count < 1:
                break
        write_table(best := optimize(*question, confidence, seed), runs.folder / "best.csv")
    return Result(best, runs.table(), surrogate, settled)


def asked(model: Model, box: Space, goal: Sequence[Any]) -> tuple[Model, Space, Goal]:
    """The loop's runs gather near the optimum, so where they are few is not out of bounds."""
    axes = [
        replace(a, levels=seen, allowed=range(len(seen)))
        if (seen := model.levels.get(a.name)) and isinstance(a, Choice)
        else a
        for a in box.axes
    ]
    model = replace(model, region=only_failures(region_of(model)))
    return model, Space(axes), goal_of(model, *goal)


@dataclass
class _Runs:
    """`loop.json` lists the cases before they start, and the folder of each shows how it ended."""

    folder: Path
    solver: processes.Solver
    space: Space
    options: dict[str, Any]

    def __post_init__(self) -> None:
        self.cases: list[dict[str, Any]] = []
        self.status: dict[int, str] = {}
        self.names, solver = [axis.name for axis in self.space.axes], self.solver
        if taken := {"file", "status", "output"} & {*self.names}:
            raise InputError(f"The loop needs the name {taken.pop()}. Rename that parameter.")
        if isinstance(solver, Code):
            self.identity = f"{solver.name} {solver.digest[:16]}"
        elif callable(solver):
            self.identity = getattr(solver, "__name__", type(solver).__name__)
            with suppress(OSError, TypeError):  # Not every function has a source.
                self.identity += (
                    f" {hashlib.sha256(inspect.getsource(solver).encode()).hexdigest()[:16]}"
                )
        elif isinstance(solver, list | tuple) and solver:
            self.solver = [str(word) for word in solver]
            self.identity = " ".join(self.solver)
            if unused := [a.name for a in self.space.free if f"{{{a.name}}}" not in self.identity]:
                raise InputError(f"The command lacks {{{unused[0]}}}, for that parameter's value.")
            if not self.options["values"]:
                raise InputError("For a command, name the values that its result holds.")
        else:
            raise InputError(
                f"A solver is a function, its name or a list of arguments, not {solver!r}."
            )

    def resume(self) -> None:
        for scratch in self.folder.glob(f"runs/*{processes.SCRATCH}"):
            shutil.rmtree(scratch, ignore_errors=True)
        if not (path := self.folder / "loop.json").exists():
            if any(self.folder.glob("runs/*")) or (self.folder / "runs.csv").exists():
                raise InputError(
                    f"{self.folder} holds runs that are not a loop's. Use another folder."
                )
            return
        stored = json.loads(path.read_text("utf-8"))
        places = [self._place(i) for i in range(len(stored["cases"]))]
        if all(not x.exists() or (x / processes.FAILED).exists() for x in places):
            for place in places:  # The solver never worked, and may have been mended since.
                shutil.rmtree(place, ignore_errors=True)
            return
        if (stored["solver"], {*stored["cases"][0]}) != (self.identity, {*self.names}):
            raise InputError(
                f"The runs in {self.folder} have other parameters, or another solver or version of "
                f"it. Use another folder or, if they still hold, set the solver in {path} to "
                f"{self.identity!r}."
            )
        self.cases = stored["cases"]

    def carry_out(self, new: pd.DataFrame, jobs: int, timeout: float | None) -> int:
        """Run these and any that were interrupted. Gives the number of good runs in all."""
        self.cases += new.to_dict("records")
        write_text(
            self.folder / "loop.json",
            json.dumps({"solver": self.identity, "cases": self.cases}, indent=1),
        )
        todo = {x: case for i, case in enumerate(self.cases) if not (x := self._place(i)).exists()}
        with closing(processes.run_all(self.solver, todo, jobs, timeout)) as ended:
            for _ in ended:
                write_table(self.table(), self.folder / "runs.csv")
        return int((self.table().status == "done").sum())

    def table(self) -> pd.DataFrame:
        table, name = pd.DataFrame(self.cases), processes.result_name(self.solver)
        table["file"] = [f"runs/{self._place(i).name}/{name}" for i in table.index]
        for i in table.index:
            if i not in self.status and self._place(i).exists():
                self.status[i] = self._judged(table[i : i + 1])
        table["status"] = [self.status.get(i, "waiting") for i in table.index]
        return table.assign(file=table.file.where(table.status == "done", ""))

    def data(self) -> Data:
        table = self.table()
        if (good := table.status == "done").sum() < 3:
            raise InputError(
                f"{(~good).sum()} of {len(table)} runs failed, which leaves too few to fit. The "
                f"first, in {self._place(good.argmin())}: {table.status[good.argmin()]}"
            )
        data = self._read(table[good])
        # A word with which no run has worked is not known to the model, and is not tried again.
        failed, levels = table[~good], data.snapshots.levels
        columns = [
            pd.Index(levels[n]).get_indexer(failed[n]) if n in levels else failed[n]
            for n in self.names
        ]
        known = np.all(
            [np.ones(len(failed), bool), *(failed[n].isin(x) for n, x in levels.items())], 0
        )
        return replace(
            data, snapshots=replace(data.snapshots, failed=np.column_stack(columns)[known])
        )

    def _place(self, row: int) -> Path:
        return self.folder / "runs" / f"{row + 1:04d}"

    def _judged(self, run: pd.DataFrame) -> str:
        if (cause := self._place(run.index[0]) / processes.FAILED).exists():
            return cause.read_text("utf-8")
        try:
            return "done" if np.isfinite(self._read(run).values).all() else "the result holds NaN"
        except InputError as error:
            return str(error)

    def _read(self, runs: pd.DataFrame) -> Data:
        paths, options = [str(self.folder / name) for name in runs.file], self.options
        if not isinstance(self.solver, Sequence) and Path(paths[0]).exists():
            with np.load(paths[0]) as arrays:
                count, keys = int(arrays["dimensions"]), arrays.files[:-1]
            options = {"coordinates": keys[:count] or "none", "values": keys[count:]}
        words = [axis.name for axis in self.space.axes if isinstance(axis, Choice)]
        table = runs[self.names].assign(file=paths).reset_index(drop=True)
        return read(table, parameters=self.names, files="file", words=words, **options)
