"""The parameters and coordinates at which a user wants a prediction."""

from collections.abc import Sequence

import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.snapshots import require_finite
from cvae_gprr.io import arrays, files, meshes, numbers
from cvae_gprr.io.rows import TextOptions
from cvae_gprr.io.sources import read_array
from cvae_gprr.io.tables import open_table


def read_columns(item: str, wanted: Sequence[str], options: TextOptions) -> np.ndarray:
    """A table (rows, len(wanted)) from a file, or one row from text such as `f=3,n=2`.

    Columns are matched by name. They are taken in order only where the file has no names.
    """
    path, key = files.split_key(item)
    if "=" in item and not path.exists():
        return _inline(item, wanted)
    if files.suffix(path) not in (".npy", *files.ARCHIVES, *files.MESHES):
        table = open_table(path, options, wanted=wanted, sheet=key)
        if table.header is not None:
            return table.numbers(table.locate(wanted))
    if files.suffix(path) in files.ARCHIVES and key is None and len(arrays.keys(path)) > 1:
        columns = [arrays.read_key(path, name)[1].ravel() for name in wanted]
        if len(set(map(len, columns))) > 1:
            raise InputError(f"{path}: the arrays {', '.join(wanted)} differ in length.")
        return in_order(item, np.column_stack(columns), wanted)
    return in_order(item, read_array(item, options).values, wanted)


def read_points(
    item: str, wanted: Sequence[str], options: TextOptions
) -> tuple[np.ndarray, meshes.Mesh | None]:
    path = files.split_key(item)[0]
    if files.suffix(path) not in files.MESHES:
        return read_columns(item, wanted, options), None
    mesh = meshes.read_mesh(path)[0]
    return meshes.mesh_coordinates(path, mesh, wanted), mesh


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


def _inline(text: str, wanted: Sequence[str]) -> np.ndarray:
    pairs = [item.rpartition("=")[::2] for item in text.split(",")]
    given = [name.strip() for name, _ in pairs]
    values = [numbers.parse(value) for _, value in pairs]
    if None in values or not all(given):
        raise InputError(f"{text!r} is neither a file nor a list such as {wanted[0]}=1.5.")
    names.locate(given, wanted, "The model", "input")
    return np.array([[values[i] for i in names.locate(wanted, given, repr(text), "value for")]])
