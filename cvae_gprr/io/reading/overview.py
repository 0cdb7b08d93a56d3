"""What a file holds, and the command to fill in, for someone who has yet to name the roles."""

import shlex
from collections.abc import Mapping
from typing import Any

from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats.opening import open_contents
from cvae_gprr.io.reading.layouts import runs
from cvae_gprr.io.reading.named_arrays import Contents, Log, Table
from cvae_gprr.io.reading.read import source_from

MOST_LISTED = 40


def survey(path: str, options: Mapping[str, Any]) -> str:
    source, log = source_from(options), Log()
    found = [open_contents(path, source.text, log)]
    table = found[0]
    if isinstance(table, Table) and (column := runs.file_column(table, source)) is not None:
        failures = []
        for name in filter(None, table.head(column)):
            try:
                found.append(open_contents(runs.beside(table, name), source.text, log))
                break
            except InputError as error:
                failures.append(error)
        else:
            raise failures[0]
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
