"""One field in standard units and a standard order, which is all that fitting sees.

Both make the fit independent of the units and the row order of the user's files.
"""

from dataclasses import dataclass, replace

import numpy as np
import torch

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.parts import Part, numbers_in, to_tensors

MIN_SNAPSHOTS = 3

# Standardised numbers are rounded to this grid, 1.5e-8, which erases the last-bit differences
# that a change of units leaves and that training would amplify.
_GRID = 2.0**26


def on_grid(scaled: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    out = np.multiply(scaled, _GRID, out=out)
    return np.divide(np.rint(out, out=out), _GRID, out=out)


class Scaler(Part, kind="scaler"):
    """Standardises columns. A constant column maps to zero, whatever is passed later."""

    centre: torch.Tensor
    gain: torch.Tensor
    low: torch.Tensor
    high: torch.Tensor

    @classmethod
    def fit(cls, table: np.ndarray) -> "Scaler":
        """`table` is (..., columns), and may hold NaN."""
        rows = table.reshape(-1, table.shape[-1])
        low, high, centre = np.nanmin(rows, 0), np.nanmax(rows, 0), np.nanmean(rows, 0)
        varies = high - low > 1e-13 * np.maximum(abs(low), abs(high))
        size = np.where(varies, high - low, 1)  # Squares of the raw values could overflow.
        spread = size * np.nanstd((rows - centre) / size, 0)
        gain = np.divide(1, spread, out=np.zeros_like(low), where=varies)
        centre = np.where(varies, centre, low)
        return cls(**to_tensors({"centre": centre, "gain": gain, "low": low, "high": high}))

    def forward(self, table: torch.Tensor) -> torch.Tensor:
        return (table - self.centre) * self.gain

    def standardise(self, table: np.ndarray) -> np.ndarray:
        """For fitting: rounded to the grid."""
        scaled = table - self.centre.numpy()
        scaled *= self.gain.numpy()
        return on_grid(scaled, out=scaled)

    def restore(self, scaled: np.ndarray) -> np.ndarray:
        return self.centre.numpy() + self.spread.numpy() * scaled

    @property
    def spread(self) -> torch.Tensor:
        return torch.where(self.gain > 0, 1 / self.gain, 0.0)

    def overshoot(self, table: np.ndarray) -> np.ndarray:
        """How far each entry lies outside the fitted range, as a fraction of that range.

        A constant column has no range, so its value stands in.
        """
        low, high = numbers_in(self.low), numbers_in(self.high)
        size = np.where(numbers_in(self.gain) > 0, high - low, abs(low))
        # Column by column, which NumPy does far faster than many short rows.
        beyond = [
            abs(x - x.clip(a, b)) / (s or 1)
            for x, a, b, s in zip(table.T, low, high, size, strict=True)
        ]
        return np.stack(beyond).T

    def beyond_decades(self, table: np.ndarray) -> np.ndarray:
        """Per column: whether it spans decades, and an entry is under half its least magnitude.

        On such a column's linear scale, that is next to no distance.
        """
        low, high = numbers_in(self.low), numbers_in(self.high)
        positive = (low > 0) & (high >= 100 * low) & (table.min(0) < low / 2)
        return positive | (high < 0) & (low <= 100 * high) & (table.max(0) > high / 2)


@dataclass(frozen=True)
class FieldData:
    parameters: np.ndarray
    """(D, d)"""
    coordinates: np.ndarray
    """(M, m), or (D, M, m) padded with NaN."""
    values: np.ndarray
    """(D, M), NaN where nothing was observed."""

    @property
    def shared_points(self) -> bool:
        return self.coordinates.ndim == 2

    def points(self, row: int) -> np.ndarray:
        """The coordinates (M, m) of one snapshot, with zeros for padding."""
        return self.coordinates if self.shared_points else np.nan_to_num(self.coordinates[row])

    def select(self, rows: np.ndarray) -> "FieldData":
        coordinates = self.coordinates if self.shared_points else self.coordinates[rows]
        return FieldData(self.parameters[rows], coordinates, self.values[rows])


def require_snapshots(parameters: np.ndarray, values: np.ndarray, name: str) -> None:
    count = len(np.unique(parameters[np.isfinite(values).any(1)], axis=0))
    if count < MIN_SNAPSHOTS:
        raise InputError(
            f"A fit needs at least {MIN_SNAPSHOTS} snapshots with different parameters, and field "
            f"{name} has {count}."
        )


def standard_order(data: FieldData) -> FieldData:
    """Sort snapshots by parameters and points by coordinates, and drop those with no reading."""
    seen = np.isfinite(data.values)
    rows = np.lexsort([np.nansum(data.values, 1), *data.parameters.T[::-1]])
    data = data.select(rows[seen.any(1)[rows]])
    if data.shared_points:
        order = np.lexsort([np.nansum(data.values, 0), *data.coordinates.T[::-1]])
        order = order[seen.any(0)[order]]
        return replace(data, coordinates=data.coordinates[order], values=data.values.take(order, 1))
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
