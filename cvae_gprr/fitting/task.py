"""One field to fit, and what all candidates fitted to it share."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import torch

from cvae_gprr.core.runs import run_groups
from cvae_gprr.core.scaling import FieldData, subset
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.fitting.recognition.decomposition import (
    MAX_RANK,
    Decomposition,
    decompose,
    noise_ceiling,
)
from cvae_gprr.fitting.recognition.pod import pod
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.fitting.training.loop import train

MOST_MODES = 128
"""Of the default GPs, whose modes share kernels and so come cheaply."""
PROBED_VALUES, LEAST_PROBED_POINTS = 2_000_000, 500


@dataclass
class Task:
    name: str
    data: FieldData
    settings: Settings
    device: torch.device
    checkpoint: Checkpoint | None = None
    stop: threading.Event = field(default_factory=threading.Event)
    """Set when a job fails or the user interrupts, so that the other jobs end too."""
    train: Callable[..., list[tuple[int, float]]] = train
    _fold_modes: dict[bytes, Decomposition] = field(default_factory=dict)

    @cached_property
    def runs(self) -> np.ndarray:
        """For each snapshot, a label that it shares with its repeats."""
        return run_groups(self.data.parameters)

    @property
    def run_count(self) -> int:
        return int(self.runs.max()) + 1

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
        coordinates = self.data.coordinates[..., self.probed, :]
        return replace(self.data, coordinates=coordinates, values=self.data.values[:, self.probed])

    def prepare(self) -> None:
        """Work out what the jobs share, lest each do so at once."""
        _ = self.runs, self.noise, self.modes.basis

    def modes_of(self, kept: np.ndarray) -> Decomposition:
        """`modes` from some snapshots, at the probed points. Modes from all would hold the noise
        of the others, and flatter a prediction of them."""
        if (key := kept.tobytes()) not in self._fold_modes:
            columns = self.probed if self.data.shared_points else slice(None)
            points, matrix = self.modes.points[columns], self.modes.matrix[:, columns][kept]
            rank = max(1, min(len(self.modes.pod.modes), len(kept) - 1, len(points)))
            self._fold_modes[key] = Decomposition(points, matrix, pod(matrix, rank=rank))
        return self._fold_modes[key]
