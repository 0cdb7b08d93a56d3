"""Parameters, coordinates and values that are each in a file of their own."""

from dataclasses import dataclass, replace

import numpy as np

from cvae_gprr.core import names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.io import files
from cvae_gprr.io.mesh import Mesh
from cvae_gprr.io.reading.formats.meshes.contents import MeshContents
from cvae_gprr.io.reading.formats.opening import open_contents
from cvae_gprr.io.reading.formats.text.table import TextTable
from cvae_gprr.io.reading.layouts import selection, unlabelled
from cvae_gprr.io.reading.layouts.readings import Readings, Roles, fold
from cvae_gprr.io.reading.layouts.single import complete
from cvae_gprr.io.reading.named_arrays import Array, Contents, Log, Role, Table, first_that_works
from cvae_gprr.io.reading.options import Source


@dataclass(frozen=True)
class Item:
    """A whole file as one array or, from a table with words, as one for each column."""

    arrays: list[Array]
    named: bool = False
    mesh: Mesh | None = None
    counted: bool = False
    """Whether pandas' header, 0, 1, 2 and so on, was found."""
    doubtful: bool = False
    """Whether the first row could be that header, though it was kept."""

    def without_first_row(self) -> "Item":
        return replace(self, arrays=[replace(a, values=a.values[1:]) for a in self.arrays])


def is_file(item: str) -> bool:
    return files.is_file(files.split_key(item)[0])


def read_separate(archive: Contents | None, source: Source, log: Log) -> Readings:
    def read(item: str, role: Role) -> Item:
        if archive is None or (is_file(item) and not archive.find(item)):
            return read_item(item, role, source, log)
        archive.lazy = source.lazy
        role = source.role_of(item) if role == "parameter" else role
        return Item(selection.load(archive, [(selection.require(archive, item), role)], log))

    groups = [
        [read(item, "parameter") for item in source.parameters],
        [read(item, "coordinate") for item in source.coordinates if not source.scalar],
        [read(item, "value") for item in source.values],
    ]

    def attempt(drop: bool) -> tuple[Readings, bool]:
        items = [[i.without_first_row() if drop and i.doubtful else i for i in g] for g in groups]
        roles = Roles(*([a for item in group for a in item.arrays] for group in items))
        placed = source.coordinates or source.beside is not None
        if placed or max(a.values.ndim for a in roles.values) < 2:
            return fold(unlabelled.name_axes(roles, source, log), "The data", source, log), drop
        raise InputError("--coordinates is needed. For scalar outputs, pass --coordinates none.")

    # Files from pandas come together, and the shapes show where that guess is wrong.
    guess = any(item.counted for group in groups for item in group)
    doubtful = any(item.doubtful for group in groups for item in group)
    readings, drop = first_that_works(attempt, (guess, not guess) if doubtful else (guess,))
    if drop and doubtful:
        log.note("a first row of 0, or of 0 and 1, was taken as a header")
    mesh = groups[1][0].mesh if len(groups[1]) == 1 else None
    return replace(readings, mesh=mesh, keyed=True, named=all(item.named for item in groups[0]))


def read_item(item: str, role: Role, source: Source, log: Log) -> Item:
    """A file, or `file:key`."""
    path, key = files.split_key(item)
    options = replace(source.text, columns=None)
    contents = open_contents(item, options, log)
    if isinstance(contents, MeshContents):
        mesh = contents.on_points(names.AXES)
        return Item([Array(path.stem, mesh.points, parts=names.AXES)], True, mesh)
    if isinstance(contents, Table):
        return _table(contents, path.stem, role, source, log)
    contents = open_contents(str(path), options, log) if key else contents
    if key is None and len(contents.names) != 1:
        raise InputError(
            f"{path} holds {len(contents.names)} arrays ({names.listed(contents.names)}). Name "
            f"one, as in {path.name}:KEY."
        )
    name, contents.lazy = key or contents.names[0], source.lazy
    role = source.role_of(name) if role == "parameter" else role
    return Item(selection.load(contents, [(selection.require(contents, name), role)], log))


def _table(table: Table, stem: str, role: Role, source: Source, log: Log) -> Item:
    # pandas writes its row labels as a first column without a name.
    places = [i for i, name in enumerate(table.names) if name or not table.named]
    roles = [source.role_of(table.names[i]) if role == "parameter" else role for i in places]
    columns = table.read(list(zip(places, roles, strict=True)))
    if any(column.values.ndim > 1 for column in columns):
        columns = [
            replace(c, values=part)
            for c in columns
            for part in c.values.reshape(len(c.values), -1).T
        ]
    if role != "value":
        columns = [complete(column, source.fill_down) for column in columns]
    labels = [column.name for column in columns]
    columns = [replace(column, unit=units.of(column.name) or column.unit) for column in columns]
    named = table.named and len(set(labels)) == len(labels) and not "".join(labels).isdigit()
    if any(column.words or column.stamps for column in columns):
        labels = labels if named else names.numbered(stem, len(columns))
        return Item([replace(c, name=n) for c, n in zip(columns, labels, strict=True)], named)
    values = np.column_stack([column.values for column in columns])
    parts = labels if named and (role != "value" or source.scalar) else None
    stated = [column.unit for column in columns]
    unit = stated[0] if len(set(stated)) == 1 else ""
    found = Item([Array(stem, values, unit=unit, parts=parts, part_units=parts and stated)], named)
    verdict = table.first_row() if isinstance(table, TextTable) else "data"
    if verdict == "header":
        log.note(f"{table.where}: the first row, 0, 1, 2 and so on, was taken as a header")
        return replace(found.without_first_row(), counted=True)
    return replace(found, doubtful=verdict == "doubtful")
