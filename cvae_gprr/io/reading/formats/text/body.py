"""Which lines below a header are data. Other lines are counted, and a damaged row is refused."""

import re
from collections.abc import Collection, Iterable, Iterator, Sequence

from cvae_gprr.core import names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats.text import blocks, numbers
from cvae_gprr.io.reading.formats.text.cells import LIKE_A_NUMBER, file_suffixes, is_datum
from cvae_gprr.io.reading.formats.text.header import Header, length, splittings
from cvae_gprr.io.reading.formats.text.rows import COMMENT, WHITESPACE, Row
from cvae_gprr.io.reading.named_arrays import Log

_PLAIN = re.compile(r"[-+.,;|\seE]*+\d[-+.,;|\seE\d]*+")
_SECTION = re.compile(r"\[[^\W\d][\w ]*\]")
_TOTALS = {"total", "totals", "grand total", "subtotal", "sum"}
_MEANS = {"average", "avg", "mean", "median", "std", "stdev", "std dev", "standard deviation"}
_EXTREMES = {"min", "minimum", "max", "maximum", "count"}


class Body:
    """One pass over the rows, for the `wanted` columns, of which some are read as `text`.

    If `stepped`, lines such as `R=1K` are read too, and so are not counted as skipped.
    """

    def __init__(
        self,
        where: str,
        header: Header,
        delimiter: str | None,
        wanted: Collection[int],
        text: Collection[int],
        log: Log,
        *,
        stepped: bool = False,
    ) -> None:
        self.stepped = stepped
        self.where, self.header, self.delimiter, self.log = where, header, delimiter, log
        self.wanted = set(wanted)
        self.numeric = [is_datum(cell) for cell in header.sample] + [False] * header.width
        self.judged = [i for i in sorted(self.wanted - set(text)) if self.numeric[i]][:50]
        self.least = 0 if delimiter is None else min(len(header.sample), header.width)
        self.above: set[str] = set()
        self.shapes: set[str] = set()
        self.order: list[int] | None = None
        self.section = self.own_section = self.marker = ""
        self.started = self.in_footer = False
        self.numbered = self.numeric[0]
        """Whether every row so far has started with a number."""
        self.units: dict[int, str] = {}
        """By column, from a row under the header."""
        self.settings: dict[str, tuple[str, str]] = {}
        """Those of the present block."""
        self.heading, self.under_header = "", True
        self.other: Row | None = None
        """The header of what may be another table."""
        self.apart = False
        """Whether a blank line has come since the last row of data."""

    def rows(self, rows: Iterable[Row]) -> Iterator[Row]:
        width, line = self.header.width, self.header.line
        held: dict[str, Row] = {}  # Rows such as Total, until it is clear that they end a block.
        ordinary: set[str] = set()
        simple = False
        for row in rows:
            if simple and len(row.cells) == width and _PLAIN.fullmatch(row.text):
                yield row
                continue
            simple = False
            if row.number <= line:
                self._note_above(row)
            elif self._is_data(row):
                cells = row.cells + [""] * (width - len(row.cells))
                row = row._replace(cells=[cells[i] for i in self.order] if self.order else cells)
                label, certain = self._summary_label(row.cells)
                if certain:
                    self._drop([row])
                elif label and self.started and label not in ordinary and label not in held:
                    held[label] = row
                else:
                    ordinary |= {label, *held}
                    yield from (*held.values(), row)
                    held, self.started, simple = {}, True, self.order is None
            else:
                self._drop(held.values())
                held = {}
        self._drop(held.values())

    def _note_above(self, row: Row) -> None:
        text = row.text.strip()
        self.above.add(text)
        self.heading = row.text
        self.settings |= blocks.settings_in(row)
        self.marker = _marker(row)  # In the end, the header's.
        self.shapes.add(_shape(text))
        if _SECTION.fullmatch(text):
            self.section = self.own_section = text
        elif row.number < self.header.line and _PLAIN.fullmatch(text):
            self.log.skip(self.where, row.number, row.text)

    def _is_data(self, row: Row) -> bool:
        text = row.text.strip()
        if not any(map(str.strip, row.cells)):
            self.apart = self.started
            return False
        if self._in_other_table(row):
            self.log.skip(self.where, row.number, row.text)
            return False
        if self.own_section and _SECTION.fullmatch(text):
            self.section = text
        elif self.section == self.own_section and self._holds_data(row, text):
            self.numbered, self.in_footer = self.numbered and is_datum(row.cells[0]), False
            self.under_header = self.apart = False
            self.other = None
            return True
        elif not _PLAIN.fullmatch(text):
            self.in_footer |= self.started and not _marker(row) and text not in self.above
            self._follow_units(row)
            self._follow_header(row)
            if settings := blocks.settings_in(row):
                self.settings |= settings
                if self.stepped:
                    return False
        if self.started or 2 * sum(map(is_datum, row.cells)) >= length(row.cells):
            self.log.skip(self.where, row.number, row.text)
        return False

    def _holds_data(self, row: Row, text: str) -> bool:
        cells, width = row.cells, self.header.width
        if text in self.above and not _PLAIN.fullmatch(text):
            return False
        if self.in_footer and self.numbered and text[0].isalpha() and not is_datum(cells[0]):
            return False
        full = len(cells) >= self.least and length(cells) <= width
        at = self.order or range(width)
        judged = [cells[at[i]] for i in self.judged if at[i] < len(cells)]
        found = sum(map(is_datum, judged))
        complete = full and found + sum(map(_is_gap, judged)) == len(judged)
        if marker := COMMENT.match(cells[0]):
            # A label such as #6 starts a row of data. A number so marked was commented out.
            label = bool(cells[0][marker.end() :].strip()) or self.delimiter != WHITESPACE
            prose = not self.judged and cells[0][marker.end() :][:1] == " "
            if not (complete and label and width > 1 and (found or not judged)) or prose:
                return False
            self.log.note(f"rows that start with {marker[0].strip()} were read as data")
            return True
        if complete and (found or not self.judged):
            return bool(self.judged) or not self._is_heading(row)
        if full and file_suffixes(cells) & file_suffixes(self.header.sample):
            return True
        if _shape(text) in self.shapes - {""} or not text.strip("-=_*+|,; \t"):
            return False
        if not any(is_datum(cell) or LIKE_A_NUMBER.match(cell.strip()) for cell in cells):
            return full and (complete or (width == 1 and self.started))
        if full:
            return self.started or 2 * found >= len(judged)  # Or else it is a row of units.
        like = [is_datum(cell) or bool(LIKE_A_NUMBER.match(cell.strip())) for cell in cells]
        if like[0] if self.numeric[0] else 2 * sum(like) >= len(cells):
            raise InputError(
                f"{self.where}, row {row.number} has {len(cells)} cells where the table has "
                f"{width} columns."
            )
        return False

    def _is_heading(self, row: Row) -> bool:
        """In a table without numbers to go by."""
        return not row.text.strip("-=_*+|,; \t") or self._is_units(row)

    def _is_units(self, row: Row) -> bool:
        return not self.started and any(self.numeric) and not any(map(is_datum, row.cells))

    def _follow_units(self, row: Row) -> None:
        if not (self.under_header and self.header.labels):
            return
        if (found := blocks.units_in(row, self.header, self.heading, self.delimiter)) is None:
            return
        self.under_header = False
        for i, place in enumerate(self.order or range(self.header.width)):
            if i in self.wanted and place < len(found):
                self._keep_unit(i, found[place], row)

    def _keep_unit(self, column: int, unit: str, row: Row) -> None:
        name = (self.header.labels or [])[column]
        own = units.of(name) or self.units.get(column, "")
        units.check(name, unit, own, f"{self.where}, row {row.number}", "the first block")
        self.units[column] = own or unit

    def _in_other_table(self, row: Row) -> bool:
        """Whether this is a row of numbers under a header that is not the table's own."""
        if self.other is None or not any(map(is_datum, row.cells)):
            return False
        own, start = self.header.labels or [], self.other.number
        labels = self.other.cells[: length(self.other.cells)]
        if len(labels) not in (length(own), length(row.cells)):
            return False
        usable = all(names.namesakes(own[i], labels) for i in self.wanted)
        summary = row.number - start <= max(3, (start - self.header.line) // 2)
        if (usable and len(labels) >= length(own)) or (
            not summary and (usable or len(labels) == length(own))
        ):
            raise self._other_columns(self.other, labels)  # These may be more readings.
        return True

    def _note_other(self, row: Row, own: Sequence[str]) -> None:
        """Words start another table if they stand apart, or if some are names of this one."""
        cells = [names.normal(cell) for cell in row.cells[: length(row.cells)]]
        if any(map(is_datum, cells)) or _marker(row) not in ("", self.marker) or "=" in row.text:
            return
        shared, alike = set(filter(None, cells)) & set(own), len(cells) == length(own)
        titled = self.apart and len(cells) > 1 and all(cells) and not _marker(row)
        titled &= row.text.strip() not in self.above
        titled &= not blocks.units_in(row, self.header, row.text, self.delimiter)
        if alike:  # Where spaces part the cells, a remark may have as many.
            starts = self.apart and (
                2 * len(shared) >= len(own) or (titled and self.delimiter != WHITESPACE)
            )
        else:
            starts = titled or bool(shared)
        self.other = row if starts else self.other

    def _other_columns(self, row: Row, labels: Sequence[str]) -> InputError:
        return InputError(
            f"{self.where}, row {row.number} starts a block with other columns: "
            f"{names.listed(labels)}. Give each table its own file."
        )

    def _follow_header(self, row: Row) -> None:
        """A later block may have its columns in another order, but not other columns."""
        labels = self.header.labels
        if not labels or not self.started:
            return
        own = list(map(names.normal, labels))
        written = [way for way in splittings(row, self.delimiter) if len(way) == len(own)]
        ways = [list(map(names.normal, way)) for way in written]
        if own in ways:
            self.order = None
            for i in self.wanted:  # Case is not folded in a unit.
                self._keep_unit(i, units.of(written[ways.index(own)][i]), row)
        elif turned := [way for way in ways if len(set(own)) == len(own) and set(way) == set(own)]:
            self.order = [turned[0].index(name) for name in own]
        elif ways and _marker(row) == self.marker and 2 * len(set(ways[0]) & set(own)) >= len(own):
            if any(ways[0][i] != own[i] for i in self.wanted):
                self._note_other(row, own)
                if self.other is not row:
                    raise self._other_columns(row, written[0])
                return
            self.order = None
        else:
            self._note_other(row, own)
            return
        self.under_header, self.other = True, None

    def _summary_label(self, cells: Sequence[str]) -> tuple[str, bool]:
        """The word that makes this a summary row, and whether it stands where a number should."""
        for i, cell in enumerate(cells[:50]):
            word = cell.strip(" :*").casefold()
            if word in _TOTALS or word in _MEANS or word in _EXTREMES:
                if self.numeric[i]:
                    return word, True
                if word in _TOTALS or (word in _MEANS and i not in self.wanted):
                    return word, False
        return "", False

    def _drop(self, rows: Iterable[Row]) -> None:
        for row in rows:
            self.log.skip(self.where, row.number, row.text)


def _marker(row: Row) -> str:
    return match[0].strip() if (match := COMMENT.match(row.cells[0])) else ""


def _is_gap(cell: str) -> bool:
    return numbers.is_missing(cell) and not is_datum(cell)


def _shape(text: str) -> str:
    """A line without its numbers, by which the heading of one block is known from another's."""
    shape = re.sub(r"[-+.]?\d[-+.eE\d]*|\s", "", text)
    return shape if re.search(r"[^\W\d]", shape) else ""
