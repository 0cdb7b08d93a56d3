"""Tables whose headings hold values: a column per position, or a column per run."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from cvae_gprr.core import names, units
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats.kinds import as_array
from cvae_gprr.io.reading.formats.text import stamps
from cvae_gprr.io.reading.named_arrays import ROW, Array, Log, Role, Table, TextOptions

COLUMN = "column"
POSITION = "position"
"""The coordinate that headings give, if the user names none."""

_QUANTITY = re.compile(
    r"([-+\u2212]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s_.,:=-][^=]*)?"
)
_BEFORE_SETTING = re.compile(r"\s*[,;]\s*(?=[^,;=]+=)")


@dataclass(frozen=True)
class Heading:
    place: int
    field: str
    settings: dict[str, str]
    """By name. A number without a name is under the empty one."""
    stem: bool = False
    """Whether it starts with its field's name, as `u_3` does."""
    unit: str = ""


def headings(
    table: Table, used: Sequence[int], free: Sequence[str], fields: Sequence[str]
) -> list[Heading]:
    """Those that give a value to each of the `free` names, which have no column of their own."""
    found = [
        heading
        for place, label in enumerate(table.names)
        if place not in used and (heading := _heading(place, label.strip(), free, fields))
        if all(names.matches(name, list(heading.settings)) for name in free)
        or (len(free) <= 1 and "" in heading.settings)
    ]
    # A column such as `u_3` is the field's. Then one called `2024` is not.
    found = [h for h in found if h.stem] or found
    counts = Counter(heading.field for heading in found)
    return found if all(counts[field] > 1 for field in fields) else []


def unfold(
    table: Table,
    found: Sequence[Heading],
    columns: Sequence[Array],
    free: dict[str, Role],
    options: TextOptions,
    log: Log,
) -> tuple[dict[str, Array], dict[str, Array]]:
    """The `free` inputs along COLUMN, and each field along ROW and COLUMN."""
    by_field: dict[str, dict[tuple[object, ...], tuple[Heading, Array]]] = {}
    seen: Counter[tuple[object, ...]] = Counter()
    for heading, column in zip(found, columns, strict=True):
        key = tuple(sorted(heading.settings.items()))
        seen[heading.field, key] += 1
        by_field.setdefault(heading.field, {})[key, seen[heading.field, key]] = heading, column
    first = next(iter(by_field.values()))
    fields = {}
    for field, own in by_field.items():
        if own.keys() != first.keys() or any(column.values.ndim > 1 for _, column in own.values()):
            raise InputError(f"{table.where}: the fields do not have the same columns of numbers.")
        values = np.column_stack([own[key][1].values for key in first])
        unit = _one_unit(table, [heading.unit or column.unit for heading, column in own.values()])
        fields[field] = Array(field, values, (ROW, COLUMN), unit=unit)

    settings = [heading.settings for heading, _ in first.values()]
    inputs, claimed = {}, set()
    for name, role in free.items():
        keys = [[*own][(names.matches(name, [*own]) or [0])[0]] for own in settings]
        claimed |= set(keys)
        cells, unit = _without_unit(table, [own[k] for own, k in zip(settings, keys, strict=True)])
        unit = _one_unit(table, [unit, *map(units.of, keys)])
        what = f"{table.where}: the headings that give {name}"
        array = as_array(what, np.array(cells), role, replace(options, missing=()), log)
        inputs[name] = replace(array, name=name, dims=(COLUMN,), unit=unit)
    for other in sorted({name for own in settings for name in own} - claimed):
        if len({own.get(other) for own in settings}) > 1:
            raise InputError(
                f"{table.where}: the headings also vary in {other or 'their number'}. Add it to "
                "--parameters or --coordinates."
            )
    ends = (table.names[found[i].place] for i in (0, -1))
    text = f"{len(found):,} columns, from {next(ends)!r} to {next(ends)!r}"
    log.note(f"the headings give {', '.join(free)}: {text}")
    return inputs, fields


def _heading(place: int, label: str, free: Sequence[str], fields: Sequence[str]) -> Heading | None:
    for field in sorted(fields, key=len, reverse=True):
        bare = re.escape(units.split(field)[0])
        # The unit after the name is in brackets that start with no digit and hold no setting.
        match = re.match(
            rf"{bare}(?![^\W\d_])(\s*[(\[](?![-+.]?\d[^/]*$)[^=@]*?[)\]])?[\s_@:.]*", label, re.I
        )
        own_name = any(label.startswith(name) for name in free) and not label.startswith(field)
        if match and not own_name and (settings := _settings(label[match.end() :], free)):
            unit = units.of(field + (match[1] or ""))
            return Heading(place, field, settings, stem=True, unit=unit)
    settings = _settings(label, free) if len(fields) == 1 and "@" not in label else None
    return Heading(place, fields[0], settings) if settings else None


def _settings(text: str, free: Sequence[str]) -> dict[str, str] | None:
    """Of `k=1, h=5`, `(0.5)`, `400 nm` or `x0.5`."""
    if text[:1] in tuple("([") and text[-1] in ")]":
        text = text[1:-1]
    if "=" in text:
        pairs = [part.partition("=") for part in _BEFORE_SETTING.split(text)]
        # COMSOL may count its solutions first: `3: k=1`.
        return {re.sub(r"^\d+:", "", key).strip(): value.strip() for key, _, value in pairs}
    for name in free:
        if text.startswith(name) and _QUANTITY.fullmatch(rest := text[len(name) :].lstrip(" _")):
            return {name: rest}
    return {"": text} if _QUANTITY.fullmatch(text) or stamps.is_stamp(text) else None


def _without_unit(table: Table, cells: list[str]) -> tuple[list[str], str]:
    quantities = [match for cell in cells if (match := _QUANTITY.fullmatch(cell))]
    if len(quantities) < len(cells):
        return cells, ""
    sized = [m for m in quantities if float(m[1].replace(",", ".").replace("\u2212", "-"))]
    stated = [units.bare(match[2] or "") for match in sized]
    unit = _one_unit(table, [unit or "none" for unit in stated] if any(stated) else [])
    return [match[1] for match in quantities], unit


def _one_unit(table: Table, stated: Sequence[str]) -> str:
    first, *others = sorted(set(stated) - {""}) or [""]
    for other in others:
        if units.differ(first, other):
            raise InputError(f"{table.where}: the headings mix the units {first!r} and {other!r}.")
    return first
