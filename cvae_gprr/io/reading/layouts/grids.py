"""Arrays without names for their axes, in which the values lie on a grid."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import permutations

import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.io.reading.layouts.readings import Roles
from cvae_gprr.io.reading.named_arrays import COMPONENT, Array

RUNS, FIELDS = "snapshots", "fields"
MOST_FIELDS = 9


def on_grid(roles: Roles, count: int | None, axes: Sequence[str] | None) -> Roles | None:
    """With a vector for each axis, or coordinates shaped like one snapshot. None if not on a grid.

    `count` is the number of snapshots, or None if each parameter has an axis of its own.
    """
    values = [replace(array, values=np.squeeze(array.values)) for array in roles.values]
    coordinates = [replace(array, values=np.squeeze(array.values)) for array in roles.coordinates]
    if count is None:
        parameters = [_along(array, array.name, array.values.size) for array in roles.parameters]
    else:
        parameters = [_along(array, RUNS, count) for array in roles.parameters]
    for points in _groupings(coordinates):
        sizes = {
            dim: size
            for array in parameters + points
            for dim, size in zip(array.dims or (), array.values.shape, strict=True)
            if dim != COMPONENT and size > 1
        }
        if len(sizes) - (RUNS in sizes) < 2 or not _is_grid(points, values[0], sizes):
            continue
        orders = [_orders(array.values.shape, sizes) for array in values]
        if all(orders):
            pairs = zip(values, orders, strict=True)
            return Roles(parameters, points, [_named(*pair, axes, points) for pair in pairs])
    return None


def _groupings(coordinates: list[Array]) -> list[list[Array]]:
    shapes = [array.values.shape for array in coordinates]
    if not all(shapes):
        return []
    if len(shapes) > 1 and len(set(shapes)) == 1 and len(shapes[0]) > 1:  # From meshgrid.
        dims = tuple(f"axis{i + 1}" for i in range(len(shapes[0])))
        return [[replace(array, dims=dims) for array in coordinates]]
    if max(map(len, shapes)) > 2:
        return []
    owners = {max(a.values.shape): a.name for a in reversed(coordinates)}
    return [
        [_along(a, a.name, max(a.values.shape)) for a in coordinates],
        [_along(a, owners[max(a.values.shape)], max(a.values.shape)) for a in coordinates],
    ]


def _is_grid(points: list[Array], values: Array, sizes: dict[str, int]) -> bool:
    """Scattered points with as many fields as points look like a square grid, but are unsorted."""
    lengths = [size for dim, size in sizes.items() if dim != RUNS]
    if len(lengths) > 2 or lengths[0] != lengths[1] or values.values.ndim > len(sizes):
        return True
    steps = [np.diff(array.values) for array in points if array.values.ndim == 1]
    return lengths[0] > MOST_FIELDS or all((d > 0).all() or (d < 0).all() for d in steps)


def _along(array: Array, dim: str, length: int) -> Array:
    table = array.values.reshape(len(np.atleast_1d(array.values)), -1)
    table = table if len(table) == length else table.T
    parts = array.parts or names.numbered(array.name, table.shape[1])
    return replace(array, values=table, dims=(dim, COMPONENT), parts=parts)


def _orders(shape: tuple[int, ...], sizes: dict[str, int]) -> list[tuple[str, ...]]:
    dims = [*sizes, *[FIELDS] * (len(shape) == len(sizes) + 1)]
    if len(dims) != len(shape) or len(dims) > 7:
        return []
    counted = [dim for dim in sizes if dim.startswith("axis")]
    return [
        order
        for order in permutations(dims)
        if all(n == sizes.get(d, min(n, MOST_FIELDS)) for d, n in zip(order, shape, strict=True))
        and [dim for dim in order if dim in counted] == counted
    ]


def _named(
    array: Array, orders: list[tuple[str, ...]], axes: Sequence[str] | None, points: list[Array]
) -> Array:
    given = [order for order in orders if axes is None or set(axes) - {RUNS} == set(order) - {RUNS}]
    given = [o for o in given if axes is None or list(o) == [a for a in axes if a in o]]
    if len(given) != 1:
        grid = " and ".join(point.name for point in points)
        raise InputError(
            f"{array.name}, of shape {array.values.shape}, lies on the grid of {grid}. Say what "
            "its axes are with " + " or ".join(f"--axes {','.join(o)}" for o in orders[:6]) + "."
        )
    fields = array.values.shape[given[0].index(FIELDS)] if FIELDS in given[0] else 1
    dims = tuple(COMPONENT if dim == FIELDS else dim for dim in given[0])
    return replace(array, dims=dims, parts=names.numbered(array.name, fields))
