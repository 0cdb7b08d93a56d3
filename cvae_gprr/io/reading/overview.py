"""What a file holds, and the command to fill in, for someone who has yet to name the roles."""

import shlex

import numpy as np

from cvae_gprr.core import names
from cvae_gprr.io.reading.formats.meshes.contents import MeshContents
from cvae_gprr.io.reading.formats.opening import open_contents
from cvae_gprr.io.reading.layouts import runs
from cvae_gprr.io.reading.named_arrays import Contents, Log, Table, first_that_works
from cvae_gprr.io.reading.options import Source

MOST_LISTED = 40
LABELS = ("id", "run", "case", "index", "name", "note", "notes", "comment")
"""Columns that are no parameters, unless the user says so."""


def evident_roles(path: str, source: Source) -> dict[str, list[str]]:
    """Those of a table of meshes that hold one field. Its other columns are the parameters."""
    table, last = (found := _opened(path, source))[0], found[-1]
    if not (isinstance(table, Table) and isinstance(last, MeshContents)):
        return {}
    taken = [runs.file_column(table, source)]
    taken += [i for name in (source.groups, source.fidelity) if name for i in table.find(name)]
    given = [i for name in (*source.inputs, *source.input_coordinates) for i in last.find(name)]
    fields = [n for i, n in enumerate(last.names) if i not in given and last.sketch(i)[:3] == "at "]
    parameters = [name for i, name in enumerate(table.names) if name and i not in taken]
    if len(fields) != 1:
        return {}
    parameters = [name for name in parameters if names.normal(name) not in LABELS]
    for column in table.read([(table.find(name)[0], "parameter") for name in parameters]):
        if (np.diff(np.sort(column.values.ravel())) == 1).all():  # It may count or name the runs.
            return {}
    return {"parameters": parameters, "values": fields}


def _opened(path: str, source: Source) -> list[Contents]:
    """The file and, if it is a table of files, the first of those that can be read."""
    log = Log()
    found = [open_contents(path, source.text, log)]
    table = found[0]
    if isinstance(table, Table) and (column := runs.file_column(table, source)) is not None:
        paths = [runs.beside(table, name) for name in table.head(column) if name] or [""]
        found.append(first_that_works(lambda path: open_contents(path, source.text, log), paths))
    return found


def survey(path: str, source: Source) -> str:
    found = _opened(path, source)
    last = found[-1]
    flags = ["--parameters A,B", "--coordinates X,Y", "--values U,V"]
    if last.default_coordinates([]):
        del flags[1]
    if isinstance(last, Table) and not last.named:
        flags.append("--columns " + ",".join(f"NAME{i + 1}" for i in range(len(last.names[:6]))))
    return (
        "\n\n".join(map(_listing, found))
        + "\n\nParameters change from run to run, coordinates say where or when, and values are "
        + f"what was read:\n  cvae-gprr fit {shlex.quote(path)} {' '.join(flags)} --dry-run"
    )


def _listing(contents: Contents) -> str:
    labels = [name or f"(column {i + 1})" for i, name in enumerate(contents.names[:MOST_LISTED])]
    width = max(map(len, labels), default=0) + 3
    lines = [f"  {name:<{width}}{contents.sketch(i)}" for i, name in enumerate(labels)]
    rest = len(contents.names) - len(labels)
    lines += [f"  and {rest:,} more, up to {contents.names[-1]}"] if rest else []
    return "\n".join([f"{contents.where} has these {contents.noun}s:", *lines])
