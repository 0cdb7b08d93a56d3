"""Training and test snapshots from a user's function."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.stats import qmc

from cvae_gprr.core import checks, limits
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.names import numbered
from cvae_gprr.core.snapshots import Snapshots, from_arrays
from cvae_gprr.problems.datasets import PARAMETER_STREAM, Dataset, check_jobs
from cvae_gprr.problems.solver.code import Code, find
from cvae_gprr.problems.solver.solves import Solution, solve_all


@dataclass(frozen=True)
class SolverConfig:
    """`configs/data/solver.yaml`."""

    name: str
    function: str
    bounds: dict[str, list[float]]
    n_test: int
    cache: str
    jobs: int

    def __post_init__(self) -> None:
        if not (self.function and self.bounds and isinstance(self.bounds, dict)):
            raise InputError(
                "experiment=solver needs data.function and data.bounds, as in "
                "data.function=rod.solve 'data.bounds={k:[1,4],c:[0,1]}'."
            )
        parts = str(self.function).split(".")
        if len(parts) < 2 or not all(map(str.isidentifier, parts)):
            raise InputError(
                "data.function must be a module and a function, such as rod.solve for solve in "
                f"rod.py, not {self.function!r}."
            )
        limits.check_count("parameters", len(self.bounds), limits.MAX_PARAMETERS)
        for name, ends in self.bounds.items():
            pair = isinstance(ends, list) and [type(end) in (int, float) for end in ends]
            if pair != [True, True] or not -math.inf < ends[0] < ends[1] < math.inf:
                raise InputError(
                    f"data.bounds.{name} must be [low, high], with low below high, not {ends!r}."
                )
        checks.whole("data.n_test", self.n_test, 1)
        check_jobs(self.jobs)

    def code(self) -> Code:
        return find(self.function, Path.cwd())


def load(config: SolverConfig, *, n_train: int, seed: int) -> Dataset:
    names = [str(name) for name in config.bounds]
    parameters = design(np.array([*config.bounds.values()], float), n_train, config.n_test, seed)
    cases = [dict(zip(names, row, strict=True)) for row in parameters.tolist()]
    solutions = solve_all(config.code(), cases, cache=Path(config.cache), jobs=config.jobs)
    snapshots = _snapshots(names, parameters, solutions)
    pool, test = snapshots.select(slice(n_train)), snapshots.select(slice(n_train, None))
    return Dataset(pool, test, test.select(slice(1)), None, config.function, noise_free=True)


def design(bounds: np.ndarray, n_train: int, n_test: int, seed: int) -> np.ndarray:
    """Within `bounds` (d, 2): scrambled Sobol points to train on, then uniform ones to test on.

    Each part begins with the points of any smaller one, so their solves are reused.
    """
    training, testing = np.random.default_rng([seed, PARAMETER_STREAM]).spawn(2)
    sobol = qmc.Sobol(len(bounds), rng=training).random_base2(math.ceil(math.log2(n_train)))
    unit = np.vstack([sobol[:n_train], testing.random((n_test, len(bounds)))])
    return qmc.scale(unit, *bounds.T)


def _snapshots(names: list[str], parameters: np.ndarray, solutions: list[Solution]) -> Snapshots:
    coordinates, values = zip(*solutions, strict=True)
    dimensions, fields = coordinates[0].shape[1], values[0].shape[1]
    shared = all(np.array_equal(points, coordinates[0]) for points in coordinates)
    axes = list("xyz"[:dimensions]) if dimensions <= 3 else numbered("x", dimensions)
    return from_arrays(
        parameters,
        coordinates[0] if shared else _padded(coordinates),
        _padded(values),
        names,
        _unless_taken(axes, "coordinate", names),
        _unless_taken(numbered("u", fields), "field", names),
    )


def _padded(arrays: Sequence[np.ndarray]) -> np.ndarray:
    table = np.full((len(arrays), max(map(len, arrays)), arrays[0].shape[1]), np.nan)
    for row, array in zip(table, arrays, strict=True):
        row[: len(array)] = array
    return table


def _unless_taken(usual: list[str], stem: str, taken: Collection[str]) -> list[str]:
    """A parameter may well be called x or u."""
    return numbered(stem, len(usual)) if set(usual) & set(taken) else usual
