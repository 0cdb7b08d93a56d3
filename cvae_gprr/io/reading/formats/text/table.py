"""A table in a text file or a workbook."""

import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import Literal

import numpy as np

from cvae_gprr.core import limits, names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats.text import blocks, cells, numbers
from cvae_gprr.io.reading.formats.text.body import Body
from cvae_gprr.io.reading.formats.text.header import Header, find_header, is_count
from cvae_gprr.io.reading.formats.text.rows import HEAD, Row, text_rows
from cvae_gprr.io.reading.formats.text.workbooks import workbook_rows
from cvae_gprr.io.reading.named_arrays import (
    COMPONENT,
    ROW,
    AbsentError,
    Array,
    EmptyError,
    Log,
    Request,
    Table,
    TextOptions,
)

_CELLS_AT_ONCE = 1500
"""Few enough for the rows to be freed before the garbage collector has to trace them."""
_CELLS_IN_HEAD = 200_000


class TextTable(Table):
    """Its header is found at once, and its rows are read on demand."""

    def __init__(
        self,
        path: Path,
        options: TextOptions,
        log: Log,
        wanted: Sequence[str] = (),
        sheet: str | None = None,
        *,
        workbook: bool = False,
    ) -> None:
        self.path, self.where, self._options, self._log = path, str(path), options, log
        self._wanted = wanted
        self._delimiter: str | None = None
        self._rows: Callable[[], Iterator[Row]]
        with files.reading(path, "a table"):
            if workbook:
                self._rows = partial(workbook_rows, path, sheet, wanted)
            else:
                self._rows, self._delimiter = text_rows(path, options)
            self._head = _head(self._rows(), pad=workbook)
            header = find_header(self._head, wanted, self._delimiter)
        if header is None:
            raise EmptyError(f"{path} has no rows of numbers.")
        self._set(self._with_given_names(header))

    def _set(self, header: Header) -> None:
        self._header, self.named = header, header.labels is not None
        self.names = [_stem(label) for label in header.labels or [""] * header.width]
        self._settings = blocks.setting_names(self._head, header, self._wanted)
        """Each is one more column, whose value changes from block to block."""
        self.names += self._settings

    def _with_given_names(self, header: Header) -> Header:
        given = self._options.columns
        own = header.labels or []
        if given is None or all(names.matches(name, own) for name in given):
            return header
        # A table of runs has its own header, and leaves --columns to the files that it names.
        if any(names.matches(name, own) for name in self._wanted if name not in given):
            return header
        if len(given) != header.width:
            raise InputError(
                f"{self.path} has {header.width} columns, and --columns names {len(given)}."
            )
        return replace(header, labels=list(given))

    def absent(self, name: str) -> AbsentError:
        if self.named:
            return super().absent(name)
        likely = [wanted for wanted in self._wanted if ", " not in wanted]
        likely = likely if len(likely) == len(self.names) else ["A", "B", "..."]
        return AbsentError(
            f"{self.path} has no header with one name per column, so it has no {name!r}. Name "
            f"its {len(self.names)} columns in order, as in --columns {','.join(likely)}",
            name,
        )

    def head(self, index: int) -> list[str]:
        return [row.cells[index].strip() for row in self._first_rows]

    @cached_property
    def _first_rows(self) -> list[Row]:
        body = Body(
            self.where, self._header, self._delimiter, range(self._header.width), [0], Log()
        )
        return list(islice(self._with_settings(body, self._head), 100))

    def first_row(self) -> Literal["data", "header", "doubtful"]:
        """A first row of 0, 1, 2 and so on may be pandas' header. The other rows tell.

        pandas writes a whole number among decimals as 1.0, where other programs write 1.
        """
        rows = [[cell.strip() for cell in row.cells[: len(self.names)]] for row in self._first_rows]
        if self.named or len(rows) < 2 or not is_count(rows[0]):
            return "data"
        columns = [list(filter(None, column)) for column in zip(*rows[1:], strict=True)]
        whole = [{cell.lstrip("-").isdigit() for cell in column} for column in columns]
        if {True, False} in whole or self._delimiter is None:
            return "data" if self._delimiter or len(columns) < 3 else "doubtful"
        if any(cell.endswith(".0") for column in columns for cell in column):
            return "header"
        if any(True in kinds for kinds in whole):
            return "doubtful" if len(columns) > 1 else "data"
        return "header" if len(columns) > 2 else "doubtful"

    def read(self, requests: Sequence[Request]) -> list[Array]:
        reader, lines = numbers.NumberReader(self._options, self._log), array.array("q")

        def place(column: int, row: int) -> str:
            name = repr(self.names[column]) if self.named else column + 1
            return f"{self.path}, row {lines[row]}, column {name}"

        # Columns of numbers are converted together, a block of rows at a time.
        sample = self._header.sample[: self._header.width] + [""] * len(self.names)
        plain: list[Request] = [
            (i, r) for i, r in requests if r != "text" and numbers.parse(sample[i]) is not None
        ]
        others = {request: cells.Column() for request in set(requests) - set(plain)}
        columns, width = [index for index, _ in plain], len(plain)
        fields, parts = max(sum(role == "value" for _, role in requests), 1), []
        with files.reading(self.path, "a table"):
            body = self._body(requests)
            rows = self._with_settings(body, self._rows())
            while chunk := list(islice(rows, max(1, _CELLS_AT_ONCE // len(self.names)))):
                start = len(lines)
                lines.extend([row.number for row in chunk])
                limits.check_shape(self.where, (len(lines), fields))
                for (index, _), column in others.items():
                    column.extend(row.cells[index] for row in chunk)
                block = reader.convert(
                    [row.cells[index] for row in chunk for index in columns],
                    lambda i: place(columns[i % width], start + i // width),  # noqa: B023
                    lambda i: plain[i % width][1],
                )
                parts.append(block.reshape(len(chunk), width))
        if not parts:
            raise EmptyError(f"{self.path} has no rows of numbers.")

        found = {}
        for request, values in zip(plain, np.vstack(parts).T, strict=True):
            real = not (np.iscomplexobj(values) and values.imag.any())
            found[request] = Array("", values.real if real else values)
        for request in sorted(others):
            found[request] = others[request].convert(request[1], reader, partial(place, request[0]))
        reader.finish(continental=self._delimiter == ";")
        return [
            replace(
                found[index, role],
                name=self.names[index],
                dims=(ROW, COMPONENT)[: found[index, role].values.ndim],
                unit=body.units.get(index, ""),
                place=partial(place, index),
            )
            for index, role in requests
        ]

    def _body(self, requests: Sequence[Request]) -> Body:
        wanted = [index for index, _ in requests if index < self._header.width]
        text = [index for index, role in requests if role == "text"]
        stepped = len(wanted) < len(requests)
        return Body(
            self.where, self._header, self._delimiter, wanted, text, self._log, stepped=stepped
        )

    def _with_settings(self, body: Body, rows: Iterable[Row]) -> Iterator[Row]:
        width = self._header.width

        def extended(row: Row) -> Row:
            own = row.cells[:width]
            for i, name in enumerate(self._settings, width):
                value, unit = body.settings.get(name, ("", ""))
                first = body.units.setdefault(i, unit)
                units.check(name, unit, first, f"{self.where}, row {row.number}", "the first block")
                own.append(value)
            return row._replace(cells=own)

        return map(extended, body.rows(rows)) if self._settings else body.rows(rows)


def _stem(label: str) -> str:
    """`(total_x total_y total_z)` heads the vector `total`."""
    stems = {part[:-2] if part[-2:] in ("_x", "_y", "_z") else "" for part in cells.vector(label)}
    return stems.pop() if len(stems) == 1 and "" not in stems else label


def _head(rows: Iterator[Row], *, pad: bool) -> list[Row]:
    """The first rows that are not blank, up to well inside the data."""
    head, size, numeric = [], 0, 0
    for row in islice(rows, HEAD):
        if any(map(str.strip, row.cells)):
            head.append(row)
            size += len(row.cells)
            numeric = numeric + 1 if cells.is_datum(row.cells[0]) else 0
        if numeric > 100 or (size > _CELLS_IN_HEAD and len(head) > 10 and numeric > 2):
            break
    width = max((len(row.cells) for row in head), default=0) * pad
    return [row._replace(cells=row.cells + [""] * (width - len(row.cells))) for row in head]
