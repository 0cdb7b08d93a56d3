"""Numbers as people and programs write them."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from cvae_gprr.core.errors import InputError

MISSING = {"", "nan", "-nan", "na", "n/a", "#n/a", "<na>", "null", "none", "-", "--", "?"}

# Fortran writes D for E, and drops the letter from a three-digit exponent.
_NUMBER = re.compile(
    r"([+-]?(?:\d+(?:[.,]\d+|\.)?|[.,]\d+))(?:[ed]([+-]?\d+)|([+-]\d{3}))?",
    re.IGNORECASE | re.ASCII,
)
_COULD_BE_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_GROUPED = re.compile(r"[+-]?\d{1,3}([.,'\s\u2019]\d{3})+([.,]\d+)?")


def _tidy(cell: str) -> str:
    return cell.strip().replace("\u2212", "-")


def parse(cell: str) -> float | None:
    """The number in `cell`, with either decimal mark, or None."""
    match = _NUMBER.fullmatch(_tidy(cell))
    if match is None or (match[3] and "." not in match[1]):
        return None
    return float(f"{match[1].replace(',', '.')}e{match[2] or match[3] or 0}")


def is_missing(cell: str) -> bool:
    return _tidy(cell).casefold() in MISSING


class NumberReader:
    """Converts the cells of one file, and makes sure that they agree on a decimal mark."""

    def __init__(self, decimal: str | None) -> None:
        self.decimal = decimal
        self.examples: dict[str, str] = {}
        self.proven: set[str] = set()

    def convert(self, cells: Sequence[str], place: Callable[[int], str]) -> np.ndarray:
        """NaN stands for a missing value. `place(i)` says where cell i is, for messages."""
        joined = "".join(cells)
        for mark in ".,":
            if mark in joined and mark not in self.proven:
                self._note(mark, cells, place)
        try:
            if "_" in joined:  # Python reads 1_2 as twelve.
                raise ValueError
            numbers = np.array(cells, dtype=float)
        except ValueError:
            numbers = np.array([self._one(cell, i, place) for i, cell in enumerate(cells)])
        if np.isinf(numbers).any():
            i = int(np.isinf(numbers).argmax())
            raise InputError(f"{place(i)}: {cells[i].strip()!r} is not a finite number.")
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
            if mark in cell:
                if mark not in self.examples:
                    self.examples[mark] = f"{place(i)}: {cell.strip()!r}"
                if not _COULD_BE_THOUSANDS.fullmatch(_tidy(cell)):
                    self.proven.add(mark)
                    return

    @staticmethod
    def _one(cell: str, i: int, place: Callable[[int], str]) -> float:
        number = parse(cell)
        if number is not None:
            return number
        if is_missing(cell):
            return np.nan
        hint = " Save it without thousands separators." if _GROUPED.fullmatch(_tidy(cell)) else ""
        raise InputError(f"{place(i)}: {cell.strip()[:40]!r} is not a finite number.{hint}")
