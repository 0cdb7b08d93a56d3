"""Values that are no readings: markers, failed runs, and runs that have diverged."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.formats.text.numbers import parse_marker
from cvae_gprr.io.reading.named_arrays import Array, Log

HUGE = 1e19
"""Fill values start at 1e20."""
APART = 1e4
"""Runs of one sweep are not this many times larger than the next largest."""
OVERFLOWING = 1e100
"""Beyond this, the squares in a fit soon leave the range of a double."""
NO_READINGS = "runs left out, having no readings"
CUSTOMARY = (-999.0, -9999.0, -99999.0, -999.9, -999.99, -9999.9, -32767.0, -32768.0, 9999.0)


def without_markers(fields: Sequence[Array], markers: Sequence[str], log: Log) -> list[Array]:
    fields = list(fields)
    for marker in markers:
        number = parse_marker(marker)
        for i, field in enumerate(fields):
            if number is not None and (found := _matches(field.values, number)).any():
                fields[i] = replace(field, values=np.where(found, np.nan, field.values))
                log.matched.add(marker)
        if marker not in log.matched:
            log.note(f"--missing {marker} matches no value")
    return fields


def screen(fields: Sequence[Array], describe: Callable[[int], str], log: Log) -> np.ndarray:
    """Which snapshots to keep. `describe` names one."""
    failed = np.all([np.isnan(field.values).all(1) for field in fields], axis=0)
    if failed.all():
        raise InputError(f"There is no reading of {names.listed([f.name for f in fields])}.")
    kept = ~failed
    name_runs(failed, describe, NO_READINGS, log)
    for field in fields:
        sizes = checked_sizes(field, describe, log)
        ordered = np.sort(sizes[sizes > 0])
        gaps = [
            i
            for i in np.flatnonzero(ordered[1:] / APART > ordered[:-1])
            if 2 * i >= len(ordered) - 1
        ]
        if gaps:
            wild, usual = sizes > ordered[gaps[0]], ordered[gaps[0]]
            lost = wild & (sizes > OVERFLOWING)
            kept &= ~lost
            for runs, verdict in ((lost, "left out"), (wild & ~lost, "that may have diverged")):
                text = f"{field.name} up to {sizes[runs].max(initial=0):.3g} against {usual:.3g}"
                name_runs(runs, describe, f"runs {verdict}, with {text}", log)
    return kept


def checked_sizes(field: Array, describe: Callable[[int], str], log: Log) -> np.ndarray:
    """The largest magnitude in each run, once it is seen to be no marker."""
    sizes = np.nan_to_num(np.fmax.reduce(abs(field.values), 1).astype(float), posinf=np.inf)
    _refuse_markers(field, sizes, describe)
    _note_customary(field, log)
    return sizes


def set_aside(
    cases: np.ndarray, words: Mapping[int, Sequence[str]], kept: np.ndarray
) -> tuple[np.ndarray, dict[int, list[str]], np.ndarray | None]:
    """The parameters (D, d) of the `kept` runs, their words by column, and those of failed runs.

    A word is forgotten with the runs that had it.
    """
    cases, known, left = cases.astype(float), np.isfinite(cases).all(1), {}
    for i, levels in words.items():
        codes = np.unique(cases[kept, i])
        known &= np.isin(cases[:, i], codes)
        cases[:, i], left[i] = np.searchsorted(codes, cases[:, i]), [levels[int(c)] for c in codes]
    failed = cases[~kept & known]
    return cases[kept], left, failed if failed.size else None


def _matches(values: np.ndarray, marker: float) -> np.ndarray:
    """In the file's own precision, or in single precision, through which it may have come."""
    if np.isinf(marker):
        return np.isinf(values)
    with np.errstate(over="ignore"):
        if abs(marker) > HUGE:  # These are printed with any number of digits.
            return abs(values.astype(float) / marker - 1) < 1e-5
        own, single = values.dtype.type(marker), float(np.float32(marker))
    forms = [marker, *[float(own)] * bool(np.isfinite(own) and own)]
    forms += [single, float(f"{single:.8g}"), float(f"{single:.9g}")] * bool(single)
    return np.isin(values, forms)


def _refuse_markers(field: Array, sizes: np.ndarray, describe: Callable[[int], str]) -> None:
    """One enormous value that comes again and again, far from all others, is no reading."""
    if sizes.max() < HUGE:
        return
    row = int(sizes.argmax())
    values = field.values.astype(float)
    marker = values[row, np.nanargmax(abs(values[row]))]
    rest = abs(values[abs(values) < abs(marker)])
    huge = np.unique(rest[rest > HUGE])
    usual = rest[rest <= HUGE].max(initial=0)
    if np.isinf(marker) or (len(huge) < 2 and 0 < usual < abs(marker) / 1e10):
        raise InputError(
            f"{field.name} is {marker:.6g} at {describe(row)}, which can only mark a missing "
            f"reading. Pass --missing {marker:.6g} to leave such values out."
        )


def _note_customary(field: Array, log: Log) -> None:
    ends = np.fmin.reduce(field.values, None), np.fmax.reduce(field.values, None)
    for marker in CUSTOMARY:
        if _matches(np.array(ends), marker).any():
            count = _matches(field.values, marker).sum()
            text = f"{count:,} values of {field.name} are {marker:g}"
            log.note(f"{text}. If that marks a missing reading, pass --missing {marker:g}")


def name_runs(runs: np.ndarray, describe: Callable[[int], str], text: str, log: Log) -> None:
    if runs.any():
        cases = [describe(row) for row in np.flatnonzero(runs).tolist()]
        log.note(f"{text} ({len(cases):,}): {names.listed(cases, 20, '; ')}")
