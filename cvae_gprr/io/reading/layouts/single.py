"""The readings in one file, frame or Dataset."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.mesh import axis_of
from cvae_gprr.io.reading.formats.meshes.sites import MASK
from cvae_gprr.io.reading.layouts import labelled, selection, unlabelled, wide
from cvae_gprr.io.reading.layouts.readings import INDEX, RUN, Readings, Roles, counter, fold
from cvae_gprr.io.reading.layouts.selection import Choice
from cvae_gprr.io.reading.named_arrays import COMPONENT, ROW, Array, Contents, Log, Role, Table
from cvae_gprr.io.reading.options import Source


def read_single(contents: Contents, source: Source, log: Log) -> Readings:
    contents.lazy = source.lazy
    parameters, coordinates, values = (
        selection.whole_names(pieces, contents)
        for pieces in (source.parameters, source.coordinates, source.values)
    )
    scalar = source.scalar and not contents.find(source.coordinates[0])
    coordinates = [] if scalar else coordinates or contents.default_coordinates(parameters)
    inputs: dict[str, Role] = {name: source.role_of(name) for name in parameters}
    inputs |= dict.fromkeys(coordinates, "coordinate")
    if len({*inputs, *values}) < len(asked := [*parameters, *coordinates, *values]):
        twice = max(asked, key=asked.count)
        raise InputError(f"{contents.where}: {contents.noun} {twice!r} is asked for twice.")

    if isinstance(contents, Table):
        roles = _table(contents, inputs, values, source, scalar, log)
    else:
        roles = _arrays(contents, inputs, values, source, scalar, log)
        if not (roles.coordinates or scalar) and any(map(_is_vector, roles.values)):
            raise InputError(f"{labelled.NEEDED} For scalar outputs, pass --coordinates none.")
    readings = fold(roles, contents.where, source, log)
    count = len(source.parameters) + len(source.labels)
    named = len(readings.parameters) <= count or isinstance(contents, Table)
    return replace(readings, mesh=contents.mesh, named=named, keyed=contents.keyed)


def complete(array: Array, fill_down: bool, needed: np.ndarray | bool = True) -> Array:
    """A column of parameters or coordinates, which cannot have gaps in the rows `needed`."""
    gaps = np.isnan(array.values)
    if array.place is None or gaps.ndim > 1 or not gaps.any():
        return array
    if fill_down:
        last = np.maximum.accumulate(np.where(gaps, 0, np.arange(len(gaps))))
        array = replace(array, values=array.values[last])
    if (absent := np.isnan(array.values) & needed).any() and array.place:
        hint = " If it is merged with the cell above, pass --fill-down." * (not absent[0])
        raise InputError(
            f"{array.place(int(absent.argmax()))} is missing. Only field values may be.{hint}"
        )
    return array


def note_unused(table: Table, used: Sequence[int], log: Log, inputs: Sequence[str] = ()) -> None:
    taken = {*used, *(i for i, name in enumerate(table.names) if name.startswith((*inputs,)))}
    # A first column without a name is pandas' count of the rows.
    unused = [
        name or f"number {i + 1}"
        for i, name in enumerate(table.names)
        if i not in taken and (name or (i and any(table.head(i))))
    ]
    if unused:
        log.note(f"columns not used: {names.listed(unused)}")


def _table(
    table: Table, inputs: dict[str, Role], fields: list[str], source: Source, scalar: bool, log: Log
) -> Roles:
    chosen = {name: selection.choose(table, name) for name in [*inputs, *fields]}
    # Without a sign of the fields, `x0` and `x1` are more likely positions than a vector.
    vectors = any(chosen[name] for name in fields)
    columns = {n: c for n in inputs if (c := chosen[n]) and (vectors or not c.family)}
    used = [place for choice in columns.values() for place in choice.places]
    free = {name: role for name, role in inputs.items() if name not in columns}
    open_position = not (scalar or free or "coordinate" in inputs.values())
    found = []
    if not any(map(table.find, fields)) and (free or open_position):
        found = wide.headings(table, used, list(free), fields)
    found = [heading for heading in found if heading.stem or source.beside is None]
    found = [h for h in found if source.fidelity not in free or "" not in h.settings]
    # The number in `u_3` may be a position, but not a parameter.
    counted = any(heading.stem and "" in heading.settings for heading in found)
    if counted and set(free.values()) - {"coordinate"}:
        found = []

    wanted = [(choice, inputs[name]) for name, choice in columns.items()]
    if found:
        free = free or {wide.POSITION: "coordinate"}
        wanted += [(Choice(table.names[h.place], [h.place]), "value") for h in found]
    else:
        for name in [*free, *fields]:
            selection.require(table, name)
        wanted += [(selection.require(table, name), "value") for name in fields]
    masks = [] if MASK in chosen else table.find(MASK)[:1]
    loaded = selection.load(table, wanted + [(Choice(MASK, [i]), "value") for i in masks], log)
    if masks:  # ParaView writes zeros where a probe has missed the mesh.
        valid = loaded.pop().values != 0
        loaded[len(columns) :] = [
            replace(a, values=np.where(valid, a.values.T, np.nan).T) for a in loaded[len(columns) :]
        ]
    note_unused(
        table,
        masks + [place for choice, _ in wanted for place in choice.places],
        log,
        [*source.inputs, *source.input_coordinates],
    )
    arrays, values = dict(zip(columns, loaded, strict=False)), loaded[len(columns) :]
    if found:
        headed, unfolded = wide.unfold(table, found, values, free, source.text, log)
        arrays, values = arrays | headed, [unfolded[name] for name in fields]

    read = np.any([~np.isnan(v.values).reshape(len(v.values), -1).all(1) for v in values], axis=0)
    parameters, coordinates = [], []
    for name, role in (inputs | free).items():
        if role == "coordinate":
            coordinates.append(complete(arrays[name], source.fill_down, read))
        else:
            parameters.append(complete(arrays[name], source.fill_down))
    if not (parameters or source.one_run):
        parameters = [counter(RUN, len(values[0].values), ROW)]
    roles = Roles(parameters, coordinates, values)
    roles = roles if scalar else labelled.with_lists(roles)
    # Rows that repeat their parameters are told apart by something that has not been named.
    placed = scalar or any(ROW in (array.dims or ()) for array in roles.coordinates)
    placed = placed or bool(source.inputs)
    if not placed and (counted or not found) and labelled.mostly_repeats(parameters):
        if not (counted and any(name in inputs for name in free)):
            raise InputError(
                f"Rows of {table.where} share their parameters, so --coordinates is needed. If "
                "they are repeats of scalar outputs, pass --coordinates none."
            )
        if len(used) + len(found) < sum(map(bool, table.names)):
            raise table.absent(next(iter(free)))
    return labelled.with_components(roles, table)


def _arrays(
    contents: Contents,
    inputs: dict[str, Role],
    fields: list[str],
    source: Source,
    scalar: bool,
    log: Log,
) -> Roles:
    coordinates = [name for name, role in inputs.items() if role == "coordinate"]
    aliases = {}
    if contents.default_coordinates([]) and not any(
        axis_of(name) is not None or contents.find(name) for name in coordinates
    ):  # Other names for the leading axes of a mesh.
        aliases = dict(zip(coordinates, names.AXES, strict=False))
    wanted: list[tuple[Choice, Role]] = [
        (replace(selection.require(contents, aliases.get(name, name)), name=name), role)
        for name, role in inputs.items()
    ]
    wanted += [(selection.require(contents, name), "value") for name in fields]
    loaded = selection.load(contents, wanted, log)
    count = len(inputs) - len(coordinates)
    roles = Roles(loaded[:count], loaded[count : len(inputs)], loaded[len(inputs) :])
    if any(array.dims is None for array in loaded):
        return unlabelled.name_axes(roles, source, log)
    sizes = dict(zip(roles.values[0].dims or (), roles.values[0].values.shape, strict=True))
    if not (roles.parameters or source.one_run or contents.default_coordinates([])):
        dims = source.beside or labelled.run_axis(roles, contents, log)
        roles = replace(roles, parameters=[counter(RUN, sizes.get(d, 1), d) for d in dims])
    taken = {dim for array in roles.parameters for dim in array.dims or ()}
    points, free = roles.coordinates, [dim for dim in sizes if dim not in taken]
    by_default = source.beside is not None and not source.coordinates_of(fields[0])
    if by_default:  # An input need not lie along all the fields' axes, nor along those alone.
        points = [array for array in points if {*free} & {*(array.dims or ())}]
        free = [dim for dim in free if all(dim not in (a.dims or ()) for a in points)]
    if by_default or not (coordinates or scalar):
        dims = [dim for dim in free if dim != COMPONENT and contents.is_axis(dim)]
        wanted = [(selection.require(contents, dim), "coordinate") for dim in dims]
        points = points + selection.load(contents, wanted, log) if wanted else points
    if by_default and not points:
        points = [counter(INDEX, sizes[dim], dim) for dim in free[:1]]
    roles = replace(roles, coordinates=points)
    return labelled.with_components(roles, contents)


def _is_vector(array: Array) -> bool:
    return dict(zip(array.dims or (), array.values.shape, strict=True)).get(COMPONENT, 1) > 1
