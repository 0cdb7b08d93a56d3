"""Rows of text cells from an Excel workbook."""

import zipfile
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats.text.rows import Row


def workbook_rows(path: Path, sheet: str | None, wanted: Iterable[str]) -> Iterator[Row]:
    """The rows of `sheet`, or of the only sheet that could be meant."""
    openpyxl = files.optional("openpyxl", "excel")
    with zipfile.ZipFile(path) as archive:
        limits.check_bytes(path, sum(entry.file_size for entry in archive.infolist()))
    book = openpyxl.load_workbook(path, read_only=True, data_only=True)

    def rows(name: str) -> Iterator[Row]:
        book[name].reset_dimensions()  # Some programs record a wrong extent.
        for number, row in enumerate(book[name].iter_rows(values_only=True), 1):
            cells = ["" if cell is None else str(cell) for cell in row] or [""]
            yield Row(number, cells, "\t".join(cells))

    try:
        sheets = [worksheet.title for worksheet in book.worksheets]
        if sheet is not None:
            sheets = [sheets[names.locate([sheet], sheets, str(path), "sheet")[0]]]
        heads = {
            name: {names.normal(cell) for row in islice(rows(name), 50) for cell in row.cells}
            - {""}
            for name in sheets
        }
        needed = {names.normal(name) for name in wanted}
        filled = [name for name in sheets if heads[name]] or sheets[:1]
        most = max(len(needed & heads[name]) for name in filled)
        likely = [name for name in filled if len(needed & heads[name]) == most]
        if len(likely) > 1:
            raise InputError(
                f"{path} has several sheets: {', '.join(likely)}. Name one, as in "
                f"'{path.name}:{likely[0]}'."
            )
        yield from rows(likely[0])
    finally:
        book.close()
