"""The readings of one run whose parameters are unknown, from a file, a table or arrays."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cvae_gprr.core import checks, names, units
from cvae_gprr.core.errors import InputError, warn_caller
from cvae_gprr.core.snapshots import real_array, require_finite
from cvae_gprr.io.reading import requests
from cvae_gprr.io.reading.arguments import as_table
from cvae_gprr.io.reading.dataset import Data
from cvae_gprr.io.reading.formats import alignment, objects
from cvae_gprr.io.reading.formats.opening import open_contents
from cvae_gprr.io.reading.layouts import clocks, screening, selection, separate, wide
from cvae_gprr.io.reading.layouts.single import read_single
from cvae_gprr.io.reading.named_arrays import Array, Contents, Log, Table
from cvae_gprr.io.reading.options import Source
from cvae_gprr.io.reading.read import source_from
from cvae_gprr.model.model import Model

OPTIONS = ("columns", "missing", "encoding", "decimal")


class Measurements(NamedTuple):
    points: np.ndarray
    """(P, m)"""
    values: np.ndarray
    """(P, fields), NaN where a field was not read."""


def measurements(
    model: Model, values: Any, coordinates: Any, options: Mapping[str, Any]
) -> Measurements:
    """`values` holds its own coordinates, or else they are given, or are the training points."""
    checks.known_keys("", options, OPTIONS)
    stored = model.about.source
    # Without a name, the readers take the coordinates from a mesh.
    axes = stored.get("coordinates", names.shown(model.coordinate_names) or ["none"])
    layout = {"coordinates": axes, "values": stored.get("values", list(model.fields))}
    source, log = source_from(layout | {"parameters": stored.get("parameters"), **options}), Log()
    values = os.fspath(values) if isinstance(values, os.PathLike) else values
    values = _in_order(model, objects.plain(values), coordinates, log)
    if isinstance(values, Data):
        values, coordinates = _one_run(values, model)
    elif isinstance(values, str):
        contents = open_contents(values, source.text, log, source.wanted)
        if _is_bare(contents, source):
            (array, *_) = separate.read_item(values, "value", source, log).arrays
            values = screening.without_markers([array], source.text.missing, log)[0].values
        else:
            values = contents
    elif _has_coordinates(values, model):
        values = open_contents(values, source.text, log)
    if not isinstance(values, Contents):
        found = _from_arrays(model, values, _points(model, coordinates, source))
    elif coordinates is None and not _holds_values_only(model, values):
        found = _from_contents(model, values, source, log)
    else:
        arrays = selection.load(values, [(c, "value") for c in _fields(model, values, source)], log)
        columns = _by_field(model, arrays, source, log)
        found = _from_arrays(model, columns, _points(model, coordinates, source))
    for note in log.notes:
        warn_caller(f"{note}.", UserWarning)
    read = ~np.isnan(found.values).all(1)
    if not read.any():
        raise InputError("There are no readings: every value is missing.")
    require_finite("values", found.values, np.isnan(found.values))
    require_finite("coordinates", found.points, np.broadcast_to(~read[:, None], found.points.shape))
    return Measurements(found.points[read], found.values[read])


def _in_order(model: Model, values: Any, coordinates: Any, log: Log) -> Any:
    """The index of readings either says where they are, or has to agree with what does."""
    fields, axes = list(model.fields), names.shown(model.coordinate_names)
    values = objects.split_labelled(values, fields, axes)
    if axes:
        values = objects.as_named(values, fields)
    if alignment.is_xarray(values):
        located = _are_among(axes, list(map(str, getattr(values, "variables", values.coords))))
        if coordinates is None and (located or len(values.dims) != 1):
            return values
    present = list(map(str, getattr(values, "data_vars", ())))
    given = objects.columns_of(values, [name for name in fields if _are_among([name], present)])
    if not (axes and given and given.index and _are_among(fields, given.labels)):
        return values
    order: Any = alignment.AS_GIVEN
    if coordinates is None and _are_among(axes, [*given.labels, *given.levels]):
        given = given.with_levels(list(given.levels))
    else:
        order = _order(model, given, coordinates, log)
    if alignment.is_pandas(values) and values.ndim == 2:
        return values.iloc[order]
    pairs = zip(given.labels, given.cells, strict=True)
    return {objects.with_unit(k, given.unit(k)): np.atleast_1d(cells)[order] for k, cells in pairs}


def _order(model: Model, given: objects.Columns, coordinates: Any, log: Log) -> Any:
    axes, known = model.coordinate_names, model.about.clocks
    columns = {}
    if not (known or isinstance(coordinates, str | os.PathLike)):  # Stamps are seconds by now.
        columns = dict(zip(axes, _points(model, coordinates, Source()).T, strict=True))
    rows = alignment.Rows(getattr(objects.columns_of(coordinates, axes), "index", {}), columns)
    if coordinates is None and not alignment.belongs(given.index, rows):
        if any(x is not None and x.dtype.kind in "fmM" for x in given.index.values()):
            raise InputError(
                "The readings have an index that is not at the training points. If it says where "
                f"they are, name it {names.listed(axes)}. If not, drop it."
            )
        if given.levels:
            log.note(f"The index {names.listed(list(given.levels))} of the readings is ignored")
    return alignment.order(given.index, rows, "The readings and the coordinates")


def _are_among(wanted: Sequence[str], labels: Sequence[str]) -> bool:
    return any(names.in_any_unit(name, labels) in labels for name in wanted)


def _one_run(data: Data, model: Model) -> tuple[Any, Any]:
    """Its values and its coordinates, by name where the names are the model's."""
    if len(data.values) > 1:
        raise InputError(f"The data hold {len(data.values):,} runs. Give the readings of one.")

    def labelled(table: np.ndarray, given: Sequence[str], known: Sequence[str]) -> Any:
        named = all(names.in_any_unit(name, known) in known for name in given)
        own = [names.in_any_unit(name, known) for name in given] if named else known
        for name, label in zip(own, given, strict=False):
            _check_unit(model, name, units.expected(label, data.about.units))
        return dict(zip(own, table.T, strict=True)) if named else table

    run = data.snapshots
    return (
        labelled(run.values[0], run.field_names, list(model.fields)),
        labelled(run.points(0), run.coordinate_names, model.coordinate_names),
    )


def _is_bare(contents: Contents, source: Source) -> bool:
    """Whether a file is one array without a name."""
    if isinstance(contents, Table):
        return not contents.named
    return len(contents.names) == 1 and not any(map(contents.find, source.values))


def _holds_values_only(model: Model, contents: Contents) -> bool:
    fields = sum(bool(contents.find(name)) for name in model.fields)
    located = names.shown(model.coordinate_names) and not contents.default_coordinates([])
    return bool(located) and isinstance(contents, Table) and fields == len(contents.names)


def _has_coordinates(values: Any, model: Model) -> bool:
    if hasattr(values, "coords"):
        return True
    if not (isinstance(values, Mapping) or hasattr(values, "columns")):
        return False
    labels = list(
        map(objects.name_of, [*values, *getattr(getattr(values, "index", 0), "names", ())])
    )
    if _are_among(model.coordinate_names, labels):
        return True
    return hasattr(values, "columns") and not _are_among(list(model.fields), labels)


def _check_unit(model: Model, name: str, unit: str) -> None:
    own = units.expected(name, model.about.units)
    units.check(name, unit, own, "The table of readings")


def _points(model: Model, coordinates: Any, source: Source) -> np.ndarray:
    wanted, known = model.coordinate_names, model.about.clocks
    stated = model.about.units
    if isinstance(coordinates, str | os.PathLike):
        return requests.read_columns(os.fspath(coordinates), wanted, {}, known, source.text, stated)
    return (
        model.points
        if coordinates is None
        else as_table("coordinates", coordinates, wanted, {}, known, stated)
    )


def _fields(model: Model, contents: Contents, source: Source) -> list[selection.Choice]:
    """Those that are there, as the training data named them or else as the model does."""
    for wanted in (selection.whole_names(source.values, contents), model.fields):
        if found := [choice for name in wanted if (choice := selection.choose(contents, name))]:
            return found
    raise contents.absent(next(iter(model.fields)))


def _from_contents(model: Model, contents: Contents, source: Source, log: Log) -> Measurements:
    def present(wanted: Sequence[str]) -> list[str]:
        return [n for n in selection.whole_names(wanted, contents) if selection.choose(contents, n)]

    own = names.shown(model.coordinate_names)
    asked = Source(
        present(source.parameters or model.parameter_names),
        own if own and len(present(own)) == len(own) else source.coordinates,
        present(source.values) or present(list(model.fields)) or _headed(contents, source.values),
        words=model.about.words,
        text=source.text,
    )
    readings = read_single(contents, asked, log)
    if readings.parameters:
        runs = len(np.unique(np.column_stack([a.values for a in readings.parameters]), axis=0))
        if runs > 1:
            raise InputError(f"{contents.where} holds {runs:,} runs. Give the readings of one.")
        given = names.listed([array.name for array in readings.parameters])
        log.note(f"The values of {given} in {contents.where} are ignored. Fix those that are known")
    if len(readings.coordinates) != len(own):
        raise InputError(f"{contents.where} needs the coordinates {names.listed(own)}.")
    for name, array in zip(own, readings.coordinates, strict=True):
        _check_unit(model, name, array.unit)
    known = model.about.clocks
    axes = [
        clocks.counted(Array(name, a.values, stamps=a.stamps), known, {}, log, by_run=True).values
        for name, a in zip(own, readings.coordinates, strict=True)
    ] or [model.points[0]]
    points = np.column_stack([np.broadcast_to(axis, readings.shape).ravel() for axis in axes])
    columns = _by_field(model, readings.values, source, log)
    return _from_arrays(model, columns, points.astype(float))


def _by_field(
    model: Model, arrays: Sequence[Array], source: Source, log: Log
) -> dict[str, np.ndarray]:
    fields = screening.without_markers(arrays, source.text.missing, log)
    labels = [array.name for array in fields]
    if len(source.values) == len(model.fields):  # The fit may have renamed them.
        labels = [dict(zip(source.values, model.fields, strict=True)).get(n, n) for n in labels]
    if len(labels) == len(model.fields) and not _are_among(labels, list(model.fields)):
        labels = list(model.fields)
    for name, array in zip(labels, fields, strict=True):
        _check_unit(model, names.in_any_unit(name, list(model.fields)), array.unit)
    return {name: array.values.ravel() for name, array in zip(labels, fields, strict=True)}


def _headed(contents: Contents, fields: Sequence[str]) -> Sequence[str]:
    """The fields that a wide table has, under headings such as `u(0.5)`. If none, all."""
    if not isinstance(contents, Table):
        return fields
    found = [f for f in fields if any(h.stem for h in wide.headings(contents, [], [], [f]))]
    return found or fields


def _from_arrays(model: Model, values: Any, points: np.ndarray) -> Measurements:
    fields = list(model.fields)
    if isinstance(name := getattr(values, "name", None), str) and _are_among([name], fields):
        values = {name: values}
    if not (hasattr(values, "keys") and all(isinstance(key, str) for key in dict(values))):
        parts = list(_real_parts("values", values).values())
        shape = len(points), len(fields) // len(parts)
        if np.squeeze(parts[0]).shape != tuple(size for size in shape if size != 1):
            raise InputError(
                f"values has shape {parts[0].shape}, but needs a row for each of {len(points):,} "
                f"coordinates and a column for each of: {names.listed(fields)}."
            )
        return Measurements(points, np.stack(parts, -1).reshape(len(points), -1))
    columns = {k: v for item in dict(values).items() for k, v in _real_parts(*item).items()}
    table = np.full((len(points), len(fields)), np.nan)
    own = [
        names.as_known(name, fields, model.about.units, "The table of readings") for name in columns
    ]
    places = names.locate(own, fields, "The model", "field")
    for place, (name, column) in zip(places, columns.items(), strict=True):
        if column.size != len(points):
            raise InputError(f"{name} has {column.size:,} values for {len(points):,} coordinates.")
        table[:, place] = column.ravel()
    return Measurements(points, table)


def _real_parts(name: str, values: Any) -> dict[str, np.ndarray]:
    if getattr(getattr(values, "dtype", None), "kind", "") != "c":
        return {name: real_array(name, values)}
    values = np.asarray(values)
    imaginary = np.where(np.isnan(values), np.nan, values.imag)
    return {f"{name}_real": values.real, f"{name}_imag": imaginary}
