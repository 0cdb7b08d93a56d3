"""Bringing labelled axes into the order of the runs, or of the points, that they belong to."""

import contextlib
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError

Keys = dict[str, Any]
"""The labels along one axis, by name. It is empty text for an index without a name, and the labels
are None for a dimension that has only a name."""

AS_GIVEN = slice(None)


class Rows(NamedTuple):
    """What tells the runs, or the points, apart."""

    labels: Keys
    columns: Mapping[str, Any] = {}
    what: str = "parameters"

    def find(self, name: str) -> str | None:
        known = [*self.labels, *self.columns]
        return own if name and (own := names.in_any_unit(name, known)) in known else None


def is_pandas(item: Any) -> bool:
    return hasattr(item, "iloc")


def is_xarray(item: Any) -> bool:
    return hasattr(item, "coords") and hasattr(item, "dims")


def keys_of(array: Any) -> list[Keys]:
    """For each axis of a Series, a data frame or a DataArray. Other things have none."""
    if is_pandas(array):
        return [_of_index(axis) for axis in array.axes]
    if not is_xarray(array):
        return []
    return [
        {str(dim): None} | {str(k): c.values for k, c in array.coords.items() if c.dims == (dim,)}
        for dim in array.dims
    ]


def merged(axes: Sequence[Keys], shape: Sequence[int]) -> Keys:
    """Those of several axes, flattened into one."""
    places = np.indices(shape).reshape(len(shape), math.prod(shape))
    return {
        name: None if labels is None else labels[place]
        for keys, place in zip(axes, places, strict=True)
        for name, labels in keys.items()
    }


def order(keys: Keys, rows: Rows, what: str) -> np.ndarray | slice:
    """The indices that bring an axis with these `keys` into the order of `rows`.

    Labels that have nothing to do with one another leave the order as it is.
    """
    pairs, by_name = _pairs(keys, rows)
    if all(_equal(*pair).all() for pair in pairs):
        return AS_GIVEN
    (own, theirs), same = _sorted(pairs)
    counted = not by_name and any(_is_count(labels) for pair in pairs for labels in pair)
    if not same and not by_name and (counted or not np.isin(*pairs[0]).any()):
        return AS_GIVEN
    repeated = np.all([a[own][1:] == a[own][:-1] for a, _ in pairs], axis=0).any()
    if same and not (counted or repeated):
        return own[np.argsort(theirs)]
    # 0, 1, 2 may be labels, or only what pandas gives a new frame. Neither guess is safe.
    fault = "the same labels in another order" if same else "different labels"
    raise InputError(
        f"{what} have {fault}. Bring them into one order, or drop the labels with .to_numpy()."
    )


def arranged(array: Any, runs: Rows, points: Rows | None, what: str, *, lazy: bool = False) -> Any:
    """A labelled array as a plain one along runs, points if there are any, and what is left."""
    if isinstance(array, list | tuple) and points is not None and any(map(keys_of, array[:1])):
        return [arranged(run, points, None, what) for run in array]
    if not (axes := keys_of(array)):
        return array
    values = array.data if lazy else np.asarray(array) if is_xarray(array) else _numbers(array)
    targets = [runs] if points is None else [runs, points]
    claims = [_claim(keys, targets) for keys in axes]
    free = [i for i, claim in enumerate(claims) if claim is None]
    chosen = []
    for k, rows in enumerate(targets):
        own = [i for i, claim in enumerate(claims) if claim == k]
        # A grid is flattened as its points were.
        places = {name: i for i, name in enumerate(rows.labels)}
        own.sort(key=lambda i: places.get(next(iter(axes[i]), ""), 0))
        chosen.append(own or [free.pop(0) for _ in free[:1]])
    if not all(chosen):
        return values
    sizes = [[values.shape[i] for i in own] for own in chosen]
    values = values.transpose([i for own in [*chosen, free] for i in own])
    values = values.reshape(*map(math.prod, sizes), *values.shape[values.ndim - len(free) :])
    for k, (rows, own) in enumerate(zip(targets, chosen, strict=True)):
        keys = merged([axes[i] for i in own], sizes[k])
        values = values[(AS_GIVEN,) * k + (order(keys, rows, f"The {what} and the {rows.what}"),)]
    return values


def belongs(keys: Keys, rows: Rows) -> bool:
    """Whether an axis shows, by a name or by its labels, that it runs along `rows`."""
    if any(map(rows.find, keys)):
        return True
    pairs = _pairs(keys, rows)[0]
    return bool(pairs) and not _is_count(pairs[0][0]) and _sorted(pairs)[1]


def _claim(keys: Keys, targets: Sequence[Rows]) -> int | None:
    found = [k for k, rows in enumerate(targets) if any(map(rows.find, keys))]
    found = found or [k for k, rows in enumerate(targets) if belongs(keys, rows)]
    return found[0] if len(found) == 1 else None


def _pairs(keys: Keys, rows: Rows) -> tuple[list[tuple[np.ndarray, np.ndarray]], bool]:
    """The labels that should agree, and whether it is their names that say so."""

    def comparable(pairs: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        found = [(_plain(a), _plain(b)) for a, b in pairs if a is not None and b is not None]
        return [
            (a, b) if a.dtype.kind == b.dtype.kind else (a.astype(str), b.astype(str))
            for a, b in found
            if a.shape == b.shape
        ]

    known = {**rows.labels, **rows.columns}
    if pairs := comparable((keys[n], known[name]) for n in keys if (name := rows.find(n))):
        return pairs, True
    own, theirs = ([x for x in side.values() if x is not None] for side in (keys, rows.labels))
    # Headings such as 0.5 may be the values of the one column.
    if len(own) == len(rows.columns) == 1 and (any(keys) or own[0].dtype.kind not in "iu"):
        pairs = comparable([(own[0], *rows.columns.values())])
        if pairs and _sorted(pairs)[1] and not _is_count(pairs[0][0]):
            return pairs, False
    return comparable(zip(own, theirs, strict=True)) if len(own) == len(theirs) else [], False


def _sorted(pairs: Sequence[tuple[np.ndarray, np.ndarray]]) -> tuple[list[np.ndarray], bool]:
    """The order that sorts each side, and whether they are then equal."""
    own, theirs = (np.lexsort(side) for side in zip(*pairs, strict=True))
    return [own, theirs], all(_equal(a[own], b[theirs]).all() for a, b in pairs)


def _equal(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    if a.dtype.kind != "f" or not a.size:
        return a == b
    # Labels may have been through single precision, but neighbours must stay apart.
    gap = np.diff(np.unique(a)).min(initial=np.inf)
    return (abs(a - b) <= np.fmin(1e-6 * abs(a).max(), gap / 4)) | (np.isnan(a) & np.isnan(b))


def _is_count(labels: np.ndarray) -> bool:
    return np.array_equal(labels, np.arange(len(labels)))


def _plain(labels: Any) -> np.ndarray:
    """Numbers, times or text."""
    array = np.asarray(labels.tolist() if hasattr(labels, "detach") else labels)
    if array.dtype.kind in "mM":
        return array
    with contextlib.suppress(TypeError, ValueError):
        # Python reads 1_2 as twelve.
        if array.dtype.kind in "biuf" or not any("_" in str(label) for label in array.flat):
            return array.astype(float)
    return np.array([str(label) for label in array.flat]).reshape(array.shape)


def _of_index(index: Any) -> Keys:
    if None in index.names:  # Then its levels are known only by their places.
        return {"": index.to_flat_index().to_numpy()}
    return {str(n): index.get_level_values(i).to_numpy() for i, n in enumerate(index.names)}


def _numbers(table: Any) -> np.ndarray:
    """NumPy does not know pandas' own NA."""
    values = table.to_numpy()
    return np.where(table.isna(), np.nan, values) if values.dtype == object else values
