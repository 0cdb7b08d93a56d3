"""`read`: a user's data, in whichever of the supported forms, as snapshots."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from cvae_gprr.core import checks, names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.records import Origin
from cvae_gprr.core.rows import distinct
from cvae_gprr.core.snapshots import from_arrays
from cvae_gprr.io import files
from cvae_gprr.io.reading.dataset import Data, stated_units
from cvae_gprr.io.reading.formats import alignment
from cvae_gprr.io.reading.formats.opening import MESHES, format_of, open_contents, parts_of
from cvae_gprr.io.reading.layouts import clocks, groups, runs, screening, separate
from cvae_gprr.io.reading.layouts.observations import share_points
from cvae_gprr.io.reading.layouts.readings import Readings
from cvae_gprr.io.reading.layouts.single import read_single
from cvae_gprr.io.reading.named_arrays import Array, Contents, Log, Table, TextOptions
from cvae_gprr.io.reading.options import ROLES, Source, listed, markers

Names = str | Sequence[str] | None

LABELS = ("parameter_names", "coordinate_names", "field_names")
LAYOUT = ("files", "axes", "stacked", "words", "fill_down")
OPTIONS = (*ROLES, *LABELS, *LAYOUT, "groups", "columns", "missing", "encoding", "decimal")


def read(
    data: Any = None,
    *,
    parameters: Names = None,
    coordinates: Names = None,
    values: Names = None,
    groups: Any = None,
    files: str | None = None,
    axes: Names = None,
    stacked: str | None = None,
    columns: Names = None,
    words: Names = None,
    fill_down: bool = False,
    missing: float | str | Sequence[float | str] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    parameter_names: Names = None,
    coordinate_names: Names = None,
    field_names: Names = None,
) -> Data:
    """Read snapshots as `cvae-gprr fit` does. The options are its flags.

    Args:
        data: A file, a data frame, an xarray Dataset or a dictionary of arrays. Without one, the
            next three name files.
        parameters: The names of what changes from run to run.
        coordinates: Those of where or when a reading was taken. A mesh needs none, and `"none"`
            says that the outputs are scalars.
        values: Those of what was read.
        groups: The name of what labels the runs that are held out together, such as a lot. It may
            be a parameter too. Or the labels themselves, one for each row of parameters.
        files: The column that names one file per run, if several could.
        axes: Those of the values, such as `"points,snapshots"`, if their shape leaves it open.
        stacked: `blocks` or `interleaved`: how several fields share a row.
        columns: Names for the columns of a table without a header.
        words: Parameters that are labels, though some look like numbers.
        fill_down: An empty parameter or coordinate is that of the row above.
        missing: Numbers or words that mark a missing reading.
        encoding: Of text, such as `cp1251`.
        decimal: The decimal mark of text, `.` or `,`.
        parameter_names: Other names for the model to use, and likewise the last two.
    """
    return read_with(data, {key: value for key, value in locals().items() if key in OPTIONS}, {})


def read_like(
    about: Origin, labels: Sequence[Sequence[str]], data: Any, options: Mapping[str, Any]
) -> Data:
    """As the data of a model were read, which has these `labels` for the three roles."""
    checks.known_keys("", options, OPTIONS)
    own = dict(zip(ROLES, labels, strict=True))
    defaults = {**own, "coordinates": names.shown(labels[1]) or ["none"], **about.source}
    defaults |= {} if data is not None else dict.fromkeys(ROLES)
    given = {
        key: value for key, value in options.items() if value is not None and value is not False
    }
    chosen = defaults | given
    chosen["words"] = [*listed("words", chosen.get("words")), *about.words]
    found = read_with(data, chosen, about.clocks, check_words=False)
    for name in (name for group in labels for name in group):
        stated = found.about.units.get(name, "")
        units.check(name, stated, units.expected(name, about.units), "The data")
    return found


def files_read(data: str | None, options: Mapping[str, Any]) -> list[Path]:
    """Every file that the data come from, found without reading the runs."""
    source = source_from(options)
    items = [data or "", *source.parameters, *source.coordinates, *source.values]
    items.append(source.groups or "")
    with contextlib.suppress(InputError):  # Reading will say what is wrong.
        if data and format_of(files.split_key(data)[0]) not in MESHES:
            table = open_contents(data, source.text, Log(), source.wanted)
            if isinstance(table, Table) and (column := runs.file_column(table, source)) is not None:
                (listing,) = table.read([(column, "text")])
                order = listing.values[~np.isnan(listing.values)].astype(int)
                items += [runs.beside(table, (listing.words or [])[i]) for i in order]
    paths = [files.split_key(item)[0] for item in items if separate.is_file(item)]
    for path in list(paths):
        with contextlib.suppress(InputError):
            paths += filter(files.is_file, parts_of(path))
    return paths


def source_from(options: Mapping[str, Any], data: Any = None) -> Source:
    lists = {key: listed(key, options.get(key)) for key in (*ROLES, "axes", "words", "columns")}
    text = TextOptions(
        options.get("encoding"),
        options.get("decimal"),
        lists.pop("columns") or None,
        markers(options.get("missing")),
    )
    given = options.get("groups")
    named = isinstance(given, str | int | os.PathLike)
    return Source(
        lists["parameters"],
        lists["coordinates"],
        lists["values"],
        files=options.get("files"),
        axes=lists["axes"] or None,
        stacked=options.get("stacked"),
        words=lists["words"],
        fill_down=bool(options.get("fill_down")),
        text=text,
        groups=str(given) if named else None,
        labels=None if named or given is None else groups.labels_of(given, _runs_of(data)),
    )


def read_with(
    data: Any, options: Mapping[str, Any], known: clocks.Clocks, *, check_words: bool = True
) -> Data:
    source, log = source_from(options, data), Log()
    data = os.fspath(data) if isinstance(data, os.PathLike) else data
    for role in ("parameters", "values"):
        if not getattr(source, role):
            raise InputError(f"--{role} is needed: columns or keys of the data file, or files.")
    contents = None if data is None else open_contents(data, source.text, log, source.wanted)
    readings, named, lots = _grouped(data, contents, source, log)
    if check_words:
        present = [array.name for array in readings.parameters] + list(source.parameters)
        for word in source.words:
            if not names.matches(word, present):
                raise InputError(f"--words names {word!r}, which is not among the parameters.")
    labels = [listed(key, options.get(key)) or None for key in LABELS]
    found = finish(readings, source.text.missing, labels, known, log, lots)
    # What `evaluate` can reuse: the names of columns and keys, but not of this data set's files.
    roles = {role: list(getattr(source, role)) for role in ROLES}
    if lots is not None and not readings.coordinates:  # Without their labels, runs may repeat.
        roles["coordinates"] = ["none"]
    reused = {
        **{role: items for role, items in roles.items() if not (_separate(data, items))},
        **dict(zip(LABELS, labels, strict=True)),
        **{key: getattr(source, key) for key in LAYOUT},
        **{key: getattr(source.text, key) for key in ("columns", "missing")},
    }
    return replace(
        found,
        about=replace(found.about, source=reused),
        named_parameters=named or labels[0] is not None,
    )


def finish(
    readings: Readings,
    missing: Sequence[str],
    labels: Sequence[Any],
    known: clocks.Clocks,
    log: Log,
    lots: np.ndarray | None = None,
) -> Data:
    """Screen the values, count the time stamps, find the shared points, and check it all."""
    found: clocks.Clocks = {}
    parameters = [clocks.counted(a, known, found, log, by_run=False) for a in readings.parameters]
    coordinates = [clocks.counted(a, known, found, log, by_run=True) for a in readings.coordinates]
    coordinates = coordinates or [Array(names.NO_COORDINATE, np.zeros((1, 1)))]
    fields = screening.without_markers(readings.values, missing, log)
    for array in parameters:
        if not np.isfinite(array.values).all():
            run = int(np.isfinite(array.values).argmin()) + 1
            raise InputError(f"The parameter {array.name} of run {run} is not a finite number.")

    def describe(row: int) -> str:
        cells = (
            a.words[int(a.values[row])] if a.words else f"{a.values[row]:.6g}" for a in parameters
        )
        case = ", ".join(f"{a.name}={cell}" for a, cell in zip(parameters, cells, strict=True))
        return f"{case} ({readings.labels[row]})" if readings.labels else case

    kept = screening.screen(fields, describe, log)
    points = np.stack(np.broadcast_arrays(*(a.values for a in coordinates)), -1, dtype=float)
    values = np.stack([a.values for a in fields], -1, dtype=float)
    placed = ~np.isnan(points[~kept] if len(points) > 1 else points).any(2, keepdims=True)
    dropped = int(np.sum(np.isnan(values[~kept]) & placed))
    if not kept.all():
        points, values = points[kept] if len(points) > 1 else points, values[kept]
    if (lost := np.isnan(points).any(2) & ~np.isnan(values).all(2)).any():
        row = np.flatnonzero(kept)[lost.any(1).argmax()]
        raise InputError(f"A reading at {describe(int(row))} has no coordinates.")

    table = np.column_stack([a.values for a in parameters])
    if readings.failed is not None:
        starts = [found.get(a.name, [0.0])[0] for a in parameters]
        table = np.vstack([table, readings.failed - starts])
    levels = {i: array.words for i, array in enumerate(parameters) if array.words}
    table, words, failed = screening.set_aside(
        table, levels, np.pad(kept, (0, len(table) - len(kept)))
    )
    for name in (parameters[i].name for i in words if len(words[i]) == len(table)):
        log.note(f"every run has its own {name}, so little can be learned about it")
    own = [[array.name for array in group] for group in (parameters, coordinates, fields)]
    chosen = [given or default for given, default in zip(labels, own, strict=True)]
    points, values = share_points(points, values)
    snapshots = from_arrays(table, points, values, chosen[0], chosen[1], chosen[2], words)
    lots = None if lots is None else groups.codes(lots[kept])
    snapshots = replace(snapshots, groups=lots, failed=failed)
    first = snapshots.points(0)
    if 2 * len(distinct(first)[0]) <= len(first):
        log.note("most points come more than once in a snapshot. Is a coordinate missing?")
    renamed = dict(zip(own[0] + own[1], [*chosen[0], *chosen[1]], strict=True))
    arrays = dict(
        zip(
            (n for group in chosen for n in group),
            (*parameters, *coordinates, *fields),
            strict=True,
        )
    )
    about = Origin(
        headings={name: array.heading for name, array in arrays.items() if array.heading},
        clocks={**found, **{renamed[name]: span for name, span in found.items()}},
        words=[own[0][i] for i in words],
        units=stated_units(snapshots, [a.unit for a in arrays.values()]),
    )
    return Data(snapshots, log.notes, about, mesh=readings.mesh, dropped=dropped)


def _runs_of(data: Any) -> alignment.Rows:
    """The labels by which groups are matched to a table's rows."""
    if alignment.is_xarray(data):
        return alignment.Rows({str(k): c.values for k, c in data.coords.items() if c.ndim == 1})
    if alignment.is_pandas(data) and data.ndim == 2:
        return alignment.Rows(alignment.keys_of(data)[0], {str(k): c for k, c in data.items()})
    return alignment.Rows({})


def _separate(data: Any, items: Sequence[str]) -> bool:
    """Whether any of these names a file, rather than a column that is called like one."""
    paths = [files.split_key(item)[0] for item in items if separate.is_file(item)]
    return data is None or any(files.suffix(path) in files.FORMATS for path in paths)


def _grouped(
    data: Any, contents: Contents | None, source: Source, log: Log
) -> tuple[Readings, bool, np.ndarray | None]:
    """The readings, whether their parameters have names, and the group of each snapshot."""
    name = source.groups
    places = contents.find(name) if contents and name else []
    if name and not places and separate.is_file(name):
        labels = groups.whole(separate.read_item(name, "text", source, log).arrays[-1])
        source, name = replace(source, labels=labels), None
    elif name and contents:
        same = [
            p for p in source.parameters if p == name or (places and contents.find(p) == places)
        ]
        if same:
            name = contents.short(same[0])
        else:
            parameters, words = [*source.parameters, name], [*source.words, name]
            source = replace(source, parameters=parameters, words=words)
            readings, named = _readings(data, contents, source, log)
            if readings.parameters[-1].name != contents.short(name):
                raise InputError(f"{contents.where}: {name} needs one label per run.")
            spellings = readings.parameters[-1].words or ()
            if len(set(map(names.normal, spellings))) < len(spellings):
                log.note(f"labels in {name} that differ only in case or spacing are two groups")
            return _without_last(readings, named)
    readings, named = _readings(data, contents, source, log)
    if source.labels:
        return _without_last(readings, named)
    if name is None:
        return readings, named, None
    (place,) = names.locate([name], [a.name for a in readings.parameters], "The data", "parameter")
    return readings, named, readings.parameters[place].values


def _without_last(readings: Readings, named: bool) -> tuple[Readings, bool, np.ndarray]:
    *parameters, labels = readings.parameters
    failed = None if readings.failed is None else readings.failed[:, :-1]
    return (
        replace(readings, parameters=parameters, failed=failed),
        named,
        groups.whole(labels).values,
    )


def _readings(
    data: Any, contents: Contents | None, source: Source, log: Log
) -> tuple[Readings, bool]:
    if contents is None:
        return separate.read_separate(source, None, log)
    if isinstance(contents, Table):
        column = runs.file_column(contents, source)
        if column is not None:
            return runs.read_runs(contents, column, source, log), True
    elif _separate(data, source.wanted):
        return separate.read_separate(source, contents, log)
    elif isinstance(data, str) and files.suffix(data) == ".npy" and len(contents.names) == 1:
        raise InputError(
            f"{data} is one array. Pass arrays as --parameters, --coordinates and --values, or "
            "name its columns with --columns."
        )
    readings = read_single(contents, source, log)
    count = len(source.parameters) + bool(source.labels)
    return readings, len(readings.parameters) <= count or isinstance(contents, Table)
