"""A regular grid, on which an input that drives a field is filtered."""

import math
from functools import cached_property, reduce
from itertools import product

import numpy as np
from scipy import sparse

from cvae_gprr.core.arrays import Array, Traced, clip
from cvae_gprr.core.parts import Part

MOST_NODES = 4096


class Grid(Part, kind="grid"):
    """Its nodes are numbered as NumPy's arrays are: the last axis runs fastest."""

    low: np.ndarray
    high: np.ndarray
    """(m,): the first node and the last."""
    shape: list[int]

    @classmethod
    def over(cls, points: np.ndarray) -> "Grid":
        """The grid that `points` (K, m) are, or else a somewhat finer one on their box."""
        count = min(4 * len(points), MOST_NODES)
        low, high, own = points.min(0), points.max(0), [len(np.unique(x)) for x in points.T]
        if math.prod(own) == len(points):
            grid = cls(low, high, own)
            if abs((steps := grid.steps(points)) - steps.round()).max() < 1e-2:
                return grid
        return cls(low, high, [count if n > 1 else 1 for n in own]).coarser(count)

    def coarser(self, most: int) -> "Grid":
        """With at most `most` nodes. The axes that have the most lose theirs first."""
        shape = np.array(self.shape)
        while math.prod(shape.tolist()) > most:
            shape = np.minimum(shape, int(0.98 * shape.max()))
        return Grid(self.low, self.high, shape.tolist())

    @cached_property
    def index(self) -> np.ndarray:
        """(K, m): the whole steps of each node."""
        return np.indices(self.shape).reshape(len(self.shape), -1).T

    @cached_property
    def _spacing(self) -> np.ndarray:
        gaps = np.array(self.shape) - 1
        return np.where(gaps > 0, (self.high - self.low) / gaps.clip(1), 1)

    @property
    def points(self) -> np.ndarray:
        return self.low + self.index * self._spacing

    def steps(self, points: Array) -> Array:
        return (points - self.low) / self._spacing

    def rows(self, index: np.ndarray) -> np.ndarray:
        """Of the nodes at whole steps (..., m), or of the nearest that there are."""
        return np.ravel_multi_index(tuple(np.moveaxis(index, -1, 0)), self.shape, mode="clip")

    def corners(self, points: Array) -> tuple[np.ndarray, Array]:
        """For points (..., m): the nodes (..., 2^m) around each, and their multilinear weights."""
        last = np.array(self.shape) - 1.0
        steps = clip(self.steps(points), 0.0, last)
        plain = steps.numbers if isinstance(steps, Traced) else steps  # type: ignore[attr-defined]
        first = np.minimum(plain, (last - 1).clip(0)).astype(int)
        sides = np.array(list(product((0, 1), repeat=len(last))))
        shares = (steps - first)[..., None, :] * (2.0 * sides - 1) + (1.0 - sides)
        weights = reduce(np.multiply, (shares[..., i] for i in range(len(last))))
        return self.rows(first[..., None, :] + sides), weights

    def sampling(self, points: np.ndarray) -> sparse.csr_array:
        """(P, K): from the values at the nodes to those at `points`."""
        rows, weights = self.corners(points)
        parts = weights.ravel(), rows.ravel(), rows.shape[1] * np.arange(len(rows) + 1)
        return sparse.csr_array(parts, (len(rows), len(self.index)))

    def averaging(self, finer: "Grid") -> sparse.csr_array:
        """(K, K of finer): the mean around each node."""
        weights = self.sampling(finer.points).T
        return sparse.csr_array(weights / weights.sum(1)[:, None])
