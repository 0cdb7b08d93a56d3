"""A file for each run, all on one mesh. A run is given and returned as `layouts` has it."""

import sys
import threading
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.lazy import Spilled
from cvae_gprr.core.passes import mapped
from cvae_gprr.io import files
from cvae_gprr.io.reading.large.spill import Clean, Spill, outlined
from cvae_gprr.io.reading.named_arrays import EmptyError, Log

Read = Callable[[str, Log], Any]

_ONE_READER = threading.Lock()
"""VTK reports a damaged file to a single place in the process."""


class _OtherMeshError(InputError):
    pass


def ahead(
    items: Sequence[str], read: Read, clean: Clean, log: Log
) -> tuple[dict[str, Any], Spilled | None]:
    """The first run or, if the data are large, all in outline and their values.

    In place of a run there may be the error that it gave. An empty item stands for no file.
    """
    found: dict[str, Any] = {}
    present = [item for item in items if item and files.is_file(files.split_key(item)[0])]
    for item in dict.fromkeys(present):
        try:
            found[item] = first = read(item, log)
            break
        except InputError as error:
            found[item] = error
            if not isinstance(error, EmptyError):
                return found, None
    else:
        return found, None
    count, size = first.shape
    shape = count * len(present), size, len(first.values)
    if not limits.is_large(shape) or 2 * len(present) < len(items):
        return found, None
    try:
        points = [array.values for array in first.coordinates]
        if first.inputs or any(len(x) > 1 or np.isnan(x).any() for x in points):
            raise _OtherMeshError(f"{item} has inputs, or points that move or are missing.")
        if (absent := [x for x in items if x and x not in set(present)]) and sys.stderr:
            print(f"Left out, as there is no file: {names.listed(absent, 20)}", file=sys.stderr)
        spill = Spill.of(
            shape, [a.values.dtype for a in first.values], clean, mesh=bool(first.mesh)
        )
        runs, parts = _all(spill, item, first, [x for x in present if x not in found], read, log)
    except _OtherMeshError as error:
        if np.prod(shape) <= limits.MAX_VALUES:
            return found, None
        raise InputError(
            f"{error} Data of over {limits.MAX_VALUES:,} values need one fixed mesh for all runs, "
            "and no inputs. Map the runs to one mesh, or use fewer."
        ) from None
    return found | runs, spill.joined([parts[x] for x in present if x in parts])


def _all(
    spill: Spill, name: str, first: Any, others: list[str], read: Read, log: Log
) -> tuple[dict[str, Any], dict[str, Spilled]]:
    """The file holds the points, a slot for each run, and then the runs too long for theirs."""
    points = np.vstack([array.values for array in first.coordinates]).astype(float)
    spill.scratch.write(0, points)
    # A file of odd size is the likeliest to be damaged, so it is tried first.
    sizes = {x: files.split_key(x)[0].stat().st_size for x in others}
    usual = np.median([0, *sizes.values()])
    others = sorted(sizes, key=lambda x: -abs(sizes[x] - usual))
    slot = first.shape[0], len(first.values)
    step = slot[0] * slot[1] * spill.line
    pieces = [(str(Path(x).absolute()), points.nbytes + i * step) for i, x in enumerate(others)]
    end, logs = points.nbytes + len(others) * step, dict[str, Log]()
    runs: dict[str, Any] = {}
    parts: dict[str, Spilled] = {}

    def take(item: str, run: Any, part: Spilled | None) -> None:
        nonlocal end
        if part is None:
            part = _put(spill, run, end, logs[item])
            end += part.places.size * spill.line
        pairs = zip(run.coordinates, first.coordinates, strict=True)
        shared = [replace(own, values=theirs.values) for own, theirs in pairs]
        parts[item] = part
        runs[item] = replace(run, coordinates=shared, values=outlined(run.values, part))

    logs[name] = Log()
    take(name, first, None)
    results = mapped(
        partial(_one, spill, read, points.shape, slot), pieces, "Reading runs", portable=True
    )
    for item, (run, part, logs[item]) in zip(others, results, strict=True):
        if isinstance(run, EmptyError):
            runs[item] = run
        else:
            take(item, run, part)
    for own in logs.values():
        log.join(own)
    return runs, parts


def _one(
    spill: Spill, read: Read, shape: tuple[int, ...], slot: tuple[int, int], piece: tuple[str, int]
) -> tuple[Any, Spilled | None, Log]:
    """The run without its points and, if they fit its slot, without its values."""
    (item, place), log = piece, Log()
    try:
        with _ONE_READER:
            run = read(item, log)
    except EmptyError as error:
        return error, None, log
    points = spill.scratch.read([0], np.empty((1, *shape)))[0]
    own, values = [array.values for array in run.coordinates], run.values
    if len(values) != slot[1]:
        raise InputError(f"{item} has {len(values)} fields, but the first run has {slot[1]}.")
    if [x.shape for x in own] != [(1, shape[1])] * shape[0]:
        raise _OtherMeshError(
            f"{item} has {run.shape[1]:,} points, not the first run's {shape[1]:,}."
        )
    if not all(np.array_equal(x[0], y) for x, y in zip(own, points, strict=True)):
        order = np.lexsort(table := np.vstack(own))[np.argsort(np.lexsort(points))]
        if not np.array_equal(table[:, order], points):
            raise _OtherMeshError(f"{item} has other points than the first run.")
        values = [replace(array, values=array.values[:, order]) for array in values]
    bare = [replace(array, values=np.empty(0), place=None) for array in run.coordinates]
    run = replace(run, coordinates=bare, values=[replace(a, place=None) for a in values], mesh=None)
    if run.shape[0] > slot[0]:
        return run, None, log
    part = _put(spill, run, place, log)
    return replace(run, values=outlined(run.values, part)), part, log


def _put(spill: Spill, run: Any, place: int, log: Log) -> Spilled:
    lines = np.arange(run.shape[0] * len(run.values)).reshape(run.shape[0], -1)
    return spill.put(run.values, place + spill.line * lines, log)
