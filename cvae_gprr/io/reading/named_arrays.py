"""The one form that every reader gives: named arrays, whose axes have names where the file says."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal, TypeVar

import numpy as np

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.mesh import Mesh

Role = Literal["parameter", "coordinate", "value", "text"]
"""What an array is wanted as. Only a parameter may turn out to be words, and text always is."""
Request = tuple[int, Role]

Option = TypeVar("Option")
Result = TypeVar("Result")

ROW = "row"
COMPONENT = "component"
"""The last axis of a vector."""


class EmptyError(InputError):
    """A file holds no data, as after a run that failed."""


class AbsentError(InputError):
    """A file has nothing of this name."""

    def __init__(self, message: str, name: str = "") -> None:
        super().__init__(message)
        self.name = name


@dataclass(frozen=True)
class TextOptions:
    """What a user can say about a text file that does not show it."""

    encoding: str | None = None
    decimal: str | None = None
    columns: Sequence[str] | None = None
    missing: Sequence[str] = ()
    """Markers of a missing reading, such as -999 or FAILED."""


@dataclass(frozen=True)
class Array:
    name: str
    values: np.ndarray
    """Real or complex, with NaN for what is missing."""
    dims: tuple[str, ...] | None = None
    words: Sequence[str] | None = None
    """If there are any, the values are places among them."""
    stamps: bool = False
    """Whether the values are seconds on a clock."""
    unit: str = ""
    parts: Sequence[str] | None = None
    """The names of the components, where the file has them."""
    part_units: Sequence[str] | None = None
    heading: str = ""
    """What the file calls it, if that says more than the name and the unit: `V(out)` for `V`."""
    labels: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """The words along those of its axes that have any."""
    place: Callable[[int], str] | None = None
    """Where row i is in the file, for messages."""
    lazy: Any = None
    """If `values` only stands in for an array that is too large: how to read that in pieces."""


@dataclass
class Log:
    """What the readers met on the way. A topic gets one note, however many files share it."""

    matched: set[str] = field(default_factory=set)
    """The words among the markers that stood for a reading."""
    _notes: dict[str, tuple[str, int]] = field(default_factory=dict)
    _skipped: int = 0
    _first_skipped: str = ""

    def note(self, text: str, topic: str | None = None) -> None:
        first, count = self._notes.get(topic or text, (text, 0))
        self._notes[topic or text] = first, count + (topic is not None)

    def join(self, other: "Log") -> None:
        self.matched |= other.matched
        self._skipped += other._skipped
        self._first_skipped = self._first_skipped or other._first_skipped
        for topic, (text, count) in other._notes.items():
            first, before = self._notes.get(topic, (text, 0))
            self._notes[topic] = first, before + count

    def skip(self, where: str, number: int, text: str) -> None:
        if not self._skipped:
            self._first_skipped = f"{where}, row {number}: {' '.join(text.split())[:40]!r}"
        self._skipped += 1

    @property
    def notes(self) -> list[str]:
        lines = "1 line among the data was" if self._skipped == 1 else None
        lines = lines or f"{self._skipped:,} lines among the data were"
        return [f"{lines} skipped, starting at {self._first_skipped}"] * bool(self._skipped) + [
            text + f" (and likewise {count - 1:,} more)" * (count > 1)
            for text, count in self._notes.values()
        ]


class Contents(ABC):
    """What a file holds. Arrays are read on demand, and their sizes are checked first."""

    where: str
    names: Sequence[str]
    noun = "array"
    keyed = False
    """Whether its arrays have no names for their axes."""
    lazy = False
    """Whether large values may come as stand-ins, for `fold` to read."""
    mesh: Mesh | None = None
    """The mesh under the arrays that were last read, if there is one."""

    @abstractmethod
    def read(self, requests: Sequence[Request]) -> list[Array]:
        """The arrays at these places in `names`."""

    @abstractmethod
    def sketch(self, index: int) -> str:
        """A shape or a first cell, for someone who has yet to choose."""

    def find(self, name: str) -> list[int]:
        return names.matches(name, self.names)

    def short(self, name: str) -> str:
        """What a model calls the array that the user asked for as `name`."""
        return name

    def default_coordinates(self, parameters: Sequence[str]) -> list[str]:
        return []

    def is_axis(self, dim: str) -> bool:
        """Whether `dim` has a variable that says where its entries are."""
        return False

    def absent(self, name: str) -> AbsentError:
        present = [other for other in self.names if other]
        return AbsentError(names.absent(name, present, self.where, self.noun), name)


class Table(Contents):
    """Columns of one length, along `ROW`."""

    noun = "column"
    named = True
    """Whether the file or the user gave the columns names."""

    @abstractmethod
    def head(self, index: int) -> list[str]:
        """The first cells of a column."""

    def sketch(self, index: int) -> str:
        cells = list(dict.fromkeys(self.head(index)))
        return ", ".join([cell[:24] for cell in cells[:3]] + ["..."] * (len(cells) > 3))


def first_that_works(attempt: Callable[[Option], Result], options: Iterable[Option]) -> Result:
    """If none does, the first one's error is raised."""
    failures = []
    for option in options:
        try:
            return attempt(option)
        except InputError as error:
            failures.append(error)
    raise failures[0]


def padded(what: str, parts: Sequence[np.ndarray]) -> np.ndarray:
    """Stacked along a new first axis, with NaN after the end of those that are short."""
    largest = max(parts, key=len)
    limits.check_shape(what, (len(parts), *largest.shape))
    kind = np.result_type(np.float32, *{part.dtype for part in parts})
    table = np.full((len(parts), *largest.shape), np.nan, kind)
    for target, part in zip(table, parts, strict=True):
        target[: len(part)] = part
    return table
