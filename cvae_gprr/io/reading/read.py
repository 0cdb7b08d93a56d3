"""`read`: a user's data, in whichever of the supported forms, as snapshots."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from itertools import chain, compress
from pathlib import Path
from typing import Any

import numpy as np

from cvae_gprr.core import checks, names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.records import Origin
from cvae_gprr.core.rows import distinct
from cvae_gprr.core.snapshots import Input, describe_case, from_arrays
from cvae_gprr.io import files
from cvae_gprr.io.reading.dataset import NO_PARAMETERS, Data, require_differences, stated_units
from cvae_gprr.io.reading.formats import alignment
from cvae_gprr.io.reading.formats.meshes.contents import MeshContents
from cvae_gprr.io.reading.formats.opening import MESHES, format_of, open_contents, parts_of
from cvae_gprr.io.reading.layouts import clocks, groups, inputs, runs, screening, separate
from cvae_gprr.io.reading.layouts.observations import share_points
from cvae_gprr.io.reading.layouts.readings import INDEX, Readings
from cvae_gprr.io.reading.layouts.single import read_single
from cvae_gprr.io.reading.named_arrays import AbsentError, Array, Contents, Log, Table, TextOptions
from cvae_gprr.io.reading.options import ROLES, Source, listed, markers
from cvae_gprr.io.reading.overview import evident_roles

Names = str | Sequence[str] | None

LABELS = ("parameter_names", "coordinate_names", "field_names")
LAYOUT = ("files", "axes", "stacked", "words", "fill_down")
INPUTS = ("inputs", "input_coordinates")
TEXT = ("columns", "missing", "encoding", "decimal")
OPTIONS = (*ROLES, *LABELS, *LAYOUT, *groups.ROLES, *INPUTS, *TEXT)


def read(
    data: Any = None,
    *,
    parameters: Names = None,
    coordinates: Names = None,
    values: Names = None,
    groups: Any = None,
    fidelity: Any = None,
    inputs: Names = None,
    input_coordinates: Names | Mapping[str, Names] = None,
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
        parameters: The names of what changes from run to run. Runs that differ in their meshes or
            their inputs need none.
        coordinates: Those of where or when a reading was taken. A mesh needs none, and `"none"`
            says that the outputs are scalars.
        values: Those of what was read.
        groups: The name of what labels the runs that are held out together, such as a lot. It may
            be a parameter too. Or the labels themselves, one for each row of parameters.
        fidelity: Likewise, a number for each run. The greatest is the level to predict.
        inputs: The names of the curves or fields that drive each run.
        input_coordinates: Those of their points, for all or by input. By default, the fields'.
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
    options = {key: value for key, value in locals().items() if key in OPTIONS}
    if isinstance(data, str | os.PathLike) and parameters is coordinates is values is None:
        options |= evident_roles(os.fspath(data), source_from(options))
    return require_differences(read_with(data, options, {}))


def read_like(
    about: Origin, labels: Sequence[Sequence[str]], data: Any, options: Mapping[str, Any]
) -> Data:
    """As the data of a model were read, which has these `labels` for the three roles."""
    checks.known_keys("", options, OPTIONS)
    own = dict(zip(ROLES, labels, strict=True))
    defaults = {**own, "coordinates": names.shown(labels[1]) or ["none"], **about.source}
    defaults |= {} if data is not None else dict.fromkeys((*ROLES, *INPUTS, *groups.ROLES))
    given = {key: x for key, x in options.items() if x is not None and x is not False}
    chosen = defaults | given
    chosen["words"] = [*listed("words", chosen.get("words")), *about.words]
    optional = [tag for tag in groups.ROLES if tag not in given]
    while True:
        try:
            found = read_with(data, chosen, about.clocks, training=False)
            break
        except AbsentError as error:  # Runs without a fidelity are of the level that is predicted.
            if not (lacking := [tag for tag in optional if chosen.get(tag) == error.name]):
                raise
            chosen |= dict.fromkeys(lacking)
    for name in chain(*labels, found.snapshots.inputs):
        stated = found.about.units.get(name, "")
        units.check(name, stated, units.expected(name, about.units), "The data")
    return found


def files_read(data: str | None, options: Mapping[str, Any]) -> list[Path]:
    """Every file that the data come from, found without reading the runs."""
    source = source_from(options)
    items = [data or "", *source.wanted]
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
    lists: dict[str, Any] = {
        key: listed(key, options.get(key)) for key in (*ROLES, *INPUTS, "words")
    }
    axes, columns = (listed(key, options.get(key)) or None for key in ("axes", "columns"))
    missing = markers(options.get("missing"))
    tags = {tag: given for tag in groups.ROLES if (given := options.get(tag)) is not None}
    named = {tag: str(x) for tag, x in tags.items() if isinstance(x, str | int | os.PathLike)}
    return Source(
        **lists,
        files=options.get("files"),
        axes=axes,
        stacked=options.get("stacked"),
        fill_down=bool(options.get("fill_down")),
        text=TextOptions(options.get("encoding"), options.get("decimal"), columns, missing),
        groups=named.get("groups"),
        fidelity=named.get("fidelity"),
        labels={t: groups.labels_of(t, tags[t], _runs_of(data)) for t in tags if t not in named},
    )


def read_with(
    data: Any, options: Mapping[str, Any], known: clocks.Clocks, *, training: bool = True
) -> Data:
    source, log = source_from(options, data), Log()
    data = os.fspath(data) if isinstance(data, os.PathLike) else data
    if not source.values:
        raise InputError("--values is needed: columns or keys of the data file, or files.")
    contents = None if data is None else open_contents(data, source.text, log, source.wanted)
    bare = training and not (source.parameters or source.inputs or source.groups)
    if bare and isinstance(contents, Table) and runs.file_column(contents, source) is None:
        raise InputError(NO_PARAMETERS)
    readings, tags = _tagged(data, contents, source, log)
    if training:
        present = [array.name for array in readings.parameters] + list(source.parameters)
        for word in source.words:
            if not names.matches(word, present):
                raise InputError(f"--words names {word!r}, which is not among the parameters.")
    labels = [listed(key, options.get(key)) or None for key in LABELS]
    found = finish(readings, source.text.missing, labels, known, log, tags)
    # What `evaluate` can reuse: the names of columns and keys, but not of this data set's files.
    roles = {role: list(getattr(source, role)) for role in (*ROLES, *INPUTS)}
    roles["parameters"] = [name for name in source.parameters if name != source.fidelity]
    if tags and not readings.coordinates:  # Without their labels, runs may repeat.
        roles["coordinates"] = ["none"]
    kept = {"fidelity": source.fidelity}
    if source.inputs or not roles["parameters"]:  # Then it may be all that tells runs apart.
        kept["groups"] = source.groups
    reused = {
        **{role: items for role, items in roles.items() if not (_separate(data, items))},
        **{tag: name for tag, name in kept.items() if name and not _separate(data, [name])},
        **dict(zip(LABELS, labels, strict=True)),
        **{key: getattr(source, key) for key in LAYOUT},
        **{key: getattr(source.text, key) for key in ("columns", "missing")},
    }
    return replace(
        found,
        about=replace(found.about, source=reused),
        named_parameters=readings.named or labels[0] is not None,
    )


def finish(
    readings: Readings,
    missing: Sequence[str],
    labels: Sequence[Any],
    known: clocks.Clocks,
    log: Log,
    tags: Mapping[str, np.ndarray],
) -> Data:
    """Screen the values, count the time stamps, find the shared points, and check it all."""
    found: clocks.Clocks = {}
    parameters = [clocks.counted(a, known, found, log, by_run=False) for a in readings.parameters]
    coordinates = [clocks.counted(a, known, found, log, by_run=True) for a in readings.coordinates]
    coordinates = coordinates or [Array(names.NO_COORDINATE, np.zeros((1, 1)))]
    driving = [array for own in readings.inputs for array in own.values]
    fields = screening.without_markers(readings.values + driving, missing, log)
    fields, driving = fields[: len(readings.values)], fields[len(readings.values) :]
    for array in parameters:
        if not np.isfinite(array.values).all():
            run = int(np.isfinite(array.values).argmin()) + 1
            raise InputError(f"The parameter {array.name} of run {run} is not a finite number.")

    table = _stacked(parameters) if parameters else np.empty((readings.shape[0], 0))
    own = [[array.name for array in group] for group in (parameters, coordinates, fields)]

    def describe(row: int) -> str:
        words = {array.name: array.words for array in parameters if array.words}
        case = describe_case(own[0], table[row], words) or f"run {row + 1}"
        return f"{case} ({readings.labels[row]})" if readings.labels else case

    kept = screening.screen(fields, describe, log)
    points, values, spilled = (whole := _stacked(coordinates)), _stacked(fields), readings.spilled
    points = points[:, :2] if spilled else points
    placed = ~np.isnan(points[~kept] if len(points) > 1 else points).any(2, keepdims=True)
    dropped = int(np.sum(np.isnan(values[~kept]) & placed))
    if not kept.all():
        points, values = points[kept] if len(points) > 1 else points, values[kept]
    if (lost := np.isnan(points).any(2) & ~np.isnan(values).all(2)).any():
        row = np.flatnonzero(kept)[lost.any(1).argmax()]
        raise InputError(f"A reading at {describe(int(row))} has no coordinates.")

    starts = [found.get(name, [0.0])[0] for name in own[0]]
    cases = table if readings.failed is None else np.vstack([table, readings.failed - starts])
    levels = {i: array.words for i, array in enumerate(parameters) if array.words}
    cases, words, failed = screening.set_aside(
        cases, levels, np.pad(kept, (0, len(cases) - len(kept)))
    )
    for name in (own[0][i] for i in words if len(words[i]) == len(cases)):
        log.note(f"every run has its own {name}, so little can be learned about it")
    chosen = [given or default for given, default in zip(labels, own, strict=True)]
    # Where the shape is what differs, a point that a run lacks is no gap.
    gaps = not readings.cells and bool(parameters or driving)
    points, values = share_points(points, values, gaps=gaps)
    if spilled:
        points, values, dropped = whole[0], spilled[kept], int(spilled.gaps[~kept].sum())
    snapshots = from_arrays(cases, points, values, chosen[0], chosen[1], chosen[2], words)
    cells = None if snapshots.shared_points else readings.cells
    snapshots = replace(
        snapshots,
        groups=groups.codes(tags["groups"][kept]) if "groups" in tags else None,
        fidelity=tags["fidelity"][kept] if "fidelity" in tags else None,
        cells=cells and list(compress(cells, kept)),
        failed=failed,
    )
    owners = [one for one in readings.inputs for _ in one.values]
    for array, one in zip(driving, owners, strict=True):
        screening.checked_sizes(array, describe, log)
        axes = [clocks.counted(a, known | found, found, log, by_run=True) for a in one.coordinates]
        driver = as_input(array, axes, kept, gaps=gaps)
        called = [a.name if not one.keyed or a.name == INDEX else "" for a in axes]
        snapshots = inputs.attached(snapshots, array.name, driver, called, own[1])
    first = snapshots.points(0)
    if 2 * len(distinct(first)[0]) <= len(first):
        log.note("most points come more than once in a snapshot. Is a coordinate missing?")
    renamed = dict(zip(own[0] + own[1], [*chosen[0], *chosen[1]], strict=True))
    arrays = dict(zip(chain(*chosen), (*parameters, *coordinates, *fields), strict=True))
    about = Origin(
        headings={name: array.heading for name, array in arrays.items() if array.heading},
        clocks={**found, **{renamed[name]: span for name, span in found.items()}},
        words=[own[0][i] for i in words],
        units=stated_units(snapshots, [a.unit for a in arrays.values()])
        | {array.name: array.unit for array in driving if array.unit},
    )
    return Data(
        snapshots, log.notes, about, mesh=readings.mesh, dropped=dropped, meshes=readings.meshes
    )


def as_input(array: Array, axes: Sequence[Array], kept: Any, *, gaps: bool) -> Input:
    """Of the `kept` runs. `axes` are its coordinates."""
    points = _stacked(axes or [Array(INDEX, np.zeros((1, 1)))])
    points, values = points[kept] if len(points) > 1 else points, _stacked([array])[kept]
    if (np.isnan(points).any(2) & ~np.isnan(values[..., 0])).any():
        raise InputError(f"A value of the input {array.name} has no coordinates.")
    points, values = share_points(points, values, gaps=gaps)
    return inputs.checked(array.name, values[..., 0], points)


def _stacked(arrays: Sequence[Array]) -> np.ndarray:
    return np.stack(np.broadcast_arrays(*(array.values for array in arrays)), -1, dtype=float)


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


def _tagged(
    data: Any, contents: Contents | None, source: Source, log: Log
) -> tuple[Readings, dict[str, np.ndarray]]:
    """The readings, and the group and the fidelity of each snapshot."""
    asked, both = {}, False
    for tag, role in groups.ROLES.items():
        if not (name := getattr(source, tag)):
            continue
        places = contents.find(name) if contents else []
        if not places and separate.is_file(name):
            given = groups.whole(tag, separate.read_item(name, role, source, log).arrays[-1])
            source = replace(source, labels={**source.labels, tag: given})
            continue
        same = [p for p in source.parameters if contents and places == contents.find(p) != []]
        same += [name] * (name in source.parameters or not contents)
        asked[tag] = contents.short([*same, name][0]) if contents else name
        both = bool(same) and tag == "groups"
        if not same:
            words = [*source.words, *[name] * (role == "text")]
            source = replace(source, parameters=[*source.parameters, name], words=words)
    readings = readings_of(data, contents, source, log)
    present = [array.name for array in readings.parameters]
    for name in asked.values():
        if contents and name not in present:
            raise InputError(f"{contents.where}: {name} needs one label per run.")
    asked |= {tag: array.name for tag, array in source.labels.items()}
    found = {t: names.locate([n], present, "The data", "parameter")[0] for t, n in asked.items()}
    spellings = (readings.parameters[found["groups"]].words or ()) if "groups" in found else ()
    if len(set(map(names.normal, spellings))) < len(spellings):
        log.note(f"labels in {asked['groups']} that differ only in case or spacing are two groups")
    tags = {tag: groups.whole(tag, readings.parameters[i]).values for tag, i in found.items()}
    gone = [i for tag, i in found.items() if tag != "groups" or not both]
    parameters = [array for i, array in enumerate(readings.parameters) if i not in gone]
    failed = None if readings.failed is None else np.delete(readings.failed, gone, axis=1)
    return replace(readings, parameters=parameters, failed=failed), tags


def readings_of(data: Any, contents: Contents | None, source: Source, log: Log) -> Readings:
    if isinstance(contents, Table | MeshContents) or source.inputs:
        return _readings(data, contents, source, log)
    try:
        return _readings(data, contents, replace(source, lazy=True), log)
    except InputError as error:  # A layout that cannot be read in pieces may yet fit in memory.
        with contextlib.suppress(InputError):
            return _readings(data, contents, source, log)
        raise error from None


def _readings(data: Any, contents: Contents | None, source: Source, log: Log) -> Readings:
    if isinstance(contents, Table):
        if (column := runs.file_column(contents, source)) is not None:
            return runs.read_runs(contents, column, source, log)
    elif contents is None or _separate(data, source.wanted):
        return inputs.with_inputs(partial(separate.read_separate, contents), source, log)
    elif isinstance(data, str) and files.suffix(data) == ".npy" and len(contents.names) == 1:
        raise InputError(
            f"{data} is one array. Pass arrays as --parameters, --coordinates and --values, or "
            "name its columns with --columns."
        )
    return inputs.with_inputs(partial(read_single, contents), source, log)
