"""The scratch file of a data set, and what is learned while it is written."""

import sys
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.lazy import Spilled, ends_of, gaps_of
from cvae_gprr.core.passes import active_client
from cvae_gprr.core.resources import free_memory
from cvae_gprr.core.scratch import Scratch, require_room
from cvae_gprr.io.reading.named_arrays import Array, Log

Clean = Callable[..., Sequence[Array]]
"""Of some fields and a `log`: turns the markers of missing readings into NaN."""

BASE, FOR_POINT, FOR_MESH = 0.8e9, 150, 500
"""Bytes of memory for a fit, and more for each point and each node of a mesh."""
IN_MODEL = 100
"""Bytes for a point of a field, in the tables of a usual model."""


@dataclass(frozen=True)
class Spill:
    scratch: Scratch
    dtype: np.dtype
    size: int
    """The number of points."""
    clean: Clean

    @classmethod
    def of(
        cls, shape: Sequence[int], types: Sequence[Any], clean: Clean, *, mesh: bool = False
    ) -> "Spill":
        """Says what values of this shape (D, M, fields) will take, or refuses them."""
        count, size, fields = shape
        dtype = np.dtype("f4" if all(kind == np.float32 for kind in types) else "f8")
        values, memory = count * size * fields * dtype.itemsize, BASE + size * FOR_POINT
        memory, disk = memory + mesh * size * FOR_MESH, values + size * fields * IN_MODEL
        if memory > (free := free_memory()):
            raise InputError(
                f"A fit on {size:,} points takes about {memory / 1e9:.1f} GB of memory, and "
                f"{free / 1e9:.1f} GB are free. Use a larger machine, or a part of the mesh."
            )
        require_room(disk)
        if sys.stderr:
            print(
                f"{count:,} snapshots x {size:,} points x {fields} fields are {values / 1e9:,.1f} "
                f"GB. A fit takes about {memory / 1e9:.1f} GB of memory, and {disk / 1e9:,.1f} GB "
                f"in {tempfile.gettempdir()}.",
                file=sys.stderr,
            )
        return cls(Scratch(values, shared=active_client() is not None), dtype, size, clean)

    @property
    def line(self) -> int:
        """The bytes of one field of one snapshot."""
        return self.size * self.dtype.itemsize

    def put(self, fields: Sequence[Array], places: np.ndarray, log: Log, start: int = 0) -> Spilled:
        """Write fields (n, P) to their `places` (n, fields), from the point `start` on."""
        own = Log()
        tables = [array.values for array in self.clean(fields, log=own)]
        log.matched |= own.matched  # Its notes are of this piece alone.
        for table, column in zip(tables, places.T, strict=True):
            for row, place in zip(table, column.tolist(), strict=True):
                with np.errstate(over="ignore"):  # A diverged run, which `ends` will show.
                    self.scratch.write(place + start * self.dtype.itemsize, row.astype(self.dtype))
        ends, gaps = (
            np.concatenate([measure(table[..., None]) for table in tables], -1)
            for measure in (ends_of, gaps_of)
        )
        return Spilled(self.scratch, self.dtype, self.size, places, ends, gaps)

    def joined(self, parts: Sequence[Spilled]) -> Spilled:
        """The runs of all parts."""
        keys = "places", "ends", "gaps"
        own = (np.concatenate([getattr(part, key) for part in parts]) for key in keys)
        return Spilled(self.scratch, self.dtype, self.size, *own)


def outlined(fields: Sequence[Array], values: Spilled) -> list[Array]:
    """With each run's least and greatest reading (D, 2) as all its values."""
    return [replace(a, values=values.ends[..., i], dims=None) for i, a in enumerate(fields)]
