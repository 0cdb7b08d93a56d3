"""What a Python caller passes as parameters, coordinates or values.

A named index, or a coordinate of xarray, is a column. In `fit(parameters, coordinates, values)`,
one of words or whole numbers only labels the rows. Values and groups are aligned by such labels,
also if transposed, and plain arrays follow the parameters' order. Labels that repeat and are in
another order are refused. So is a shuffled index beside pandas' default 0, 1, 2, which may or may
not be labels.
"""

import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from cvae_gprr.core import names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.lazy import ends_of
from cvae_gprr.core.records import Origin
from cvae_gprr.core.snapshots import Levels, Snapshots, from_arrays, real_array, word_codes
from cvae_gprr.io.reading.dataset import Data, require_differences, stated_units
from cvae_gprr.io.reading.formats import alignment, objects
from cvae_gprr.io.reading.formats.alignment import Rows
from cvae_gprr.io.reading.formats.kinds import as_array
from cvae_gprr.io.reading.formats.objects import Columns
from cvae_gprr.io.reading.large import arrays as large
from cvae_gprr.io.reading.layouts import clocks, groups, inputs, screening
from cvae_gprr.io.reading.named_arrays import Log, TextOptions
from cvae_gprr.io.reading.options import ROLES
from cvae_gprr.io.reading.requests import in_order, input_arrays


def as_data(
    read: Callable[..., Data],
    data: Any,
    roles: Sequence[Any],
    labels: Mapping[str, Any],
    known: clocks.Clocks,
    lots: Any = None,
    **more: Any,
) -> Data:
    """The arguments of `fit` or `evaluate`, whichever way they were given.

    Only `fit` has `labels`. `more` has `fidelity`, `inputs` and `input_coordinates`.
    """
    (parameters, coordinates, values), more = roles, {"groups": lots, **more}
    if isinstance(data, Data):
        if any(given is not None for given in (*roles, *labels.values())):
            raise InputError("These data have been read. Give their roles and names to read.")
        return replace(data, snapshots=_described(data.snapshots, more, Rows({}), None))
    if _are_names(values) or (values is None and data is not None):
        return read(data, **dict(zip(ROLES, roles, strict=True)), **labels, **more)
    if values is None or (data is not None and parameters is not None):
        raise InputError("Give parameters, coordinates and values, or a table and their names.")

    log = Log()
    found: clocks.Clocks = {}
    parameters, values = parameters if data is None else data, objects.plain(values)
    cases = _inputs("parameters", parameters, _dimensions(values), log)
    if isinstance(name := more.get("fidelity"), str):  # A column, which is then no parameter.
        cases = cases.with_levels([name] * (name in cases.levels))
        (i,) = names.locate([name], cases.labels, "parameters", "column")
        more["fidelity"], rest = cases.cells[i], [k for k in range(len(cases.cells)) if k != i]
        cases = replace(
            cases, labels=[cases.labels[k] for k in rest], cells=[cases.cells[k] for k in rest]
        )
    runs, points = cases.rows("parameters"), Columns([names.NO_COORDINATE], [np.zeros(1)])
    if coordinates is not None:
        points = _inputs("coordinates", _by_run(coordinates, runs), _dimensions(values), log)
        points = replace(points, stated={**points.stated, **objects.units_in(coordinates)})
    fields, has_axis = _fields(
        values, runs, None if coordinates is None else points.rows("coordinates")
    )
    table, words = _numbers("parameters", cases, known, found, log)
    places = _numbers("coordinates", points, known, found, log)[0]
    given = [labels.get(f"{kind}_names") for kind in ("parameter", "coordinate", "field")]
    own = [c.labels if all(c.labels) else None for c in (cases, points, fields)]
    chosen: list[Any] = [b if a is None else a for a, b in zip(given, own, strict=True)]
    snapshots = from_arrays(table, places, fields.cells[0], chosen[0], chosen[1], chosen[2], words)
    if not snapshots.shared_points and (snapshots.coordinates == snapshots.coordinates[0]).all():
        snapshots = replace(snapshots, coordinates=snapshots.coordinates[0])
    snapshots = _described(snapshots, more, runs, points)
    arrays = snapshots.parameters, snapshots.coordinates, snapshots.values
    stated = [
        str(unit)
        for c, array in zip((cases, points, fields), arrays, strict=True)
        for unit in np.resize(list(map(c.unit, c.labels)), array.shape[-1])
    ]
    own_units, worded = stated_units(snapshots, stated), list(snapshots.levels)
    source = {"inputs": list(more["inputs"])} if isinstance(more.get("inputs"), Mapping) else {}
    about = Origin(source, clocks=found, words=worded, units=own_units, field_axis=has_axis)
    snapshots, named = _without_failed(snapshots, log), (bool(own[1]), bool(own[2]))
    data = Data(snapshots, log.notes, about, chosen[0] is not None, named_columns=named)
    return require_differences(data) if labels else data


def as_table(
    what: str,
    table: Any,
    wanted: Sequence[str],
    levels: Levels,
    known: clocks.Clocks,
    stated: units.Units | None = None,
) -> np.ndarray:
    """In the model's order, with words as their places among `levels`."""
    if columns := _columns(what, table, wanted, levels, known, stated):
        table = _side_by_side(what, [real_array(what, column) for column in columns])
    return np.ascontiguousarray(in_order(what, real_array(what, table), wanted))


def as_tensor(
    what: str,
    table: Any,
    wanted: Sequence[str],
    levels: Levels,
    known: clocks.Clocks,
    stated: units.Units | None = None,
) -> Any:
    """`as_table` as a `Tensor`, through which gradients reach every tensor in `table`."""
    import torch

    from cvae_gprr.core.tensors import Tensor

    try:
        if columns := _columns(what, table, wanted, levels, known, stated):
            tensor = torch.column_stack(
                torch.broadcast_tensors(*(_tensor(what, c) for c in columns))
            )
        else:
            tensor = _tensor(what, table)
    except RuntimeError as error:
        raise InputError(f"The shapes in {what} do not fit together: {error}") from None
    shape = in_order(what, Tensor(tensor).numbers, wanted).shape
    tensor = torch.atleast_2d(tensor)
    return Tensor(tensor if tensor.shape == shape else tensor.T)


def _described(
    snapshots: Snapshots, more: Mapping[str, Any], runs: Rows, points: Columns | None
) -> Snapshots:
    """With the groups, the fidelity and the inputs among `more`."""
    count = len(snapshots.values)
    for tag in groups.ROLES:
        if (given := more.get(tag)) is None:
            continue
        if isinstance(given, str) and runs.labels.get(given) is None:
            if tag == "fidelity":
                raise InputError("These data have been read. Name their fidelity to read.")
            (place,) = names.locate([given], snapshots.parameter_names, "The data", "parameter")
            given = snapshots.parameters[:, place]
        labels = {
            tag: groups.labels_of(
                tag, runs.labels[given] if isinstance(given, str) else given, runs
            )
        }
        found = groups.for_runs(labels, count, "the data")[0].values
        snapshots = replace(snapshots, **{tag: groups.codes(found) if tag == "groups" else found})  # type: ignore[arg-type]
    axes = snapshots.coordinate_names
    default = snapshots.coordinates if names.shown(axes) else None
    along = points.rows("coordinates") if points else Rows({})
    given = more.get("inputs"), more.get("input_coordinates")
    for name, (values, places, called) in input_arrays(*given, axes, runs, along).items():
        if len(values) != count:
            raise InputError(f"The input {name} has {len(values):,} rows, for {count:,} runs.")
        one = inputs.checked(name, values, places, default)
        snapshots = inputs.attached(snapshots, name, one, called, points.labels if points else axes)
    return snapshots


def _without_failed(snapshots: Snapshots, log: Log) -> Snapshots:
    kept, labels = ~np.isnan(ends_of(snapshots.values)).all((1, 2)), snapshots.parameter_names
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


def _dimensions(values: Any) -> list[str]:
    """The named axes of the values. No list of parameters or coordinates lies along one."""
    arrays = values.values() if isinstance(values, Mapping) else [values]
    return [name for array in arrays for keys in alignment.keys_of(array) for name in keys]


def _by_run(coordinates: Any, runs: Rows) -> Any:
    """Where each run has its own points, those are in the order of the runs."""

    def ordered(array: Any, axes: int) -> Any:
        keys = alignment.keys_of(array)
        if len(keys) == axes and any(alignment.belongs(own, runs) for own in keys):
            return alignment.arranged(array, runs, None, "coordinates")
        return array

    if alignment.is_xarray(coordinates) and getattr(coordinates, "ndim", 0) == 3:
        coordinates = objects.split_labelled(coordinates, (), list(runs.labels))
    if not isinstance(coordinates, Mapping):
        return ordered(coordinates, 3)
    found = {name: ordered(array, 2) for name, array in coordinates.items()}
    return found if any(isinstance(array, np.ndarray) for array in found.values()) else coordinates


def _inputs(what: str, table: Any, rows: Sequence[str], log: Log) -> Columns:
    """For a fit. A plain array is one column without a name, whatever its shape."""
    if table is None:
        return Columns([], [])
    if (columns := objects.columns_of(table, rows=rows)) is None:
        if what == "parameters" and (mixed := _mixed(table)) is not None:
            cells = list(mixed.reshape(len(mixed), -1).T)
            return Columns([""] * len(cells), cells)
        return _Whole(
            [""],
            [real_array(what, table)],
            stated={"": objects.unit_in(table)},
        )
    # Whole numbers and words in an index are taken to label the rows, and fractions to be data.
    levels = columns.levels
    measured = [n for n, x in levels.items() if x.dtype.kind == "f" and (x % 1).any()]
    measured = list(levels) if not columns.labels else measured * columns.named
    if unused := [name for name in levels if name not in measured]:
        log.note(f"not among the {what}, since an index only labels them: {names.listed(unused)}")
    return columns.with_levels(measured)


class _Whole(Columns):
    """An array that has not been taken apart."""


def _numbers(
    what: str, table: Columns, known: clocks.Clocks, found: clocks.Clocks, log: Log
) -> tuple[Any, dict[int, Sequence[str]]]:
    """For a fit: the table, and the words of its columns."""
    if isinstance(table, _Whole):
        return table.cells[0], {}
    if not table.cells:
        return None, {}
    role: Any = what.removesuffix("s")
    arrays = []
    for i, (name, column) in enumerate(zip(table.labels, table.cells, strict=True)):
        array = as_array(name or f"{what}[{i}]", column, role, TextOptions(), log)
        arrays.append(clocks.counted(array, known, found, log, by_run=role == "coordinate"))
    words = {i: array.words for i, array in enumerate(arrays) if array.words}
    return _side_by_side(what, [real_array(what, a.values) for a in arrays]), words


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


def _fields(values: Any, runs: Rows, points: Rows | None) -> tuple[Columns, bool]:
    """The values as one array with the names of its fields, and whether it came with that axis."""

    def numbers(name: str, array: Any) -> Any:
        array = alignment.arranged(objects.plain(array), runs, points, "values")
        return as_array(name, array, "value", TextOptions(), Log()).values

    def spilled(items: Sequence[tuple[str, Any]]) -> Any:
        order = partial(alignment.arranged, runs=runs, points=points, what="values", lazy=True)
        return points is not None and large.given([array for _, array in items], order)

    full = 2 if points is None else 3
    has_axis = getattr(values, "ndim", 0) == full
    if has_axis and alignment.is_xarray(values):
        axes = dict(zip(values.dims, alignment.keys_of(values), strict=True))
        taken = [d for d in axes if any(alignment.belongs(axes[d], r) for r in (runs, points) if r)]
        values = objects.split_labelled(values, (), taken or values.dims[:1])
    elif has_axis and alignment.is_pandas(values):
        turned = [alignment.belongs(keys, runs) for keys in alignment.keys_of(values)]
        values = values.T if turned == [False, True] else values
    in_columns = has_axis and alignment.is_pandas(values)
    if (isinstance(values, Mapping) and values) or (
        in_columns and objects.name_of(values.columns[0], "")
    ):
        items = [(objects.name_of(key), array) for key, array in values.items()]
        array = spilled(items) or _side_by_side("values", [numbers(*item) for item in items])
        has_axis |= len(items) > 1
    else:
        items = [(objects.name_of(getattr(values, "name", None), ""), values)]
        array = (whole := spilled(items)) or (
            numbers("values", values)
            if alignment.keys_of(values) or not hasattr(values, "ndim")
            else values
        )
        has_axis = array.shape[2] > 1 or has_axis if whole else array.ndim == full
        items = [("", values)] if has_axis else items
    labels = [name for name, _ in items]
    stated = {name: objects.unit_in(own) for name, own in items}
    if getattr(array.dtype, "kind", "") == "c":
        array = np.asarray(array) if has_axis or isinstance(values, Mapping) else array[..., None]
        stems = labels if all(labels) else names.numbered("u", array.shape[-1])
        labels = [f"{stem}_{part}" for stem in stems for part in ("real", "imag")]
        stated = {n: units.of(n[:-5]) or stated.get(n[:-5], stated.get("", "")) for n in labels}
        pair = [array.real, np.where(np.isnan(array), np.nan, array.imag)]
        array, has_axis = np.stack(pair, -1).reshape(*array.shape[:-1], -1), True
    if points is None:
        array = np.atleast_1d(real_array("values", array))
        array = array.reshape(len(array), 1, -1)
    return _Whole(labels, [array], stated=stated), has_axis


def _side_by_side(what: str, columns: Sequence[np.ndarray]) -> np.ndarray:
    try:
        return np.stack(np.broadcast_arrays(*map(np.atleast_1d, columns)), -1)
    except ValueError:
        shapes = ", ".join(str(column.shape) for column in columns)
        raise InputError(f"The shapes in {what} do not fit together: {shapes}.") from None


def _columns(
    what: str,
    table: Any,
    wanted: Sequence[str],
    levels: Levels,
    known: clocks.Clocks,
    stated: units.Units | None,
) -> list[Any]:
    """Empty for a plain array, which is taken by position."""
    columns = _by_name(what, table, wanted, stated)
    if not columns and any(name in levels for name in wanted):
        table = table.to_numpy() if hasattr(table, "to_numpy") else table
        table = table if hasattr(table, "__len__") and not isinstance(table, str) else [table]
        nested = isinstance(next(iter(table), None), list | tuple | np.ndarray)
        rows = np.reshape(table, (-1, 1)) if len(wanted) == 1 else table if nested else [table]
        if {len(row) for row in rows} != {len(wanted)}:
            raise InputError(f"{what} needs rows of {len(wanted)}: {', '.join(wanted)}.")
        columns = [list(column) for column in zip(*rows, strict=True)]
    if not columns:
        return []

    def converted(name: str, column: Any) -> Any:
        if name in levels:
            return word_codes(name, column, levels[name])
        if name in known and not _holds_tensor(column):
            array = as_array(name, column, "coordinate", TextOptions(), Log())
            return clocks.in_seconds(replace(array, name=name), known)
        return column

    return [converted(name, column) for name, column in zip(wanted, columns, strict=True)]


def _by_name(what: str, table: Any, wanted: Sequence[str], stated: units.Units | None) -> list[Any]:
    """The `wanted` columns of a labelled table, in the model's units. Empty if it has no names."""
    if type(table) is np.ndarray and not table.dtype.names:  # An optimiser calls this very often.
        return []
    table = objects.plain(table)
    if (given := objects.columns_of(table, wanted)) is None:
        for name in wanted:
            units.check(name, objects.unit_in(table), units.expected(name, stated), what)
        return []
    named, given = given.named, given.with_levels(list(given.levels))
    asked = [names.in_any_unit(name, given.labels) for name in wanted]
    found = any(name in given.labels for name in asked)
    if len(wanted) == getattr(table, "ndim", 0) == 1 and not (named and found):
        places = [-1]  # One Series for one input needs no name.
    elif named or found:
        places = names.locate(asked, given.labels, what, "column")
    else:
        return []
    for name, i in zip(wanted, places, strict=True):
        units.check(name, given.unit(given.labels[i]), units.expected(name, stated), what)
    return [given.cells[i] for i in places]


def _tensor(what: str, item: Any) -> Any:
    import torch

    if isinstance(item, torch.Tensor):
        return item.cpu().double()
    if _holds_tensor(item):
        return torch.stack([_tensor(what, part) for part in item])
    return torch.tensor(np.array(real_array(what, item), order="C"), device="cpu")


def _holds_tensor(item: Any) -> bool:
    if isinstance(item, list | tuple):
        return any(map(_holds_tensor, item))
    return "torch" in sys.modules and isinstance(item, sys.modules["torch"].Tensor)
