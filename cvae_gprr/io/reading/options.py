"""What a user says about their data."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Any

from cvae_gprr.core import checks, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats.text import numbers
from cvae_gprr.io.reading.formats.text.rows import split
from cvae_gprr.io.reading.named_arrays import Array, Role, TextOptions

ROLES = ("parameters", "coordinates", "values")
STACKINGS = ("blocks", "interleaved")


@dataclass(frozen=True)
class Source:
    """`read` says what each of these is."""

    parameters: Sequence[str] = ()
    coordinates: Sequence[str] = ()
    values: Sequence[str] = ()
    files: str | None = None
    axes: Sequence[str] | None = None
    stacked: str | None = None
    words: Sequence[str] = ()
    fill_down: bool = False
    text: TextOptions = field(default_factory=TextOptions)
    groups: str | None = None
    fidelity: str | None = None
    labels: Mapping[str, Array] = field(default_factory=dict)
    """The groups and the fidelity, where they are given rather than named."""
    inputs: Sequence[str] = ()
    input_coordinates: Sequence[str] = ()
    """One such as `load=t` is for that input alone."""
    lazy: bool = False
    """Whether large values may stay on disk."""
    one_run: bool = False
    """Whether the file is that of one run, so that only parameters can divide it."""
    beside: Mapping[str, int] | None = None
    """If the values are an input: the axes along which the runs lie, with any known lengths."""

    def __post_init__(self) -> None:
        checks.one_of("stacked", self.stacked or STACKINGS[0], STACKINGS)
        checks.one_of("decimal", self.text.decimal or ".", ".,")
        for item in self.input_coordinates:
            if not self.inputs or item.rpartition("=")[0] not in ("", *self.inputs):
                raise InputError(f"--input-coordinates {item} belongs to none of --inputs.")

    @property
    def scalar(self) -> bool:
        return [names.normal(name) for name in self.coordinates] == ["none"]

    @property
    def wanted(self) -> list[str]:
        """Every name that a header may hold."""
        found = [*self.parameters, *self.coordinates, *self.values]
        found += filter(None, [self.files, self.groups, self.fidelity, *self.inputs])
        found += [item.rpartition("=")[2] for item in self.input_coordinates]
        return found + [f"{a}, {b}" for a, b in pairwise(found)]

    def coordinates_of(self, name: str) -> list[str]:
        """Those that were given for this input."""
        pairs = [item.rpartition("=")[::2] for item in self.input_coordinates]
        return [c for owner, c in pairs if owner == name] or [c for owner, c in pairs if not owner]

    def role_of(self, parameter: str) -> Role:
        return "text" if names.matches(parameter, self.words) else "parameter"


def listed(what: str, given: Any) -> list[str]:
    """A list of names, from one or from text such as `k,f(x,y)`."""
    if given is None or isinstance(given, bool):
        return []
    if hasattr(given, "__fspath__") or isinstance(given, int):
        return [str(given)]
    if isinstance(given, str):
        pieces = [given] if files.is_file(given) else split(given.replace("\n", " "), ",")
        return [piece.strip() for piece in pieces if piece.strip()]
    if isinstance(given, Mapping) and what == "input_coordinates":
        return [f"{name}={item}" for name, own in given.items() for item in listed(what, own)]
    if isinstance(given, Mapping) and what == "inputs":
        given = list(given.values())
    items = (
        list(given) if hasattr(given, "__iter__") and getattr(given, "ndim", 1) == 1 else [given]
    )
    if not all(isinstance(item, str | int) or hasattr(item, "__fspath__") for item in items):
        raise InputError(f"With a table or a file, {what} must be names, not numbers.")
    return list(map(str, items))


def markers(given: Any) -> list[str]:
    """Of missing values: numbers and words, alone or in a list."""
    items = given if isinstance(given, list | tuple | set) else [] if given is None else [given]
    texts = [re.sub(r"^([-+]?\d+)\.0$", r"\1", str(item).strip()) for item in items]
    found = [m for t in texts for m in ([t] if numbers.parse(t) is not None else t.split(","))]
    return [marker.strip() for marker in found if not numbers.is_missing(marker)]
