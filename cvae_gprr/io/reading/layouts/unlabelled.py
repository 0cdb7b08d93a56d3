"""Names for the axes of arrays that have none, from their shapes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.layouts import axes as layout
from cvae_gprr.io.reading.layouts.grids import RUNS, on_grid
from cvae_gprr.io.reading.layouts.labelled import NEEDED
from cvae_gprr.io.reading.layouts.readings import INDEX, RUN, Roles, counter
from cvae_gprr.io.reading.named_arrays import COMPONENT, ROW, Array, Log
from cvae_gprr.io.reading.options import STACKINGS, Source

POINTS = "points"


def name_axes(roles: Roles, source: Source, log: Log) -> Roles:
    shape = roles.values[0].values.shape
    parameters = [array for array in roles.parameters if array.values.size]
    count = (
        math.prod((source.beside or {}).values())
        if source.beside or source.one_run
        else _count(roles)
    )
    if not (parameters or source.one_run):
        parameters = [counter(RUN, count)]
    roles = replace(roles, parameters=parameters)
    if source.beside is None:
        return _named(roles, source.axes, source.stacked, log)
    length = shape[len(shape) > 1 and shape[0] == count] if shape else 1
    points = roles.coordinates or [counter(INDEX, length)]
    found = _named(replace(roles, coordinates=points), source.axes, STACKINGS[0], log)
    values = found.values[0].values
    if len(shape) == 1 + (count > 1) and values.ndim == 3 and values.shape[2] > 1:  # Unstacked.
        raise InputError(f"Its shape is {shape}, for {values.shape[1]:,} points.")
    return found


def _count(roles: Roles) -> int:
    """Of runs without parameters: the length of the values that is not the coordinates'."""
    shape = roles.values[0].values.shape
    others = [array.values.shape for array in roles.coordinates]
    if not shape or (len(shape) == 1 and others):
        return 1
    if any(other[:2] == shape[:2] for other in others):
        return shape[0]
    return next((n for n in shape if all(n not in other for other in others)), shape[0])


def _named(roles: Roles, axes: Sequence[str] | None, stacked: str | None, log: Log) -> Roles:
    if all(array.values.size == 1 for array in roles.parameters):
        return _one_run(roles, axes, stacked, log)
    tables = [array.values for array in roles.parameters]
    counts = layout.lengths(tables, limits.MAX_PARAMETERS)
    length = roles.values[0].values.size
    if all(_is_vector(array, length) for array in roles.values) and all(
        array.values.shape[:1] == (length,) or _is_vector(array, length)
        for array in roles.parameters + roles.coordinates
    ):
        return _mapped(roles, lambda a, _: _labelled(a, a.values.reshape(length, -1), ROW))
    if not roles.coordinates:
        return _scalars(roles, counts)

    count = next((n for n in counts[::-1] if n in roles.values[0].values.shape), None)
    if count is not None and (own := _own_points(roles, count)):
        log.note("each snapshot has its own row of coordinates")
        return own
    options: list[int | None] = [count] * (count is not None)
    options += [None] * (len(tables) > 1 and all(np.squeeze(t).ndim <= 1 for t in tables))
    for option in options:
        if grid := on_grid(roles, option, axes):
            return grid
    return _arranged(roles, axes, stacked, log)


def _arranged(roles: Roles, axes: Sequence[str] | None, stacked: str | None, log: Log) -> Roles:
    groups = roles.parameters, roles.coordinates, roles.values
    parameters, coordinates, values = ([array.values for array in group] for group in groups)
    *tables, notes = layout.arrange(parameters, coordinates, values, axes=axes, stacked=stacked)
    for note in notes:
        log.note(note)
    dims = (RUNS,), (POINTS,), (RUNS, POINTS)
    return Roles(
        *(
            [_labelled(array, table, *own) for array, table in zip(group, part, strict=True)]
            for group, part, own in zip(groups, tables, dims, strict=True)
        )
    )


def _one_run(roles: Roles, axes: Sequence[str] | None, stacked: str | None, log: Log) -> Roles:
    """The file of a single run, whose values have no axis for the snapshots."""
    parameters = [replace(a, values=a.values.reshape(()), dims=()) for a in roles.parameters]
    if not roles.coordinates:
        return Roles(parameters, [], [_labelled(a, a.values.ravel()) for a in roles.values])
    if grid := on_grid(replace(roles, parameters=[]), 1, axes):
        return replace(grid, parameters=parameters)
    values = [replace(a, values=np.atleast_1d(np.squeeze(a.values))[None]) for a in roles.values]
    order = axes and [RUNS, *(axis for axis in axes if axis != RUNS)]
    found = _arranged(
        Roles([Array("", np.zeros(1))], roles.coordinates, values), order, stacked, log
    )
    return replace(found, parameters=parameters)


def _own_points(roles: Roles, count: int) -> Roles | None:
    """A table of a few rows is more likely a row for each coordinate."""
    shape = roles.values[0].values.shape[:2]
    arrays = [array.values for array in roles.coordinates + roles.values]
    if (
        len(shape) < 2
        or shape[0] != count
        or any(a.shape[:2] != shape or a.ndim > 3 for a in arrays)
    ):
        return None
    if arrays[0].ndim == 2 and count <= 3:
        return None

    def label(array: Array, is_parameter: bool) -> Array:
        if is_parameter:
            return _labelled(array, layout.as_rows(array.values, count), RUNS)
        return _labelled(array, array.values.reshape(*shape, -1), RUNS, POINTS)

    return _mapped(roles, label)


def _scalars(roles: Roles, counts: list[int]) -> Roles:
    for count in counts[::-1]:
        if all(a.values.ndim <= 2 and count in a.values.shape for a in roles.values):
            return _mapped(roles, lambda a, _: _labelled(a, layout.as_rows(a.values, count), RUNS))  # noqa: B023
    raise InputError(NEEDED)


def _mapped(roles: Roles, change: Callable[[Array, bool], Array]) -> Roles:
    return Roles(
        [change(array, True) for array in roles.parameters],
        [change(array, False) for array in roles.coordinates],
        [change(array, False) for array in roles.values],
    )


def _labelled(array: Array, table: np.ndarray, *dims: str) -> Array:
    """The last axis of `table` counts components."""
    count = table.shape[-1]
    named = array.parts is not None and len(array.parts) == count == array.values.shape[-1]
    parts = array.parts if named else names.numbered(array.name, count)
    return replace(array, values=table, dims=(*dims, COMPONENT), parts=parts)


def _is_vector(array: Array, length: int) -> bool:
    return array.values.size == length == max(array.values.shape, default=1)
