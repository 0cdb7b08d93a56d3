"""Checks of single settings, with messages that name the setting."""

import difflib
import math
from collections.abc import Collection, Iterable
from numbers import Integral, Real
from typing import Any

from cvae_gprr.core.errors import InputError


def whole(name: str, value: Any, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")


def number(name: str, value: Any, *, zero: bool = False, below: float = math.inf) -> None:
    """Require a positive number, or with `zero` one that is not negative."""
    real = isinstance(value, Real) and not isinstance(value, bool)
    if not (real and (0 < value < below or (zero and value == 0))):
        bound = f" below {below:g}" if below < math.inf else ""
        kind = "zero or a positive" if zero else "a positive"
        raise InputError(f"{name} must be {kind} number{bound}, not {value!r}.")


def one_of(name: str, value: Any, choices: Collection[Any]) -> None:
    if value not in list(choices):
        raise InputError(f"{name} must be one of {', '.join(map(str, choices))}, not {value!r}.")


def known_keys(prefix: str, keys: Iterable[str], known: Collection[str]) -> None:
    for key in keys:
        if key not in known:
            raise InputError(f"Unknown setting {prefix}{key}.{suggestion(key, known, prefix)}")


def suggestion(word: str, known: Collection[str], prefix: str = "") -> str:
    close = difflib.get_close_matches(word, known, n=1)
    return f" Did you mean {prefix}{close[0]}?" if close else ""
