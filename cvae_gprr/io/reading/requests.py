"""The parameters, coordinates and inputs for which a user wants a prediction."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from os import PathLike, fspath
from typing import Any

import numpy as np

from cvae_gprr.core import names, units
from cvae_gprr.core.errors import InputError, warn_caller
from cvae_gprr.core.records import Origin
from cvae_gprr.core.snapshots import Input, Levels, real_array, require_finite, word_codes
from cvae_gprr.io import files
from cvae_gprr.io.mesh import Mesh
from cvae_gprr.io.reading.formats import alignment, objects
from cvae_gprr.io.reading.formats.kinds import as_array
from cvae_gprr.io.reading.formats.meshes.contents import MeshContents
from cvae_gprr.io.reading.formats.opening import MESHES, format_of, open_contents
from cvae_gprr.io.reading.layouts import clocks, inputs, screening, selection, separate
from cvae_gprr.io.reading.layouts.single import complete
from cvae_gprr.io.reading.named_arrays import Array, Log, Role, Table, TextOptions
from cvae_gprr.io.reading.options import Source
from cvae_gprr.io.reading.read import as_input, readings_of, source_from


def read_columns(
    item: str,
    wanted: Sequence[str],
    levels: Levels,
    known: clocks.Clocks,
    options: TextOptions,
    stated: units.Units | None = None,
) -> np.ndarray:
    """A table (rows, len(wanted)) from a file, or one row from text such as `f=3,n=2`.

    Columns are matched by name. They are taken in order only where the file has no names.
    """
    (path, key), log = files.split_key(item), Log()
    roles: list[Role] = ["text" if name in levels else "coordinate" for name in wanted]
    if "=" in item and not files.is_file(path):
        pairs = zip(_inline(item, wanted, stated), wanted, roles, strict=True)
        arrays = [
            as_array(name, np.array([cell]), role, options, log) for cell, name, role in pairs
        ]
        return as_numbers(item, arrays, wanted, levels, known)

    def check_units(found: Sequence[str]) -> None:
        for name, unit in zip(wanted, found, strict=False):
            units.check(name, unit, units.expected(name, stated), item)

    contents = open_contents(item, options, log, wanted)
    if isinstance(contents, Table):
        named = contents.named and not "".join(contents.names).isdigit()
    else:
        named = key is None and len(contents.names) > 1
    if named:
        chosen = [selection.require(contents, name) for name in wanted]
        arrays = selection.load(contents, list(zip(chosen, roles, strict=True)), log)
        check_units([array.unit for array in arrays])
        _warn(log)
        arrays = [replace(complete(a, False), values=a.values.ravel()) for a in arrays]
        return as_numbers(item, arrays, wanted, levels, known)
    if levels:
        raise InputError(f"{item} needs a header, since {next(iter(levels))} is a word.")
    found = separate.read_item(item, "coordinate", Source(text=options), log)
    check_units([found.arrays[0].unit] * len(wanted))
    if found.doubtful and len(wanted) > 1:
        raise InputError(f"{item} starts with 0,1, which may be a header. Name its columns.")
    if found.doubtful:
        log.note(f"{item} starts with 0, which was taken as a number and not as a header")
    _warn(log)
    if len(found.arrays) > 1 or found.arrays[0].stamps:
        return as_numbers(item, found.arrays, wanted, levels, known)
    return in_order(item, found.arrays[0].values.astype(float), wanted)


def read_mesh(item: str, wanted: Sequence[str], times: np.ndarray | None) -> Mesh | None:
    """None if `item` is no mesh."""
    path, key = files.split_key(item)
    if not files.is_file(path) or (kind := format_of(path)) not in MESHES:
        return None
    return MeshContents(path, kind, key, Log()).on_points(wanted, times)


def as_inputs(
    given: Any,
    coordinates: Any,
    wanted: Mapping[str, np.ndarray | None],
    axes: Sequence[str] = (),
    about: Origin = Origin(),  # noqa: B008
    text: TextOptions = TextOptions(),  # noqa: B008
) -> dict[str, Input]:
    """The inputs of a prediction, from a dictionary of arrays (S, K) or (K,), or from a file.

    `wanted` has the default coordinates of each, and `axes` names those of the model's fields.
    All have as many runs, since an input that is given once serves for all.
    """
    if isinstance(given, str | PathLike) and wanted:
        given, coordinates = _from_file(fspath(given), coordinates, wanted, axes, about, text)
    elif given is not None and not wanted:
        raise InputError("The model was fitted without inputs, so it takes none.")
    if isinstance(coordinates, str | PathLike):
        array = separate.read_item(
            fspath(coordinates), "coordinate", Source(text=text), Log()
        ).arrays[0]
        named = sorted(array.parts or ()) == sorted(axes) != []
        coordinates = (
            dict(zip(array.parts or (), array.values.T, strict=True)) if named else array.values
        )
    arrays = input_arrays(given, coordinates, axes, alignment.Rows({}), alignment.Rows({}), wanted)
    known = names.locate(list(arrays), list(wanted), "The model", "input")
    if absent := [name for i, name in enumerate(wanted) if i not in known]:
        raise InputError(f"The model needs the input {names.listed(absent)}, among inputs.")
    found = {}
    for i, (name, default) in enumerate(wanted.items()):
        values, places, _ = list(arrays.values())[known.index(i)]
        found[name] = inputs.checked(name, values, places, default)
        if (
            default is not None
            and np.asarray(found[name].coordinates).shape[-1] != default.shape[-1]
        ):
            raise InputError(f"The input {name} needs {default.shape[-1]} coordinates per point.")
    counts = {name: len(one.values) for name, one in found.items()}
    if len(set(counts.values()) - {1}) > 1:
        raise InputError(f"The inputs differ in their number of runs: {counts}.")
    rows = np.arange(max(counts.values(), default=0))
    return {name: one.select(rows % counts[name]) for name, one in found.items()}


def input_arrays(
    given: Any,
    coordinates: Any,
    axes: Sequence[str],
    runs: alignment.Rows,
    points: alignment.Rows,
    wanted: Mapping[str, np.ndarray | None] | None = None,
) -> dict[str, tuple[np.ndarray, np.ndarray | None, Sequence[str]]]:
    """For each input or component: values (D, K), any coordinates of its own, and their names."""
    given = {} if given is None and coordinates is None else given
    if not isinstance(given, Mapping):
        raise InputError('inputs must be a dictionary of arrays, such as {"load": loads}.')
    by_name = isinstance(coordinates, Mapping) and not set(map(str, coordinates)) <= set(axes)
    unused = set(coordinates) if by_name else set()
    found = {}
    for name, array in given.items():
        for_all = coordinates.get(name) if by_name else coordinates
        along = points if for_all is None else alignment.Rows({})
        values = real_array(f"The input {name}", alignment.arranged(array, runs, along, name))
        default = (wanted or {}).get(f"{name}1", (wanted or {}).get(f"{name}_x"))
        if values.ndim == 1 or (values.ndim == 2 and default is not None):  # A single run.
            values = values[None]
        parts = inputs.split(str(name), values)
        if wanted and len(parts) > 1 and not parts.keys() <= wanted.keys():
            parts = dict(zip(names.components(name, len(parts)), parts.values(), strict=True))
        for part, table in parts.items():
            own = coordinates.get(part, for_all) if by_name else for_all
            unused -= {name, part}
            found[part] = table, *_places(own, axes)
    if unused:
        raise InputError(f"input_coordinates has {min(unused)!r}, which is not among the inputs.")
    return found


def _places(given: Any, axes: Sequence[str]) -> tuple[np.ndarray | None, Sequence[str]]:
    """With their names. Columns that are named like the fields' `axes` are in their order."""
    if given is None or (columns := objects.columns_of(given)) is None:
        return None if given is None else real_array("input_coordinates", given), [""]
    labels, cells = columns.labels, columns.cells
    if sorted(labels) == sorted(axes):
        labels, cells = list(axes), [cells[labels.index(name)] for name in axes]
    return real_array("input_coordinates", [np.asarray(cell).T for cell in cells]).T, labels


def _from_file(
    item: str,
    coordinates: Any,
    wanted: Mapping[str, Any],
    axes: Sequence[str],
    about: Origin,
    text: TextOptions,
) -> tuple[dict[str, np.ndarray], Any]:
    """The inputs in a file that is laid out like the training data, and their coordinates."""
    log, stored = Log(), about.source
    named = isinstance(coordinates, str) and not separate.is_file(coordinates)
    options = {key: stored.get(key) for key in ("files", "axes", "missing", "coordinates")}
    options["inputs"] = stored.get("inputs") or list(wanted)
    options["input_coordinates"] = coordinates if named else stored.get("input_coordinates")
    source = source_from(options)
    source = replace(source, text=replace(text, missing=source.text.missing))
    contents = open_contents(item, source.text, log, source.wanted)
    values, places = {}, {}
    for name in source.inputs:
        own = source.coordinates_of(name)
        labels = own or source.coordinates or names.shown(axes)
        labels = [] if labels == ["none"] else labels
        held = [label for label in labels if named or selection.choose(contents, label)]
        key = contents.names[0] if files.suffix(item) == ".npy" and len(wanted) == 1 else name
        tabled = isinstance(contents, Table)
        if not held and (contents.find(key) if tabled else contents.keyed):  # On the usual points.
            plain = selection.load(contents, [(selection.require(contents, key), "value")], log)
            (array,) = screening.without_markers(plain, source.text.missing, log)
            units.check(name, array.unit, units.expected(name, about.units), item)
            values[contents.short(name)] = array.values
            continue
        asked = replace(source, values=[name], coordinates=labels if tabled else held, beside={})
        readings = readings_of(item, contents, asked, Log())
        points = [
            clocks.counted(a, about.clocks, {}, log, by_run=True) for a in readings.coordinates
        ]
        for array in readings.all():
            units.check(array.name, array.unit, units.expected(array.name, about.units), item)
        for array in screening.without_markers(readings.values, source.text.missing, log):
            one = as_input(array, points, slice(None), gaps=False)
            values[array.name], places[array.name] = one.values, one.coordinates
    return values, (places or None) if named or coordinates is None else coordinates


def as_numbers(
    what: str, arrays: Sequence[Array], wanted: Sequence[str], levels: Levels, known: clocks.Clocks
) -> np.ndarray:
    """A column for each wanted name, with words as their places and time stamps as seconds."""
    if len(arrays) != len(wanted):
        raise InputError(f"{what} has {len(arrays)} columns, but the model needs {len(wanted)}.")
    columns = []
    for name, array in zip(wanted, arrays, strict=True):
        column = clocks.in_seconds(replace(array, name=name), known)
        if array.words is not None and not np.isnan(column).any():
            column = word_codes(name, np.array(array.words)[column.astype(int)], levels[name])
        if np.iscomplexobj(column):
            raise InputError(f"{what}: {name} must be real numbers.")
        columns.append(column)
    try:
        table = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
    except ValueError:
        raise InputError(f"{what}: {', '.join(wanted)} differ in length.") from None
    return in_order(what, table, wanted)


def in_order(what: str, array: np.ndarray, wanted: Sequence[str]) -> np.ndarray:
    """An unnamed array as (rows, len(wanted)), turned if only that fits."""
    table = np.atleast_2d(array)
    if table.ndim == 2 and table.shape[1] != len(wanted):
        table = table.T
    if table.shape[1:] != (len(wanted),) or not len(table):
        raise InputError(
            f"{what} has shape {array.shape}, but the model needs rows of {len(wanted)}: "
            f"{', '.join(wanted)}."
        )
    require_finite(what, table)
    return table


def _warn(log: Log) -> None:
    for note in log.notes:
        warn_caller(f"{note}.", UserWarning)


def _inline(text: str, wanted: Sequence[str], stated: units.Units | None) -> list[str]:
    pairs = re.findall(r"\s*([^=]+?)\s*=([^,=]*)(?:,|$)", text)
    if len(pairs) != text.count("=") or not re.search(r"=[^,]+,?$", text):
        raise InputError(f"{text!r} is neither a file nor a list such as {wanted[0]}=1.5.")
    given = [names.as_known(name, wanted, stated, repr(text)) for name, _ in pairs]
    # A model calls `data.k` or `set/k` by the last part of its name.
    given = [n if names.matches(n, wanted) else re.split(r"[./]", n)[-1] for n in given]
    cells = dict(zip(names.locate(given, wanted, "The model", "input"), pairs, strict=True))
    for i, name in enumerate(wanted):
        if i not in cells:
            raise InputError(f"{text!r} has no value for {name!r}.")
    return [cells[i][1] for i in range(len(wanted))]
