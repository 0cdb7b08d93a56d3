"""A column of text as what it turns out to hold: numbers, vectors, time stamps or words."""

import array
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats.text import numbers, stamps
from cvae_gprr.io.reading.formats.text.numbers import NumberReader
from cvae_gprr.io.reading.named_arrays import Array, Role

Place = Callable[[int], str]

# Such a cell is more likely a number with a unit or a slip than a word.
LIKE_A_NUMBER = re.compile(r"[<>~$\u00a3\u20ac]?\s*[+\-\u2212]?[.,]?\d|#[A-Z/0]+[!?]|[+-]?inf$")
_BRACKETED = re.compile(r"[(\[{].*[)\]}]", re.DOTALL)
_FILE = re.compile(r"\w\.([A-Za-z]\w*)(:.+)?\s*$")
_BETWEEN = re.compile(r"[][(){}\s,;]+")


def is_datum(cell: str) -> bool:
    """Whether `cell` is a number, a vector or a time, rather than a word."""
    cell = cell.strip()
    if numbers.parse(cell) is not None or cell.lower().lstrip("+-") in ("nan", "inf"):
        return True
    if numbers.is_grouped(cell):  # It is refused later, where the message can name the cause.
        return True
    if parts := vector(cell):
        return all(map(is_datum, parts[:9]))
    return stamps.is_stamp(cell) or numbers.parse_complex(cell) is not None


def file_suffixes(cells: Sequence[str]) -> set[tuple[int, str]]:
    """Each cell that is like the name of a file: its column, and its suffix."""
    found = (_FILE.search(cell) for cell in cells[:200])
    return {(i, match[1].lower()) for i, match in enumerate(found) if match}


def vector(cell: str) -> list[str]:
    """The components of `(1 0 0)` or `[1, 0, 0]`. Other cells have none."""
    if not _BRACKETED.fullmatch(cell):
        return []
    parts = [part for part in _BETWEEN.split(cell) if part]
    # Accountants write a negative number as (5).
    return parts if len(parts) > 1 or cell[0] == "[" else []


class Column:
    """Keeps each distinct cell once."""

    def __init__(self) -> None:
        self._codes = array.array("q")
        self._distinct: dict[str, int] = {}

    def extend(self, cells: Iterable[str]) -> None:
        distinct = self._distinct
        self._codes.extend(distinct.setdefault(cell.strip(), len(distinct)) for cell in cells)

    def convert(self, role: Role, reader: NumberReader, place: Place) -> Array:
        codes = np.array(self._codes, dtype=np.int64)
        found = _convert(
            list(self._distinct), role, reader, lambda i: place(int((codes == i).argmax()))
        )
        limits.check_shape(place(0), (len(codes), *found.values.shape[1:]))
        return replace(found, values=found.values[codes])


def _convert(cells: Sequence[str], role: Role, reader: NumberReader, place: Place) -> Array:
    filled = [cell for cell in cells if not numbers.is_missing(cell)]
    if role == "text":
        return _words(cells, lambda cell: not cell)
    if role != "value" and filled and stamps.is_stamp(filled[0]):
        return Array("", stamps.seconds(cells, place), stamps=True)
    if any(map(vector, filled[:100])):
        return Array("", _vectors(cells, reader, place))
    if role == "parameter" and filled and not any(map(LIKE_A_NUMBER.match, filled)):
        spelling = {names.normal(cell): cell for cell in sorted(cells)}
        if len(spelling) < len(cells):
            reader.log.note("words that differ only in case or spacing were taken as one")
        cells = [spelling[names.normal(cell)] for cell in cells]
        return _words(cells, lambda cell: numbers.is_missing(cell) and cell.lower() != "none")
    return Array("", reader.convert(cells, place, lambda _: role))


def _words(cells: Sequence[str], absent: Callable[[str], bool]) -> Array:
    words = sorted({cell for cell in cells if not absent(cell)})
    codes = {word: i for i, word in enumerate(words)}
    return Array("", np.array([codes.get(cell, np.nan) for cell in cells], float), words=words)


def _vectors(cells: Sequence[str], reader: NumberReader, place: Place) -> np.ndarray:
    rows = [vector(cell) for cell in cells]
    width = len(next(filter(None, rows)))
    for i, (cell, row) in enumerate(zip(cells, rows, strict=True)):
        if len(row) != width and not reader.is_missing(cell):
            raise InputError(f"{place(i)}: {cell[:40]!r} is not a vector of {width} numbers.")
    limits.check_shape(place(0), (len(rows), width))
    parts = [part for row in rows for part in row or [""] * width]
    return reader.convert(parts, lambda i: place(i // width), lambda _: "value").reshape(-1, width)
