"""Dates and times of day, as seconds."""

import re
from collections.abc import Callable, Sequence
from datetime import UTC, datetime

import numpy as np

from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats.text import numbers

_STAMP = re.compile(
    r"(?:(?P<a>\d{4}|\d\d?)(?P<mark>[-/.])(?P<b>\d\d?)(?P=mark)(?P<c>(?<=\d\d\d\d.\d.)\d\d?"
    r"|(?<=\d\d\d\d.\d\d.)\d\d?|\d{4})(?:[T\s,]+|$))?"
    r"(?:(?P<hour>\d+):(?P<minute>[0-5]\d)(?::(?P<second>[0-6]\d(?:[.,]\d+)?))?\s*(?P<half>[AP]M)?"
    r"\s*(?P<zone>Z|UTC|[+-]\d\d(?::?\d\d)?)?)?",
    re.IGNORECASE,
)
_ADVICE = "Write it as 2024-01-05 10:00:00."


def is_stamp(cell: str) -> bool:
    return bool(cell and _STAMP.fullmatch(cell))


def seconds(cells: Sequence[str], place: Callable[[int], str]) -> np.ndarray:
    """Since 1970 or, without dates, since midnight. NaN for a missing cell."""
    found = {}
    for i, cell in enumerate(cells):
        if not numbers.is_missing(cell):
            if not (match := _STAMP.fullmatch(cell)):
                raise InputError(f"{place(i)}: {cell[:40]!r} is not a time stamp. {_ADVICE}")
            found[i] = match
    first, model = next(iter(found.items()))
    for i, match in found.items():
        if any(bool(match[key]) != bool(model[key]) for key in ("a", "zone")):
            raise InputError(f"{place(i)}: {cells[i]!r} is not written like {cells[first]!r}.")
    example = f"{place(first)}: {cells[first]!r}"
    times = np.array([_time(match) for match in found.values()])
    if model["a"]:
        times += _dates([match.group("a", "mark", "b", "c") for match in found.values()], example)
    elif not model["second"] and not model["half"]:
        raise InputError(f"{example} could be hours or minutes. Write it as 00:10:30.")
    elif ((times[:-1] > 20 * 3600) & (times[1:] < 4 * 3600) & (times[1:] > 0)).any() or (
        times[0] > 12 * 3600 and times.min() < 4 * 3600 and times.max() > 20 * 3600
    ):
        raise InputError(f"{example} has no date, and the times seem to pass midnight. {_ADVICE}")
    result = np.full(len(cells), np.nan)
    result[list(found)] = times
    return result


def _time(match: re.Match[str]) -> float:
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + 12 * (match["half"].upper() == "PM")
    minutes = 60 * hour + int(match["minute"] or 0)
    if (zone := (match["zone"] or "Z").replace(":", ""))[0] in "+-":
        minutes -= int(f"{zone[0]}1") * (60 * int(zone[1:3]) + int(zone[3:] or 0))
    return 60 * minutes + float((match["second"] or "0").replace(",", "."))


def _dates(dates: Sequence[tuple[str, ...]], example: str) -> list[float]:
    """Whether the day or the month comes first is taken from the dates, if only one can be."""

    def start(date: tuple[str, ...], day_first: bool) -> float:
        a, mark, b, c = date
        ordered = (a, b, c) if len(a) == 4 else (c, b, a) if day_first or mark == "." else (c, a, b)
        year, month, day = map(int, ordered)
        return datetime(year, month, day, tzinfo=UTC).timestamp()

    readings = []
    for day_first in (True, False):
        try:
            readings.append({date: start(date, day_first) for date in set(dates)})
        except ValueError:
            continue
    if not readings:
        raise InputError(f"{example} is in a column with a date that does not exist. {_ADVICE}")
    if readings[0] != readings[-1] and len(readings[0]) > 1:
        raise InputError(f"{example} could have the day or the month first. {_ADVICE}")
    return [readings[0][date] for date in dates]
