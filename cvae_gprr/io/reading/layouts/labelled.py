"""Axes that have names, but that no parameter or coordinate accounts for."""

from dataclasses import replace

import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.rows import distinct
from cvae_gprr.io.reading.layouts.grids import MOST_FIELDS
from cvae_gprr.io.reading.layouts.readings import Roles
from cvae_gprr.io.reading.layouts.wide import COLUMN, POSITION
from cvae_gprr.io.reading.named_arrays import COMPONENT, ROW, Array, Contents, Log

NEEDED = "--coordinates is needed: columns or keys of the data file, or files."


def with_components(roles: Roles, contents: Contents) -> Roles:
    """An axis that is left over counts components, if it is short and has no positions."""
    spanned = {dim for array in roles.values for dim in array.dims or ()}
    inputs: list[list[Array]] = []
    for group in (roles.parameters, roles.coordinates):
        inputs.append([])
        for array in group:
            dims = array.dims or ()
            spare = [dim for dim in dims if dim not in spanned]
            # As in points(node, direction), even if a vector has that axis too.
            if len(dims) > 1 and array.values.shape[-1] <= 3 and not contents.is_axis(dims[-1]):
                others = [a for a in roles.parameters + roles.coordinates if a is not array]
                spare += [dims[-1]] * all(dims[-1] not in (a.dims or ()) for a in others)
            inputs[-1].append(_counted(array, spare[0]) if spare and len(dims) > 1 else array)
    covered = {COMPONENT, *(dim for group in inputs for a in group for dim in a.dims or ())}

    values = []
    for array in roles.values:
        for dim, size in zip(array.dims or (), array.values.shape, strict=True):
            if dim in covered or size == 1:
                continue
            short = size <= MOST_FIELDS and COMPONENT not in (array.dims or ())
            if dim == ROW:
                raise InputError(f"{contents.where} has {size:,} rows, so {NEEDED}")
            if contents.is_axis(dim) or not short:
                raise InputError(
                    f"{contents.where}: {array.name} also varies along {dim}. Add that to "
                    "--coordinates or --parameters."
                )
            array = _counted(array, dim)
        values.append(array)
    return Roles(inputs[0], inputs[1], values)


def run_axis(roles: Roles, contents: Contents, log: Log) -> list[str]:
    """Where no parameter shows it: the first axis of the values that is no coordinate's own."""
    dims = roles.values[0].dims or ()
    spans = [array.dims or () for array in roles.coordinates]
    free = [dim for dim in dims if all(dim not in span for span in spans)]
    free = free or [dim for dim in dims[:1] if len(dims) > 1 and (dim,) not in spans]
    if not spans and dims and contents.is_axis(dims[0]) and not all(map(contents.is_axis, dims)):
        raise InputError(f"The runs may lie along {' or '.join(dims)}, so {NEEDED}")
    for dim in free[:1]:
        log.note(f"the runs lie along {dim}")
    return free[:1]


def with_lists(roles: Roles) -> Roles:
    """In a table with a row per run, a cell's list holds readings rather than components."""
    lengths = {a.values.shape[1] if a.dims == (ROW, COMPONENT) else 0 for a in roles.values}
    lists = [a for a in roles.coordinates if a.dims == (ROW, COMPONENT)]
    if len(lengths) > 1 or not (length := lengths.pop()) or not roles.parameters:
        return roles
    if length <= 3 and (not lists or mostly_repeats(roles.parameters)):
        return roles
    if roles.coordinates and {array.values.shape[1] for array in lists} != {length}:
        return roles

    def turned(array: Array) -> Array:
        return replace(array, dims=(ROW, COLUMN)) if array.dims == (ROW, COMPONENT) else array

    count = [Array(POSITION, np.arange(1.0, length + 1), (COLUMN,))]
    return Roles(
        roles.parameters, [*map(turned, roles.coordinates)] or count, [*map(turned, roles.values)]
    )


def mostly_repeats(parameters: list[Array]) -> bool:
    """Of a table's rows."""
    columns = [array.values for array in parameters if (array.dims or ())[:1] == (ROW,)]
    return bool(columns) and 2 * len(distinct(np.column_stack(columns))[0]) <= len(columns[0])


def _counted(array: Array, dim: str) -> Array:
    dims = array.dims or ()
    if dim == COMPONENT:
        return array
    parts = names.numbered(array.name, array.values.shape[dims.index(dim)])
    dims, labels = tuple(COMPONENT if d == dim else d for d in dims), array.labels.get(dim, ())
    return replace(array, dims=dims, parts=parts, labels={COMPONENT: labels})
