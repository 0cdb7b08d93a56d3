"""The arrays that a user's names stand for."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvae_gprr.core import names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.named_arrays import (
    COMPONENT,
    ROW,
    Array,
    Contents,
    Log,
    Request,
    Role,
    Table,
)


@dataclass(frozen=True)
class Choice:
    """A name, and where its numbers are."""

    name: str
    places: Sequence[int]
    family: bool = False
    """Whether the places are the components of a vector, rather than copies of one column."""
    component: str | None = None


def whole_names(pieces: Sequence[str], contents: Contents) -> list[str]:
    """A list is split at its commas, some of which may belong to a name: `Stress, MPa`."""
    found, i = [], 0
    while i < len(pieces):
        joins = [", ".join(pieces[i:end]) for end in range(min(i + 4, len(pieces)), i + 1, -1)]
        known = (
            n for n in joins if contents.find(n) and not all(map(contents.find, n.split(", ")))
        )
        name = next(known, None)
        found.append(name or pieces[i])
        i += len(joins) - joins.index(name) + 1 if name else 1
    return found


def choose(contents: Contents, name: str) -> Choice | None:
    """The array `name`, a component such as `v_y` of one, or columns such as `U:0` and `U:1`."""
    if places := contents.find(name):
        return Choice(name, places)
    if units.of(name) and (places := contents.find(units.stem(name))):
        return Choice(name, places)  # Its unit is compared when it is read.
    if (match := re.fullmatch(r"(.+)_([xyz]|\d+)", name)) and (places := contents.find(match[1])):
        return Choice(name, places, component=match[2])
    if not isinstance(contents, Table):
        return None
    member = re.compile(rf"{re.escape(name)}([ _:.]?\d+|[ _:.-]?[xyzXYZ]|\[\d+\]|\(\d+\))")
    bare = [units.split(label)[0] for label in contents.names]
    pairs = enumerate(zip(contents.names, bare, strict=True))
    places = [i for i, labels in pairs if any(map(member.fullmatch, labels))]
    return Choice(name, places, family=True) if len(places) > 1 else None


def require(contents: Contents, name: str) -> Choice:
    if (choice := choose(contents, name)) is None:
        raise contents.absent(name)
    return choice


def load(contents: Contents, chosen: Sequence[tuple[Choice, Role]], log: Log) -> list[Array]:
    """In one pass over the file."""
    taken = set()
    for choice, _ in chosen:
        for place in choice.places:
            if (place, choice.component) in taken:
                label = contents.names[place]
                raise InputError(f"{contents.where}: {contents.noun} {label!r} is asked for twice.")
            taken.add((place, choice.component))
    requests: list[Request] = [(place, role) for choice, role in chosen for place in choice.places]
    requests = list(dict.fromkeys(requests))
    arrays = dict(zip(requests, contents.read(requests), strict=True))
    return [
        _combined(contents, choice, [arrays[place, role] for place in choice.places], log)
        for choice, role in chosen
    ]


def _combined(contents: Contents, choice: Choice, found: list[Array], log: Log) -> Array:
    array, labels = found[0], [other.name for other in found]
    stated = [units.of(other.name) or other.unit for other in found]
    units.check(choice.name, stated[0], units.of(choice.name), contents.where, "what is asked for")
    longer = units.split(array.name)[1] and not units.split(choice.name)[1]
    if choice.family:
        if any(other.words or other.values.ndim > 1 for other in found):
            raise contents.absent(choice.name)
        values = np.column_stack([other.values for other in found])
        array = replace(
            array, values=values, dims=(ROW, COMPONENT), parts=labels, part_units=stated
        )
    elif not all(_equal(array, other) for other in found[1:]):
        raise InputError(
            f"{contents.where} has more than one {contents.noun} called {choice.name!r}, with "
            "different values. Rename one."
        )
    elif longer and isinstance(contents, Table):
        log.note(f"{choice.name} is the column {array.name!r}")
    if choice.component:
        parts = names.components("", array.values.shape[-1] if array.values.ndim else 1)
        if (array.dims or ())[-1:] != (COMPONENT,) or f"_{choice.component}" not in parts:
            raise contents.absent(choice.name)
        values = array.values[..., parts.index(f"_{choice.component}")]
        array = replace(array, values=values, dims=(array.dims or ())[:-1])
    heading = (
        array.name if longer and not (choice.family or units.of(array.name)) else array.heading
    )
    unit = "" if array.stamps else stated[0]
    return replace(array, name=contents.short(choice.name), unit=unit, heading=heading)


def _equal(a: Array, b: Array) -> bool:
    return a.words == b.words and np.array_equal(a.values, b.values, equal_nan=True)
