"""Room on disk for what does not fit in memory."""

import shutil
import tempfile
import threading
import weakref
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from cvae_gprr.core.errors import InputError

REMEDY = "Set TMPDIR to a folder with room, which the workers of a cluster must see too."


class Scratch:
    """A file of `size` bytes that ends with this object.

    Unless it is `shared` with other processes it has no name, so that not even a kill leaves it.
    """

    def __init__(self, size: int, *, shared: bool = False) -> None:
        require_room(size)
        opener: Any = tempfile.NamedTemporaryFile if shared else tempfile.TemporaryFile
        self._file, self._lock = opener(prefix="cvae-gprr-"), threading.Lock()
        self.name = self._file.name if shared else None
        weakref.finalize(self, self._file.close)

    def __getstate__(self) -> dict[str, Any]:
        return {"name": self.name, "_file": None}

    def write(self, place: int, array: np.ndarray) -> None:
        with self._opened() as file:
            file.seek(place)
            file.write(np.ascontiguousarray(array).data)
            file.flush()

    def read(self, places: Any, out: np.ndarray) -> np.ndarray:
        """Fills each `out[i]` with the bytes from `places[i]` on."""
        with self._opened() as file:
            for place, row in zip(places, out, strict=True):
                file.seek(place)
                if row.size and file.readinto(row.data) < row.nbytes:
                    raise OSError("it was cut short")
        return out

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        try:
            opened = nullcontext(self._file) if self._file else Path(str(self.name)).open("rb+")  # noqa: SIM115
            with self._lock if self._file else nullcontext(), opened as file:
                yield file
        except OSError as error:
            where = self.name or f"in {tempfile.gettempdir()}"
            raise InputError(
                f"The scratch file {where} cannot be used: {error.strerror or error}. {REMEDY}"
            ) from None


def require_room(size: int) -> None:
    if size > (free := shutil.disk_usage(folder := tempfile.gettempdir()).free):
        raise InputError(
            f"This needs {size / 1e9:,.1f} GB of scratch space, and {folder} has "
            f"{free / 1e9:,.1f} GB free. {REMEDY}"
        )
