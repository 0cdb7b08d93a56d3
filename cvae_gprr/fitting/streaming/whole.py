"""One field at all of its points, of which any few can be looked at."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.scaling import FieldData, Scaler, subset
from cvae_gprr.fitting.outliers.spikes import NEIGHBOURS, find_spikes
from cvae_gprr.fitting.streaming.lift import Field

BACKGROUND = 2000
"""Points that show a run's noise and range."""


@dataclass
class Whole:
    points: np.ndarray
    """(M, m), in the user's units."""
    scaler: Scaler
    drawn: np.ndarray
    robust: bool
    field: Field
    cases: np.ndarray
    """(D, d), standardised."""
    groups: np.ndarray | None = None

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.scaler(self.points), balanced_tree=False)

    def without_spikes(self, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The values (D, n) at sorted `columns` with spikes as gaps, and the spikes alone.

        Among scattered points a thin feature looks like a spike, so its true neighbours decide.
        """
        background = self.drawn[subset(len(self.drawn), BACKGROUND)]

        def tried(some: np.ndarray, others: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            every = np.union1d(some, np.union1d(others, background))
            data = FieldData(self.cases, self.scaler(self.points[every]), self.field.at(every))
            found = find_spikes(data) if self.robust else np.zeros(data.values.shape, bool)
            own = np.searchsorted(every, some)
            return data.values[:, own], found[:, own]

        values, spikes = tried(columns, background)
        doubted = np.flatnonzero(spikes.any(0))
        for start in range(0, len(doubted), step := max(50, 400_000 // len(values))):
            some = columns[doubted[start : start + step]]
            near = self._tree.query(self.scaler(self.points[some]), NEIGHBOURS + 1)[1]
            spikes[:, doubted[start : start + step]] &= tried(some, near.ravel())[1]
        return np.where(spikes, np.nan, values), np.where(spikes, values, np.nan)
