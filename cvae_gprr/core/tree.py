"""Nested dictionaries of arrays and plain values in HDF5, with checksums and no pickle.

A dictionary is a group, an array is a data set, a whole number is an attribute, and anything
else is an attribute that holds JSON. Files come from other people, so what HDF5 allows beyond that
is refused with a ValueError: it could read other files, or fill the memory.
"""

import contextlib
import json
import math
import os
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cvae_gprr.core.atomic import replacing
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.lazy import CHUNK, Rows

Tree = dict[str, Any]

# What h5py and json raise on a truncated, corrupted or foreign file.
DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError)
DEEPEST = 120
"""Of groups in groups. A model has about 15 levels, and 8 more for each further fidelity."""


def write_tree(path: Path, tree: Tree) -> None:
    # From the 1.10 format on, HDF5 checksums its own metadata too.
    with replacing(path) as scratch, h5py.File(scratch, "w", libver=("v110", "v110")) as file:
        _write(file, tree)


def read_tree(path: Path) -> Tree:
    """If there are `Rows` in it, the file stays open for as long as they are in use."""
    with contextlib.ExitStack() as stack:
        reader = _Reader(file := stack.enter_context(h5py.File(path, "r")))
        tree = reader.group(file)
        if reader.lazy:
            stack.pop_all()
        return tree


def read_attributes(path: Path, keys: list[str]) -> Tree:
    """Those of these top-level plain values that are there as `write_tree` writes them."""
    found = {}
    with h5py.File(path, "r") as file:
        reader = _Reader(file)
        for key in set(keys) & set(file.attrs):
            with contextlib.suppress(ValueError, TypeError, RecursionError):
                found[key] = reader.attribute(file, key)
    return found


def _write(group: h5py.Group, tree: Tree) -> None:
    for key, value in tree.items():
        if isinstance(value, dict):
            _write(group.create_group(key), value)
        elif isinstance(value, Rows) and 0 not in value.shape:
            chunks = min(CHUNK, len(value)), *value.shape[1:]
            item = group.create_dataset(
                key, value.shape, value.dtype, chunks=chunks, fletcher32=True
            )
            item.attrs["lazy"] = 1
            for start in range(0, len(value), step := 16 * CHUNK):
                item[start : start + step] = value[start : start + step]
        elif isinstance(value, np.ndarray | Rows):
            value = np.asarray(value)
            group.create_dataset(key, data=value, fletcher32=bool(value.ndim and value.size))
        elif type(value) is int:
            group.attrs[key] = value
        else:
            # Fixed-length text stays inside the checksummed metadata.
            group.attrs[key] = np.bytes_(json.dumps(value, default=lambda scalar: scalar.item()))


class _Reader:
    """Reads a file once over, and no more bytes than it has."""

    def __init__(self, file: h5py.File) -> None:
        self.bytes_left, self.seen = file.id.get_filesize(), set[int]()
        self.lazy = False

    def group(self, group: h5py.Group, depth: int = 0) -> Tree:
        if depth > DEEPEST:
            raise ValueError(f"its groups are nested more than {DEEPEST} deep")
        tree = {key: self.attribute(group, key) for key in group.attrs}
        for key in group:
            # Asked before the entry is opened, which would follow the link.
            if "/" in key or group.id.links.get_info(key.encode()).type != h5py.h5l.TYPE_HARD:
                raise ValueError(f"{key!r} is a link, which may lead to another file")
            item = group[key]
            if (address := h5py.h5o.get_info(item.id).addr) in self.seen:
                raise ValueError(f"{key!r} is a link to another of its entries")
            self.seen.add(address)
            is_group = isinstance(item, h5py.Group)
            tree[key] = self.group(item, depth + 1) if is_group else self.array(item, key)
        return tree

    def array(self, item: h5py.Dataset | h5py.Datatype, key: str) -> np.ndarray | Rows:
        # Items of variable length have sizes of their own, which cannot be seen without reading.
        if not isinstance(item, h5py.Dataset) or item.dtype.hasobject:
            raise ValueError(f"{key!r} is not a plain array")
        layout = item.id.get_create_plist()
        if layout.get_external_count() or layout.get_layout() == h5py.h5d.VIRTUAL:
            raise ValueError(f"{key!r} is kept in another file")
        # Any other filter may inflate without bound, or make HDF5 load a plugin.
        filters = {layout.get_filter(i)[0] for i in range(layout.get_nfilters())}
        if filters - {h5py.h5z.FILTER_FLETCHER32}:
            raise ValueError(f"{key!r} is compressed or needs a filter")
        size = item.dtype.itemsize * max(math.prod(item.shape), math.prod(item.chunks or [0]))
        self.take(key, size, item.id.get_storage_size())
        if math.prod(filter(None, item.shape)) > item.file.id.get_filesize():
            raise ValueError(f"{key!r} is empty, yet claims the shape {item.shape}")
        self.lazy |= (lazy := "lazy" in item.attrs and item.ndim == 2)
        return _rows(item) if lazy else item[...]

    def attribute(self, group: h5py.Group, key: str) -> Any:
        stored = group.attrs.get_id(key)
        if stored.shape != () or stored.dtype.kind not in "iuS":
            raise ValueError(f"{key!r} is not a whole number or text of fixed length")
        self.take(key, stored.dtype.itemsize, stored.get_storage_size())
        value = group.attrs[key]
        return int(value) if isinstance(value, np.integer) else json.loads(value)

    def take(self, key: str, claimed: int, stored: int) -> None:
        if not claimed <= stored <= self.bytes_left:
            raise ValueError(f"{key!r} claims {max(claimed, stored):,} bytes that the file lacks")
        self.bytes_left -= stored


def _rows(item: h5py.Dataset) -> Rows:
    name, handle = item.file.filename, item.file.id.get_vfd_handle()
    written = os.fstat(handle).st_mtime_ns

    def read(start: int, stop: int) -> np.ndarray:
        with contextlib.suppress(*DAMAGE):
            if os.fstat(handle).st_mtime_ns == written:
                return item[start:stop]
        raise InputError(f"{name} is damaged, or has been changed since it was loaded.")

    return Rows(item.shape, item.dtype, read)
