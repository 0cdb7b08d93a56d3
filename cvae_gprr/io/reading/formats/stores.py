"""Zarr stores: through xarray if their axes have names, and else as plain arrays."""

import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from cvae_gprr.io import files
from cvae_gprr.io.reading.formats import labelled
from cvae_gprr.io.reading.formats.arrays import Entry
from cvae_gprr.io.reading.large.arrays import sliced


def open_zarr(path: Path) -> dict[str, Entry]:
    zarr, whole = files.optional("zarr", "zarr"), path.absolute()
    with files.reading(path, "a Zarr store"), warnings.catch_warnings(action="ignore"):
        root = zarr.open(whole, mode="r")
        members = root.members(None) if isinstance(root, zarr.Group) else [(path.stem, root)]
        arrays = {name: item for name, item in members if isinstance(item, zarr.Array)}
        if arrays and all("/" not in name and _has_dims(item) for name, item in arrays.items()):
            xarray = files.optional("xarray", "netcdf")
            entries = labelled.entries_of(xarray.open_zarr(whole, chunks=None, consolidated=False))
        else:
            entries = {
                name: Entry(item.shape, partial(item.__getitem__, ...), sliced=sliced(item))
                for name, item in arrays.items()
            }
    return {
        name: replace(
            entry,
            load=partial(_checked, whole, entry.load),
            sliced=entry.sliced
            and replace(
                entry.sliced, read=partial(_checked, whole, entry.sliced.read), portable=True
            ),
        )
        for name, entry in entries.items()
    }


def _has_dims(array: Any) -> bool:
    named = getattr(array.metadata, "dimension_names", None) or "_ARRAY_DIMENSIONS" in array.attrs
    return bool(named) or not array.ndim


def _checked(path: Path, read: Callable[..., Any], *index: Any) -> Any:
    with files.reading(path, "a Zarr store"):
        return read(*index)
