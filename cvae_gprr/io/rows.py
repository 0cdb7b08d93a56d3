"""Rows of text cells from a delimited file or a workbook. Encoding and delimiter are found here."""

import codecs
import csv
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io import numbers
from cvae_gprr.io.files import optional

Row = tuple[int, list[str]]
"""A line number and its cells."""

WHITESPACE = " "
HEAD = 1000
"""How many lines are searched for the delimiter and the header."""
# Not `#N/A` or `#DIV/0!`, which a spreadsheet may put in a first column.
COMMENT = re.compile(r"\s*(#(?!N/A|[A-Z/0]+[!?])|%|//|!)+")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class TextOptions:
    """What a user can say about a file that does not show it."""

    encoding: str | None = None
    decimal: str | None = None
    missing: float | None = None
    """A number, such as -999, that stands for a missing reading."""


def text_rows(path: Path, options: TextOptions) -> tuple[Iterator[Row], str]:
    """The rows of a text file, and its delimiter."""
    limits.check_bytes(path, path.stat().st_size)
    encoding = options.encoding or _encoding(path)

    def lines() -> Iterator[str]:
        with path.open(encoding=encoding) as file:
            for line in file:
                yield line.strip("\ufeff\x1a")

    delimiter = _delimiter(path, list(islice(lines(), HEAD)), options.decimal)
    return _split(lines(), delimiter), delimiter


def workbook_rows(path: Path, sheet: str | None, wanted: Iterable[str]) -> Iterator[Row]:
    """The rows of `sheet`, or of the only sheet that could be meant."""
    openpyxl = optional("openpyxl", "excel")
    with zipfile.ZipFile(path) as archive:
        limits.check_bytes(path, sum(entry.file_size for entry in archive.infolist()))
    book = openpyxl.load_workbook(path, read_only=True, data_only=True)

    def rows(name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # Some programs record a wrong extent.
        for number, row in enumerate(book[name].iter_rows(values_only=True), 1):
            yield number, ["" if cell is None else str(cell) for cell in row]

    try:
        sheets = [worksheet.title for worksheet in book.worksheets]
        if sheet is not None:
            sheets = [sheets[names.locate([sheet], sheets, str(path), "sheet")[0]]]
        heads = {
            name: {names.normal(cell) for _, row in islice(rows(name), 50) for cell in row} - {""}
            for name in sheets
        }
        needed = {names.normal(name) for name in wanted}
        filled = [name for name in sheets if heads[name]] or sheets[:1]
        likely = [name for name in filled if needed <= heads[name]] or filled
        if len(likely) > 1:
            raise InputError(
                f"{path} has several sheets: {', '.join(likely)}. Name one, as in "
                f"'{path.name}:{likely[0]}'."
            )
        yield from rows(likely[0])
    finally:
        book.close()


def _encoding(path: Path) -> str:
    """Digits are the same in every code page, so a wrong guess at one can only garble a name."""
    with path.open("rb") as file:
        block = file.read(2**20)
        for mark, encoding in _MARKS.items():
            if block.startswith(mark):
                return encoding
        if b"\0" in block:
            even, odd = block[::2].count(0), block[1::2].count(0)
            if max(even, odd) < len(block) / 3 or min(even, odd) > len(block) / 20:
                raise InputError(
                    f"{path} is not a text file, and its suffix names no other format."
                )
            return "utf-16-be" if even > odd else "utf-16-le"
        for encoding in ("utf-8", "cp1252"):
            decoder = codecs.getincrementaldecoder(encoding)()
            file.seek(0)
            try:
                while block := file.read(2**24):
                    decoder.decode(block)
            except UnicodeDecodeError:
                continue
            return encoding
    return "latin-1"


def _split(lines: Iterable[str], delimiter: str) -> Iterator[Row]:
    # Line by line, so that a stray quote in a title cannot swallow the rows below it.
    pending: list[tuple[int, str]] = []
    for number, line in enumerate(lines, 1):
        if delimiter == WHITESPACE:
            line = " ".join(line.split())
        pending.append((number, line.rstrip("\n")))
        quoted = "\n".join(text for _, text in pending)
        if '"' not in quoted:
            yield number, quoted.split(delimiter)
        elif _open_cell(quoted, delimiter) and len(pending) < 20:
            continue
        else:
            cells = csv.reader([quoted], delimiter=delimiter, skipinitialspace=True)
            if len(pending) > 1 and _open_cell(quoted, delimiter):
                break
            yield pending[0][0], next(cells)
        pending.clear()
    if pending:
        raise csv.Error(f"the quotation mark on line {pending[0][0]} is never closed")


def _open_cell(text: str, delimiter: str) -> bool:
    """Whether `text` ends inside a quoted cell, which then goes on in the next line."""
    if text.count('"') % 2 == 0 or COMMENT.match(text):
        return False
    return bool(re.search(f'(^|{re.escape(delimiter)})"([^"]|"")*$', text))


def _delimiter(path: Path, head: list[str], decimal: str | None) -> str:
    """The delimiter under which most of the cells are numbers."""
    if head and (declared := re.fullmatch(r'"?sep=(.)"?\s*', head[0])):
        return declared[1]
    content = [line for line in head if re.search(r"\w", line) and not COMMENT.match(line)]

    def table(delimiter: str, lines: list[str]) -> list[list[str]]:
        if delimiter == WHITESPACE:
            return [line.split() for line in lines]
        return [next(csv.reader([line], delimiter=delimiter)) for line in lines]

    def share(delimiter: str) -> float:
        cells = [cell for row in table(delimiter, content[-30:]) for cell in row[:200]]
        found = [numbers.parse(cell) is not None for cell in cells if not numbers.is_missing(cell)]
        return sum(found) / max(len(found), 1)

    csv.field_size_limit(2**31 - 1)
    best = max([";", "\t", "|", ",", WHITESPACE], key=share)
    # Lines such as `2,5` are two whole numbers or one decimal number. A header settles it.
    data = [line for line in content if numbers.parse(line) is not None]
    headers = [line for line in content if re.search(r"[^\d\s,.+\-eEdD]|^\D+$", line)]
    if len(data) + len(headers) < len(content) or not any("," in line for line in data):
        return best
    headers = [line for line in headers if not numbers.is_missing(line) and line not in data]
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
