"""Call a user's function in parallel. Each result is checked, and cached as soon as it is there."""

import hashlib
import json
import traceback
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from filelock import FileLock, Timeout
from joblib import Parallel, delayed, effective_n_jobs

from cvae_gprr.core import limits
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.progress import progress
from cvae_gprr.core.snapshots import real_array, require_finite
from cvae_gprr.core.tree import DAMAGE, read_tree, write_tree
from cvae_gprr.problems.solver.code import Code, imported, inside

Case = dict[str, float]
"""The arguments of one call."""


class Solution(NamedTuple):
    coordinates: np.ndarray
    """(M, m)"""
    values: np.ndarray
    """(M, fields)"""


def solve_all(code: Code, cases: Sequence[Case], *, cache: Path, jobs: int) -> list[Solution]:
    """The solution of each case. The first failure stops the rest."""
    folder = cache.expanduser().resolve() / f"{code.name}-{code.digest[:16]}"
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{_key(case)}.h5" for case in cases]
    done: dict[int, Solution] = {}

    def accept(index: int, solution: Solution) -> None:
        limits.check_shape("The data set", (len(cases), *solution.values.shape))
        first, model = next(iter(done.items()), (index, solution))
        if _layout(solution) != _layout(model):
            raise InputError(
                f"{_call(code, cases[index])} returned {_layout(solution)}, but "
                f"{_call(code, cases[first])} returned {_layout(model)}."
            )
        done[index] = solution

    def missing() -> list[int]:
        return [i for i in range(len(cases)) if i not in done]

    for i, solution in enumerate(map(_stored, paths)):
        if solution:
            accept(i, solution)
    try:
        with progress(None, f"Solving {code.name}", len(cases), len(done)) as bar:
            # The jobs of a sweep share the work: each first takes the cases that no other holds.
            for wait in (False, True):
                if not (left := missing()):
                    break
                # Processes even inside a launcher's worker, where joblib would take threads.
                pool = Parallel(jobs, "loky", return_as="generator_unordered", batch_size=1)
                calls = (delayed(_solve)(i, code, cases[i], paths[i], wait) for i in left)
                with closing(pool(calls)) as results:
                    for i, solution in results:
                        if solution:
                            accept(i, solution)
                            bar.update()
    except (InputError, BrokenProcessPool) as error:
        cause = str(error)
        if isinstance(error, BrokenProcessPool):
            running = [i for i in missing() if not paths[i].exists()][: effective_n_jobs(jobs)]
            suspects = " or ".join(_call(code, cases[i]) for i in running)
            cause = f"A process crashed or ran out of memory in {suspects or code.name}."
        kept = sum(path.exists() for path in paths)
        note = f" {kept} of {len(cases)} solves are kept in {folder}" if kept else ""
        raise InputError(cause + note) from error
    return [done[i] for i in range(len(cases))]


def _solve(
    index: int, code: Code, case: Case, path: Path, wait: bool
) -> tuple[int, Solution | None]:
    """No solution, if another process is at this case and `wait` is false."""
    lock = FileLock(path.with_suffix(".lock"))
    try:
        lock.acquire(blocking=wait)
    except Timeout:
        return index, None
    try:
        solution = _stored(path)
        if solution is None:
            solution = _compute(code, case)
            write_tree(path, {"parameters": json.dumps(case), **solution._asdict()})
    finally:
        lock.release()
    with suppress(OSError):
        path.with_suffix(".lock").unlink()
    return index, solution


def _stored(path: Path) -> Solution | None:
    with suppress(*DAMAGE):
        tree = read_tree(path)
        return Solution(tree["coordinates"], tree["values"])
    return None


def _compute(code: Code, case: Case) -> Solution:
    with inside(code.folder):
        with _blaming(f"{code.name} cannot be imported:", code):
            function = imported(code)
        with _blaming(f"{_call(code, case)} raised", code):
            result = function(**case)
    try:
        return _checked(result)
    except InputError as error:
        raise InputError(f"{_call(code, case)} returned an unusable result: {error}") from None


def _checked(result: Any) -> Solution:
    if not isinstance(result, tuple | list) or len(result) != 2:
        raise InputError(f"expected the pair (coordinates, values), not a {type(result).__name__}.")
    arrays = [real_array(*pair) for pair in zip(Solution._fields, result, strict=True)]
    if any(x.ndim not in (1, 2) or not x.size for x in arrays) or len(arrays[0]) != len(arrays[1]):
        raise InputError(
            f"coordinates {arrays[0].shape} and values {arrays[1].shape}, where (M, m) and (M,) or "
            "(M, fields) were expected."
        )
    limits.check_count("coordinates", arrays[0][0].size, limits.MAX_COORDINATES)
    require_finite("coordinates", arrays[0])
    # NaN marks a point without a value, but a field that has none at all has diverged.
    gaps = np.isnan(arrays[1])
    require_finite("values", arrays[1], gaps & ~gaps.all(0))
    # Copies, since a solver may fill the same array at every call.
    return Solution(*(x.reshape(len(x), -1).copy() for x in arrays))


@contextmanager
def _blaming(prefix: str, code: Code) -> Iterator[None]:
    """Any failure of the user's code as one line, with the last place in their own files."""
    try:
        yield
    except (Exception, SystemExit) as error:
        own = [
            f" ({path.name}, line {frame.lineno})"
            for frame in traceback.extract_tb(error.__traceback__)
            if (path := Path(frame.filename)).is_relative_to(code.folder)
            and not {"site-packages", "cvae_gprr"} & set(path.relative_to(code.folder).parts)
        ]
        text = " ".join(str(error).split())[:300].rstrip(".")
        kind = "" if isinstance(error, InputError) else type(error).__name__
        cause = ": ".join(filter(None, [kind, text]))
        raise InputError(f"{prefix} {cause}{''.join(own[-1:])}.") from error


def _key(case: Case) -> str:
    return hashlib.sha256(json.dumps(case, sort_keys=True).encode()).hexdigest()[:24]


def _call(code: Code, case: Case) -> str:
    """With every digit, so that pasting it repeats the call."""
    return f"{code.name}({', '.join(f'{name}={value!r}' for name, value in case.items())})"


def _layout(solution: Solution) -> str:
    return f"{solution.values.shape[1]} field(s) in {solution.coordinates.shape[1]} coordinate(s)"
