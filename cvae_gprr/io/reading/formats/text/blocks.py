"""What the lines around a block of rows say about it: its units, and settings such as `R=1K`."""

import re
from collections.abc import Sequence
from decimal import Decimal

from cvae_gprr.core import names, units
from cvae_gprr.io.reading.formats.text.cells import is_datum
from cvae_gprr.io.reading.formats.text.header import Header, length, splittings
from cvae_gprr.io.reading.formats.text.rows import COMMENT, WHITESPACE, Row

_STEP = "Step Information:"
_SETTING = re.compile(
    r"([^\W\d][\w.:]*(?: ?\[[^]]*\])?) *= *([^\s,;\"]+(?:,\d\S*)?)(?: +(?=(\S+)))?"
)
# LTspice prints milli as m, whatever was typed.
_POWERS = {"f": -15, "p": -12, "n": -9, "u": -6, "µ": -6, "μ": -6, "m": -3, "k": 3, "K": 3}
_POWERS |= {"M": 6, "Meg": 6, "MEG": 6, "meg": 6, "G": 9, "T": 12}


def units_in(row: Row, header: Header, heading: str, delimiter: str | None) -> list[str] | None:
    """A unit for each column, if this is a row of them. `heading` is the header's line."""

    def are_units(cells: Sequence[str], share: float) -> bool:
        filled = [cell for cell in cells if cell and cell != "1"]
        sure = [cell for cell in filled if units.bare(cell) != cell or units.known(cell)]
        return bool(sure) and len(sure) >= share * len(filled) and not any(map(is_datum, filled))

    if "=" in row.text:
        return None
    # A remark may hold a word such as `in`, so the less a line is like a row, the more must fit.
    ways = [(row.cells, 0.5 if delimiter == WHITESPACE else 0.3)] * (not COMMENT.match(row.text))
    ways += [(way, 1.0) for way in splittings(row, delimiter)]
    if delimiter not in (None, WHITESPACE) and len(row.cells) > 1:
        ways.append(
            (row.cells + [""] * header.width, 1.0)
        )  # Empty cells at the end may be left out.
    if delimiter == WHITESPACE:
        ways.append((_under(heading, header.labels or [], row.text), 1.0))
    for way, share in ways:
        cells = [cell.strip() for cell in way]
        full = len(cells) >= header.width >= length(cells)
        if full and are_units(cells, share):
            return list(map(units.bare, cells))
    return None


def settings_in(row: Row) -> dict[str, tuple[str, str]]:
    """Each value with its unit, by name."""
    found = {}
    for name, value, unit in _SETTING.findall(row.text[:999]):
        scaled = re.fullmatch(r"([-+]?\d*\.?\d+)(\D+)", value)
        if _STEP in row.text and scaled and scaled[2] in _POWERS:
            value = str(Decimal(scaled[1]).scaleb(_POWERS[scaled[2]]))
        unit = units.bare(unit.rstrip(",;"))
        found[name] = value, unit if units.known(unit) else ""
    return found


def setting_names(head: Sequence[Row], header: Header, wanted: Sequence[str]) -> list[str]:
    """Those that stand just above the first block, and are asked for or are LTspice's steps."""
    labels = header.labels or []
    if not labels or any("=" in label or is_datum(label) for label in labels):
        return []  # The headings hold values themselves.
    found = [row for row in head if row.number < header.line][-1:]
    for row in (row for row in head if row.number > header.line):
        if "=" not in row.text and any(map(is_datum, row.cells[:200])):
            break
        found += [row] * (not any(map(is_datum, row.cells[:1])))
    asked = [name for name in wanted if not names.namesakes(name, labels)]
    chosen = (
        name
        for row in found
        for name in settings_in(row)
        if _STEP in row.text or any(names.matches(own, [name]) for own in asked)
    )
    return [name for name in dict.fromkeys(chosen) if name not in labels]


def _under(heading: str, labels: Sequence[str], text: str) -> list[str]:
    """Where spaces part the cells and some are empty, each belongs to the nearest name above it."""
    middles, end = [], 0
    for label in labels:
        end = max(heading.expandtabs().find(label, end), end) + len(label)
        middles.append(end - len(label) / 2)
    cells = [""] * len(labels)
    for word in re.finditer(r"\S+", text.expandtabs()) if labels else ():
        gaps = [abs(middle - sum(word.span()) / 2) for middle in middles]
        cells[gaps.index(min(gaps))] += f" {word[0]}"
    return [cell.strip() for cell in cells]
