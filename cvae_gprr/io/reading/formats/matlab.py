"""MATLAB files of every version. A struct's fields are named as in MATLAB: `data.u`.

An array of structs or of cells is stacked along a new first axis.
"""

import struct
import zlib
from collections.abc import Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import scipy  # It loads its submodules when they are first used.

from cvae_gprr.core import limits
from cvae_gprr.core.errors import InputError
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats import hdf5
from cvae_gprr.io.reading.formats.arrays import Entry
from cvae_gprr.io.reading.named_arrays import padded

_COMPRESSED = 15


def open_matlab(path: Path) -> dict[str, Entry]:
    with files.reading(path, "a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                return {
                    name.replace("/", "."): Entry(item.shape[::-1], partial(_load_new, path, name))
                    for name, item in hdf5.datasets(file)
                }
        limits.check_bytes(path, _unpacked_bytes(path))
        entries = {}
        for name, shape, kind in scipy.io.whosmat(path):
            if kind != "struct":
                entries[name] = Entry(shape, partial(_load_old, path, name))
                continue
            limits.check_shape(f"{path}:{name}", shape)
            for key, value in _fields(name, scipy.io.loadmat(path, variable_names=[name])[name]):
                entries[key] = Entry(value.shape, partial(_plain, f"{path}:{key}", value))
        return entries


def _unpacked_bytes(path: Path) -> int:
    """A struct's header does not give its size, but each variable's first tag does."""
    with path.open("rb") as file:
        order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
        total = 0
        while order and len(tag := file.read(8)) == 8:
            (kind, size), start = struct.unpack(f"{order}II", tag), file.tell()
            inner = (
                zlib.decompressobj().decompress(file.read(512), 8) if kind == _COMPRESSED else tag
            )
            total += struct.unpack(f"{order}II", inner)[1]
            file.seek(start + size)
    return total or path.stat().st_size


def _load_old(path: Path, name: str) -> np.ndarray:
    with files.reading(path, "a MATLAB file"):
        return _plain(f"{path}:{name}", scipy.io.loadmat(path, variable_names=[name])[name])


def _fields(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if type(value) is not np.ndarray or not value.dtype.names:
        yield name, value
        return
    for key in value.dtype.names:
        yield from _fields(f"{name}.{key}", value[key].item() if value.size == 1 else value[key])


def _plain(what: str, value: Any) -> np.ndarray:
    if scipy.sparse.issparse(value):
        limits.check_shape(what, value.shape)
        return value.toarray()
    if value.dtype.names:
        raise InputError(f"{what} is a table or an object. Save it as a struct of arrays.")
    if value.dtype != object:
        return value
    return _stacked(what, [_plain(what, item) for item in value.ravel()], value.shape)


def _load_new(path: Path, name: str) -> np.ndarray:
    def load(item: Any) -> np.ndarray:
        kind = item.attrs.get("MATLAB_class")
        if not isinstance(item, h5py.Dataset) or "MATLAB_object_decode" in item.attrs:
            raise InputError(f"{what} is a table or an object. Save it as a struct of arrays.")
        limits.check_array(what, item.shape, item.dtype.itemsize)
        if item.attrs.get("MATLAB_empty"):
            return np.empty(0)
        value = np.asarray(item[()]).T  # Its axes are listed in reverse.
        if h5py.check_ref_dtype(item.dtype):
            parts = [item.file[reference] for reference in value.ravel()]
            limits.check_shape(what, [sum(getattr(part, "size", 0) for part in parts)])
            return _stacked(what, list(map(load, parts)), value.shape)
        if kind == b"char":
            return np.array(["".join(map(chr, row)) for row in value.tolist()])
        return value["real"] + 1j * value["imag"] if value.dtype.names else value

    what = f"{path}:{name}"
    with files.reading(path, "a MATLAB file"), h5py.File(path, "r") as file:
        return load(file[name])


def _stacked(what: str, items: Sequence[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    """Short vectors and empty entries are padded with NaN."""
    items, outer = [np.squeeze(item) for item in items], tuple(n for n in shape if n > 1)
    if len({item.shape for item in items}) == 1:
        return np.stack(items).reshape(outer + items[0].shape)
    largest = max(items, key=np.size)
    if largest.dtype.kind not in "biufc" or any(
        item.size and item.shape[1:] != largest.shape[1:] for item in items
    ):
        raise InputError(f"The entries of {what} differ in shape.")
    return padded(what, [item.ravel() for item in items]).reshape(outer + largest.shape)
