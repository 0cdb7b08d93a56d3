"""What a model remembers of its data and of its fit. A default is what an older file lacks."""

from dataclasses import dataclass, field, fields
from typing import Any, Self

import numpy as np

from cvae_gprr.core.parts import Part
from cvae_gprr.core.tree import Tree


@dataclass(frozen=True)
class Origin:
    """How the runs were read, so that more can be read and written like them."""

    source: Tree = field(default_factory=dict)
    """The options of `read`."""
    clocks: dict[str, list[float]] = field(default_factory=dict)
    """The range of each input that came as time stamps."""
    words: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    headings: Tree = field(default_factory=dict)
    """The labels under which the components of an array came."""
    field_axis: bool = False
    """Whether the values came with an axis of fields. Several fields always have one."""
    notes: list[str] = field(default_factory=list)
    mesh: Tree | None = None

    @classmethod
    def among(cls, tree: Tree) -> Self:
        return cls(**{f.name: tree[f.name] for f in fields(cls) if f.name in tree})


@dataclass(frozen=True)
class About(Origin):
    settings: Tree = field(default_factory=dict)
    snapshots: int = 0
    missing: int = 0
    shared_points: bool = True
    groups: int = 0
    """How many the user gave."""
    lots: Tree | None = None
    """If none were given, but the runs seem to have some: their `count` and `parameters`."""
    fidelity: float | None = None
    """The level that is predicted, whose runs `snapshots` counts."""
    unmatched: str = ""
    """The runs whose meshes could not be matched, why not, and what the fit did about it."""


class Example(Part, kind="example"):
    """One held-out run."""

    error: float
    scaled_parameters: np.ndarray
    scaled_coordinates: np.ndarray
    readings: np.ndarray
    """(3, P): the readings, the mean and the deviation, on the scale that was fitted."""


class HeldOut(Part, kind="held_out"):
    """Scores on runs that played no part in the fits, weights and bands that predicted them."""

    snapshots: int
    error: float
    mean_field_error: float
    beats_mean_field: bool
    coverage: float
    calibration: list[float]
    best: Example
    worst: Example
    groups: int = 0
    error_range: Any = ()
    unexplained: float = 0.0
    """The share of the runs' variation, beyond white noise."""
    verdict: str = ""
    """`fair`, `unsure` or `poor`."""
    coverage_range: Any = ()
    """For a `batch` of that many new groups."""
    batch: int = 0


class LeftOut(Part, kind="left_out"):
    """Parameters and coordinates are standardised."""

    runs: np.ndarray
    spike_parameters: np.ndarray
    spike_coordinates: np.ndarray
    spike_values: np.ndarray


class Examples(Part, kind="examples"):
    """Training readings, for the report to draw."""

    scaled_parameters: np.ndarray
    scaled_coordinates: np.ndarray
    values: np.ndarray


class Summary(Part, kind="summary"):
    """Of one field's fit. Sizes are in the units of the scale that was fitted."""

    model: str = ""
    rank: int = 0
    reason: str = ""
    history: Any = ()
    """(n, 2): a network's steps and its loss."""
    seconds: float = 0.0
    spectrum: Any = ()
    noise: float | None = None
    run_noise: float = 0.0
    field_error: float | None = None
    held_out: HeldOut | None = None
    left_out: LeftOut | None = None
    examples: Examples | None = None

    @property
    def steps(self) -> int:
        return int(self.history[-1][0]) if len(self.history) else 0

    @property
    def bad_runs(self) -> Any:
        return self.left_out.runs if self.left_out else ()

    @property
    def spikes(self) -> int:
        return len(self.left_out.spike_values) if self.left_out else 0
