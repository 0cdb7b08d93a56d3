"""Curves and fields that drive the runs. Each is read like a field, on points of its own."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.snapshots import Input, Snapshots, require_finite
from cvae_gprr.io.reading.layouts.grids import MOST_FIELDS
from cvae_gprr.io.reading.layouts.readings import INDEX, Readings
from cvae_gprr.io.reading.named_arrays import Log, first_that_works
from cvae_gprr.io.reading.options import Source

OWN_POINTS = "If it has points of its own, give them as input_coordinates."


def with_inputs(read: Callable[[Source, Log], Readings], source: Source, log: Log) -> Readings:
    readings, found = read(source, log), []
    for name in source.inputs if source.beside is None else ():
        own = source.coordinates_of(name)
        places = own or ([] if source.scalar else source.coordinates)
        asked = replace(source, values=[name], coordinates=places, beside=readings.runs)
        # The order of the fields' axes need not suit an input.
        ways = [replace(asked, axes=None), *[asked] * bool(asked.axes)]
        try:
            found.append(first_that_works(lambda way: read(way, Log()), ways))
        except InputError as error:
            hint = f" {OWN_POINTS}" * (not own and "shape" in str(error))
            raise InputError(f"The input {name} cannot be read. {error}{hint}") from None
        if found[-1].shape[0] != readings.shape[0]:
            counts = f"{found[-1].shape[0]:,} runs, but the values have {readings.shape[0]:,}"
            raise InputError(f"The input {name} has {counts}.")
    return replace(readings, inputs=found)


def split(name: str, values: np.ndarray) -> dict[str, np.ndarray]:
    """(D, K) or (D, K, c) as (D, K) for each component."""
    table = values[..., None] if values.ndim == 2 else values
    if table.ndim != 3 or not table.size or table.shape[2] > MOST_FIELDS:
        raise InputError(
            f"The input {name} has shape {values.shape}. Expected (runs, points), or (runs, "
            f"points, components) with at most {MOST_FIELDS}. Flatten a grid to one axis of points."
        )
    parts = names.numbered(name, table.shape[2])
    return dict(zip(parts, np.moveaxis(table, 2, 0), strict=True))


def checked(
    name: str, values: np.ndarray, own: np.ndarray | None, default: np.ndarray | None = None
) -> Input:
    """Values (D, K) on their `own` coordinates, or else the `default` ones, or else their index."""
    count, length = values.shape
    places = next(x for x in (own, default, np.arange(float(length))) if x is not None)
    places = places.reshape(-1, 1) if places.ndim < 2 else places
    if own is not None and places.ndim == 2 and len(places) != length:
        places = places[..., None] if len(places) == count > 3 else places.T
    if places.shape[:-1] not in ((length,), (count, length)):
        fit = f"the {places.shape[-2]:,} points expected. {OWN_POINTS}"
        fit = fit if own is None else f"its coordinates, of shape {own.shape}."
        raise InputError(f"The input {name} has shape {values.shape}, which does not fit {fit}")
    if length < 2:
        raise InputError(f"The input {name} is one number per run. Give it as a parameter.")
    absent = np.isnan(values)
    require_finite(f"The input {name}", values, absent)
    padding = absent[..., None] & np.isnan(places) if places.ndim == 3 else None
    require_finite(f"The coordinates of the input {name}", places, padding)
    if (empty := absent.all(1)).any():
        raise InputError(f"The input {name} has no value in run {empty.argmax() + 1}.")
    return Input(values, places)


def attached(
    snapshots: Snapshots, name: str, one: Input, labels: Sequence[str], own: Sequence[str]
) -> Snapshots:
    """`labels` name the input's coordinates, and `own` the fields'. Either may be empty text."""
    taken = [*snapshots.parameter_names, *snapshots.field_names, *snapshots.inputs]
    if name in taken:
        raise InputError(f"{name!r} is an input, so it cannot be a field or a parameter too.")
    assert one.coordinates is not None
    places = [a.reshape(-1, a.shape[-1]) for a in (one.coordinates, snapshots.coordinates)]
    aligned = places[0].shape[1] == len(names.shown(snapshots.coordinate_names))
    aligned &= INDEX not in labels
    if aligned and all(labels) and all(own):
        aligned = list(map(names.normal, labels)) == list(map(names.normal, own))
    if aligned:
        lows, highs = (np.array([f.reduce(p) for p in places]) for f in (np.fmin, np.fmax))
        aligned = bool((2 * (highs.min(0) - lows.max(0)) >= (highs - lows).max(0)).all())
    return replace(snapshots, inputs={**snapshots.inputs, name: replace(one, aligned=aligned)})
