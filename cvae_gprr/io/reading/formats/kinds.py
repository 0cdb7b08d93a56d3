"""An array of any type as numbers, words or time stamps."""

from dataclasses import replace
from typing import Any

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats.text import cells
from cvae_gprr.io.reading.formats.text.numbers import NumberReader
from cvae_gprr.io.reading.named_arrays import Array, Log, Role, TextOptions, padded


def as_array(what: str, raw: Any, role: Role, options: TextOptions, log: Log) -> Array:
    """Floats keep their precision, in which markers of missing values are matched."""
    if hasattr(raw, "detach"):
        raw = raw.detach().cpu().numpy()
    limits.check_shape(what, getattr(raw, "shape", ()))
    if role == "parameter" and str(getattr(raw, "dtype", "")) == "category":
        role = "text"
    try:
        array = np.asanyarray(_plain(raw) if hasattr(raw, "isna") else raw)
    except ValueError as error:
        raise InputError(f"{what} must be a regular array of real numbers: {error}.") from None
    kind = array.dtype.kind
    if kind in "mM":
        since = array - np.datetime64(0, "s") if kind == "M" else array
        return Array(what, since / np.timedelta64(1, "s"), stamps=kind == "M")
    if kind in "biufc" and role != "text":
        return Array(what, np.ma.filled(array if kind in "fc" else array.astype(float), np.nan))
    if kind == "V":
        raise InputError(f"{what} holds records, not numbers or words.")
    items = array.ravel().tolist()
    if array.ndim == 1 and any(isinstance(item, np.ndarray | list | tuple) for item in items):
        return Array(what, _padded(what, items))
    column = cells.Column()
    column.extend(map(_text, items))
    reader = NumberReader(options, log)
    found = column.convert(role, reader, lambda i: f"{what}, entry {i + 1}")
    reader.finish(continental=False)
    shape = array.shape + found.values.shape[1:]
    return replace(found, name=what, values=found.values.reshape(shape))


def _plain(table: Any) -> np.ndarray:
    """A pandas object, without the types and the NA that NumPy does not know."""
    if getattr(getattr(table, "dtype", None), "tz", None) is not None:
        return np.asarray(table.values)  # In UTC.
    array = table.to_numpy()
    if array.dtype != object:
        return array
    array = np.where(table.isna(), np.nan, array)
    numbers = set(map(type, array.flat)) <= {int, float, bool}
    return array.astype(float) if numbers else array


def _text(item: Any) -> str:
    if item is None or item != item:
        return ""
    if isinstance(item, float) and item.is_integer():
        return str(int(item))
    return item.decode(errors="replace") if isinstance(item, bytes) else str(item)


def _padded(what: str, items: list[Any]) -> np.ndarray:
    """Cells that hold lists, of which some may be short or absent."""
    rows = [np.ravel(item) if np.ndim(item) else np.empty(0) for item in items]
    try:
        rows = [row.astype(complex if np.iscomplexobj(row) else float) for row in rows]
    except (TypeError, ValueError):
        raise InputError(f"{what} holds lists of something other than numbers.") from None
    return padded(what, rows)
