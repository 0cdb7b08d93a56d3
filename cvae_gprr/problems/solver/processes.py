"""Runs of a command or a function, each in a process and a folder of its own.

A folder gets its name when its run has ended. It then holds the result, or else `FAILED`.
"""

import os
import pickle
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.names import numbered
from cvae_gprr.problems.solver.code import Code, imported, inside

FAILED, LOG, SCRATCH = "failed.txt", "log.txt", ".running"
Solver = Sequence[str] | Code | Callable[..., Any]
Case = Mapping[str, float | str]


def result_name(solver: Solver) -> str:
    """A command writes to `{output}` with a suffix of its choice, or else prints a table."""
    if not isinstance(solver, Sequence):
        return "result.npz"
    found = re.search(r"\{output\}([.\w]*)", " ".join(solver))
    return f"result{found[1] if found else '.csv'}"


def run_all(
    solver: Solver, cases: Mapping[Path, Case], jobs: int, timeout: float | None
) -> Generator[Path, None, None]:
    """Gives each folder as its run ends. Runs that are interrupted leave none."""
    waiting, running = list(cases), dict[Path, tuple[subprocess.Popen, Path, float]]()
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                folder = waiting.pop(0)
                scratch = Path(tempfile.mkdtemp(SCRATCH, f"{folder.name}-", folder.parent))
                process = _start(solver, cases[folder], scratch.resolve(), bool(timeout))
                running[folder] = process, scratch, time.monotonic() + (timeout or np.inf)
            time.sleep(0.02)
            for folder, (process, scratch, deadline) in list(running.items()):
                if (code := process.poll()) is None and time.monotonic() < deadline:
                    continue
                if code is None:
                    _stop(process)
                    (scratch / FAILED).write_text(f"no result after {timeout:g} s", "utf-8")
                elif code:
                    last = (scratch / LOG).read_text("utf-8", "replace").strip().splitlines()[-1:]
                    (scratch / FAILED).write_text(": ".join([f"exit {code}", *last])[:300], "utf-8")
                del running[folder]
                yield scratch.rename(folder)
    finally:
        for process, scratch, _ in running.values():
            _stop(process)
            shutil.rmtree(scratch, ignore_errors=True)


def _start(solver: Solver, case: Case, folder: Path, grouped: bool) -> subprocess.Popen:
    """A `grouped` process can be stopped together with those that it starts."""
    environment, printed = None, LOG
    if isinstance(solver, Sequence):
        given = {**case, "output": folder / "result"}
        command = [re.sub(r"\{([^{}]+)\}", lambda x: str(given.get(x[1], x[0])), w) for w in solver]
        printed = LOG if "{output}" in "".join(solver) else result_name(solver)
    else:
        from joblib import (
            wrap_non_picklable_objects,  # The child, which imports this, does without.
        )

        try:
            sent = solver if isinstance(solver, Code) else wrap_non_picklable_objects(solver, False)
            (folder / "call").write_bytes(pickle.dumps((sent, case)))
        except (pickle.PicklingError, TypeError) as error:
            raise InputError(f"The solver cannot be sent to a process: {error}") from None
        command = [sys.executable, "-m", __name__, str(folder)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    with (folder / printed).open("ab") as out, (folder / LOG).open("ab") as log:
        streams: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": log}
        return subprocess.Popen(command, env=environment, start_new_session=grouped, **streams)


def _stop(process: subprocess.Popen) -> None:
    with suppress(OSError, AttributeError):  # It leads no group, or this is Windows.
        if os.getpgid(process.pid) == process.pid:
            os.killpg(process.pid, signal.SIGKILL)
    process.kill()
    process.wait()


def arrays_of(result: Any, taken: Sequence[str]) -> dict[str, np.ndarray]:
    """A function's result by name. The coordinates come first, and `dimensions` counts them."""
    if not isinstance(result, Mapping) and not (
        isinstance(result, tuple | list) and len(result) == 2
    ):
        raise InputError("a solver returns (coordinates, values), or a dictionary of numbers")

    def named(given: Any, usual: Callable[[int], Sequence[str]], stem: str) -> dict[str, Any]:
        if isinstance(given, Mapping):
            return dict(given)
        columns = np.reshape(given, (len(given), -1)).T
        labels = usual(len(columns))
        return dict(
            zip(
                numbered(stem, len(labels)) if {*labels} & {*taken} else labels,
                columns,
                strict=True,
            )
        )

    places, values = ({}, result) if isinstance(result, Mapping) else result
    axes = named(places, lambda n: "xyz"[:n] if n <= 3 else numbered("x", n), "coordinate")
    fields = named(values, lambda n: numbered("u", n), "field")
    if twice := {*axes} & {*fields}:
        raise InputError(f"{twice.pop()} names both a coordinate and a field")
    size = len(next(iter(axes.values()), [0]))
    found = {name: np.broadcast_to(x, size) for name, x in (axes | fields).items()}
    return found | {"dimensions": np.array(len(axes))}


def _serve(folder: Path) -> None:
    solver, case = pickle.loads((folder / "call").read_bytes())
    (folder / "call").unlink()
    with inside(Path.cwd()):
        result = (imported(solver) if isinstance(solver, Code) else solver)(**case)
    arrays: dict[str, Any] = arrays_of(result, list(case))
    np.savez(folder / "result.npz", **arrays)


if __name__ == "__main__":
    _serve(Path(sys.argv[1]))
