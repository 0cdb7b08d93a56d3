"""Nystrom's extension: a mode is a combination of the runs, which holds at every point.

So a POD of some columns of the snapshot matrix gives the modes at all, a block at a time. The same
pass finds the points for which that fails.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from cvae_gprr.core.lazy import Spilled
from cvae_gprr.core.passes import mapped
from cvae_gprr.core.scaling import Scaler

IN_BLOCK, IN_CACHE = 2**22, 2**17
"""Values of one task, and of one step of its arithmetic."""
HALF = 6e4
"""About the largest number in half precision."""


@dataclass(frozen=True)
class Field:
    """One field of some runs, read by blocks of points."""

    values: Any
    """(D, M, fields)"""
    runs: np.ndarray
    index: int
    threads: int

    def blocks(self, function: Any, label: str, columns: np.ndarray | None = None) -> Iterator[Any]:
        """`function` of each block (D, n), or of those parts of them that are in `columns`."""
        width, size = max(1024, IN_BLOCK // len(self.runs)), self.values.shape[1]
        pieces: list[Any] = [slice(i, i + width) for i in range(0, size, width)]
        if columns is not None:
            pieces = np.split(columns, np.flatnonzero(np.diff(columns // width)) + 1)
        portable = isinstance(self.values, Spilled) and self.values.scratch.name is not None
        task = partial(self._applied, function)
        return mapped(task, pieces, label, portable=portable, threads=self.threads)

    def at(self, columns: np.ndarray) -> np.ndarray:
        """(D, n), for sorted `columns`."""
        return np.hstack(list(self.blocks(np.asarray, "Gathering points", columns)))

    def _applied(self, function: Any, piece: slice | np.ndarray) -> Any:
        if isinstance(piece, slice):
            return function(self.values[self.runs, piece, self.index])
        block = self.values[self.runs, piece[0] : piece[-1] + 1, self.index]
        return function(block[:, piece - piece[0]])


class Lifted(NamedTuple):
    """A row for each point. The first three are kept in the model."""

    head: np.ndarray
    tail: np.ndarray
    signal: np.ndarray
    marks: np.ndarray
    """In the order below. NaN where nothing was read."""


MEAN, DEVIATION, LEFT_OUT, ERROR, LOST = range(5)
"""Of a point over the runs: its mean and deviation, and three mean squares. They are a GP's error
when it leaves a run out, that plus its misfit, and what storing the modes adds."""


@dataclass(frozen=True)
class Lift:
    """For D runs and k modes."""

    scaler: Scaler
    log: bool
    weights: np.ndarray
    """(k, D): from a point's centred values to its modes."""
    latents: np.ndarray
    """(D, k): as the GP gives them for the runs."""
    left_out: np.ndarray
    """(n, D): from those values to a GP's leave-one-out errors."""
    sketch: np.ndarray
    """(s, D): from those values to the signal, for interpolation."""
    single: int
    kept: int
    """The number of modes in single precision, and of those that are stored."""
    unit: float
    """Of `tail`."""
    precision: np.ndarray | None = None
    """(D, D), of the runs at a point, if there are gaps to fill."""

    def standard(self, values: np.ndarray) -> np.ndarray:
        return self.scaler(np.log(values) if self.log else values)

    def __call__(self, values: np.ndarray) -> Lifted:
        pieces = np.array_split(values, 1 + values.size // IN_CACHE, axis=1)
        return Lifted(*map(np.vstack, zip(*map(self._piece, pieces), strict=True)))

    def _piece(self, values: np.ndarray) -> Lifted:
        x, unread = self.standard(values), np.zeros(values.shape[1], bool)
        if self.precision is not None:
            x[:, unread := np.isnan(x).all(0)] = 0
            fill(x, self.precision)
        x -= (mean := x.mean(0))
        exact, size = self.weights @ x, _mean_square(x)
        head = np.vstack([mean, exact[: self.single]]).astype("f4")
        tail = (exact[self.single : self.kept] / self.unit).clip(-HALF, HALF).astype("f2")
        stored = np.vstack([head[1:], self.unit * tail.astype(float)])
        exact[: self.kept] -= stored
        lost = _mean_square(self.latents) @ exact**2 + (mean - head[0]) ** 2
        signal, errors = self.sketch @ x, _mean_square(self.left_out @ x)
        signal[0] += mean
        misfit = _mean_square(x - self.latents[:, : self.kept] @ stored) if self.kept else 0
        marks = np.stack([mean, np.sqrt(size), errors, errors + misfit, lost])
        signal[:, unread] = marks[:, unread] = np.nan
        singles = (y.T.clip(-1e38, 1e38).astype("f4") for y in (signal, marks))
        return Lifted(head.T, tail.T, *singles)


def precision_of(sample: np.ndarray) -> np.ndarray:
    """From a sample (D, n) with no gaps. A point's mean over the runs is left free."""
    centred = sample - sample.mean(0)
    covariance = centred @ centred.T / sample.shape[1]
    size = covariance.diagonal().mean() or 1.0
    return np.linalg.inv(covariance / size + 1e3 + 1e-10 * np.eye(len(sample)))


def fill(x: np.ndarray, precision: np.ndarray) -> None:
    """Put into the gaps of each column of x (D, n) their mean, given the rest of it."""
    gaps = np.isnan(x)
    counts, x[gaps] = gaps.sum(0), 0
    for count in np.unique(counts[counts > 0]).tolist():
        alike = np.flatnonzero(counts == count)
        for columns in np.array_split(
            alike, min(len(alike), 1 + len(alike) * count**2 // IN_BLOCK)
        ):
            rows = np.nonzero(gaps[:, columns].T)[1].reshape(-1, count)
            pull = np.take_along_axis(x[:, columns].T @ precision, rows, 1)[..., None]
            system = precision[rows[:, :, None], rows[:, None]]
            x[rows, columns[:, None]] = -np.linalg.solve(system, pull)[..., 0]


def _mean_square(table: np.ndarray) -> np.ndarray:
    return np.einsum("ij,ij->j", table, table) / len(table)
