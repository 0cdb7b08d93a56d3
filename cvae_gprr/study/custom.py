"""A user's file as the data of an experiment."""

from dataclasses import dataclass

import numpy as np

from cvae_gprr.core import checks
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.rows import TextOptions
from cvae_gprr.io.sources import Source, read_snapshots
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
    missing: float | None
    test_fraction: float

    def __post_init__(self) -> None:
        checks.number("data.test_fraction", self.test_fraction, below=1)
        if not (self.parameters and self.values):
            raise InputError(
                "experiment=custom needs data.parameters, data.coordinates and data.values, as in "
                "data.file=runs.csv data.parameters=[f,n] data.coordinates=t data.values=u."
            )


def load(config: FileConfig, *, n_train: int | None, seed: int) -> Dataset:
    """Split the runs at random. Repeats of a run stay on one side."""
    snapshots = read_snapshots(
        Source(
            config.file,
            _listed(config.parameters),
            _listed(config.coordinates),
            _listed(config.values),
            files=config.files,
            axes=_listed(config.axes) if config.axes else None,
            stacked=config.stacked,
            text=TextOptions(config.encoding, config.decimal, config.missing),
        )
    ).snapshots
    run = np.unique(snapshots.parameters, axis=0, return_inverse=True)[1]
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


def _listed(names: Names) -> list[str]:
    return [str(name) for name in names] if isinstance(names, list) else str(names).split(",")
