"""Arrays with named axes, folded into a row per snapshot.

The axes of the parameters tell the runs apart, and the other axes of the coordinates tell the
points apart. That one rule covers long and wide tables, grids, meshes and series.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.lazy import Spilled
from cvae_gprr.core.tree import Tree
from cvae_gprr.io.mesh import Mesh
from cvae_gprr.io.reading.large import arrays as large
from cvae_gprr.io.reading.large.spill import outlined
from cvae_gprr.io.reading.layouts.groups import for_runs
from cvae_gprr.io.reading.layouts.observations import split_runs
from cvae_gprr.io.reading.layouts.screening import without_markers
from cvae_gprr.io.reading.named_arrays import COMPONENT, Array, Log
from cvae_gprr.io.reading.options import Source

RUN = "(run)"
"""A parameter that only counts the runs, where they have none."""
INDEX = "(index)"
"""A coordinate that only counts the points of an input."""


@dataclass(frozen=True)
class Roles:
    """Arrays by what they stand for."""

    parameters: list[Array]
    coordinates: list[Array]
    values: list[Array]

    def all(self) -> list[Array]:
        return [*self.parameters, *self.coordinates, *self.values]


@dataclass(frozen=True)
class Readings(Roles):
    """Real arrays: parameters (D,), coordinates (1, M) or (D, M), and values (D, M)."""

    mesh: Mesh | None = None
    labels: Sequence[str] | None = None
    """The file of each snapshot, if each run has its own."""
    failed: np.ndarray | None = None
    """(F, d): the parameters of runs whose files gave nothing."""
    named: bool = True
    """Whether the parameters have names of their own."""
    keyed: bool = False
    """Whether the names are only keys of plain arrays, which do not say what they measure."""
    runs: Mapping[str, int] = field(default_factory=dict)
    """The axes along which the runs lay, with their lengths."""
    inputs: Sequence["Readings"] = ()
    cells: Sequence[Tree | None] | None = None
    """Of each snapshot, if the runs have meshes that differ."""
    meshes: Sequence[Mesh] = ()
    """Those that differ."""
    spilled: Spilled | None = None
    """The values, if they are large. `values` then has only the ends of each snapshot's."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self.values[0].values.shape


def counter(name: str, length: int, dim: str | None = None) -> Array:
    return Array(name, np.arange(float(length)), (dim,) if dim else None)


def fold(roles: Roles, where: str, source: Source, log: Log) -> Readings:
    """The `labels` of the source become the last parameters."""
    parameters, coordinates = (
        [part for array in group for part in components(array)]
        for group in (roles.parameters, roles.coordinates)
    )
    values = [real for array in roles.values for v in components(array) for real in _parts(v)]
    for array in parameters + coordinates:
        if np.iscomplexobj(array.values):
            raise InputError(f"{where}: {array.name} is complex. Only field values may be.")
    sizes: dict[str, int] = {}
    for array in values + parameters + coordinates:
        for dim, size in zip(array.dims or (), array.values.shape, strict=True):
            if sizes.setdefault(dim, size) != size:
                raise InputError(f"{where}: the arrays differ in length along {dim}.")
    runs = [dim for dim in sizes if any(dim in (a.dims or ()) for a in parameters)]
    points = [dim for dim in sizes if dim not in runs]
    for array in values:
        if lacking := [dim for dim in sizes if dim not in (array.dims or ()) and sizes[dim] > 1]:
            raise InputError(f"{where}: {array.name} does not vary along {', '.join(lacking)}.")
    count, width = (math.prod(sizes[dim] for dim in dims) for dims in (runs, points))
    lazy = [array for array in roles.values if array.lazy]
    limits.check_shape(where, (1 if lazy else count, width, 1 if lazy else len(values)))

    def laid_out(array: Array, *, by_run: bool = True, by_point: bool = True) -> Array:
        own, dims = array.dims or (), runs * by_run + points * by_point
        table = array.values.transpose([own.index(dim) for dim in dims if dim in own])
        table = table.reshape([sizes[dim] if dim in own else 1 for dim in dims])
        table = np.broadcast_to(table, [sizes[dim] for dim in dims])
        return replace(array, values=table.reshape(count if by_run else 1, -1), dims=None)

    varies = [{dim in runs for dim in array.dims or ()} for array in coordinates]
    cases = [_flat(laid_out(array, by_point=False)) for array in parameters if array.name != RUN]
    spilled = None
    if lazy:
        if len(lazy) < len(roles.values) or any(True in v for v in varies):
            raise InputError(large.IRREGULAR)
        axes = [{dim: sizes[dim] for dim in dims} for dims in (runs, points)]
        clean = partial(without_markers, markers=source.text.missing)
        spilled = large.spilled(lazy, axes[0], axes[1], clean, log)
    readings = Readings(
        cases + for_runs(source.labels, count, where),
        [laid_out(a, by_run=True in v) for a, v in zip(coordinates, varies, strict=True)],
        outlined(values, spilled) if spilled else [laid_out(array) for array in values],
        spilled=spilled,
    )
    # A coordinate that changes only from row to row makes each row a part of a snapshot.
    if {True} in varies and count > 1:
        readings = _regrouped(readings, bool(source.inputs))
    return replace(readings, runs={dim: sizes[dim] for dim in runs})


def _regrouped(readings: Readings, driven: bool) -> Readings:
    shape = readings.shape
    groups = [
        [np.broadcast_to(a.values.reshape(len(a.values), -1), shape).ravel() for a in group]
        for group in (readings.parameters, readings.coordinates, readings.values)
    ]
    cases, points, values = (np.column_stack(g or [np.zeros(math.prod(shape))]) for g in groups)
    rows = split_runs(cases, points, values, driven)

    def gathered(arrays: list[Array], columns: list[np.ndarray]) -> list[Array]:
        pairs = zip(arrays, columns, strict=True)
        return [replace(a, values=np.where(rows < 0, np.nan, column[rows])) for a, column in pairs]

    columns = zip(readings.parameters, groups[0], strict=True)
    return Readings(
        [replace(array, values=column[rows[:, 0]]) for array, column in columns],
        gathered(readings.coordinates, groups[1]),
        gathered(readings.values, groups[2]),
    )


def _flat(array: Array) -> Array:
    return replace(array, values=array.values.ravel())


def components(array: Array) -> list[Array]:
    if COMPONENT not in (dims := array.dims or ()):
        return [array]
    columns = np.moveaxis(array.values, dims.index(COMPONENT), 0)
    labels = array.parts or names.components(array.name, len(columns))
    rest = tuple(dim for dim in dims if dim != COMPONENT)
    stated = array.part_units or ()
    stated = stated if len(stated) == len(labels) else [array.unit] * len(labels)
    headings = array.labels.get(COMPONENT) or [""] * len(labels)
    return [
        replace(array, name=name, values=np.asarray(column), dims=rest, unit=unit, heading=heading)
        for name, column, unit, heading in zip(labels, columns, stated, headings, strict=True)
    ]


def _parts(array: Array) -> list[Array]:
    if not np.iscomplexobj(array.values):
        return [array]
    imaginary = np.where(np.isnan(array.values), np.nan, array.values.imag)
    return [
        replace(array, name=f"{array.name}_real", values=array.values.real),
        replace(array, name=f"{array.name}_imag", values=imaginary),
    ]
