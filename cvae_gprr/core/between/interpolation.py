"""The interpolation of one field, in the user's coordinates."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cvae_gprr.core.between.lattice import Lattice, matrix
from cvae_gprr.core.between.stencil import Errors, Stencil, build
from cvae_gprr.core.tree import Tree

_SKETCH = 6
"""Columns kept of the signal. Only sums of squares matter, which a random projection preserves."""
_STEP = 1e-40
"""Imaginary, so that it gives derivatives without a difference."""


@dataclass(frozen=True)
class Interpolation:
    points: np.ndarray
    """(M, m)"""
    signal: Any
    """(M, k), perhaps on disk: shows where the field is smooth. NaN where it was never read."""
    cells: Tree | None = None
    """`sites`, the number of points of one time. `extra` (E, m), vertices that are numbered after
    those. `blocks`, the vertices (C, corners) of the cells of each of `shapes.SHAPES`."""

    @classmethod
    def of(
        cls, points: np.ndarray, signal: np.ndarray, cells: Tree | None = None
    ) -> "Interpolation":
        """`signal` (M, k) is the field's mean and modes, each at its typical size."""
        if cells is not None and len(points) % cells["sites"]:
            raise ValueError(f"Cells on {cells['sites']} points do not fit {len(points)} points.")
        if signal.shape[1] > _SKETCH:
            signal = signal @ np.random.default_rng(0).standard_normal((signal.shape[1], _SKETCH))
        signal = np.where(np.isnan(signal).any(1, keepdims=True), np.nan, signal)
        signal = signal - np.nanmean(signal, 0)
        signal = (signal / (np.nanmax(abs(signal)) or 1)).astype(np.float32)
        return cls(np.asarray(points, float), signal, cells)

    def at(self, queries: np.ndarray, *, slopes: bool = False) -> Stencil:
        """For `queries` (P, m). With `slopes`, even a query on a point needs its neighbours."""
        queries = np.asarray(queries, float)
        count, (low, size, varies) = len(queries), self._frame
        same, own = self._coincident(queries)
        hit = np.flatnonzero(same >= 0)
        weights = linear = matrix(hit, same[hit], np.ones(1), count, len(self.points))
        derivatives = [0 * weights] * len(low)
        outside = (abs(queries - low) > 1e-6 * size)[:, ~varies].any(1)
        rows = np.arange(count) if slopes else np.flatnonzero(same < 0)
        errors: list[Errors] = []
        if len(rows) and varies.any():
            scaled, axes = self._scaled(queries[rows]), np.flatnonzero(varies)
            if slopes:
                scaled = np.vstack([scaled + 1j * _STEP * step for step in np.eye(len(axes))])
            found = build(self._lattice, scaled)
            each = np.arange(len(rows))
            spread = matrix(rows, each, 1.0 * (same[rows] < 0), count, len(scaled))
            weights, linear = weights + spread @ found.weights.real, linear + spread @ found.linear
            outside |= (spread @ found.outside > 0) & ~own
            errors = [Errors(spread @ e.shares, e.rows, e.lift) for e in found.errors]
            for i, axis in enumerate(axes if slopes else []):
                derivatives[axis] = found.weights[each + i * count].imag / (_STEP * size[axis])
        needed = np.zeros(len(self.points), bool)
        for table in (weights, linear, *derivatives, *(e.lift for e in errors)):
            needed[table.indices] = True
        nodes = np.flatnonzero(needed)
        column = np.cumsum(needed) - 1

        def narrow(table: sparse.csr_array) -> sparse.csr_array:
            parts = table.data, column[table.indices], table.indptr
            return sparse.csr_array(parts, (table.shape[0], len(nodes)), copy=True)

        errors = [Errors(e.shares, e.rows, narrow(e.lift)) for e in errors]
        narrowed = [narrow(table) for table in derivatives] if slopes else None
        return Stencil(nodes, narrow(weights), narrow(linear), outside, errors, narrowed)

    @cached_property
    def _read(self) -> np.ndarray:
        return ~np.isnan(self.signal[:][:, 0])

    @cached_property
    def _frame(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """For each axis (m,): its least value, its size, and whether it has any extent."""
        points = self.points if self.cells else self.points[self._read]
        low, extent = points.min(0), np.ptp(points, axis=0)
        varies = extent > 1e-13 * abs(points).max(0)
        if self.cells:  # A mesh's axes share a unit, so a flat one shows despite rounding.
            spatial = np.ptp(points[: self.cells["sites"]], axis=0)
            varies &= (spatial == 0) | (spatial > 1e-12 * spatial.max())
        return low, np.where(varies, extent, np.where(abs(low) > 1e-9, abs(low), 1)), varies

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        low, size, varies = self._frame
        return ((points - low) / size)[:, varies]

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._scaled(self.points), balanced_tree=False)

    @cached_property
    def _lattice(self) -> Lattice:
        points, signal = self._scaled(self.points), np.asarray(self.signal, float)
        if self.cells is None:
            return Lattice.of_cloud(points, signal)
        return Lattice.of_mesh(points, signal, self.cells, self._scaled(self.cells["extra"]))

    def _coincident(self, queries: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """(P,): the read point that each query is, or -1, and whether it is any of the points."""
        _, size, varies = self._frame
        if np.array_equal(queries, self.points):  # Only their order tells a slit's sides apart.
            rows, own = np.arange(len(queries)), np.ones(len(queries), bool)
        elif varies.any():
            distances, near = self._tree.query(self._scaled(queries), 2)
            rows, points = near[:, 0], self.points[near[:, 0]]
            gap = abs(queries - points)
            close = gap <= 1e-7 * abs(points) + 1e-14 * size
            # Text has six or seven digits. A plain tolerance as wide would swallow small steps.
            unit = 10.0 ** (np.floor(np.log10(abs(points).clip(1e-290))) - 5)
            for last in (unit, unit / 10):
                close |= abs(np.rint(points / last) * last - queries) <= 1e-6 * last
            own = close[:, varies].all(1) & (distances[:, 0] < 0.01 * distances[:, 1])
        if not varies.any():
            rows, own = np.full(len(queries), self._read.argmax()), np.ones(len(queries), bool)
        return np.where(own & self._read[rows], rows, -1), own
