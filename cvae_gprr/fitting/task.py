"""One field to fit, and what all candidates fitted to it share."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch

from cvae_gprr.core.devices import in_single
from cvae_gprr.core.runs import run_groups
from cvae_gprr.core.scaling import FieldData, subset
from cvae_gprr.fitting.cheaper import Cheaper
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.fitting.recognition.decomposition import (
    MAX_RANK,
    Decomposition,
    decompose,
    noise_ceiling,
)
from cvae_gprr.fitting.recognition.gaps import fill_gaps
from cvae_gprr.fitting.recognition.pod import pod
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.fitting.training.loop import train
from cvae_gprr.model.form import Member, Sites, mean_at

MOST_MODES = 128
"""Of the default GPs, whose modes share kernels and so come cheaply."""
PROBED_VALUES, LEAST_PROBED_POINTS = 2_000_000, 500
MOST_CELLS = 4000


@dataclass
class Task:
    name: str
    data: FieldData
    settings: Settings
    device: torch.device = torch.device("cpu")  # noqa: RUF009
    checkpoint: Checkpoint | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    """Set when a job fails or the user interrupts, so that the other jobs end too."""
    train: Callable[..., list[tuple[int, float]]] = train
    cheaper: Cheaper | None = None
    _fold_modes: dict[tuple[bytes, int | None], Decomposition] = field(default_factory=dict)

    @cached_property
    def runs(self) -> np.ndarray:
        """For each snapshot, a label that it shares with its repeats."""
        return run_groups(self.data.parameters)

    @cached_property
    def groups(self) -> np.ndarray:
        """For each snapshot, a label from 0 up that it shares with those it is held out with."""
        given = self.data.groups
        return self.runs if given is None else np.unique(given, return_inverse=True)[1]

    @property
    def group_count(self) -> int:
        return int(self.groups.max()) + 1

    def without(self, rows: np.ndarray) -> np.ndarray:
        return np.setdiff1d(np.arange(len(self.groups)), rows)

    @cached_property
    def modes(self) -> Decomposition:
        """All modes that stand above the noise, unless the settings fix their number."""
        rank, tolerance = self.settings.rank, self.settings.pod_tolerance
        return decompose(self.data, rank=rank, tolerance=tolerance, most=MOST_MODES)

    @cached_property
    def decomposition(self) -> Decomposition:
        """As many of the modes as can have a GP each."""
        automatic = self.settings.rank is None and self.settings.pod_tolerance is None
        return self.modes.truncated(MAX_RANK) if automatic else self.modes

    @cached_property
    def noise(self) -> float:
        """The ceiling on the variance of noise that is independent between points."""
        return noise_ceiling(self.decomposition, self.data)

    @cached_property
    def probed(self) -> np.ndarray | slice:
        count, size = self.data.values.shape
        most = max(LEAST_PROBED_POINTS, PROBED_VALUES // count)
        return subset(size, most) if size > most else slice(None)

    @cached_property
    def probe(self) -> FieldData:
        """The data at the points where candidates are judged: all, unless there are very many."""
        return self.data.at(self.probed)

    @cached_property
    def common(self) -> np.ndarray | slice:
        """Which of the points of `modes` a fold's modes have: the probed, if runs share them."""
        return self.probed if self.data.shared_points else slice(None)

    @cached_property
    def _cell_rows(self) -> np.ndarray:
        first = np.unique(self.modes.points[self.common], axis=0, return_index=True)[1]
        return first[subset(len(first), MOST_CELLS)]

    @cached_property
    def cells(self) -> np.ndarray:
        """(C, m): the points at which the bands are worked out."""
        return self.modes.points[self.common][self._cell_rows]

    def judged(self, model: Member, rows: np.ndarray) -> np.ndarray:
        """The mean for some snapshots: at the readings of `probe`, and beside that at the cells."""
        data = self.probe.select(rows)
        points, inputs = self.modes.points[self.common], self.data.inputs_of(rows)
        common = model.at(Sites(points, runner=in_single, inputs=inputs))(data.parameters)
        mean = common + 0 * data.values if data.shared_points else mean_at(model, data, in_single)
        return np.hstack([mean, common[:, self._cell_rows]])

    def at_probe(self, judged: np.ndarray) -> np.ndarray:
        return judged[:, : self.probe.values.shape[1]]

    def prepare(self) -> None:
        """Work out what the jobs share, lest each do so at once."""
        _ = self.groups, self.noise, self.modes.basis, self.cells

    def modes_of(self, kept: np.ndarray, rank: int | None = None) -> Decomposition:
        """`modes` from some snapshots alone, at the probed points. Modes or filled gaps from all
        would hold something of the others, and flatter a prediction of them."""
        if (key := (kept.tobytes(), rank)) not in self._fold_modes:
            points, matrix = self.modes.points[self.common], self.modes.matrix[:, self.common][kept]
            matrix[self.modes.gaps[:, self.common][kept]] = np.nan
            if np.isnan(matrix).any():
                seen = np.isfinite(matrix).any()
                matrix = fill_gaps(points, matrix) if seen else np.zeros_like(matrix)
            tolerance = None if rank else self.settings.pod_tolerance
            rank = rank or self.settings.rank
            rank = rank and max(1, min(rank, len(kept) - 1, len(points)))
            found = pod(matrix, rank=rank, tolerance=tolerance, max_rank=MOST_MODES)
            self._fold_modes[key] = Decomposition(points, matrix, np.empty(0), found)
        return self._fold_modes[key]
