"""Numbers as people and programs write them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.named_arrays import Log, Role, TextOptions

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "?"}
MISSING |= {"nat", "-nan(ind)", "nan(ind)", "1.#qnan", "-1.#ind"}

# Fortran writes D for E, and drops the letter from a three-digit exponent.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?",
    re.IGNORECASE | re.ASCII,
)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([.,'\s\u2019])\d{3}(\1\d{3})*((?!\1)[.,]\d+)?")
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d+)?"
_COMPLEX = re.compile(
    rf"(?:([+-]?{_REAL})\s*(?=[+-]))?([+-]?\s*[+-]?{_REAL})\*?[ij]", re.IGNORECASE
)


def _tidy(cell: str) -> str:
    return cell.strip().replace("\u2212", "-")


def parse(cell: str) -> float | None:
    """The number in `cell`, with either decimal mark, or None."""
    match = _NUMBER.fullmatch(_tidy(cell))
    if match is None or (match[3] and "." not in match[1]):
        return None
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")


def parse_complex(cell: str) -> complex | None:
    """`1-0.5i`, or NumPy's `(1-0.5j)`."""
    match = _COMPLEX.fullmatch(_tidy(cell).removeprefix("(").removesuffix(")"))
    if match is None:
        return None
    sign = (-1) ** re.split(r"[\d.]", match[2])[0].count("-")
    return complex(float(match[1] or 0), sign * float(match[2].lstrip("+- ")))


def parse_marker(marker: str) -> float | None:
    """The number that a marker of missing values is, or None for a word."""
    number = parse(marker)
    infinite = number is None and _tidy(marker).lower().lstrip("+-") in ("inf", "infinity")
    return np.inf if infinite else number


def is_grouped(cell: str) -> bool:
    """Whether it is a number with thousands separators."""
    return bool(_GROUPED.fullmatch(_tidy(cell)))


def is_missing(cell: str) -> bool:
    return _tidy(cell).casefold() in MISSING


class NumberReader:
    """Converts the cells of one file, and makes sure that they agree on a decimal mark."""

    def __init__(self, options: TextOptions, log: Log) -> None:
        self.decimal, self.log = options.decimal, log
        self.words = {m.casefold(): m for m in options.missing if parse_marker(m) is None}
        self.infinite = np.inf in map(parse_marker, options.missing)
        self.examples: dict[str, str] = {}
        self.proven: set[str] = set()

    def is_missing(self, cell: str) -> bool:
        if word := self.words.get(cell.strip().casefold()):
            self.log.matched.add(word)
        return bool(word) or is_missing(cell)

    def convert(
        self, cells: Sequence[str], place: Callable[[int], str], role: Callable[[int], Role]
    ) -> np.ndarray:
        """NaN stands for a missing value. `place(i)` says where cell i is, for messages."""
        joined = "".join(cells)
        try:
            if "_" in joined:  # Python reads 1_2 as twelve.
                raise ValueError
            numbers = np.array(cells, dtype=float)
        except ValueError:
            numbers = np.array([self._one(cell, i, place, role) for i, cell in enumerate(cells)])
        for mark in ".,":
            if mark in joined and mark not in self.proven:
                self._note(mark, cells, place)
        for i in np.flatnonzero(np.isinf(numbers)).tolist():
            if not (self.infinite and role(i) == "value"):
                hint = " To leave it out, pass --missing inf." * (role(i) == "value")
                raise InputError(f"{place(i)}: {cells[i].strip()!r} is not a finite number.{hint}")
        return numbers

    def finish(self, *, continental: bool) -> None:
        """Refuse the file if its marks conflict, or might all be thousands separators."""
        if len(self.examples) == 2:
            raise InputError(
                f"{self.examples[',']} has a comma, but {self.examples['.']} has a point. Use one "
                "decimal mark and no thousands separators."
            )
        for mark, example in self.examples.items():
            if self.decimal not in (None, mark):
                raise InputError(
                    f"{example} does not fit --decimal '{self.decimal}'. If {mark!r} separates "
                    "thousands, save the file without it."
                )
            if self.decimal is None and mark not in self.proven and (mark == "," or continental):
                raise InputError(
                    f"{example} could hold a decimal mark or a thousands separator. Pass "
                    f"--decimal '{mark}' for the first, or save the file without the second."
                )

    def _note(self, mark: str, cells: Sequence[str], place: Callable[[int], str]) -> None:
        for i, cell in enumerate(cells):
            if mark in cell and not self.is_missing(cell):
                if mark not in self.examples:
                    self.examples[mark] = f"{place(i)}: {cell.strip()!r}"
                if not _COULD_BE_THOUSANDS.fullmatch(_tidy(cell)):
                    self.proven.add(mark)
                    return

    def _one(
        self, cell: str, i: int, place: Callable[[int], str], role: Callable[[int], Role]
    ) -> complex:
        if (number := parse_marker(cell)) is not None:
            return number
        if self.is_missing(cell):
            return np.nan
        if role(i) == "value" and (pair := parse_complex(cell)) is not None:
            return pair
        text = cell.strip()[:40]
        hints = {
            "value": f" If it marks a missing reading, pass --missing {text!r}.",
            "parameter": " If the column holds words, name it in --words.",
        }
        grouped = is_grouped(cell)
        hint = " Save it without thousands separators." if grouped else hints.get(role(i), "")
        raise InputError(f"{place(i)}: {text!r} is not a finite number.{hint}")
