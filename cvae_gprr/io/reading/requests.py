"""The parameters and coordinates at which a user wants a prediction, from a file or from text."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from cvae_gprr.core import names, units
from cvae_gprr.core.errors import InputError, warn_caller
from cvae_gprr.core.snapshots import Levels, require_finite, word_codes
from cvae_gprr.io import files
from cvae_gprr.io.mesh import Mesh
from cvae_gprr.io.reading.formats.kinds import as_array
from cvae_gprr.io.reading.formats.meshes.contents import MeshContents
from cvae_gprr.io.reading.formats.opening import MESHES, format_of, open_contents
from cvae_gprr.io.reading.layouts import clocks, selection, separate
from cvae_gprr.io.reading.layouts.single import complete
from cvae_gprr.io.reading.named_arrays import Array, Log, Role, Table, TextOptions
from cvae_gprr.io.reading.options import Source


def read_columns(
    item: str,
    wanted: Sequence[str],
    levels: Levels,
    known: clocks.Clocks,
    options: TextOptions,
    stated: units.Units | None = None,
) -> np.ndarray:
    """A table (rows, len(wanted)) from a file, or one row from text such as `f=3,n=2`.

    Columns are matched by name. They are taken in order only where the file has no names.
    """
    (path, key), log = files.split_key(item), Log()
    roles: list[Role] = ["text" if name in levels else "coordinate" for name in wanted]
    if "=" in item and not files.is_file(path):
        pairs = zip(_inline(item, wanted, stated), wanted, roles, strict=True)
        arrays = [
            as_array(name, np.array([cell]), role, options, log) for cell, name, role in pairs
        ]
        return as_numbers(item, arrays, wanted, levels, known)

    def check_units(found: Sequence[str]) -> None:
        for name, unit in zip(wanted, found, strict=False):
            units.check(name, unit, units.expected(name, stated), item)

    contents = open_contents(item, options, log, wanted)
    if isinstance(contents, Table):
        named = contents.named and not "".join(contents.names).isdigit()
    else:
        named = key is None and len(contents.names) > 1
    if named:
        chosen = [selection.require(contents, name) for name in wanted]
        arrays = selection.load(contents, list(zip(chosen, roles, strict=True)), log)
        check_units([array.unit for array in arrays])
        _warn(log)
        arrays = [replace(complete(a, False), values=a.values.ravel()) for a in arrays]
        return as_numbers(item, arrays, wanted, levels, known)
    if levels:
        raise InputError(f"{item} needs a header, since {next(iter(levels))} is a word.")
    found = separate.read_item(item, "coordinate", Source(text=options), log)
    check_units([found.arrays[0].unit] * len(wanted))
    if found.doubtful and len(wanted) > 1:
        raise InputError(f"{item} starts with 0,1, which may be a header. Name its columns.")
    if found.doubtful:
        log.note(f"{item} starts with 0, which was taken as a number and not as a header")
    _warn(log)
    if len(found.arrays) > 1 or found.arrays[0].stamps:
        return as_numbers(item, found.arrays, wanted, levels, known)
    return in_order(item, found.arrays[0].values.astype(float), wanted)


def read_mesh(item: str, wanted: Sequence[str], times: np.ndarray | None) -> Mesh | None:
    """None if `item` is no mesh."""
    path, key = files.split_key(item)
    if not files.is_file(path) or (kind := format_of(path)) not in MESHES:
        return None
    return MeshContents(path, kind, key, Log()).on_points(wanted, times)


def as_numbers(
    what: str, arrays: Sequence[Array], wanted: Sequence[str], levels: Levels, known: clocks.Clocks
) -> np.ndarray:
    """A column for each wanted name, with words as their places and time stamps as seconds."""
    if len(arrays) != len(wanted):
        raise InputError(f"{what} has {len(arrays)} columns, but the model needs {len(wanted)}.")
    columns = []
    for name, array in zip(wanted, arrays, strict=True):
        column = clocks.in_seconds(replace(array, name=name), known)
        if array.words is not None and not np.isnan(column).any():
            column = word_codes(name, np.array(array.words)[column.astype(int)], levels[name])
        if np.iscomplexobj(column):
            raise InputError(f"{what}: {name} must be real numbers.")
        columns.append(column)
    try:
        table = np.column_stack(np.broadcast_arrays(*columns)).astype(float)
    except ValueError:
        raise InputError(f"{what}: {', '.join(wanted)} differ in length.") from None
    return in_order(what, table, wanted)


def in_order(what: str, array: np.ndarray, wanted: Sequence[str]) -> np.ndarray:
    """An unnamed array as (rows, len(wanted)), turned if only that fits."""
    table = np.atleast_2d(array)
    if table.ndim == 2 and table.shape[1] != len(wanted):
        table = table.T
    if table.shape[1:] != (len(wanted),) or not len(table):
        raise InputError(
            f"{what} has shape {array.shape}, but the model needs rows of {len(wanted)}: "
            f"{', '.join(wanted)}."
        )
    require_finite(what, table)
    return table


def _warn(log: Log) -> None:
    for note in log.notes:
        warn_caller(f"{note}.", UserWarning)


def _inline(text: str, wanted: Sequence[str], stated: units.Units | None) -> list[str]:
    pairs = re.findall(r"\s*([^=]+?)\s*=([^,=]*)(?:,|$)", text)
    if len(pairs) != text.count("=") or not re.search(r"=[^,]+,?$", text):
        raise InputError(f"{text!r} is neither a file nor a list such as {wanted[0]}=1.5.")
    given = [names.as_known(name, wanted, stated, repr(text)) for name, _ in pairs]
    # A model calls `data.k` or `set/k` by the last part of its name.
    given = [n if names.matches(n, wanted) else re.split(r"[./]", n)[-1] for n in given]
    cells = dict(zip(names.locate(given, wanted, "The model", "input"), pairs, strict=True))
    for i, name in enumerate(wanted):
        if i not in cells:
            raise InputError(f"{text!r} has no value for {name!r}.")
    return [cells[i][1] for i in range(len(wanted))]
