"""What a Python caller passes as parameters, coordinates or values."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.parts import numbers_in
from cvae_gprr.core.snapshots import Levels, Snapshots, from_arrays, real_array, word_codes
from cvae_gprr.io.contents import Log, TextOptions
from cvae_gprr.io.data import Data
from cvae_gprr.io.layouts import clocks, groups, screening
from cvae_gprr.io.queries import in_order
from cvae_gprr.io.readers.kinds import as_array
from cvae_gprr.io.source import ROLES


def as_data(
    read: Callable[..., Data],
    data: Any,
    roles: Sequence[Any],
    labels: Mapping[str, Any],
    known: clocks.Clocks,
    lots: Any = None,
) -> Data:
    """The arguments of `fit` or `evaluate`, whichever way they were given."""
    parameters, coordinates, values = roles
    if isinstance(data, Data):
        if any(given is not None for given in (*roles, *labels.values())):
            raise InputError("These data have been read. Give their roles and names to read.")
        return data if lots is None else replace(data, snapshots=_grouped(data.snapshots, lots))
    if _are_names(values) or (values is None and data is not None):
        return read(data, **dict(zip(ROLES, roles, strict=True)), **labels, groups=lots)
    if (data is None) == (parameters is None):
        raise InputError("Give parameters, coordinates and values, or a table and their names.")

    log = Log()
    found: clocks.Clocks = {}
    cases, case_names, words = _numbers(
        "parameters", parameters if data is None else data, known, found, log
    )
    fields, field_names, has_axis = _fields(values, scalar=coordinates is None)
    points: Any = np.zeros(1)
    axis_names: list[str] | None = [names.NO_COORDINATE]
    if coordinates is not None:
        points, axis_names, _ = _numbers("coordinates", coordinates, known, found, log)
    given = [labels.get(f"{kind}_names") for kind in ("parameter", "coordinate", "field")]
    own = case_names, axis_names, field_names
    chosen: list[Any] = [b if a is None else a for a, b in zip(given, own, strict=True)]
    snapshots = from_arrays(cases, points, fields, chosen[0], chosen[1], chosen[2], words)
    snapshots = _without_failed(snapshots if lots is None else _grouped(snapshots, lots), log)
    about = {"field_axis": has_axis, "clocks": found, "words": list(snapshots.levels)}
    return Data(snapshots, log.notes, about, chosen[0] is not None)


def as_table(
    what: str, table: Any, wanted: Sequence[str], levels: Levels, known: clocks.Clocks
) -> np.ndarray:
    """In the model's order, with words as their places among `levels`."""
    if columns := _columns(what, table, wanted, levels, known):
        table = _side_by_side(what, [real_array(what, column) for column in columns])
    return np.ascontiguousarray(in_order(what, real_array(what, table), wanted))


def as_tensor(
    what: str, table: Any, wanted: Sequence[str], levels: Levels, known: clocks.Clocks
) -> torch.Tensor:
    """`as_table`, through which gradients reach every tensor in `table`."""
    try:
        if columns := _columns(what, table, wanted, levels, known):
            tensor = torch.column_stack(
                torch.broadcast_tensors(*(_tensor(what, c) for c in columns))
            )
        else:
            tensor = _tensor(what, table)
    except RuntimeError as error:
        raise InputError(f"The shapes in {what} do not fit together: {error}") from None
    shape = in_order(what, numbers_in(tensor), wanted).shape
    tensor = torch.atleast_2d(tensor)
    return tensor if tensor.shape == shape else tensor.T


def _grouped(snapshots: Snapshots, lots: Any) -> Snapshots:
    if isinstance(lots, str):
        (place,) = names.locate([lots], snapshots.parameter_names, "The data", "parameter")
        labels = snapshots.parameters[:, place]
    else:
        labels = groups.for_runs(groups.labels_of(lots), len(snapshots.values), "the data").values
    return replace(snapshots, groups=groups.codes(labels))


def _without_failed(snapshots: Snapshots, log: Log) -> Snapshots:
    kept, labels = ~np.isnan(snapshots.values).all((1, 2)), snapshots.parameter_names
    if kept.all() or not kept.any():
        return snapshots
    screening.name_runs(~kept, snapshots.describe_case, screening.NO_READINGS, log)
    words = {labels.index(name): levels for name, levels in snapshots.levels.items()}
    cases, left, failed = screening.set_aside(snapshots.parameters, words, kept)
    rest, levels = snapshots.select(kept), {labels[i]: own for i, own in left.items()}
    lots = None if rest.groups is None else groups.codes(rest.groups)
    return replace(rest, parameters=cases, levels=levels, groups=lots, failed=failed)


def _are_names(given: Any) -> bool:
    items = given if isinstance(given, list | tuple) else [given]
    return bool(items) and all(
        isinstance(item, str) or hasattr(item, "__fspath__") for item in items
    )


def _labels(table: Any) -> list[str] | None:
    labels = list(table.keys()) if hasattr(table, "keys") else []
    return labels if labels and all(isinstance(label, str) for label in labels) else None


def _is_series(table: Any) -> bool:
    return hasattr(table, "iloc") and table.ndim == 1


def _numbers(
    what: str, table: Any, known: clocks.Clocks, found: clocks.Clocks, log: Log
) -> tuple[Any, list[str] | None, dict[int, Sequence[str]]]:
    """For a fit: the table, its names if it has any, and the words of its columns."""
    if _is_series(table):  # Its index labels the runs.
        columns, labels = [table], [table.name] if isinstance(table.name, str) else None
    elif hasattr(table, "iloc"):
        columns, labels = [column for _, column in table.items()], _labels(table)
    elif isinstance(table, Mapping) and table:
        columns, labels = list(table.values()), _labels(table)
    elif what == "parameters" and (mixed := _mixed(table)) is not None:
        columns, labels = list(mixed.reshape(len(mixed), -1).T), None
    else:
        return table, None, {}
    role: Any = what.removesuffix("s")
    arrays = []
    for i, column in enumerate(columns):
        name = labels[i] if labels else f"{what}[{i}]"
        array = as_array(name, column, role, TextOptions(), log)
        arrays.append(clocks.counted(array, known, found, log, by_run=role == "coordinate"))
    words = {i: array.words for i, array in enumerate(arrays) if array.words}
    return _side_by_side(what, [real_array(what, a.values) for a in arrays]), labels, words


def _mixed(table: Any) -> np.ndarray | None:
    """A list or an array that holds words."""
    if isinstance(table, list | tuple) or getattr(getattr(table, "dtype", 0), "kind", "") in (
        "O",
        "U",
    ):
        rows = [row if isinstance(row, list | tuple | np.ndarray) else [row] for row in table]
        if any(isinstance(cell, str) for row in rows[:1] for cell in row):
            return np.array(table, dtype=object)
    return None


def _fields(values: Any, *, scalar: bool) -> tuple[Any, list[str] | None, bool]:
    """The values, their names if they have any, and whether they came with an axis of fields."""
    labels = None
    if isinstance(values, Mapping) and values:
        labels = list(map(str, values))
        parts = [
            as_array(str(k), v, "value", TextOptions(), Log()).values for k, v in values.items()
        ]
        values = _side_by_side("values", parts)
        has_axis = len(labels) > 1
    elif scalar and hasattr(values, "iloc"):
        name = getattr(values, "name", None) if _is_series(values) else None
        labels = (
            ([name] if isinstance(name, str) else None) if _is_series(values) else _labels(values)
        )
        has_axis = values.ndim == 2
    else:
        if not hasattr(values, "ndim"):
            values = as_array("values", values, "value", TextOptions(), Log()).values
        has_axis = values.ndim == (2 if scalar else 3)
    if getattr(getattr(values, "dtype", None), "kind", "") == "c":
        values = np.asarray(values) if has_axis or labels else np.asarray(values)[..., None]
        stems = labels or names.numbered("u", values.shape[-1])
        labels = [f"{stem}_{part}" for stem in stems for part in ("real", "imag")]
        pair = [values.real, np.where(np.isnan(values), np.nan, values.imag)]
        values, has_axis = np.stack(pair, -1).reshape(*values.shape[:-1], -1), True
    if scalar:
        values = real_array("values", values)
        values = values.reshape(len(values), 1, -1)
    return values, labels, has_axis


def _side_by_side(what: str, columns: Sequence[np.ndarray]) -> np.ndarray:
    try:
        return np.stack(np.broadcast_arrays(*map(np.atleast_1d, columns)), -1)
    except ValueError:
        shapes = ", ".join(str(column.shape) for column in columns)
        raise InputError(f"The shapes in {what} do not fit together: {shapes}.") from None


def _columns(
    what: str, table: Any, wanted: Sequence[str], levels: Levels, known: clocks.Clocks
) -> list[Any]:
    """Empty for a plain array, which is taken by position."""
    labels = _labels(table)
    if _is_series(table) and len(wanted) == 1 and not names.matches(wanted[0], labels or []):
        columns = [table]  # Its index labels the cases.
    elif labels:
        columns = [table[labels[i]] for i in names.locate(wanted, labels, what, "column")]
    elif any(name in levels for name in wanted):
        table = table if hasattr(table, "__len__") and not isinstance(table, str) else [table]
        nested = isinstance(next(iter(table), None), list | tuple | np.ndarray)
        rows = np.reshape(table, (-1, 1)) if len(wanted) == 1 else table if nested else [table]
        if {len(row) for row in rows} != {len(wanted)}:
            raise InputError(f"{what} needs rows of {len(wanted)}: {', '.join(wanted)}.")
        columns = [list(column) for column in zip(*rows, strict=True)]
    else:
        return []

    def converted(name: str, column: Any) -> Any:
        if name in levels:
            return word_codes(name, column, levels[name])
        if name in known and not _holds_tensor(column):
            array = as_array(name, column, "coordinate", TextOptions(), Log())
            return clocks.in_seconds(replace(array, name=name), known)
        return column

    return [converted(name, column) for name, column in zip(wanted, columns, strict=True)]


def _tensor(what: str, item: Any) -> torch.Tensor:
    if isinstance(item, torch.Tensor):
        return item.cpu().double()
    if _holds_tensor(item):
        return torch.stack([_tensor(what, part) for part in item])
    return torch.tensor(np.array(real_array(what, item), order="C"), device="cpu")


def _holds_tensor(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return any(map(_holds_tensor, item))
    return isinstance(item, torch.Tensor)
