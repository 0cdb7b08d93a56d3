"""Matching the names that a user asks for to the names in a file."""

import unicodedata
from collections.abc import Sequence

from cvae_gprr.core.checks import suggestion
from cvae_gprr.core.errors import InputError


def normal(name: str) -> str:
    """A name without the differences that saving and typing bring: case, spaces, quoting."""
    return " ".join(unicodedata.normalize("NFKC", name).lstrip("'").split()).casefold()


def locate(wanted: Sequence[str], present: Sequence[str], where: str, what: str) -> list[int]:
    """The index in `present` of each wanted name. An exact match beats one up to case."""
    found: list[int] = []
    for name in wanted:
        matches = [i for i, other in enumerate(present) if other == name] or [
            i for i, other in enumerate(present) if normal(other) == normal(name)
        ]
        if not matches:
            listed = ", ".join(present[:12]) + (", ..." if len(present) > 12 else "")
            raise InputError(
                f"{where} has no {what} {name!r}. It has: {listed}.{suggestion(name, present)}"
            )
        if len(matches) > 1:
            raise InputError(f"{where} has more than one {what} called {name!r}. Rename one.")
        if matches[0] in found:
            raise InputError(f"{where}: {what} {present[matches[0]]!r} is asked for twice.")
        found += matches
    return found


def numbered(stem: str, count: int) -> list[str]:
    return [stem] if count == 1 else [f"{stem}{i + 1}" for i in range(count)]
