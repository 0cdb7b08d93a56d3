"""Units: finding one in a name, and telling two spellings of one from two different ones.

Nothing is converted. A symbol that is not known here equals only itself.
"""

import math
import re
import unicodedata
from collections import Counter
from collections.abc import Mapping
from functools import lru_cache
from typing import NamedTuple

from cvae_gprr.core.errors import InputError

Units = Mapping[str, str]
"""By the name of a parameter, coordinate or field. A name without a unit is absent."""

_BRACKETS = re.compile(r"(.*?[^\s(\[])\s*(\(.*\)|\[.*\])", re.DOTALL)
_FACTOR = re.compile(r"(/)|([^\W\d]+|[%$°])\^?([-+]?\d)?|(\d+(?:\.\d+)?(?:e[-+]?\d+)?)|(\S)")
_BASES = {"m", "g", "s", "A", "K", "mol", "rad", "°C", "°F", "dB", "in", "lb", "lbf"}
# fmt: off
_DERIVED = {
    "N": "kg m/s2", "Pa": "N/m2", "J": "N m", "W": "J/s", "V": "W/A", "Ω": "V/A", "S": "A/V",
    "Hz": "1/s", "L": "dm3", "l": "L", "bar": "100 kPa", "atm": "101325 Pa", "P": "0.1 Pa s",
    "min": "60 s", "h": "60 min", "day": "24 h", "rpm": "1/min", "ft": "12 in", "%": "0.01",
    "psi": "lbf/in2", "ksi": "1000 psi", "kip": "1000 lbf", "°": "0.017453292519943 rad",
}
_WORDS = {
    "m": "meter metre", "g": "gram", "s": "sec second", "A": "amp ampere", "K": "kelvin degk",
    "mol": "mole", "rad": "radian", "°C": "c degc celsius", "°F": "f degf fahrenheit",
    "in": "inch inches", "lb": "lbs", "t": "tonne", "N": "newton", "Pa": "pascal",
    "J": "joule", "W": "watt", "V": "volt", "Ω": "ohm", "Hz": "hertz", "L": "liter litre",
    "min": "minute mins", "h": "hr hour", "day": "d day", "ft": "foot feet", "%": "percent pct",
    "°": "deg degree", "kip": "kip", "μm": "micron", "1": "dimensionless unitless rev",
    "yr": "year",
}
_PREFIXES = {
    "p pico": -12, "n nano": -9, "μ u micro": -6, "m milli": -3, "c centi": -2, "d deci": -1,
    "h hecto": 2, "k kilo": 3, "M mega": 6, "G giga": 9,
}
# fmt: on
_SYMBOLS = {word: symbol for symbol, words in _WORDS.items() for word in words.split()}


class _Size(NamedTuple):
    factor: float
    powers: dict[str, int]
    known: bool


def split(name: str) -> tuple[str, str]:
    """`u (K)` -> (`u`, `(K)`), whatever the brackets hold."""
    match = _BRACKETS.fullmatch(name.strip())
    return (match[1], match[2]) if match else (name, "")


def of(name: str) -> str:
    """`gap [mm]` -> `mm`. There is none in `u(0)`, `u (x=1)` or `V(out)`."""
    stem, brackets = split(name)
    last = re.search(r"\[[^][]*\]$", brackets)  # As in `u(0) [mm]`.
    unit = bare(last[0] if last else brackets)
    # A heading such as `k=1[mm]` or `u(400 nm)` has the unit of a value, not of its column.
    if re.search(r"[=@]", stem + unit) or not re.search(r"[^\W\d]", stem):
        return ""
    if (not last and re.match(r"[-+.\d]+ ?[^\W\d]", unit)) or not re.search(
        r"[^\W\d]|[%$°]|^-$", unit
    ):
        return ""
    argument = not last and name.strip() == stem + brackets
    return "" if argument and (not known(unit) or name.strip().lower() == "v(in)") else unit


def stem(name: str) -> str:
    """A name without its unit."""
    if not of(name):
        return name
    return re.sub(r"\s*\[[^][]*\]$", "", name) if name.endswith("]") else split(name)[0]


def bare(unit: str) -> str:
    """Without brackets around the whole."""
    match = re.fullmatch(r"\[(.*)\]|\(((?:[^()]|\([^()]*\))*)\)", unit := unit.strip())
    return (match[1] or match[2] or "").strip() if match else unit


def known(unit: str) -> bool:
    return bool(re.search(r"[^\W\d]|[%°]|^-$", unit)) and _size(unit).known


def differ(a: str, b: str) -> bool:
    """False if either is not stated."""
    plain = [re.sub(r"[\s()*.·^]", "", unit) for unit in (a, b)]
    if not (a and b) or plain[0] == plain[1]:
        return False
    one, other = _size(a), _size(b)
    if one.powers == other.powers:
        return not math.isclose(one.factor, other.factor)
    if plain[0].casefold() != plain[1].casefold():
        return True
    # Case is forgiven in `KN` and `TIME (S)`, but not where it may tell milli from mega.
    if one.known and other.known:
        return not (a.isupper() or b.isupper())
    return not (one.known or other.known) and plain[0][1:] == plain[1][1:] and a[0] in "mM"


def check(name: str, given: str, own: str, where: str, owner: str = "the model") -> None:
    if differ(given, own):
        raise InputError(
            f"{where} has {stem(name)} in {given}, but {owner} has it in {own}. Convert it."
        )


def expected(name: str, units: Units | None) -> str:
    """The unit of a model's `name`. Older models have it in the name, if at all."""
    return (units or {}).get(name) or of(name)


@lru_cache(1024)
def _size(unit: str) -> _Size:
    """All that follows a slash divides, as in `J/kg K`."""
    text = unicodedata.normalize("NFKC", unit[:200].replace("º", "°")).replace("\u2212", "-")
    text = re.sub(
        r"(?i)(?:°|deg(?:rees?)?)[ _]?(c|f|k)(?:elsius|ahrenheit|elvin)?\b", r"deg\1", text
    )
    text = re.sub(r"\^[({](-?\d+)[)}]", r"\1", text.replace("**", "^")).replace(" per ", "/")
    text = re.sub(r"\b10\^", "1e", text)
    text = re.sub(r"[*·⋅_(]|\)(?![\^\d])|[-.](?!\d)", " ", text)
    factor, powers, sign, recognised = 1.0, Counter[str](), 1, True
    for slash, symbol, exponent, number, other in _FACTOR.findall(text):
        if slash:
            sign = -1
        elif number:
            factor *= (float(number) or 1) if sign > 0 else 1 / (float(number) or 1)
        else:
            size, power = _symbol(symbol or other), sign * int(exponent or 1)
            factor *= size.factor**power
            powers.update({base: n * power for base, n in size.powers.items()})
            recognised &= size.known
    return _Size(factor, {base: n for base, n in powers.items() if n}, recognised)


def _symbol(text: str, *, prefixed: bool = True) -> _Size:
    if text in _BASES:
        return _Size(1.0, {text: 1}, True)
    word = text.lower()
    singular = word.removesuffix("s") if len(word) > 2 else word
    if meaning := _DERIVED.get(text) or _SYMBOLS.get(word) or _SYMBOLS.get(singular):
        return _symbol(meaning) if meaning in _BASES else _size(meaning)
    for spellings, power in _PREFIXES.items() if prefixed else ():
        for prefix in spellings.split():
            if (word if prefix[1:] else text).startswith(prefix) and text != prefix:
                size = _symbol(text[len(prefix) :], prefixed=False)
                if size.known:
                    return size._replace(factor=size.factor * 10.0**power)
    return _Size(1.0, {text: 1}, False)
