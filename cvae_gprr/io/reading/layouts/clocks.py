"""Time stamps as seconds from a start, which a model remembers."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np

from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.named_arrays import Array, Log

Clocks = dict[str, list[float]]
"""The first and last stamp of each input, or nothing if each run is counted from its own start."""


def counted(array: Array, known: Clocks, found: Clocks, log: Log, *, by_run: bool) -> Array:
    """A coordinate's runs each start at zero, unless there is a moment that they all share."""
    if not array.stamps:
        return array
    values = np.atleast_2d(array.values)
    starts, ends = np.fmin.reduce(values, 1), np.fmax.reduce(values, 1)
    span = [float(np.nanmin(starts)), float(np.nanmax(ends))]
    earlier = known.get(array.name)
    if earlier and (
        not by_run or (np.nanmax(starts) <= earlier[1] and earlier[0] <= np.nanmin(ends))
    ):
        span = earlier
    elif by_run and (earlier == [] or span[0] < np.nanmax(starts) >= np.nanmin(ends)):
        found[array.name] = []
        log.note(f"{array.name} is in seconds since the first stamp of each run")
        return _since(array, starts[:, None])
    found[array.name] = span
    start = datetime.fromtimestamp(0, UTC) + timedelta(seconds=span[0])
    text = f"{start:%Y-%m-%d %H:%M:%S}".removeprefix("1970-01-01 ")
    log.note(f"{array.name} is in seconds since {text}")
    return _since(array, span[0])


def in_seconds(array: Array, known: Clocks) -> np.ndarray:
    """The values of an input to a prediction."""
    if array.stamps and not known.get(array.name):
        raise InputError(
            f"The model counts {array.name} from the start of a run. Give it as a number."
        )
    return _since(array, known[array.name][0]).values if array.stamps else array.values


def _since(array: Array, start: np.ndarray | float) -> Array:
    # To the microsecond, which is all that a double holds of a date.
    return replace(array, values=np.round(array.values - start, 6), stamps=False)
