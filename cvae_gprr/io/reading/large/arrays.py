"""Arrays that can be read in pieces: HDF5, NetCDF, Zarr, memory maps and Dask's."""

import math
import mmap
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.lazy import Spilled
from cvae_gprr.core.passes import mapped
from cvae_gprr.io.reading.large.spill import Clean, Spill
from cvae_gprr.io.reading.named_arrays import COMPONENT, Array, Log

IN_TILE, MOST_IN_TILE = 2**22, 2**25
"""Values that are read at once: usually, and where the chunks of a file are larger."""
IRREGULAR = (
    f"Data of over {limits.MAX_VALUES:,} values need over {limits.LARGE_POINTS:,} points that all "
    "runs share, and an axis of their own for the runs, the points and any fields."
)


@dataclass(frozen=True)
class Sliced:
    shape: tuple[int, ...]
    dtype: np.dtype
    chunks: tuple[int, ...]
    read: Callable[[tuple[slice, ...]], Any]
    portable: bool
    """Whether it is in a file, which another process could read."""

    def stand_in(self) -> np.ndarray:
        """Of this shape, without the values. Its strides tell how it has been turned."""
        strides = range(1, len(self.shape) + 1)
        room = np.zeros(int(np.dot(self.shape, strides)), np.uint8)
        return np.lib.stride_tricks.as_strided(room, self.shape, strides, writeable=False)


def sliced(array: Any, read: Callable[..., Any] | None = None, *, portable: bool = False) -> Any:
    """None unless `array` holds real numbers along several axes."""
    dtype = getattr(array, "dtype", None)
    if not (isinstance(dtype, np.dtype) and dtype.kind in "fiu" and len(array.shape) > 1):
        return None
    chunks = getattr(array, "chunks", None) or getattr(array, "encoding", {}).get("chunksizes")
    chunks = chunks or getattr(array, "encoding", {}).get("chunks") or (1,) * len(array.shape)
    if len(chunks) != len(array.shape):  # xarray keeps those of the file, whatever it has done.
        chunks = (1,) * len(array.shape)
    chunks = tuple(int(np.max(own)) for own in chunks)
    return Sliced(tuple(array.shape), dtype, chunks, read or partial(_piece, array), portable)


def _piece(array: Any, index: tuple[slice, ...]) -> np.ndarray:
    found = array[index]
    found = found.compute() if hasattr(found, "compute") else found
    found = np.array(found, subok=np.ma.isMaskedArray(found))
    if getattr(array, "mode", "") == "r" and hasattr(mmap, "MADV_DONTNEED"):
        array._mmap.madvise(mmap.MADV_DONTNEED)  # Or all that has been read counts as memory.
    return found


def spilled(
    arrays: Sequence[Array],
    runs: Mapping[str, int],
    points: Mapping[str, int],
    clean: Clean,
    log: Log,
) -> Spilled:
    """The fields of stand-ins, whose axes include these of the runs and of the points."""
    widths = [
        dict(zip(a.dims or (), a.values.shape, strict=True)).get(COMPONENT, 1) for a in arrays
    ]
    shape = math.prod(runs.values()), math.prod(points.values()), sum(widths)
    if not limits.is_large(shape):
        raise InputError(IRREGULAR)
    limits.check_count("snapshots", shape[0], limits.MAX_SNAPSHOTS)
    tiles = [_tiles(a, *([d for d in x if x[d] > 1] for x in (runs, points))) for a in arrays]
    spill = Spill.of(shape, [a.lazy.dtype for a in arrays], clean)
    places = spill.line * np.arange(shape[0] * shape[2]).reshape(shape[2], -1).T
    ends, gaps = np.full((shape[0], 2, shape[2]), np.nan), np.zeros_like(places)
    for array, (order, pieces), last, width in zip(
        arrays, tiles, np.cumsum(widths), widths, strict=True
    ):
        fields = slice(last - width, last)
        task = partial(_put, spill, array.lazy, order, places[:, fields])
        results = mapped(task, pieces, f"Reading {array.name}", portable=array.lazy.portable)
        for rows, found, matched in results:
            for end, choose in enumerate((np.fmin, np.fmax)):
                ends[rows, end, fields] = choose(ends[rows, end, fields], found.ends[:, end])
            gaps[rows, fields] += found.gaps
            log.matched |= matched
    single = all(a.lazy.dtype == np.float32 for a in arrays)  # Markers are matched in their type.
    return Spilled(
        spill.scratch, spill.dtype, shape[1], places, ends.astype("f4") if single else ends, gaps
    )


def given(arrays: Sequence[Any], arranged: Callable[[Any], Any]) -> Spilled | None:
    """A caller's arrays, each (D, M) or (D, M, fields) once `arranged`. None if they are small."""
    inner = [
        a.data if hasattr(a, "dims") and hasattr(a, "coords") and a.chunks else a for a in arrays
    ]
    size = sum(math.prod(getattr(a, "shape", ())) for a in arrays)
    held = size <= (limits.MAX_VALUES if type(inner[0]) is np.ndarray else limits.LARGE_VALUES)
    if held or not all(sliced(a) and not hasattr(a, "coords") for a in inner):
        return None
    sources = [sliced(arranged(array)) for array in arrays]
    shape, dims = sources[0].shape, ("runs", "points", COMPONENT)
    alike = all(source.shape == shape for source in sources) and len(shape) <= 2 + (len(arrays) < 2)
    if not (alike and limits.is_large((*shape[:2], size // math.prod(shape[:2])))):
        return None
    fields = [Array("values", x.stand_in(), dims[: len(shape)], lazy=x) for x in sources]
    return spilled(fields, {dims[0]: shape[0]}, {dims[1]: shape[1]}, _unchanged, Log())


def _unchanged(fields: Sequence[Array], log: Log) -> Sequence[Array]:
    return fields


def _tiles(array: Array, runs: list[str], points: list[str]) -> tuple[list[int], list[Any]]:
    """The axes of the source as runs, points and fields, and tiles that follow its chunks.

    A tile is an index of the source, with the range of its runs and its first point.
    """
    source, view = array.lazy, array.values
    own = zip(array.dims or (), view.shape, view.strides, strict=True)
    axes = {dim: (stride - 1, size) for dim, size, stride in own if size > 1}
    whole = sorted(axes.values()) == [(i, n) for i, n in enumerate(source.shape) if n > 1]
    if not (whole and runs and points):
        raise InputError(IRREGULAR)
    order = [axes[dim][0] for dim in (*runs, *points, COMPONENT) if dim in axes]
    cut, extents = (order[0], order[len(runs)]), list(source.shape)
    for axis in cut:
        extents[axis] = min(source.chunks[axis], source.shape[axis])
    for axis in sorted(cut, reverse=True):
        times = max(1, IN_TILE // math.prod(extents))
        extents[axis] = min(extents[axis] * times, source.shape[axis])
    for axis in sorted(cut):
        extents[axis] = max(1, extents[axis] // -(-math.prod(extents) // MOST_IN_TILE))
    inner = [math.prod(axes[dim][1] for dim in dims[1:]) for dims in (runs, points)]
    tiles = []
    for starts in product(*(range(0, source.shape[axis], extents[axis]) for axis in cut)):
        index = [slice(None)] * len(extents)
        for axis, start in zip(cut, starts, strict=True):
            index[axis] = slice(start, min(start + extents[axis], source.shape[axis]))
        rows = slice(starts[0] * inner[0], index[cut[0]].stop * inner[0])
        tiles.append((tuple(index), rows, starts[1] * inner[1]))
    return order + [i for i in range(len(extents)) if i not in order], tiles


def _put(spill: Spill, source: Sliced, order: list[int], places: np.ndarray, tile: Any) -> Any:
    (index, rows, start), log = tile, Log()
    values = source.read(index)
    values = np.ma.filled(values if values.dtype.kind == "f" else values.astype(float), np.nan)
    values = values.transpose(order).reshape(len(places[rows]), -1, places.shape[1])
    fields = [Array("", table) for table in np.moveaxis(values, 2, 0)]
    return rows, spill.put(fields, places[rows], log, start), log.matched
