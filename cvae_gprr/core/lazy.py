"""Arrays that stay on disk, and are read as far as they are indexed."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.core.scratch import Scratch

CHUNK = 4096
"""Rows that are stored, and read, together."""


@dataclass(frozen=True, eq=False)
class Rows:
    """A table (M, k), indexed by a slice or an array of rows."""

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[int, int], np.ndarray]
    """From one row up to another."""

    @classmethod
    def of(cls, table: np.ndarray) -> "Rows":
        """For a model file to load lazily."""
        return cls(table.shape, table.dtype, lambda start, stop: table[start:stop])

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: slice | np.ndarray) -> np.ndarray:
        if isinstance(rows, slice):
            return self.read(*rows.indices(len(self))[:2])
        found, order = np.empty((len(rows), *self.shape[1:]), self.dtype), np.argsort(rows)
        for some in np.split(order, np.flatnonzero(np.diff(rows[order] // CHUNK)) + 1):
            if len(own := rows[some]):
                found[some] = self.read(own[0], own[-1] + 1)[own - own[0]]
        return found

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.asarray(self[:], dtype)

    def __reduce__(self) -> tuple[Any, ...]:
        return np.asarray, (self[:],)  # A copy must outlive the file.


class Table:
    """`Rows` in the making: `size` rows like these, which are written to scratch in any order."""

    def __init__(self, size: int, like: np.ndarray) -> None:
        shape, dtype, width = like.shape[1:], like.dtype, like[:1].nbytes
        self._scratch, self._width = (scratch := Scratch(size * width)), width

        def read(start: int, stop: int) -> np.ndarray:
            return scratch.read([start * width], np.empty((1, stop - start, *shape), dtype))[0]

        self.rows = Rows((size, *shape), dtype, read)

    def write(self, start: int, rows: np.ndarray) -> None:
        if rows.size:
            self._scratch.write(start * self._width, rows)


@dataclass(frozen=True, eq=False)
class Spilled:
    """The values (D, M, fields) of `Snapshots`, in a scratch file.

    A choice of runs or fields stays there. An index of the points, or of one field, is read.
    """

    scratch: Scratch
    dtype: np.dtype
    size_of_run: int
    """M"""
    places: np.ndarray
    """(D, fields): where in the file each starts."""
    ends: np.ndarray
    """(D, 2, fields): the least and the greatest reading."""
    gaps: np.ndarray
    """(D, fields): the number of missing readings."""

    ndim = 3

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.places), self.size_of_run, self.places.shape[1]

    @property
    def size(self) -> int:
        return self.places.size * self.size_of_run

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, key: Any) -> Any:
        key, every = key if isinstance(key, tuple) else (key,), slice(None)
        if key[0] is Ellipsis:
            key = (*[every] * (4 - len(key)), *key[1:])
        runs, points, fields = (*key, every, every)[:3]
        if not isinstance(points, slice) or points.step:
            return np.asarray(self)[key]
        places = self.places[runs][..., fields]
        if points == every and places.ndim == 2:
            ends, gaps = (x[runs][..., fields] for x in (self.ends, self.gaps))
            return replace(self, places=places, ends=ends, gaps=gaps)
        start, stop, _ = points.indices(self.size_of_run)
        limits.check_shape("The data set", (*places.shape, stop - start))
        found = np.empty((places.size, stop - start), self.dtype)
        self.scratch.read(places.ravel() + start * self.dtype.itemsize, found)
        found = found.reshape(*places.shape, -1).astype(float, copy=False)
        return found if isinstance(fields, int | np.integer) else np.moveaxis(found, -1, -2)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        return np.ascontiguousarray(self[:, : self.size_of_run], dtype)


def ends_of(values: Any) -> np.ndarray:
    """`Spilled.ends`, of values on disk or in memory."""
    if isinstance(values, Spilled):
        return values.ends
    return np.stack([np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)], 1)


def gaps_of(values: Any) -> np.ndarray:
    """`Spilled.gaps`, likewise."""
    return values.gaps if isinstance(values, Spilled) else np.isnan(values).sum(1)
