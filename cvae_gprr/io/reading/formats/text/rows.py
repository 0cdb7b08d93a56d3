"""Rows of cells from a text file. The delimiter is found here."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats.text import decoding, numbers
from cvae_gprr.io.reading.formats.text.cells import is_datum
from cvae_gprr.io.reading.named_arrays import TextOptions

WHITESPACE = " "
HEAD = 1000
"""How many lines are searched for the delimiter and the header."""
# Not `#N/A` or `#DIV/0!`, which a spreadsheet may put in a first column.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|!)+")
_SPECIAL = re.compile(r'["(\[{:]')
_ONE_STAMP = re.compile(r"\d+[-/.]\d\d?[-/.]\d+ \d\d?:\d\d\S*|\d\d?:\d\d\S* [AP]M")


class Row(NamedTuple):
    number: int
    cells: list[str]
    text: str


def text_rows(path: Path, options: TextOptions) -> tuple[Callable[[], Iterator[Row]], str]:
    """A way to go through the rows, and the delimiter."""
    encoding, head, size = decoding.scan(path, options.encoding), [], 0
    for line in islice(decoding.lines(path, encoding), HEAD):
        head.append(line[:20_000])
        if (size := size + len(line)) > 2**22 and len(head) > 50:
            break
    delimiter = _delimiter(path, head, options.decimal)
    return lambda: _rows(decoding.lines(path, encoding), delimiter), delimiter


def split(text: str, delimiter: str) -> list[str]:
    """Quotation marks and brackets keep a cell together, and so does a date with its time."""
    if '"' in text:
        text = " ".join(text.split()) if delimiter == WHITESPACE else text
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True))
    pieces = (text.split() or [""]) if delimiter == WHITESPACE else text.split(delimiter)
    if not _SPECIAL.search(text):
        return pieces
    groups: list[list[str]] = []
    depth = 0
    for piece in pieces:
        spaced = delimiter == WHITESPACE and groups
        if depth > 0 or (spaced and _ONE_STAMP.fullmatch(f"{groups[-1][-1]} {piece}")):
            groups[-1].append(piece)
        else:
            groups.append([piece])
        depth = max(depth + sum(map(piece.count, "([{")) - sum(map(piece.count, ")]}")), 0)
    return pieces if depth else list(map(delimiter.join, groups))


def _rows(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    # Line by line, so that a stray quote in a title cannot swallow the rows below it.
    start, pending = 0, ""
    for number, line in enumerate(lines, 1):
        start, text = (start, f"{pending}\n{line}") if pending else (number, line)
        pending = text if '"' in text and _open_cell(text, delimiter) else ""
        if not pending:
            yield Row(start, split(text, delimiter), text)
        elif number - start >= 200:
            break
    if pending:
        raise csv.Error(f"the quotation mark on line {start} is never closed")


def _open_cell(text: str, delimiter: str) -> bool:
    """Whether `text` ends inside a quoted cell, which then goes on in the next line."""
    if text.count('"') % 2 == 0 or COMMENT.match(text):
        return False
    return bool(re.search(f'(^|{re.escape(delimiter)})"([^"]|"")*$', text))


def _merit(cells: list[str]) -> float:
    """The numbers in a row, weighted by their share of its cells."""
    found = [is_datum(cell) for cell in cells if not numbers.is_missing(cell)]
    return sum(found) ** 2 / max(len(found), 1)


def _is_regular(lines: list[str], delimiter: str) -> bool:
    """Whether it splits a header and the last lines alike, where spaces would split labels too."""
    last = [split(line, delimiter) for line in lines[1:][-5:]]
    if len(widths := set(map(len, last))) != 1 or widths == {1}:
        return False
    words = [cell.split() for row in last for cell in row[:200]]
    if any(len(parts) > 1 and all(map(is_datum, parts)) for parts in words):
        return False
    rows = (split(line, delimiter) for line in lines[:100] if re.match(r"\W*[^\W\d]", line))
    return any(len(row) in widths and not any(map(is_datum, row)) for row in rows)


def _is_continental(line: str) -> bool:
    return numbers.is_grouped(line) and bool(re.search(r"\.\d{3},", line))


def _delimiter(path: Path, head: list[str], decimal: str | None) -> str:
    """The delimiter that finds the most numbers."""
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        return declared[1]
    content = [line for line in head if re.search(r"\w", line) and not COMMENT.match(line)]

    csv.field_size_limit(2**31 - 1)
    # Below the first plain line, a line that starts with # may be a row with such a label.
    lines = [line for line in head[head.index(content[0]) :] if line.strip()] if content else []
    tables = {
        delimiter: [split(line, delimiter)[:200] for line in lines[-30:]]
        for delimiter in (";", "\t", "|", ",", WHITESPACE)
    }
    best = max(tables, key=lambda d: sum(map(_merit, tables[d])))
    if best == "," and any(
        numbers.is_grouped(c) for d in ";\t|" for row in tables[d] if row[1:] for c in row
    ):
        best = next((d for d in tables if _is_regular(content, d)), best)
    if best == WHITESPACE or not any(is_datum(cell) for row in tables[best] for cell in row):
        best = next((d for d in tables if _is_regular(content, d)), best)
    # Lines such as `2,5` are two whole numbers or one decimal number. A header settles it.
    data = [line for line in content if numbers.parse(line) is not None or _is_continental(line)]
    headers = [line for line in content if re.search(r"[^\d\s,.+\-eEdD]|^\D+$", line)]
    if len(data) + len(headers) < len(content) or not any("," in line for line in data):
        return best
    headers = [line for line in headers if not numbers.is_missing(line) and line not in data]
    headers = [line for line in headers if content.index(line) < content.index(data[0])]
    if decimal is not None:
        return "," if decimal == "." else ";"
    if headers:
        return "," if "," in headers[-1] else ";"
    if all("," in line for line in data):
        raise InputError(
            f"{path}: {data[0].strip()!r} could be one number or two. Add a header, or pass "
            "--decimal ',' for one or --decimal '.' for two."
        )
    return ";"
