"""A fitted model of all fields, in the user's units and names."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.core.arrays import Array, beside, like
from cvae_gprr.core.decades import RATIO, spans_decades
from cvae_gprr.core.errors import ExtrapolationWarning, InputError, warn_caller
from cvae_gprr.core.interpolation import lopsided
from cvae_gprr.core.prediction import Prediction, from_logarithm
from cvae_gprr.core.records import About
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.core.snapshots import (
    Input,
    Levels,
    Snapshots,
    describe_case,
    describe_ranges,
    meshes,
)
from cvae_gprr.core.tree import Tree
from cvae_gprr.model import words
from cvae_gprr.model.bands import TOLERATED
from cvae_gprr.model.field import FieldAt, FieldModel, Nodes
from cvae_gprr.model.form import Sites
from cvae_gprr.model.inputs import Driven, Inputs
from cvae_gprr.model.region import Region

VALUES_AT_ONCE = 2**17
NEW_POINTS_AT_ONCE = 2**17
"""What interpolates at a point takes kilobytes, so more than this are not made ready together."""


@dataclass(frozen=True)
class Located:
    """All fields, made ready for some points."""

    points: np.ndarray
    draws: int | None
    fields: dict[str, FieldAt]
    beyond: list[str]
    """The coordinates that are outside their training range."""
    off_mesh: list[str]


@dataclass
class Model:
    """Parameters are (S, d) and coordinates (P, m). Answers are (S, P, fields).

    A word is given as its place among its parameter's `levels`. The scaler and the fields see it as
    indicator columns.
    """

    parameter_names: Sequence[str]
    coordinate_names: Sequence[str]
    parameter_scaler: Scaler
    coordinate_scaler: Scaler
    points: np.ndarray
    """The training points, in the user's order. If runs differ, those of the one with the most."""
    fields: dict[str, FieldModel]
    about: About = field(default_factory=About)
    levels: Levels = field(default_factory=dict)
    region: Region | None = None
    """None in files before version 3."""
    cells: Tree | None = None
    """Of the user's mesh, as `Interpolation` takes them."""
    device: str = "cpu"
    inputs: Inputs | None = None
    driven: Driven | None = None
    """The inputs that `given` has set."""
    interpolations: dict[Nodes, Any] = field(default_factory=dict, repr=False)
    _recent: tuple[Located, ...] = field(default=(), init=False, repr=False)

    @cached_property
    def logarithmic(self) -> np.ndarray:
        return np.array([fitted.log for fitted in self.fields.values()])

    @cached_property
    def strays(self) -> float:
        """The share of the runs' own points that are far from all of `points`, or 1 if unknown."""
        from scipy.spatial import KDTree  # Slow to import.

        if not (examples := next(iter(self.fields.values())).summary.examples):
            return 1.0
        others = examples.scaled_coordinates.reshape(-1, self.points.shape[1])
        tree = KDTree(self.coordinate_scaler(self.points))
        gaps, rows = tree.query(others[np.isfinite(others).all(1)][:50_000])
        return float(np.mean(gaps > 1.5 * tree.query(tree.data[rows], [6])[0][:, 0]))

    @property
    def has_field_axis(self) -> bool:
        """Whether answers have an axis of fields, as the training values had."""
        return self.about.field_axis or len(self.fields) > 1

    @property
    def spans_decades(self) -> list[bool]:
        """For each parameter. Older files do not keep their runs, so there its mean stands in."""
        if self.region is not None:
            return [spans_decades(column) for column in self.region.runs.T]
        means = words.decode(self.parameter_scaler.centre, self.parameter_names, self.levels)
        ends = np.sort(np.abs(self.parameter_ranges()), axis=0)
        return (ends[1] >= np.maximum(RATIO * ends[0], 3 * abs(means))).tolist()

    def describe_case(self, scaled_row: np.ndarray) -> str:
        """A row of standardised columns as text, such as `k=1.6, material=steel`."""
        row = self.parameter_scaler.restore(np.asarray(scaled_row), rounded=True)
        case = words.decode(row, self.parameter_names, self.levels)
        text = describe_case(self.parameter_names, case, self.levels)
        if self.inputs is None:
            return text
        return (
            f"{text}, with the inputs of " * bool(text) + f"number {self.inputs.run_of(scaled_row)}"
        )

    def parameter_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest training value of each. For words they mean nothing."""
        scaler, names = self.parameter_scaler, self.parameter_names
        low, high = (words.decode(x, names, self.levels) for x in (scaler.low, scaler.high))
        return low, high

    def describe_parameters(self) -> str:
        """The range or the words of each."""
        return describe_ranges(self.parameter_names, *self.parameter_ranges(), self.levels)

    def scaled_parameters(self, parameters: Array) -> Array:
        return self.parameter_scaler(words.encode(parameters, self.parameter_names, self.levels))

    def scaled(self, parameters: Array) -> Array:
        """As the fields take them: with the codes of any inputs."""
        x = self.scaled_parameters(parameters)
        if self.inputs is None:
            return x
        codes = self._driven.codes
        if self.parameter_names:
            return beside(x, codes + 0 * x[:, :1])
        return (
            like(x, codes + np.zeros((x.shape[0], 1))) if isinstance(codes, np.ndarray) else codes
        )

    @property
    def input_points(self) -> dict[str, np.ndarray | None]:
        """Of each input that the user gives."""
        return self.inputs.points if self.inputs else {}

    def given(self, inputs: Mapping[str, Input]) -> "Model":
        """The model for these curves or fields: a row for each case to come, or one for all."""
        return replace(self, driven=self.inputs.driven(inputs)) if self.inputs else self

    def typical(self) -> "Model":
        """`given` the inputs of a usual training run."""
        drivers = self.inputs.drivers if self.inputs else ()
        return self.given({one.name: Input(one.typical[None], one.points) for one in drivers})

    def of(self, rows: Any) -> Self:
        """For some of the cases, where each has inputs of its own."""
        several = self.driven and len(self.driven.codes) > 1
        return replace(self, driven=self._driven.select(rows)) if several else self

    @property
    def unmoved(self) -> "Model":
        """The model on a mesh that stands still. This and the next five are for `Shaped`."""
        return self

    @property
    def follows_shape(self) -> bool:
        return self.unmoved is not self

    def on(self, points: np.ndarray, cells: Tree | None) -> "Model":
        """The model for the shape of this mesh."""
        return self

    def require_shape(self, purpose: str = "") -> None:
        """Refuse if that takes a mesh, and none has been given."""

    def check_shapes(self, parameters: np.ndarray) -> None:
        """Warn if the shape of a case is not to be trusted."""

    def moved(self, parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
        """(S, P, m): where points of the model's own mesh lie in each case."""
        return np.broadcast_to(points, (len(parameters), *points.shape))

    @property
    def gridded(self) -> tuple[Array, ...]:
        """As `Sites` takes the inputs."""
        return self._driven.gridded if self.inputs else ()

    @property
    def _driven(self) -> Driven:
        assert self.inputs is not None
        if self.driven is None:
            raise InputError(f"This model needs inputs: {', '.join(self.inputs.points)}.")
        return self.driven

    def at(self, points: np.ndarray, draws: int | None = None) -> Located:
        """The last three are kept, so that points used before are not looked up again."""
        # The tuple is replaced, never changed, so that threads may share it.
        for known in self._recent:
            if _same(known.points, points) and known.draws == draws:
                return known
        located = self._locate(points if points is self.points else points.copy(), draws)
        self._recent = (located, *self._recent[:2])
        return located

    def predict(
        self,
        parameters: np.ndarray,
        coordinates: np.ndarray,
        *,
        mean_only: bool = False,
        draws: int | None = None,
        warn: bool = True,
    ) -> Prediction:
        if len(coordinates) > NEW_POINTS_AT_ONCE and not _same(coordinates, self.points):
            limits.check_shape(
                "The prediction", (len(parameters), len(coordinates), len(self.fields))
            )
            pieces = [
                replace(self).predict(parameters, some, mean_only=mean_only, draws=draws, warn=warn)
                for some in np.array_split(
                    coordinates, 1 + 2 * len(coordinates) // NEW_POINTS_AT_ONCE
                )
            ]
            keys = ["mean"] if mean_only else ["mean", "std", "field_std"]
            joined = {key: np.hstack([getattr(one, key) for one in pieces]) for key in keys}
            return replace(pieces[0], **joined)
        located = self.at(coordinates, draws)
        x, overshoot = self.scaled(parameters), self.check(parameters, located, warn=warn)
        if mean_only:
            means = (at.field.restore(at.mean(x))[..., None] for at in located.fields.values())
            return Prediction(beside(*means))
        found = np.empty((3, len(x), len(coordinates), len(self.fields)))
        height = max(1, VALUES_AT_ONCE // len(coordinates))
        for i, at in enumerate(located.fields.values()):
            scaler = at.field.scaler
            # The paper's GPs may factorise at each call, and their predictor bounds its own memory.
            step = len(x) if at.field.bands is None else height
            for rows in (slice(start, start + step) for start in range(0, len(x), step)):
                mean, field, noise = at.of(rows).moments(
                    x[rows], None if overshoot is None else overshoot[rows]
                )
                deviations = (scaler.spread * np.sqrt(y) for y in (field + noise, field))
                moments = [scaler.restore(mean), *deviations]
                for j, moment in enumerate(from_logarithm(*moments) if at.field.log else moments):
                    found[j, rows, :, i] = moment
        return Prediction(found[0], found[1], found[2], self.logarithmic)

    def predict_at(
        self, snapshots: Snapshots, *, draws: int | None = None, warn: bool = True
    ) -> Prediction:
        """At the parameters and points of `snapshots`, laid out like their values."""
        moments = np.full((3, *snapshots.values.shape), np.nan)
        driven = self.given(snapshots.inputs)
        for rows, columns, points in meshes(snapshots.coordinates, len(snapshots.values)):
            one = driven.of(rows).predict(
                snapshots.parameters[rows], points, draws=draws, warn=warn
            )
            for moment, part in zip(moments, (one.mean, one.std, one.field_std), strict=True):
                moment[rows[:, None], columns] = part
        return Prediction(moments[0], moments[1], moments[2], self.logarithmic)

    def mean(self, parameters: Any, coordinates: Any, *, warn: bool = True) -> Any:
        """For two `tensors.Tensor`, and differentiable in both."""
        if not (parameters.moving or coordinates.moving):
            mean = self.predict(parameters.numbers, coordinates.numbers, mean_only=True, warn=warn)
            return 0 * parameters[:, :1, None] + mean.mean
        points, x = coordinates.numbers, self.scaled(parameters)
        located = self._locate(points, None, slopes=True) if coordinates.moving else self.at(points)
        self.check(parameters.numbers, located, warn=warn)
        moved, means = (self.coordinate_scaler(coordinates), coordinates - points), []
        for at in located.fields.values():
            mean = at.following(x, *moved) if coordinates.moving else at.mean(x)
            means.append(at.field.restore(mean)[:, :, None])
        return beside(*means)

    def sample(
        self,
        parameters: np.ndarray,
        coordinates: np.ndarray,
        *,
        draws: int,
        noise: bool,
        seed: int,
        warn: bool = True,
    ) -> np.ndarray:
        """(draws, S, P, fields)"""
        shape = (draws, len(parameters), len(coordinates), len(self.fields))
        limits.check_shape("The sample", shape)
        located, rng = self.at(coordinates), np.random.default_rng(seed)
        x, overshoot = self.scaled(parameters), self.check(parameters, located, warn=warn)
        fields = located.fields.values()
        return np.stack(
            [at.field.restore(at.sample(x, overshoot, draws, noise, rng)) for at in fields], -1
        )

    def _locate(self, points: np.ndarray, draws: int | None, *, slopes: bool = False) -> Located:
        scaler, own = self.coordinate_scaler, not slopes and _same(points, self.points)
        scaled, overshoot, fields, off_mesh = scaler(points), scaler.overshoot(points), {}, []
        anywhere = Sites(scaled, None, draws, self.device, inputs=self.gridded)
        for name, fitted in self.fields.items():
            sites, stencil, nodes = anywhere, None, fitted.nodes
            if nodes and own and nodes.rows.min() >= 0:
                sites = replace(sites, rows=nodes.rows)
            elif nodes:
                stencil = self._interpolation(nodes).at(points, slopes=slopes)
                if (outside := stencil.outside).any():
                    first = describe_case(self.coordinate_names, points[outside.argmax()], {})
                    count = f" ({outside.sum():,} of {len(points):,} points)" * (len(points) > 1)
                    off_mesh = [f"Outside the mesh, or where {name} has no data: {first}{count}."]
                used = stencil.nodes
                sites = replace(sites, coordinates=scaler(self.points[used]), rows=nodes.rows[used])
            fields[name] = FieldAt(fitted, sites, stencil, scaled, _lengths(overshoot))
        older = self.about.snapshots and "scale" not in self.about.settings and not own
        if older and self.about.shared_points and lopsided(scaler.standardise(self.points), scaled):
            off_mesh = [
                "This older model fails between the nodes of stretched cells. Fit it again."
            ]
        beyond = self.beyond(overshoot)
        return Located(points, draws, fields, beyond, [] if beyond else off_mesh)

    def doubts_at(self, case: np.ndarray, points: np.ndarray) -> list[str]:
        """Of the points alone."""
        return (located := self.at(points)).beyond + located.off_mesh

    def beyond(self, overshoot: np.ndarray) -> list[str]:
        """The coordinates that are outside their training range, by the points' `overshoot`."""
        far = overshoot.max(0) > TOLERATED
        return _ranges(self.coordinate_scaler, self.coordinate_names, far)

    def _interpolation(self, nodes: Nodes) -> Any:
        from cvae_gprr.core.between import Interpolation  # A prediction at the nodes does without.

        if nodes not in self.interpolations:
            self.interpolations[nodes] = Interpolation(self.points, nodes.signal, self.cells)
        return self.interpolations[nodes]

    def check(self, cases: np.ndarray, located: Located, *, warn: bool) -> np.ndarray | None:
        """Warn of what the runs do not vouch for. Gives the cases' overshoot (S,), if any."""
        limits.check_shape("The prediction", (len(cases), len(located.points), len(self.fields)))
        scaler, names, overshoot, beyond = self.parameter_scaler, self.parameter_names, None, []
        table = words.encode(cases, names, self.levels)
        if ((table < scaler.low) | (table > scaler.high)).any():
            overshoot = scaler.overshoot(table)
            far = (overshoot.max(0) > TOLERATED) | scaler.beyond_decades(table)
            beyond = _ranges(scaler, [names[i] for i, _ in words.columns(names, self.levels)], far)
        if warn:
            beyond += located.beyond
            doubts = [f"Outside the training range: {', '.join(beyond)}."] if beyond else []
            doubts += (self.region.warnings(cases) if self.region else []) + located.off_mesh
            doubts += self.driven.doubts if self.driven else []
            if doubts:
                text = f"{' '.join(doubts)} Do not rely on the mean there."
                warn_caller(text, ExtrapolationWarning)
        lengths = None if overshoot is None else _lengths(overshoot)
        if self.driven and self.driven.doubts:
            return (np.zeros(len(cases)) if lengths is None else lengths) + self.driven.excess
        return lengths


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return a is b or np.array_equal(a, b)


def _lengths(rows: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ij,ij->i", rows, rows))


def _ranges(scaler: Scaler, names: Sequence[str], chosen: np.ndarray) -> list[str]:
    return [
        f"{names[i]} (trained on {scaler.low[i]:.6g} to {scaler.high[i]:.6g})"
        for i in np.flatnonzero(chosen).tolist()
    ]
