"""One field in standard units and a standard order, which is all that fitting sees.

Both make the fit independent of the units and the row order of the user's files.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from cvae_gprr.core.arrays import Array
from cvae_gprr.core.decades import spans_decades
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.grid import Grid
from cvae_gprr.core.parts import Part
from cvae_gprr.core.snapshots import meshes

MIN_SNAPSHOTS = 3

# Standardised numbers are rounded to this grid, 1.5e-8, which erases the last-bit differences
# that a change of units leaves and that training would amplify.
_GRID = 2.0**26


def on_grid(scaled: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    out = np.multiply(scaled, _GRID, out=out)
    return np.divide(np.rint(out, out=out), _GRID, out=out)


class Scaler(Part, kind="scaler"):
    """Standardises columns. A constant column maps to zero, whatever is passed later.

    A column with a knee is first mapped to asinh(x / knee): a logarithm, which zero cannot break.
    `centre` and `gain` are of the mapped values, and `low` and `high` of the given ones.
    """

    centre: np.ndarray
    gain: np.ndarray
    low: np.ndarray
    high: np.ndarray
    knees: np.ndarray

    @classmethod
    def fit(cls, table: np.ndarray, *, decades: bool = False) -> "Scaler":
        """`table` is (..., columns), and may hold NaN. With `decades`, columns may get knees."""
        rows = table.reshape(math.prod(table.shape[:-1]), table.shape[-1])
        return cls.with_knees(rows, np.array([_knee(x) if decades else 0.0 for x in rows.T]))

    @classmethod
    def with_knees(cls, rows: np.ndarray, knees: np.ndarray) -> "Scaler":
        low, high = np.nanmin(rows, 0), np.nanmax(rows, 0)
        rows = _bent(rows, knees)
        varies, centre = high - low > 1e-13 * np.maximum(abs(low), abs(high)), np.nanmean(rows, 0)
        # Squares of the raw values could overflow.
        size = np.where(varies & (knees == 0), high - low, 1)
        spread = size * np.nanstd((rows - centre) / size, 0)
        gain = np.divide(1, spread, out=np.zeros_like(low), where=varies)
        return cls(np.where(varies, centre, low), gain, low, high, knees)

    @classmethod
    def of_field(cls, values: np.ndarray) -> "Scaler":
        """One for all of `values`, whose arrays have no axis."""
        return cls(*(x.reshape(()) for x in vars(cls.fit(values[..., None])).values()))

    def __call__(self, table: Array) -> Array:
        return (_bent(table, self.knees) - self.centre) * self.gain

    def standardise(self, table: np.ndarray) -> np.ndarray:
        """For fitting: rounded to the grid."""
        return on_grid(scaled := self(table), out=scaled)

    def restore(self, scaled: np.ndarray, *, rounded: bool = False) -> np.ndarray:
        """If the numbers were `rounded` to the grid, a zero among them becomes zero again."""
        scaled = scaled[..., : len(self.gain)] if self.gain.ndim else scaled  # Less any codes.
        table, knees = self.centre + self.spread * scaled, self.knees
        if rounded:
            table[abs(table) < 1e-8 * self.spread] = 0
        return (
            np.where(knees, knees * np.sinh(table * (knees > 0)), table) if knees.any() else table
        )

    @property
    def near_zero(self) -> float:
        """3 % of a field's usual size. A relative error is never relative to less."""
        return 0.03 * float(np.hypot(float(self.centre), float(self.spread)))

    @cached_property
    def spread(self) -> np.ndarray:
        return np.divide(1, self.gain, out=np.zeros_like(self.gain), where=self.gain > 0)

    def overshoot(self, table: np.ndarray) -> np.ndarray:
        """How far each entry lies outside the fitted range, as a fraction of that range.

        A constant column has no range, so its value stands in.
        """
        low, high, table = (_bent(x, self.knees) for x in (self.low, self.high, table))
        size = np.where(self.gain > 0, high - low, abs(low))
        # Column by column, which NumPy does far faster than many short rows.
        beyond = [
            abs(x - x.clip(a, b)) / (s or 1)
            for x, a, b, s in zip(table.T, low, high, size, strict=True)
        ]
        return np.reshape(beyond, table.shape[::-1]).T

    def beyond_decades(self, table: np.ndarray) -> np.ndarray:
        """Per column: whether it spans decades, and an entry is under half its least magnitude.

        On such a column's linear scale, that is next to no distance.
        """
        low, high = self.low, self.high
        positive = (low > 0) & (high >= 100 * low) & (table.min(0) < low / 2)
        return positive | (high < 0) & (low <= 100 * high) & (table.max(0) > high / 2)


def _knee(column: np.ndarray) -> float:
    """Far below the least magnitude. If the column reaches zero, zero lies a decade below that."""
    if not spans_decades(column):
        return 0.0
    least = float(abs(column[column != 0]).min())
    return least / 1000 if (column > 0).all() or (column < 0).all() else least / 5


def _bent(table: Array, knees: np.ndarray) -> Array:
    if not knees.any():
        return table
    return np.where(knees > 0, np.arcsinh(table / np.where(knees, knees, 1)), table)


@dataclass(frozen=True)
class Gridded:
    """The inputs that lie among a field's points."""

    grid: Grid
    values: tuple[np.ndarray, ...]
    """Each (D, K)."""
    columns: int
    """How many of the parameters come before these inputs' codes."""


@dataclass(frozen=True)
class FieldData:
    parameters: np.ndarray
    """(D, d)"""
    coordinates: np.ndarray
    """(M, m), or (D, M, m) padded with NaN."""
    values: np.ndarray
    """(D, M), NaN where nothing was observed."""
    groups: np.ndarray | None = None
    """(D,): the user's labels of runs that are held out together."""
    nodes: np.ndarray | None = None
    """(M,): which of the model's points each of the shared points is."""
    inputs: Gridded | None = None
    fidelity: float = 0.0
    cheaper: "FieldData | None" = None
    """The runs of the next fidelity below."""
    ties: np.ndarray | None = None
    """(D,): labels that hold across fidelities. A run is held out with all that share its label."""
    dense: bool = False
    """Whether runs with points of their own are whole meshes, and so can be interpolated."""

    @property
    def shared_points(self) -> bool:
        return self.coordinates.ndim == 2

    @property
    def has_modes(self) -> bool:
        """Whether POD loses little of it."""
        return self.shared_points or self.dense

    @property
    def places(self) -> np.ndarray:
        """(D, M, m): the coordinates of each reading."""
        return np.broadcast_to(self.coordinates, (*self.values.shape, self.coordinates.shape[-1]))

    def points(self, row: int) -> np.ndarray:
        """The coordinates (M, m) of one snapshot, with zeros for padding."""
        return np.nan_to_num(self.places[row])

    def meshes(self) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        return meshes(self.coordinates, len(self.values))

    def select(self, rows: np.ndarray) -> "FieldData":
        return replace(
            self,
            parameters=self.parameters[rows],
            coordinates=self.coordinates if self.shared_points else self.coordinates[rows],
            values=self.values[rows],
            groups=None if self.groups is None else self.groups[rows],
            ties=None if self.ties is None else self.ties[rows],
            inputs=self.inputs and replace(self.inputs, values=self.inputs_of(rows)),
        )

    def inputs_of(self, rows: np.ndarray | slice) -> tuple[np.ndarray, ...]:
        return tuple(x[rows] for x in self.inputs.values) if self.inputs else ()

    def at(self, columns: np.ndarray | slice) -> "FieldData":
        return replace(
            self,
            coordinates=self.coordinates[..., columns, :],
            values=np.ascontiguousarray(self.values[:, columns]),
            nodes=None if self.nodes is None else self.nodes[columns],
        )


def require_snapshots(data: FieldData, name: str) -> None:
    seen = np.isfinite(data.values).any(1)
    count = len(np.unique(data.parameters[seen], axis=0))
    if count < MIN_SNAPSHOTS:
        raise InputError(
            f"A fit needs at least {MIN_SNAPSHOTS} snapshots with different parameters, and field "
            f"{name} has {count}."
        )
    if data.groups is not None and (count := len(np.unique(data.groups[seen]))) < MIN_SNAPSHOTS:
        raise InputError(
            f"A fit by groups needs at least {MIN_SNAPSHOTS} of them, and field {name} has {count}."
        )


def standard_order(data: FieldData) -> FieldData:
    """Sort snapshots by parameters and points by coordinates, and drop those with no reading."""
    seen = np.isfinite(data.values)
    rows = np.lexsort([np.nansum(data.values, 1), *data.parameters.T[::-1]])
    data = data.select(rows[seen.any(1)[rows]])
    if data.groups is not None:  # Numbered as they come, whatever the user called them.
        _, first, group = np.unique(data.groups, return_index=True, return_inverse=True)
        data = replace(data, groups=first.argsort().argsort()[group])
    if data.shared_points:
        order = np.lexsort([np.nansum(data.values, 0), *data.coordinates.T[::-1]])
        return data.at(order[seen.any(0)[order]])
    # Each snapshot's readings come first, and its padding last.
    absent = np.isnan(data.values)
    order = np.lexsort([data.values, *np.moveaxis(data.coordinates, 2, 0)[::-1], absent])
    coordinates = np.where(absent[..., None], np.nan, data.coordinates)
    return replace(
        data,
        coordinates=np.take_along_axis(coordinates, order[..., None], 1),
        values=np.take_along_axis(data.values, order, 1),
    )


def subset(count: int, size: int) -> np.ndarray:
    """At most `size` of `count` rows, the same at every call."""
    return np.sort(np.random.default_rng(0).permutation(count)[:size])
