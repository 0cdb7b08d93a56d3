"""A user's file as the data of an experiment."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from cvae_gprr.core import checks
from cvae_gprr.core.errors import InputError, warn_caller
from cvae_gprr.core.rows import distinct
from cvae_gprr.core.runs import run_groups
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.io.reading.dataset import shared_cells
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
    fidelity: str | None = None
    inputs: Names | None = None
    input_coordinates: Names | None = None
    # Not in the file, where they would change the name of every run. Add one as +data.words=grade.
    columns: Names | None = None
    words: Names | None = None
    fill_down: bool = False

    def __post_init__(self) -> None:
        checks.number("data.test_fraction", self.test_fraction, below=1)
        if not self.values:
            raise InputError(
                "experiment=custom needs data.parameters, data.coordinates and data.values, as in "
                "data.file=runs.csv data.parameters=[f,n] data.coordinates=t data.values=u."
            )


def load(config: FileConfig, *, n_train: int | None, seed: int) -> Dataset:
    """Split the runs at random. A group, or else the repeats of a run, stay on one side.

    Only runs of the greatest fidelity are tested, and their cheaper twins are not used.
    """
    data = read(config.file, **_options(asdict(config)))
    for note in data.notes:
        warn_caller(f"{note}.", UserWarning)
    snapshots = replace(data.snapshots, values=data.values)  # In memory.
    run, levels = _runs(snapshots), snapshots.fidelity
    top = np.ones(len(run), bool) if levels is None else levels == levels.max()
    place = np.random.default_rng([seed, PARAMETER_STREAM]).permutation(run.max() + 1)[run]
    order, candidates = np.argsort(place, kind="stable"), np.unique(place[top])
    chosen = candidates[: max(1, round(config.test_fraction * len(candidates)))]
    tested = np.isin(place[order], chosen)
    pool, test = snapshots.select(order[~tested]), snapshots.select(order[tested & top[order]])
    if (n_train or 1) > len(pool.values):
        raise InputError(
            f"n_train={n_train}, but {len(pool.values)} snapshots are left for training."
        )
    source = f"the file {config.file or config.values}"
    return Dataset(pool, test, test.select(slice(1)), None, source, cells=shared_cells(data))


def _runs(snapshots: Snapshots) -> np.ndarray:
    if snapshots.groups is not None:
        return snapshots.groups
    keys = [np.nan_to_num(one.values) for one in snapshots.inputs.values()]
    if snapshots.parameter_names:
        keys.append(run_groups(snapshots.parameters)[:, None])
    elif not snapshots.shared_points:
        keys.append(np.nan_to_num(snapshots.coordinates).reshape(len(snapshots.values), -1))
    return distinct(np.hstack(keys))[1]


def stamps(data: Mapping[str, Any]) -> list[tuple[int, int]]:
    """The size and time of each file that the data come from, so that new data make a new run."""
    paths = files_read(data["file"] and str(data["file"]), _options(data))
    return [(path.stat().st_size, path.stat().st_mtime_ns) for path in paths]


def _options(data: Mapping[str, Any]) -> dict[str, Any]:
    return {key: data[key] for key in OPTIONS if key in data}
