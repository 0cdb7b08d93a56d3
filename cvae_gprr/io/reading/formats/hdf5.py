"""HDF5 files, with their links, dimension scales and CF attributes."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats import labelled
from cvae_gprr.io.reading.formats.arrays import Entry
from cvae_gprr.io.reading.formats.objects import unit_in
from cvae_gprr.io.reading.large.arrays import sliced

MOST_ENTRIES = 100_000


def open_hdf5(path: Path) -> dict[str, Entry]:
    entries = {}
    with files.reading(path, "an archive of arrays"), h5py.File(path, "r") as file:
        for name, dataset in datasets(file):
            dims, read = _dims(dataset), partial(_load, path.absolute(), name, None)
            plain = "MATLAB_class" not in dataset.attrs
            for part in dataset.dtype.names or [None]:
                entries[f"{name}/{part}" if part else name] = Entry(
                    dataset.shape,
                    partial(_load, path, name, part),
                    dims,
                    dataset.is_scale,
                    unit_in(dataset),
                    sliced(dataset, read, portable=True) if plain else None,
                )
    return entries


def datasets(file: h5py.File) -> Iterator[tuple[str, h5py.Dataset]]:
    """By every name that leads to one. `visit` would leave out links."""
    pending: list[tuple[str, h5py.Group, tuple[h5py.Group, ...]]] = [("", file, ())]
    for count, (prefix, group, above) in enumerate(pending):
        limits.check_count(f"groups in {file.filename}", count, MOST_ENTRIES)
        for key in group:
            item = group.get(key)  # None, if a link is broken.
            if isinstance(item, h5py.Dataset) and item.shape is not None:
                yield prefix + key, item
            elif isinstance(item, h5py.Group) and item not in above and not key.startswith("#"):
                pending.append((f"{prefix}{key}/", item, (*above, group)))


def _dims(dataset: h5py.Dataset) -> tuple[str, ...] | None:
    if dataset.is_scale and dataset.ndim == 1:
        return (dataset.name.lstrip("/"),)
    if "DIMENSION_LIST" in dataset.attrs and all(map(len, dataset.dims)):
        return tuple(dim[0].name.lstrip("/") for dim in dataset.dims)
    return None


def _load(path: Path, name: str, part: str | None, index: Any = ()) -> Any:
    with files.reading(path, "an archive of arrays"), h5py.File(path, "r") as file:
        dataset = file[name]
        if not index:
            limits.check_array(f"{path}:{name}", dataset.shape, dataset.dtype.itemsize)
        if part:
            return dataset[part]
        values = np.asarray(dataset[index])
        if "MATLAB_class" in dataset.attrs:  # MATLAB lists its axes in reverse.
            return values.T
        keys = labelled.CF_ATTRIBUTES.intersection(dataset.attrs)
        return labelled.decoded(values, {key: dataset.attrs[key] for key in keys})
