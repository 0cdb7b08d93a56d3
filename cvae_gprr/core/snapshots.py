"""Parameters, coordinates and values: checked once, passed everywhere."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.lazy import Spilled, ends_of, gaps_of
from cvae_gprr.core.tree import Tree

BAND_SUFFIXES = ("_std", "_field_std")

Levels = Mapping[str, Sequence[str]]
"""The words of each parameter that is not a number. Tables hold a word as its place among them."""


@dataclass(frozen=True)
class Input:
    """A curve or a field that drives each run."""

    values: np.ndarray
    """(D, K), NaN where there is no value."""
    coordinates: np.ndarray | None
    """(K, m), or (D, K, m) padded with NaN. None for a mere list of numbers."""
    aligned: bool = True
    """Whether those are the fields' own kind of coordinates, so that near means near in both."""

    def select(self, rows: np.ndarray | slice) -> "Input":
        places = self.coordinates
        own = places is not None and places.ndim == 3
        return Input(self.values[rows], places[rows] if own else places, self.aligned)  # type: ignore[index]


@dataclass(frozen=True)
class Snapshots:
    parameters: np.ndarray
    """(D, d). There may be none, if the runs differ in their inputs or their shapes."""
    coordinates: np.ndarray
    """(M, m), or (D, M, m) where each snapshot has its own points, padded with NaN."""
    values: np.ndarray
    """(D, M, fields), NaN where nothing was observed."""
    parameter_names: Sequence[str]
    coordinate_names: Sequence[str]
    field_names: Sequence[str]
    levels: Levels = field(default_factory=dict)
    groups: np.ndarray | None = None
    """(D,): whole numbers, equal for runs that are held out together."""
    failed: np.ndarray | None = None
    """(F, d): the parameters of runs that gave no reading at all. They are not among the D."""
    fidelity: np.ndarray | None = None
    """(D,): the greatest is the level to predict."""
    inputs: Mapping[str, Input] = field(default_factory=dict)
    cells: Sequence[Tree | None] | None = None
    """Where each run has a mesh of its own: its cells, as `Interpolation` takes them."""

    @property
    def shared_points(self) -> bool:
        return self.coordinates.ndim == 2

    @property
    def missing(self) -> int:
        """The readings that are absent, padding aside."""
        if self.shared_points:
            return int(gaps_of(self.values).sum())
        return int(np.sum(np.isnan(self.values) & ~np.isnan(self.coordinates[..., :1])))

    def points(self, row: int) -> np.ndarray:
        """The coordinates of one snapshot, padding aside."""
        points = self.coordinates if self.shared_points else self.coordinates[row]
        return points[~np.isnan(points[:, 0])]

    def select(self, rows: np.ndarray | slice) -> "Snapshots":
        return replace(
            self,
            parameters=self.parameters[rows],
            coordinates=self.coordinates if self.shared_points else self.coordinates[rows],
            values=self.values[rows],
            groups=None if self.groups is None else self.groups[rows],
            fidelity=None if self.fidelity is None else self.fidelity[rows],
            inputs={name: one.select(rows) for name, one in self.inputs.items()},
            cells=self.cells and [self.cells[i] for i in np.arange(len(self.cells))[rows]],
        )

    def parameter_columns(self) -> dict[str, np.ndarray]:
        """Each parameter (D,), as numbers or as words."""
        return {
            name: np.array(self.levels[name])[column.astype(int)] if name in self.levels else column
            for name, column in zip(self.parameter_names, self.parameters.T, strict=True)
        }

    def describe_case(self, row: int) -> str:
        case = describe_case(self.parameter_names, self.parameters[row], self.levels)
        return case or f"run {row + 1}"

    def describe(self, dropped: int = 0) -> str:
        """`dropped` counts the missing readings of runs that are not among these."""
        missing = self.missing + dropped
        count, points, _ = self.values.shape
        keys = [self.parameters, *(np.nan_to_num(one.values) for one in self.inputs.values())]
        table = np.column_stack(keys if self.fidelity is None else [*keys, self.fidelity])
        repeats = count - len({row.tobytes() for row in table + 0.0}) if table.size else 0
        rows = {
            "snapshots": f"{count:,}" + (f" ({repeats:,} repeat another run)" if repeats else ""),
            "points": f"{points:,}" if self.shared_points else f"up to {points:,}, varying by run",
            "parameters": _ranges(self.parameter_names, self.parameters, self.levels),
            "coordinates": _ranges(self.coordinate_names, self.coordinates),
            "fields": _ranges(self.field_names, ends_of(self.values)),
            "missing values": f"{missing:,}" + (", left out" if missing else ""),
        }
        if self.groups is not None:
            rows["groups"] = f"{len(np.unique(self.groups)):,}, each held out as a whole"
        if self.fidelity is not None:
            pairs = zip(*np.unique(self.fidelity, return_counts=True), strict=True)
            levels = ", ".join(f"{level:g} ({runs:,} runs)" for level, runs in pairs)
            rows["fidelity"] = f"{levels}. The last is predicted"
        if self.inputs:
            rows["inputs"] = ", ".join(
                f"{_ranges([name], one.values[..., None])} at {one.values.shape[1]:,} points"
                + " of another kind than the fields'" * (not one.aligned)
                for name, one in self.inputs.items()
            )
        return aligned(rows)


def from_arrays(
    parameters: Any,
    coordinates: Any,
    values: Any,
    parameter_names: Sequence[str] | None = None,
    coordinate_names: Sequence[str] | None = None,
    field_names: Sequence[str] | None = None,
    words: Mapping[int, Sequence[str]] | None = None,
) -> Snapshots:
    """Check a user's arrays. A single parameter, coordinate or field may come without its axis.

    `words` has the levels of the parameters that are words, by column.
    """
    coordinates = real_array("coordinates", coordinates)
    values = values if isinstance(values, Spilled) else real_array("values", values)
    absent = np.empty((*values.shape[:1], 0))
    parameters = absent if parameters is None else real_array("parameters", parameters)
    shapes = (
        f"parameters {parameters.shape}, coordinates {coordinates.shape}, values {values.shape}"
    )
    parameters = parameters[:, None] if parameters.ndim == 1 else parameters
    coordinates = coordinates[:, None] if coordinates.ndim == 1 else coordinates
    values = values[..., None] if values.ndim == 2 else values
    if values.ndim == 3 and coordinates.ndim == 2 and len(coordinates) != values.shape[1]:
        coordinates = coordinates.T
    if (
        values.ndim != 3
        or parameters.shape[:-1] != values.shape[:1]
        or coordinates.shape[:-1] not in (values.shape[:2], values.shape[1:2])
        or not (coordinates.size and values.size)
    ):
        raise InputError(
            f"The shapes do not fit: {shapes}. Expected parameters (D, d), coordinates (M, m) and "
            "values (D, M) or (D, M, fields), for D snapshots of M points."
        )
    limits.check_count("snapshots", len(parameters), limits.MAX_SNAPSHOTS)
    limits.check_count("parameters", parameters.shape[1], limits.MAX_PARAMETERS)
    limits.check_count("coordinates", coordinates.shape[-1], limits.MAX_COORDINATES)

    padding = np.isnan(coordinates).all(-1, keepdims=True) if coordinates.ndim == 3 else False
    require_finite("parameters", parameters)
    shown = values.ends if isinstance(values, Spilled) and padding is False else np.asarray(values)
    require_finite("coordinates", coordinates, padding & np.isnan(shown).all(-1, keepdims=True))
    require_finite("values", shown, np.isnan(shown))

    dimensions = coordinates.shape[-1]
    axes = list("xyz"[:dimensions]) if dimensions <= 3 else names.numbered("x", dimensions)
    labels = [
        _names("parameter", parameter_names, [f"p{i + 1}" for i in range(parameters.shape[1])]),
        _names("coordinate", coordinate_names, axes),
        _names("field", field_names, names.numbered("u", values.shape[2])),
    ]
    bands = [name + suffix for name in labels[2] for suffix in BAND_SUFFIXES]
    name, uses = Counter([*labels[0], *labels[1], *labels[2], *bands]).most_common(1)[0]
    if uses > 1:
        raise InputError(f"The name {name!r} would stand for two columns of a prediction.")
    levels = {labels[0][i]: list(found) for i, found in (words or {}).items()}
    count = parameters.shape[1] + sum(len(found) - 1 for found in levels.values())
    limits.check_count("parameters, with each word counted as one", count, limits.MAX_PARAMETERS)
    return Snapshots(parameters, coordinates, values, labels[0], labels[1], labels[2], levels)


def meshes(
    coordinates: np.ndarray, count: int
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Each set of points: the rows that have it, the columns that are no padding, and the points.

    That is once for all runs or once for each, and a caller need not know which.
    """
    for rows, points in zip(
        np.arange(count).reshape(1 if coordinates.ndim == 2 else count, -1),
        coordinates.reshape(-1, *coordinates.shape[-2:]),
        strict=True,
    ):
        if len(columns := np.flatnonzero(~np.isnan(points[:, 0]))):
            yield rows, columns, points[columns]


def real_array(what: str, array: Any) -> np.ndarray:
    """`array` in float64, with NaN for masked entries."""
    if hasattr(array, "detach"):
        array = array.detach().cpu().numpy()
    limits.check_shape(what, getattr(array, "shape", ()))
    try:
        if hasattr(array, "isna"):  # NumPy does not know pandas' own NA.
            array = np.where(array.isna(), np.nan, array)
        array = np.asanyarray(array)
        if array.dtype.kind not in "biufO":
            raise TypeError(f"their type is {array.dtype.name}")
        return np.asarray(np.ma.filled(array.astype(float, copy=False), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{what} must be a regular array of real numbers: {error}.") from None


def word_codes(name: str, given: Any, levels: Sequence[str] | None) -> np.ndarray:
    """The values of one parameter as numbers, with a word as its place among `levels`."""
    if levels is None:
        return real_array(name, given)
    words, inverse = np.unique(np.asarray(given).astype(str), return_inverse=True)
    codes = []
    for word in np.char.strip(words).tolist():
        found = names.matches(word, levels) or names.matches(word.removesuffix(".0"), levels)
        if len(found) != 1:
            raise InputError(
                f"The model has not seen {name}={word}. It knows: {names.listed(levels)}."
            )
        codes += found
    return np.array(codes, dtype=float)[inverse].reshape(np.shape(given))


def require_finite(what: str, array: np.ndarray, excused: np.ndarray | None = None) -> None:
    bad = ~np.isfinite(array)
    if excused is not None and excused.any():
        bad &= ~excused
    if bad.any():
        index = np.unravel_index(bad.argmax(), bad.shape)
        raise InputError(f"{what}{list(map(int, index))} is {array[index]}, not a finite number.")


def _names(kind: str, given: Sequence[str] | None, default: list[str]) -> list[str]:
    if given is None:
        return default
    labels = [given] if isinstance(given, str) else [str(name) for name in given]
    if len(labels) != len(default) or not all(labels):
        raise InputError(f"Expected {len(default)} {kind} names, not {labels}.")
    return labels


def aligned(rows: dict[str, str]) -> str:
    return "\n".join(f"  {key:<17}{text}" for key, text in rows.items())


def describe_case(labels: Sequence[str], case: np.ndarray, levels: Levels) -> str:
    """Such as `k=1.6, material=steel`."""
    return ", ".join(
        f"{name}={levels[name][int(value)]}" if name in levels else f"{name}={value:.6g}"
        for name, value in zip(labels, case, strict=True)
    )


def describe_ranges(
    labels: Sequence[str], lows: np.ndarray, highs: np.ndarray, levels: Levels | None = None
) -> str:
    def extent(name: str, low: float, high: float) -> str:
        if levels and name in levels:
            return names.listed(levels[name], 8)
        return f"constant {low:.6g}" if low == high else f"{low:.6g} to {high:.6g}"

    rows = zip(labels, lows, highs, strict=True)
    text = ", ".join(f"{row[0]} ({extent(*row)})" for row in rows)
    return text if names.shown(labels) else "none"


def _ranges(labels: Sequence[str], table: np.ndarray, levels: Levels | None = None) -> str:
    rows = table.reshape(-1, table.shape[-1]) if labels else table
    return describe_ranges(labels, np.fmin.reduce(rows), np.fmax.reduce(rows), levels)
