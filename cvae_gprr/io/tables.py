"""Tables in text files and workbooks: the one place where cells become numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from statistics import mode

import numpy as np

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io import files, numbers
from cvae_gprr.io.rows import COMMENT, HEAD, Row, TextOptions, text_rows, workbook_rows

_CELLS_AT_ONCE = 200_000


@dataclass(frozen=True)
class Table:
    """A file whose header has been found. Its rows are read on demand."""

    path: Path
    sheet: str | None
    options: TextOptions
    wanted: Sequence[str]
    header: list[str] | None
    first: Row
    width: int

    def locate(self, wanted: Sequence[str]) -> list[int]:
        if self.header is None:
            raise InputError(
                f"{self.path} has no header with one name per column, so it has no {wanted[0]!r}."
            )
        return names.locate(wanted, self.header, str(self.path), "column")

    def has(self, name: str) -> bool:
        return names.normal(name) in map(names.normal, self.header or [])

    def text(self, column: int) -> list[str]:
        with files.reading(self.path, "a table"):
            return [cells[column].strip() for _, cells in self._data()[0]]

    def numbers(self, columns: Sequence[int], *, gaps: Sequence[int] = ()) -> np.ndarray:
        """The given columns, as (rows, columns). Only those in `gaps` may lack values."""
        reader, blocks, count = numbers.NumberReader(self.options.decimal), [], 0
        required = ~np.isin(columns, gaps)
        with files.reading(self.path, "a table"):
            rows, delimiter = self._data()
            while chunk := list(islice(rows, max(1, _CELLS_AT_ONCE // self.width))):
                count += len(chunk)
                limits.check_shape(str(self.path), (count, max(len(gaps), 1)))

                def place(i: int, chunk: list[Row] = chunk) -> str:
                    row, column = chunk[i // len(columns)][0], columns[i % len(columns)]
                    name = repr(self.header[column]) if self.header else column + 1
                    return f"{self.path}, row {row}, column {name}"

                cells = [row[column] for _, row in chunk for column in columns]
                block = reader.convert(cells, place).reshape(len(chunk), -1)
                if (absent := np.isnan(block) & required).any():
                    raise InputError(
                        f"{place(int(absent.argmax()))} is missing. Only field values may be."
                    )
                blocks.append(block)
        reader.finish(continental=delimiter == ";")
        return np.vstack(blocks)

    def _data(self) -> tuple[Iterator[Row], str | None]:
        rows, delimiter = _rows(self.path, self.sheet, self.options, self.wanted)

        def checked() -> Iterator[Row]:
            for number, cells in rows:
                if number < self.first[0] or _blank(cells) or COMMENT.match(cells[0]):
                    continue
                if self.header and cells[0] == self.header[0] and _labels(cells) == self.header:
                    continue  # Files joined end to end.
                if len(cells) != self.width:
                    # A workbook leaves out empty cells. In text, a short row is a damaged one.
                    if (len(cells) < self.width and delimiter) or _length(cells) > self.width:
                        raise InputError(
                            f"{self.path}, row {number} has {len(cells)} cells where the table "
                            f"has {self.width} columns."
                        )
                    cells += [""] * (self.width - len(cells))
                yield number, cells

        return checked(), delimiter


def open_table(
    path: Path, options: TextOptions, *, wanted: Sequence[str] = (), sheet: str | None = None
) -> Table:
    """Find the header, if any, below titles and comments. `wanted` names help to tell it."""
    with files.reading(path, "a table"):
        head = _head(_rows(path, sheet, options, wanted)[0])
    numeric = [row for row in head if _has_number(row[1]) and not COMMENT.match(row[1][0])]
    if not numeric:
        raise InputError(f"{path} has no rows of numbers.")

    needed = set(map(names.normal, wanted))
    head = [(number, _respaced(cells, needed, len(numeric[-1][1]))) for number, cells in head]
    named = max(head, key=lambda row: _likeness(row[1], needed))
    if _likeness(named[1], needed)[0] and named[0] < numeric[-1][0]:
        header: Row | None = named
    else:
        pure = [row for row in numeric if _all_numbers(row[1])]
        width = mode(_length(cells) for _, cells in pure or numeric)
        start = next(n for n, cells in numeric if _length(cells) == width or _all_numbers(cells))
        above = [row for row in head if row[0] < start and not _has_number(row[1])]
        header = next((row for row in above[::-1] if len(_labels(row[1])) >= width), None)
        if header and COMMENT.match(header[1][0]) and len(_labels(header[1])) > width:
            header = None  # A remark, not names.
        numeric = [row for row in numeric if header or row[0] >= start]
    if header is None:
        width = max(_length(cells) for _, cells in numeric)
        return Table(path, sheet, options, wanted, None, numeric[0], width)
    labels = _labels(header[1])
    first = next(row for row in numeric if row[0] > header[0])
    return Table(path, sheet, options, wanted, labels, first, len(labels))


def _rows(
    path: Path, sheet: str | None, options: TextOptions, wanted: Sequence[str]
) -> tuple[Iterator[Row], str | None]:
    if files.suffix(path) in files.WORKBOOKS:
        return workbook_rows(path, sheet, wanted), None
    if files.suffix(path) in (".xls", ".ods"):
        raise InputError(f"{path}: this format is not supported. Save it as .xlsx or .csv.")
    return text_rows(path, options)


def _head(rows: Iterator[Row]) -> list[Row]:
    head, cells = [], 0
    for row in islice(rows, HEAD):
        if not _blank(row[1]):
            head.append(row)
            cells += len(row[1])
        if cells > _CELLS_AT_ONCE and len(head) > 10:
            break
    return head


def _respaced(cells: list[str], needed: set[str], width: int) -> list[str]:
    """A commented header may be delimited otherwise than its table, as NumPy allows."""
    if not (needed and COMMENT.match(cells[0])):
        return cells
    words = re.split(r"[\s,;]+", " ".join(_labels(cells)))
    return (
        ["#", *words] if len(words) == width and needed <= set(map(names.normal, words)) else cells
    )


def _likeness(cells: list[str], needed: set[str]) -> tuple[int, bool, float]:
    """How much a row looks like the header: a title may mention the names too."""
    labels = _labels(cells)
    found = len(needed.intersection(map(names.normal, labels))) if needed else 0
    return found, not COMMENT.match(cells[0]), found / max(len(labels), 1)


def _labels(cells: list[str]) -> list[str]:
    """A row as column names. NumPy writes its header as a comment."""
    labels = [cell.strip() for cell in cells[: _length(cells)]]
    if marker := COMMENT.match(cells[0]):
        rest = cells[0][marker.end() :].strip()
        return [rest, *labels[1:]] if rest else labels[1:]
    return labels


def _length(cells: list[str]) -> int:
    """The number of cells, without empty ones at the end."""
    return next((len(cells) - i for i, cell in enumerate(reversed(cells)) if cell.strip()), 0)


def _blank(cells: list[str]) -> bool:
    return not any(map(str.strip, cells))


def _has_number(cells: list[str]) -> bool:
    return any(numbers.parse(cell) is not None or cell.strip().lower() == "nan" for cell in cells)


def _all_numbers(cells: list[str]) -> bool:
    return all(numbers.parse(cell) is not None or numbers.is_missing(cell) for cell in cells)
