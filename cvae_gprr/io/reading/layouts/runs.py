"""A table of parameters that names one file per run, in any format that can be read."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cvae_gprr.core import limits, names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.progress import progress
from cvae_gprr.core.tree import Tree
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats.opening import open_contents
from cvae_gprr.io.reading.formats.text.cells import is_datum
from cvae_gprr.io.reading.large.runs import ahead
from cvae_gprr.io.reading.layouts import selection
from cvae_gprr.io.reading.layouts.groups import for_runs
from cvae_gprr.io.reading.layouts.inputs import with_inputs
from cvae_gprr.io.reading.layouts.readings import Readings, components
from cvae_gprr.io.reading.layouts.screening import without_markers
from cvae_gprr.io.reading.layouts.single import complete, note_unused, read_single
from cvae_gprr.io.reading.named_arrays import (
    AbsentError,
    Array,
    EmptyError,
    Log,
    Role,
    Table,
    padded,
)
from cvae_gprr.io.reading.options import Source


def file_column(table: Table, source: Source) -> int | None:
    if source.files is not None:
        return selection.require(table, source.files).places[0]
    if not table.named or (source.values and all(map(table.find, source.values))):
        return None

    def names_files(index: int) -> bool:
        cells = [cell for cell in dict.fromkeys(table.head(index)) if cell and not is_datum(cell)][
            :20
        ]
        paths = [files.split_key(beside(table, cell))[0] for cell in cells]
        return any(files.is_file(path) or files.suffix(path) in files.FORMATS for path in paths)

    found = [i for i in range(min(len(table.names), 500)) if names_files(i)]
    if len(found) > 1:
        raise InputError(f"{table.where} has several columns of files. Pick one with --files.")
    return found[0] if found else None


def beside(table: Table, name: str) -> str:
    """Relative to the table, or to the current folder if the table is in memory."""
    folder = Path(table.where).parent if files.is_file(table.where) else Path()
    return str(folder / files.expanded(name.replace("\\", "/")))


def read_runs(table: Table, column: int, source: Source, log: Log) -> Readings:
    labels = selection.whole_names(source.parameters, table)
    chosen = {name: choice for name in labels if (choice := selection.choose(table, name))}
    wanted: list[tuple[selection.Choice, Role]] = [
        (c, source.role_of(n)) for n, c in chosen.items()
    ]
    wanted.append((selection.Choice(table.names[column], [column]), "text"))
    *given, listed = selection.load(table, wanted, log)
    note_unused(table, [place for choice, _ in wanted for place in choice.places], log)
    limits.check_count("snapshots", len(listed.values), limits.MAX_SNAPSHOTS)
    own = {
        name: complete(array, source.fill_down) for name, array in zip(chosen, given, strict=True)
    }
    # A parameter that the table lacks, such as time, is looked for in the runs.
    lacking = [name for name in labels if name not in own]
    inner = replace(source, parameters=lacking, labels={}, one_run=True)

    runs: dict[int, Readings] = {}
    failed: list[InputError] = []
    mesh, size, first, meshes = None, 0, None, []
    cells: dict[int, list[Tree | None]] = {}
    called = ["" if np.isnan(code) else (listed.words or [])[int(code)] for code in listed.values]
    items, read = [name and beside(table, name) for name in called], partial(_read_file, inner)
    ready, spilled = ahead(items, read, partial(without_markers, markers=source.text.missing), log)
    for row, name in enumerate(progress(called, "Reading runs")):
        try:
            run = _read_run(table, row, name, inner, log, ready)
        except EmptyError as error:
            failed.append(error)
            continue
        if run.mesh and (mesh is None or len(run.mesh.points) > len(mesh.points)):
            mesh = run.mesh
        runs[row] = _checked(run, first or run, name, log)
        first = _with_units(first or run, run)
        if run.mesh and not _on_points_of(runs[row], first):
            cells[row] = _cells(run)
            meshes.append(run.mesh)
        size += run.shape[0]
        limits.check_count("snapshots", size, limits.MAX_SNAPSHOTS)
        limits.check_shape("The data set", (size, run.shape[1], len(run.values)))
    if len(failed) > len(runs):
        raise InputError(f"{failed[0]} Of {len(listed.values):,} runs, {len(runs):,} can be read.")
    if failed:
        causes = [str(error).rstrip(".") for error in failed]
        log.note(f"runs left out ({len(failed):,}): {names.listed(causes, 20, '; ')}")

    parts = list(runs.values())
    parts[0] = _with_units(parts[0], first or parts[0])
    rows = np.repeat(list(runs), [run.shape[0] for run in parts])
    found = [_joined(group) for group in zip(*(run.parameters for run in parts), strict=True)]
    parameters, tabled = [], []
    for name in labels:
        if name in own:
            tabled += components(own[name])
            parameters += [replace(a, values=a.values[rows]) for a in components(own[name])]
        else:
            parameters += found[:1] if name != inner.parameters[-1] else found
            found = found[1:]
    given = for_runs(source.labels, len(listed.values), table.where)
    parameters += [replace(array, values=array.values[rows]) for array in given]
    lost = None
    if tabled and not lacking:  # Or else some of a failed run's parameters are lost with its file.
        lost = np.delete(np.column_stack([a.values for a in tabled + given]), list(runs), axis=0)
    usual = _cells(first) if cells and first else []
    return replace(
        _stacked(parts),
        parameters=parameters,
        mesh=mesh,
        labels=[label for run in parts for label in run.labels or ()],
        failed=lost,
        spilled=spilled,
        meshes=[*meshes, first.mesh] if meshes and first and first.mesh else (),
        cells=[c for i in runs for c in cells.get(i, usual[:1] * runs[i].shape[0])]
        if cells
        else None,
    )


def _stacked(runs: Sequence[Readings]) -> Readings:
    return Readings(
        [],
        [_padded(own, runs, True) for own in zip(*(r.coordinates for r in runs), strict=True)],
        [_padded(own, runs, False) for own in zip(*(r.values for r in runs), strict=True)],
        inputs=[_stacked(own) for own in zip(*(run.inputs for run in runs), strict=True)],
        keyed=runs[0].keyed,
    )


def _cells(run: Readings) -> list[Tree | None]:
    """For each snapshot. One of a series whose mesh has changed since the start has none."""
    from cvae_gprr.io.mesh.cells import cells_of  # Slow to import.

    if run.mesh is None:
        return [None] * run.shape[0]
    points = np.stack([np.broadcast_to(a.values, run.shape) for a in run.coordinates], -1)
    cells, count = cells_of(run.mesh), len(run.mesh.points)
    return [cells if np.array_equal(own[:count], run.mesh.points) else None for own in points]


def _on_points_of(run: Readings, first: Readings) -> bool:
    return all(
        a.values is b.values for a, b in zip(run.coordinates, first.coordinates, strict=True)
    )


def _read_run(
    table: Table, row: int, name: str, source: Source, log: Log, ready: dict[str, Any]
) -> Readings:
    if not name:
        raise EmptyError(f"Run {row + 1} of {table.where} names no file.")
    item = beside(table, name)
    if not files.is_file(path := files.split_key(item)[0]):
        raise EmptyError(f"No file {path}.")
    try:
        if isinstance(run := ready.get(item) or _read_file(source, item, log), InputError):
            raise run
        return run
    except AbsentError as error:
        raise table.absent(error.name) if error.name in source.parameters else error from None


def _read_file(source: Source, item: str, log: Log) -> Readings:
    contents = open_contents(item, source.text, log, source.wanted)
    return with_inputs(partial(read_single, contents), source, log)


def _checked(run: Readings, first: Readings, name: str, log: Log) -> Readings:
    """Without its mesh, and on the first run's points if they are equal, to save memory."""

    def form(readings: Readings) -> str:
        return ", ".join(
            units.stem(a.heading or a.name)
            + f" [{a.unit}]" * bool(a.unit)
            + " as time stamps" * a.stamps
            for a in readings.all()
        )

    def kinds(readings: Readings) -> list[tuple[str, bool]]:
        return [(names.normal(units.stem(a.heading or a.name)), a.stamps) for a in readings.all()]

    stated = [(a.unit, b.unit) for a, b in zip(run.all(), first.all(), strict=False)]
    if kinds(run) != kinds(first) or any(units.differ(*pair) for pair in stated):
        raise InputError(f"{name} has {form(run)}, but the first run has {form(first)}.")
    if any(bool(a) != bool(b) for a, b in stated):
        log.note(f"{name} has {form(run)}, which was taken to be like {form(first)}", "units")
    if run.mesh and first.mesh and run.mesh.points.shape == first.mesh.points.shape:
        run = _renumbered(run, first)
    pairs = zip(run.coordinates, first.coordinates, strict=True)
    shared = [
        replace(a, values=b.values) if np.array_equal(a.values, b.values) else a for a, b in pairs
    ]
    inputs = [_checked(a, b, name, log) for a, b in zip(run.inputs, first.inputs, strict=True)]
    return replace(run, coordinates=shared, inputs=inputs, mesh=None, labels=[name] * run.shape[0])


def _renumbered(run: Readings, first: Readings) -> Readings:
    """In the first run's order, which is that of the cells, if the points are the same."""
    own, theirs = (np.vstack([a.values for a in x.coordinates]) for x in (run, first))
    if own.shape != theirs.shape or np.array_equal(own, theirs):
        return run
    order = np.lexsort(own)[np.argsort(np.lexsort(theirs))]
    if not np.array_equal(own[:, order], theirs):
        return run
    values = [replace(array, values=array.values[:, order]) for array in run.values]
    return replace(run, coordinates=first.coordinates, values=values)


def _with_units(run: Readings, other: Readings) -> Readings:
    """With those of `other` where it states none."""

    def filled(role: str) -> list[Array]:
        pairs = zip(getattr(run, role), getattr(other, role), strict=True)
        return [replace(a, unit=a.unit or b.unit) for a, b in pairs]

    return replace(
        run,
        parameters=filled("parameters"),
        coordinates=filled("coordinates"),
        values=filled("values"),
    )


def _joined(parts: Sequence[Array]) -> Array:
    """One parameter, from the files of all runs."""
    words = sorted({word for part in parts for word in part.words or ()})
    if words and not all(part.words for part in parts):
        raise InputError(f"{parts[0].name} is a word in some runs only. Name it in --words.")
    columns = [
        np.searchsorted(words, part.words)[part.values.astype(int)] if part.words else part.values
        for part in parts
    ]
    return replace(parts[0], values=np.concatenate(columns).astype(float), words=words or None)


def _padded(parts: Sequence[Array], runs: Sequence[Readings], may_share: bool) -> Array:
    if may_share and len(parts[0].values) == 1 and all(p.values is parts[0].values for p in parts):
        return parts[0]
    rows = [
        row
        for a, run in zip(parts, runs, strict=True)
        for row in np.broadcast_to(a.values, run.shape)
    ]
    return replace(parts[0], values=padded("The data set, with runs padded to one length,", rows))
