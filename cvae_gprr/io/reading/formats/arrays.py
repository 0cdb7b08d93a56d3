"""Archives of arrays, and NumPy's files. Sizes are checked first, and nothing is unpickled."""

import zipfile
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats import frames
from cvae_gprr.io.reading.formats.kinds import as_array
from cvae_gprr.io.reading.formats.objects import unit_in
from cvae_gprr.io.reading.large.arrays import Sliced, sliced
from cvae_gprr.io.reading.named_arrays import Array, Contents, Log, Request, Role, TextOptions


@dataclass(frozen=True)
class Entry:
    shape: tuple[int, ...]
    load: Callable[[], Any]
    dims: tuple[str, ...] | None = None
    is_axis: bool = False
    """Whether it holds the positions along the dimension of its own name."""
    unit: str = ""
    sliced: Sliced | None = None


class Archive(Contents):
    """Arrays by key. A `group`, as in `runs.h5:case1`, is where keys are looked for first."""

    def __init__(
        self,
        where: str,
        entries: Mapping[str, Entry],
        options: TextOptions,
        log: Log,
        group: str | None = None,
    ) -> None:
        self.where, self.names, self.entries = where, list(entries), list(entries.values())
        self.keyed = not any(entry.dims for entry in self.entries)
        self._options, self._log = options, log
        self._group = f"{group.strip('/')}/" if group else ""

    def find(self, name: str) -> list[int]:
        key = self._group + name.lstrip("/")
        # MATLAB joins the names of a struct with points.
        found = names.matches(key, self.names) or names.matches(key.replace("/", "."), self.names)
        return found or [i for i, other in enumerate(self.names) if other == key.replace(".", "/")]

    def short(self, name: str) -> str:
        struct = files.suffix(self.where) == ".mat"
        return (name.replace(".", "/") if struct else name).rpartition("/")[2]

    def is_axis(self, dim: str) -> bool:
        return any(self.entries[i].is_axis for i in self.find(dim))

    def sketch(self, index: int) -> str:
        entry = self.entries[index]
        axes = [f"{dim}: " for dim in entry.dims] if entry.dims else [""] * len(entry.shape)
        return f"({', '.join(f'{dim}{n}' for dim, n in zip(axes, entry.shape, strict=True))})"

    def read(self, requests: Sequence[Request]) -> list[Array]:
        fields = [self.entries[i] for i, role in requests if role == "value"]
        size = sum(int(np.prod(entry.shape)) for entry in fields)
        lazy = self.lazy and size > limits.LARGE_VALUES and all(entry.sliced for entry in fields)
        for index in (i for i, role in requests if role != "value" or not lazy):
            limits.check_shape(f"{self.where}:{self.names[index]}", self.entries[index].shape)
        limits.check_shape(self.where, [size * (not lazy)])
        return [self._one(index, role, lazy and role == "value") for index, role in requests]

    def _one(self, index: int, role: Role, lazy: bool) -> Array:
        name, entry = self.names[index], self.entries[index]
        if lazy and entry.sliced:
            array = Array(name, entry.sliced.stand_in(), lazy=entry.sliced)
        else:
            array = as_array(f"{self.where}:{name}", entry.load(), role, self._options, self._log)
        dims = entry.dims if array.values.ndim == len(entry.dims or ()) else None
        labels = {dim: words for dim in dims or () if (words := self._words_along(dim))}
        return replace(array, name=name, dims=dims, unit=entry.unit, labels=labels)

    def _words_along(self, dim: str) -> list[str]:
        """Those of a short axis, which may be one of components."""
        for entry in (self.entries[i] for i in self.find(dim)):
            if (
                entry.dims == (dim,)
                and not entry.is_axis
                and entry.shape[0] <= limits.MAX_PARAMETERS
            ):
                words = np.asarray(entry.load())
                return words.astype(str).tolist() if words.dtype.kind in "OUT" else []
        return []


def entry_of(array: Any) -> Entry:
    shape = tuple(getattr(array, "shape", ()))
    return Entry(shape, lambda: array, unit=unit_in(array), sliced=sliced(array))


def open_npy(path: Path, options: TextOptions, log: Log) -> Contents:
    """One array or, with names for its columns, a table."""
    with files.reading(path, "a NumPy array"), path.open("rb") as file:
        shape, dtype = _header(file)
        if np.prod(shape) > limits.LARGE_VALUES and dtype.kind in "fiu" and not options.columns:
            read = partial(_mapped, path.absolute())
            pieces = sliced(np.load(path, "r"), read, portable=True)
            entry = Entry(shape, partial(read, ...), sliced=pieces)
            return Archive(str(path), {path.stem: entry}, options, log)
        file.seek(0)
        array = _load(file, str(path))
    if array.dtype.names:
        columns = {name: entry_of(array[name]) for name in array.dtype.names}
        return Archive(str(path), columns, options, log)
    if options.columns is None:
        return Archive(str(path), {path.stem: entry_of(array)}, options, log)
    table = array.reshape(len(array), -1)
    if table.shape[1] != len(options.columns):
        raise InputError(f"{path} has shape {array.shape}, which does not fit --columns.")
    return frames.Frame(str(path), options.columns, lambda i: table[:, i], options, log)


def open_npz(path: Path) -> dict[str, Entry]:
    def load(member: str) -> np.ndarray:
        with (
            files.reading(path, "an archive of arrays"),
            zipfile.ZipFile(path) as archive,
            archive.open(member) as file,
        ):
            return _load(file, f"{path}:{member.removesuffix('.npy')}")

    entries = {}
    with files.reading(path, "an archive of arrays"), zipfile.ZipFile(path) as archive:
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    entries[member[:-4]] = Entry(_header(file)[0], partial(load, member))
    return entries


def _mapped(path: Path, index: Any) -> np.ndarray:
    with files.reading(path, "a NumPy array"):
        return np.array(np.load(path, "r")[index])


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    npy = np.lib.format
    old = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if old else npy.read_array_header_2_0)(file)
    return shape, dtype


def _load(file: IO[bytes], what: str) -> np.ndarray:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(f"{what} holds objects. They are pickled, which is unsafe to read.")
    limits.check_array(what, shape, dtype.itemsize)
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)
