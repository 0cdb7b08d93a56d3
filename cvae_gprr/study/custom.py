"""A user's file as the data of an experiment."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from cvae_gprr.core import checks
from cvae_gprr.core.errors import InputError, warn_caller
from cvae_gprr.core.runs import run_groups
from cvae_gprr.io.reading.read import OPTIONS, files_read, read
from cvae_gprr.problems.datasets import PARAMETER_STREAM, Dataset

Names = list[str] | str


@dataclass(frozen=True)
class FileConfig:
    """`configs/data/file.yaml`."""

    name: str
    file: str | None
    parameters: Names
    coordinates: Names
    values: Names
    files: str | None
    axes: Names | None
    stacked: str | None
    encoding: str | None
    decimal: str | None
    missing: float | Names | None
    test_fraction: float
    groups: str | None = None
    # Not in the file, where they would change the name of every run. Add one as +data.words=grade.
    columns: Names | None = None
    words: Names | None = None
    fill_down: bool = False

    def __post_init__(self) -> None:
        checks.number("data.test_fraction", self.test_fraction, below=1)
        if not (self.parameters and self.values):
            raise InputError(
                "experiment=custom needs data.parameters, data.coordinates and data.values, as in "
                "data.file=runs.csv data.parameters=[f,n] data.coordinates=t data.values=u."
            )


def load(config: FileConfig, *, n_train: int | None, seed: int) -> Dataset:
    """Split the runs at random. A group, or else the repeats of a run, stay on one side."""
    data = read(config.file, **_options(asdict(config)))
    for note in data.notes:
        warn_caller(f"{note}.", UserWarning)
    snapshots = data.snapshots
    run = run_groups(snapshots.parameters) if snapshots.groups is None else snapshots.groups
    place = np.random.default_rng([seed, PARAMETER_STREAM]).permutation(run.max() + 1)[run]
    order = np.argsort(place, kind="stable")
    tested = place[order] < max(1, round(config.test_fraction * (run.max() + 1)))
    pool, test = snapshots.select(order[~tested]), snapshots.select(order[tested])
    if (n_train or 1) > len(pool.values):
        raise InputError(
            f"n_train={n_train}, but {len(pool.values)} snapshots are left for training."
        )
    return Dataset(
        pool, test, test.select(slice(1)), None, f"the file {config.file or config.values}"
    )


def stamps(data: Mapping[str, Any]) -> list[tuple[int, int]]:
    """The size and time of each file that the data come from, so that new data make a new run."""
    paths = files_read(data["file"] and str(data["file"]), _options(data))
    return [(path.stat().st_size, path.stat().st_mtime_ns) for path in paths]


def _options(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: data[key] for key in OPTIONS if key in data}
