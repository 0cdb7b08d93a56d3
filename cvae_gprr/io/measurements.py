"""The readings of one run whose parameters are unknown, from a file, a table or arrays."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cvae_gprr.core import checks, names
from cvae_gprr.core.errors import InputError, warn_caller
from cvae_gprr.core.snapshots import real_array, require_finite
from cvae_gprr.io import queries
from cvae_gprr.io.contents import Array, Contents, Log, Table
from cvae_gprr.io.data import Data
from cvae_gprr.io.inputs import as_table
from cvae_gprr.io.layouts import clocks, screening, selection, separate, wide
from cvae_gprr.io.layouts.single import read_single
from cvae_gprr.io.readers.formats import open_contents
from cvae_gprr.io.reading import source_from
from cvae_gprr.io.source import Source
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
    stored = model.about.get("source", {})
    # Without a name, the readers take the coordinates from a mesh.
    axes = stored.get("coordinates", names.shown(model.coordinate_names) or ["none"])
    layout = {"coordinates": axes, "values": stored.get("values", list(model.fields))}
    source, log = source_from(layout | {"parameters": stored.get("parameters"), **options}), Log()
    values = os.fspath(values) if isinstance(values, os.PathLike) else values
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
        arrays = screening.without_markers(arrays, source.text.missing, log)
        columns = {array.name: array.values for array in arrays}
        found = _from_arrays(model, columns, _points(model, coordinates, source))
    for note in log.notes:
        warn_caller(f"{note}.", UserWarning)
    read = ~np.isnan(found.values).all(1)
    if not read.any():
        raise InputError("There are no readings: every value is missing.")
    require_finite("values", found.values, np.isnan(found.values))
    require_finite("coordinates", found.points, np.broadcast_to(~read[:, None], found.points.shape))
    return Measurements(found.points[read], found.values[read])


def _one_run(data: Data, model: Model) -> tuple[Any, Any]:
    """Its values and its coordinates, by name where the names are the model's."""
    if len(data.values) > 1:
        raise InputError(f"The data hold {len(data.values):,} runs. Give the readings of one.")

    def labelled(table: np.ndarray, given: Sequence[str], known: Sequence[str]) -> Any:
        named = all(names.matches(name, known) for name in given)
        return dict(zip(given, table.T, strict=True)) if named else table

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
    labels = list(map(str, values))
    if any(names.matches(name, labels) for name in model.coordinate_names):
        return True
    return hasattr(values, "columns") and not any(names.matches(f, labels) for f in model.fields)


def _points(model: Model, coordinates: Any, source: Source) -> np.ndarray:
    wanted, known = model.coordinate_names, model.about.get("clocks", {})
    if isinstance(coordinates, str | os.PathLike):
        return queries.read_columns(os.fspath(coordinates), wanted, {}, known, source.text)
    return (
        model.points
        if coordinates is None
        else as_table("coordinates", coordinates, wanted, {}, known)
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
        words=model.about.get("words", ()),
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
    known = model.about.get("clocks", {})
    axes = [
        clocks.counted(Array(name, a.values, stamps=a.stamps), known, {}, log, by_run=True).values
        for name, a in zip(own, readings.coordinates, strict=True)
    ] or [model.points[0]]
    points = np.column_stack([np.broadcast_to(axis, readings.shape).ravel() for axis in axes])
    fields = screening.without_markers(readings.values, source.text.missing, log)
    labels = [array.name for array in fields]
    if len(source.values) == len(model.fields):  # The fit may have renamed them.
        labels = [dict(zip(source.values, model.fields, strict=True)).get(n, n) for n in labels]
    if len(labels) == len(model.fields) and not names.matches(labels[0], list(model.fields)):
        labels = list(model.fields)
    columns = {name: array.values.ravel() for name, array in zip(labels, fields, strict=True)}
    return _from_arrays(model, columns, points.astype(float))


def _headed(contents: Contents, fields: Sequence[str]) -> Sequence[str]:
    """The fields that a wide table has, under headings such as `u(0.5)`. If none, all."""
    if not isinstance(contents, Table):
        return fields
    found = [f for f in fields if any(h.stem for h in wide.headings(contents, [], [], [f]))]
    return found or fields


def _from_arrays(model: Model, values: Any, points: np.ndarray) -> Measurements:
    fields = list(model.fields)
    if isinstance(name := getattr(values, "name", None), str) and names.matches(name, fields):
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
    places = names.locate(list(columns), fields, "The model", "field")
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
