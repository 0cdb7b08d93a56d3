"""A user's data, in whichever of the supported forms, as snapshots."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PureWindowsPath

import numpy as np

from cvae_gprr.core import checks, limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.progress import progress
from cvae_gprr.core.snapshots import Snapshots, from_arrays
from cvae_gprr.io import arrays, files, layout, meshes, observations
from cvae_gprr.io.rows import TextOptions
from cvae_gprr.io.tables import Table, open_table


@dataclass(frozen=True)
class Source:
    """Where the data are. Each list holds columns or keys of `data`, or else files."""

    data: str | None
    parameters: Sequence[str]
    coordinates: Sequence[str]
    values: Sequence[str]
    files: str | None = None
    """The column of `data` that names one file per run."""
    axes: Sequence[str] | None = None
    stacked: str | None = None
    parameter_names: Sequence[str] | None = None
    coordinate_names: Sequence[str] | None = None
    field_names: Sequence[str] | None = None
    text: TextOptions = field(default_factory=TextOptions)


@dataclass(frozen=True)
class Loaded:
    snapshots: Snapshots
    mesh: meshes.Mesh | None = None
    notes: Sequence[str] = ()
    """What the reader decided or left aside, for the user to check."""
    named_parameters: bool = True
    """Whether the parameters' names come from the user rather than from their positions."""


@dataclass(frozen=True)
class Array:
    name: str
    values: np.ndarray
    header: list[str] | None = None

    def names(self, count: int) -> list[str]:
        if self.header and len(self.header) == count == self.values.shape[1]:
            return self.header
        return names.numbered(self.name, count)


def read_snapshots(source: Source) -> Loaded:
    for flag, items in (("--parameters", source.parameters), ("--values", source.values)):
        if not items:
            raise InputError(f"{flag} is needed: columns or keys of the data file, or files.")
    if source.stacked is not None:
        checks.one_of("stacked", source.stacked, layout.STACKINGS)
    path, sheet = files.split_key(source.data or "")
    if source.data is None or files.suffix(path) in files.ARCHIVES:
        return _separate_arrays(source, path if source.data else None)
    if files.suffix(path) in (".npy", *files.MESHES):
        raise InputError(
            f"{path} cannot hold a whole data set. Pass arrays as --parameters, --coordinates and "
            "--values, or a table that names one mesh per run."
        )
    wanted = [*source.parameters, *source.coordinates, *source.values]
    table = open_table(path, source.text, wanted=wanted, sheet=sheet)
    column = _file_column(table, source)
    return _long_table(source, table) if column is None else _file_per_run(source, table, column)


def run_files(source: Source) -> list[Path]:
    """The files that the data name, if they are a table with one file per run."""
    path, sheet = files.split_key(source.data or "")
    if source.data is None or files.suffix(path) in (".npy", *files.ARCHIVES, *files.MESHES):
        return []
    wanted = [*source.parameters, *source.coordinates, *source.values]
    table = open_table(path, source.text, wanted=wanted, sheet=sheet)
    column = _file_column(table, source)
    listed = [] if column is None else table.text(column)
    return [path.parent / PureWindowsPath(name).as_posix() for name in listed]


def read_array(item: str, options: TextOptions, archive: Path | None = None) -> Array:
    """The array that `item` names: a file, `file:key`, or a key of `archive`."""
    path, key = files.split_key(item)
    if archive is not None and not (files.suffix(path) in files.KNOWN and path.exists()):
        path, key = archive, item
    if files.suffix(path) == ".npy":
        return Array(path.stem, arrays.read_npy(path))
    if files.suffix(path) in files.ARCHIVES:
        name, values = arrays.read_key(path, key)
        return Array((key or name).rpartition("/")[2], values)
    if files.suffix(path) in files.MESHES:
        points = meshes.read_mesh(path)[0].points
        return Array(path.stem, points, list(meshes.AXES))
    table = open_table(path, options, sheet=key)
    # pandas writes its row labels as a first column without a name.
    columns = [i for i in range(table.width) if table.header is None or table.header[i]]
    header = table.header and [table.header[i] for i in columns]
    return Array(path.stem, table.numbers(columns, gaps=columns), header)


def _finish(
    source: Source, data: Sequence[np.ndarray], labels: Sequence[Sequence[str]]
) -> Snapshots:
    given = (source.parameter_names, source.coordinate_names, source.field_names)
    parameters, coordinates, values = data
    chosen = (a or b for a, b in zip(given, labels, strict=True))
    return from_arrays(parameters, coordinates, values, *chosen)


def _blank_out(values: np.ndarray, source: Source) -> np.ndarray:
    marker = source.text.missing
    return values if marker is None else np.where(values == marker, np.nan, values)


def _require_coordinates(source: Source) -> None:
    if not source.coordinates:
        raise InputError("--coordinates is needed: columns or keys of the data file, or files.")


def _long_table(source: Source, table: Table) -> Loaded:
    _require_coordinates(source)
    labels = [source.parameters, source.coordinates, source.values]
    columns = table.locate([name for group in labels for name in group])
    numbers = table.numbers(columns, gaps=columns[-len(source.values) :])
    parameters, coordinates, values = np.split(numbers, np.cumsum([*map(len, labels[:2])]), axis=1)
    data = observations.group(parameters, coordinates, _blank_out(values, source))
    unused = [name for i, name in enumerate(table.header or []) if i not in columns and name]
    notes = [f"columns not used: {', '.join(unused)}"] if unused else []
    return Loaded(_finish(source, data, labels), notes=notes)


def _separate_arrays(source: Source, archive: Path | None) -> Loaded:
    _require_coordinates(source)
    groups = [
        [read_array(item, source.text, archive) for item in items]
        for items in (source.parameters, source.coordinates, source.values)
    ]
    parameters, coordinates, values = ([array.values for array in group] for group in groups)
    values = [_blank_out(array, source) for array in values]
    length = values[0].size
    long = all(array.size == length == max(array.shape, default=1) for array in values) and all(
        array.shape[:1] == (length,) or array.shape == (1, length)
        for array in parameters + coordinates
    )
    notes: list[str] = []
    data: Sequence[np.ndarray]
    if long:
        parts = [
            [a.reshape(length, -1) for a in part] for part in (parameters, coordinates, values)
        ]
        data = observations.group(*map(np.hstack, parts))
    else:
        *parts, notes = layout.arrange(
            parameters, coordinates, values, axes=source.axes, stacked=source.stacked
        )
        limits.check_shape("The data set", (sum(array.size for array in parts[2]),))
        data = tuple(p[0] if len(p) == 1 else np.concatenate(p, axis=-1) for p in parts)
    groups[2] = [replace(array, header=None) for array in groups[2]]
    labels = [
        [name for a, p in zip(group, part, strict=True) for name in a.names(p.shape[-1])]
        for group, part in zip(groups, parts, strict=True)
    ]
    path = files.split_key(source.coordinates[0])[0]
    mesh = meshes.read_mesh(path)[0] if files.suffix(path) in files.MESHES else None
    named = bool(source.parameter_names) or all(array.header for array in groups[0])
    return Loaded(_finish(source, data, labels), mesh, notes, named)


def _file_column(table: Table, source: Source) -> int | None:
    if source.files is not None:
        return table.locate([source.files])[0]
    if table.header is None or all(map(table.has, source.values)):
        return None
    cells = table.first[1]
    found = [i for i, cell in enumerate(cells) if files.suffix(cell.strip()) in files.KNOWN]
    if len(found) > 1:
        raise InputError(f"{table.path} has several columns of files. Pick one with --files.")
    return found[0] if found else None


def _file_per_run(source: Source, table: Table, column: int) -> Loaded:
    parameters = table.numbers(table.locate(source.parameters))
    limits.check_count("snapshots", len(parameters), limits.MAX_SNAPSHOTS)
    runs: list[tuple[np.ndarray, np.ndarray]] = []
    mesh, axes, fields = None, source.coordinates, source.values
    for name in progress(table.text(column), "Reading runs"):
        if not name:
            raise InputError(f"{table.path}: run {len(runs) + 1} names no file.")
        path = table.path.parent / PureWindowsPath(name).as_posix()
        if files.suffix(path) in files.MESHES:
            axes = source.coordinates or meshes.AXES
            found, columns = meshes.read_mesh(path, source.values)
            mesh, fields = mesh or found, list(columns)
            runs.append(
                (meshes.mesh_coordinates(path, found, axes), np.stack([*columns.values()], 1))
            )
        else:
            _require_coordinates(source)
            run = open_table(path, source.text, wanted=[*axes, *fields])
            indices = run.locate([*axes, *fields])
            numbers = run.numbers(indices, gaps=indices[len(axes) :])
            runs.append((numbers[:, : len(axes)], numbers[:, len(axes) :]))
        points, values = runs[-1]
        if np.isinf(values).any() or not np.isfinite(points).all():
            raise InputError(f"{path} holds an infinite value or an undefined point.")
        if values.shape[1] != runs[0][1].shape[1]:
            raise InputError(f"{path} has other components than the first run's file.")
        limits.check_shape("The data set", (len(parameters), *values.shape))

    if all(np.array_equal(points, runs[0][0]) for points, _ in runs):
        data = (parameters, runs[0][0], _blank_out(np.stack([v for _, v in runs]), source))
    else:
        mesh = None
        points, values = (np.vstack(part) for part in zip(*runs, strict=True))
        rows = np.repeat(parameters, [len(run) for run, _ in runs], axis=0)
        data = observations.group(rows, points, _blank_out(values, source))
    return Loaded(_finish(source, data, [source.parameters, axes, fields]), mesh)
