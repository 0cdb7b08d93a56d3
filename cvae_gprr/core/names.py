"""Matching the names that a user asks for to the names in a file."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from cvae_gprr.core import units
from cvae_gprr.core.checks import suggestion
from cvae_gprr.core.errors import InputError

NO_COORDINATE = "(none)"
"""Scalar outputs are fields on one point, whose one constant coordinate has this name."""
SHAPE = "(shape)"
"""The input that a run's mesh gives, where its parameters do not settle the shape."""
AXES = ("x", "y", "z")

split_unit = units.split


@lru_cache(2**16)
def normal(name: str) -> str:
    """A name without the differences that saving and typing bring: case, spaces, quoting."""
    spaced = " ".join(unicodedata.normalize("NFKC", name).lstrip("'").split()).casefold()
    return re.sub(r" ?([][(),]) ?", r"\1", spaced)


def matches(name: str, present: Sequence[str]) -> list[int]:
    """The best matches: exact, or else but for a unit in brackets, or else up to case.

    A unit may be left out only if that leaves one name: `u(0)` and `u(1)` are not both `u`. It may
    be spelt another way, but `mN` is not `MN`.
    """
    if found := [i for i, other in enumerate(present) if other == name]:
        return found
    bare = [units.split(other)[0] for other in present]
    unit = units.of(name)
    for candidates, wanted in (
        (bare, name),
        (map(normal, present), normal(name)),
        (map(normal, bare), normal(name)),
    ):
        found = [i for i, other in enumerate(candidates) if other == wanted]
        found = [i for i in found if not units.differ(unit, units.of(present[i]))]
        if len({normal(present[i]) for i in found}) == 1:
            return found
    stated = {i: units.of(present[i]) for i in namesakes(name, present)} if unit else {}
    return [i for i, other in stated.items() if other and not units.differ(unit, other)]


def namesakes(name: str, present: Sequence[str]) -> list[int]:
    """Those that have this name in any unit or in none. The caller has to compare the units."""
    wanted = normal(units.stem(name))
    found = [i for i, other in enumerate(present) if normal(units.stem(other)) == wanted]
    return [i for i in found if units.stem(present[i]) == units.stem(name)] or found


def in_any_unit(name: str, present: Sequence[str]) -> str:
    """The one of `present` that `name` stands for, whatever its unit. If none, `name`."""
    found = matches(name, present) or namesakes(name, present)
    return present[found[0]] if len(found) == 1 else name


def as_known(name: str, present: Sequence[str], known: units.Units | None, where: str) -> str:
    """A model's name for what a user calls `gap [mm]`, once the units are seen to agree."""
    own = in_any_unit(name, present)
    units.check(own, units.of(name), units.expected(own, known), where)
    return own


def locate(wanted: Sequence[str], present: Sequence[str], where: str, what: str) -> list[int]:
    """The index in `present` of each wanted name."""
    found: list[int] = []
    for name in wanted:
        places = matches(name, present)
        if not places:
            raise InputError(absent(name, present, where, what))
        if len(places) > 1:
            raise InputError(f"{where} has more than one {what} called {name!r}. Rename one.")
        if places[0] in found:
            raise InputError(f"{where}: {what} {present[places[0]]!r} is asked for twice.")
        found += places
    return found


def absent(name: str, present: Sequence[str], where: str, what: str) -> str:
    hint = suggestion(name, present[:1000])
    return f"{where} has no {what} {name!r}. It has: {listed(present) or 'none'}.{hint}"


def listed(items: Sequence[str], most: int = 12, between: str = ", ") -> str:
    rest = [f"and {len(items) - most:,} more"] if len(items) > most else []
    return between.join([*items[:most], *rest])


def numbered(stem: str, count: int) -> list[str]:
    return [stem] if count == 1 else [f"{stem}{i + 1}" for i in range(count)]


def components(stem: str, count: int) -> list[str]:
    """`v_x`, `v_y` and `v_z`, or beyond three `v_1` and so on."""
    labels = AXES[:count] if count <= 3 else range(1, count + 1)
    return [stem] if count == 1 else [f"{stem}_{label}" for label in labels]


def shown(coordinate_names: Sequence[str]) -> list[str]:
    return [name for name in coordinate_names if name != NO_COORDINATE]
