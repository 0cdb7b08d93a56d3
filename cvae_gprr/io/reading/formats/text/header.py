"""Which line of a table names its columns, and what the names are.

A header is often written otherwise than the rows below it. So each line is split in several ways,
and the way that counts gives as many names as the rows have cells.
"""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from cvae_gprr.core import names, units
from cvae_gprr.io.reading.formats.text import numbers
from cvae_gprr.io.reading.formats.text.cells import LIKE_A_NUMBER, file_suffixes, is_datum
from cvae_gprr.io.reading.formats.text.rows import COMMENT, WHITESPACE, Row, split

_ROWS_COMPARED = 40


@dataclass(frozen=True)
class Header:
    labels: list[str] | None
    line: int
    """The body starts below this row."""
    sample: list[str]
    """A typical row of data."""
    width: int


def find_header(head: Sequence[Row], wanted: Sequence[str], delimiter: str | None) -> Header | None:
    """None if there are no data. The `wanted` names tell the header from a title."""
    head = [*head[:1], *(_with_corner(*pair, delimiter) for pair in pairwise(head))]
    return _by_names(head, wanted, delimiter) or _by_shape(head, delimiter) or _of_files(head)


def splittings(row: Row, delimiter: str | None) -> Iterator[list[str]]:
    """The ways to read `row` as names, the plainest first."""
    marker = COMMENT.match(row.cells[0])
    cells = [cell.strip() for cell in row.cells[: length(row.cells)]]
    if marker and cells:
        rest = row.cells[0][marker.end() :].strip()
        cells = [rest, *cells[1:]] if rest else cells[1:]
    yield cells
    if marker and len(cells) < length(row.cells):
        yield ["#", *cells]  # A column of row numbers.
    if delimiter is None:
        return
    yield _rejoined(cells, ", ") if delimiter != WHITESPACE else _rejoined(cells, " ")
    text = (COMMENT.sub("", row.text, 1) if marker else row.text).replace("\n", " ").strip()
    text = re.sub(r"^\w+\s*[=:](?=\s|\")", "", text).strip()  # As in `columns: x y`.
    if quoted := re.findall(r'"([^"]*)"', text):
        yield [name.strip() for name in quoted]
    yield re.split(r"\s*\t\s*|\s{2,}", text)
    for other in (",", ";", WHITESPACE):
        yield _rejoined([cell.strip() for cell in split(text, other)], " ")
    yield [word for word in re.split(r"[][()\s,;]+", text) if word]
    yield re.sub(r"(?i)\bdate\s+(?=time\b)", "", text).split()


def length(cells: Sequence[str]) -> int:
    """The number of cells, without empty ones at the end."""
    return next((len(cells) - i for i, cell in enumerate(reversed(cells)) if cell.strip()), 0)


def is_count(cells: Sequence[str]) -> bool:
    """Whether these are the names that pandas gives columns without any."""
    return [cell.strip() for cell in cells] == list(map(str, range(len(cells) or 1)))


def _rejoined(pieces: Sequence[str], gap: str) -> list[str]:
    """Put units and settings back on their names: `u (K) @ k=1, h=5`."""
    labels: list[str] = []
    for piece in pieces:
        last = labels[-1] if labels else ""
        setting = "@" in last and "=" in piece and "@" not in piece
        unit = gap == " " and piece[:1] in tuple("([@") and last[:1] not in ("", "(")
        if setting or unit or last.endswith("@"):
            labels[-1] += gap + piece
        else:
            labels.append(piece)
    return labels


def _by_names(head: Sequence[Row], wanted: Sequence[str], delimiter: str | None) -> Header | None:
    needles = [names.normal(units.split(name)[0]) for name in wanted]
    texts = (names.normal.__wrapped__(row.text[:9999]) for row in head)  # Too long to cache.
    mentions = [
        row for row, text in zip(head, texts, strict=True) if any(n in text for n in needles)
    ]
    # A name may be a number, but a row of nothing else is data.
    mentions = [row for row in mentions if not _all_data(row.cells[:200])]
    candidates = []
    for row in mentions[:_ROWS_COMPARED]:
        ways = [(labels, _count(wanted, labels)) for labels in splittings(row, delimiter)]
        if not (most := max(count for _, count in ways)):
            continue
        marked = bool(COMMENT.match(row.cells[0]))
        below = _typical([r for r in head if r.number > row.number], comments=not marked)
        ways = [(_with_row_names(labels, below), count) for labels, count in ways]
        fitting = [way for way in ways if way[1] and _fits(way[0], below)]
        # Rows may leave out an empty last column, delimiter and all.
        if delimiter != WHITESPACE and ways[0][1] and _fits(ways[0][0][:-1], below):
            fitting.append(ways[0])
        labels, count = (fitting or ways)[0]
        # Among names that do not fit the rows, a single match is likely a word in a remark.
        if below and (fitting or count > (marked or delimiter == WHITESPACE)):
            header = Header(labels, row.number, _fullest(below), len(labels))
            # Of the comments above one block, the last is the likeliest.
            place = -below[0].number, row.number * marked
            candidates.append(((most, bool(fitting), not marked, *place), header))
    if not candidates:
        return None
    header = max(candidates, key=lambda candidate: candidate[0])[1]
    return _stacked(header, head, wanted)


def _count(wanted: Sequence[str], labels: Sequence[str]) -> int:
    return sum(
        bool(names.matches(name, labels) or names.matches(units.stem(name), labels))
        for name in wanted
    )


def _with_corner(above: Row, row: Row, delimiter: str | None) -> Row:
    """Under `# Probe 0 1`, a line such as `# Time` names the first column alone."""
    if delimiter and COMMENT.match(row.cells[0]) and COMMENT.match(above.cells[0]):
        own, others = (next(splittings(line, delimiter)) for line in (row, above))
        if len(own) == 1 and is_count(others[1:]):
            cells = ["#", *own, *others[1:]]
            return Row(row.number, cells, delimiter.join(cells))
    return row


def _stacked(header: Header, head: Sequence[Row], wanted: Sequence[str]) -> Header:
    """A column per run, under a row for each parameter, becomes columns such as `k=1, h=5`."""
    rows = []
    for row in head:
        if row.number >= header.line:
            if not names.matches(row.cells[0].strip(), wanted):
                break
            rows.append([cell.strip() for cell in row.cells] + [""] * header.width)
            line = row.number
    if len(rows) < 2 or len({row[0] for row in rows}) < len(rows):
        return header
    *settings, own = rows
    labels = [own[0]]
    for i in range(1, header.width):
        given = ", ".join(f"{row[0]}={row[i]}" for row in settings if row[i])
        stem = f"{own[i]} @ " if names.matches(own[i], wanted) else ""
        labels.append(stem + given if given else own[i])
    below = _typical([row for row in head if row.number > line], comments=False)
    return replace(header, labels=labels, line=line, sample=_fullest(below)) if below else header


def _by_shape(head: Sequence[Row], delimiter: str | None) -> Header | None:
    plain = [row for row in head if not COMMENT.match(row.cells[0])]
    rows = _typical(head, comments=False, words=False)
    if not rows and plain:  # Then every label may start with #.
        rows = _typical([row for row in head if row.number > plain[0].number], True, words=False)
    if not rows:
        return None
    sample = _fullest(rows)
    fair = next(row for row in rows if 2 * _data_in(row.cells) >= _data_in(sample))
    start = min([fair, *(row for row in plain if _all_data(row.cells[:200]))])
    if suffixes := file_suffixes(sample):  # A row that names a run's file is no header.
        alike = [row for row in plain if len(row.cells) == len(sample)]
        start = min([start, *(row for row in alike if suffixes <= file_suffixes(row.cells))])
    above = [row for row in head if row.number < start.number][::-1][:10]
    found = None
    for row in above:
        marked = bool(COMMENT.match(row.cells[0]))
        for way, labels in enumerate(splittings(row, delimiter)):
            labels = _with_row_names(labels, rows)
            numeric = any(map(is_datum, labels)) and not (marked and is_count(labels[1:]))
            wider = not (way or marked or delimiter == WHITESPACE) and len(labels) > len(sample)
            worded = re.search(r"[^\W\d]", row.text) and not numeric
            if worded and (wider or _fits(labels, rows)):
                found = Header(labels, row.number, sample, len(labels))
                break
        if found and not _are_units(found.labels or []):
            break
    if found:
        return found
    labels = next(splittings(start, delimiter))
    rest = [row for row in rows if row.number > start.number]
    if rest and _names_numbers(labels, _fullest(rest)):
        return Header(labels, start.number, _fullest(rest), len(labels))
    return Header(None, start.number - 1, sample, max(length(row.cells) for row in rows))


def _of_files(head: Sequence[Row]) -> Header | None:
    """A list of runs that have no parameters holds no number at all."""
    rows = [row for row in head if not COMMENT.match(row.cells[0])]
    found = [row for row in rows if file_suffixes(row.cells)]
    if not found or 2 * len(found) < len(rows) - 1:
        return None
    above = [row for row in rows if row.number < found[0].number]
    labels = [cell.strip() for cell in above[-1].cells] if above else ["file"]
    fits = len(labels) == len(found[0].cells)
    return Header(labels, found[0].number - 1, found[0].cells, len(labels)) if fits else None


def _typical(rows: Sequence[Row], comments: bool, words: bool = True) -> list[Row]:
    """The rows of the width that most of the numbers are in."""
    plain = [row for row in rows if not COMMENT.match(row.cells[0])]
    for candidates in (plain, rows if comments else []):
        weights: Counter[int] = Counter()
        found = []
        for row in candidates:
            if count := _data_in(row.cells):
                weights[len(row.cells)] += count**2 * 1000 // min(length(row.cells), 200)
                found.append(row)
                if weights.total() > 10**6:
                    break
        if found:
            return [row for row in found if len(row.cells) == weights.most_common(1)[0][0]]
    # A table of words and files has no numbers at all. A row of units is not such a table.
    return plain[:_ROWS_COMPARED] if words and len(plain) > 2 else []


def _fits(labels: Sequence[str], rows: Sequence[Row]) -> bool:
    if not rows:
        return False
    filled = Counter(length(row.cells) for row in rows).most_common(1)[0][0]
    return filled <= len(labels) <= len(rows[0].cells)


def _with_row_names(labels: list[str], rows: Sequence[Row]) -> list[str]:
    """R quotes a name for each row, and gives that column no heading."""
    unnamed = rows and len(labels) == length(rows[0].cells) - 1
    return ["", *labels] if unnamed and all(r.text.startswith('"') for r in rows) else labels


def _names_numbers(labels: Sequence[str], sample: Sequence[str]) -> bool:
    """Whether a row such as `k,0,0.5,1` is a header, since it has a word above a number."""
    return (labels[0] == "" and is_count(labels[1:])) or any(
        is_datum(cell) and not (LIKE_A_NUMBER.match(label) or _all_data([label]) or not label)
        for label, cell in zip(labels, sample, strict=False)
    )


def _are_units(labels: Sequence[str]) -> bool:
    return any(re.match(r"[(\[@]|-$|\w{1,3}/\w{1,3}$", label) for label in labels)


def _data_in(cells: Sequence[str]) -> int:
    return sum(map(is_datum, cells[:200]))


def _all_data(cells: Sequence[str]) -> bool:
    present = any(cell.strip(" -") for cell in cells)
    return present and all(numbers.is_missing(cell) or is_datum(cell) for cell in cells)


def _fullest(rows: Sequence[Row]) -> list[str]:
    """The last of the fullest, since a header or a row of units may be among the first."""
    return max(rows[:_ROWS_COMPARED][::-1], key=lambda row: _data_in(row.cells)).cells
