"""A model whose runs differ in shape: steps before and after one on a mesh that stands still."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.core.arrays import Array, beside, combine
from cvae_gprr.core.errors import ExtrapolationWarning, InputError, warn_caller
from cvae_gprr.core.names import SHAPE
from cvae_gprr.core.prediction import Prediction
from cvae_gprr.core.snapshots import Input, Snapshots, describe_case
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.model import VALUES_AT_ONCE, Located, Model
from cvae_gprr.model.shape import Morph, Motion, Outline

if TYPE_CHECKING:
    from cvae_gprr.core.morph.mover import Found

NEEDS_MESH = (
    "This model needs the mesh of the shape to predict, as in predict(..., 'new.vtu'): its "
    "parameters did not settle the shape, or its runs were too few to show how."
)
MOST_CELLS_OFF = 3.0
"""A given mesh that is further than this from the predicted shape is a mere set of places."""


@dataclass(frozen=True)
class Seen:
    """A mesh that the user gave."""

    vertices: np.ndarray | None
    """(V, a): the common mesh laid on it, if it could be."""
    as_input: Input | None = None
    doubt: str = ""


@dataclass
class Shaped(Model):
    """`points` themselves stand for the common mesh's, wherever those go. Others are in space."""

    shape: Morph | Outline = field(kw_only=True)
    seen: Seen | None = field(default=None, kw_only=True)

    @classmethod
    def around(cls, model: Model, shape: Morph | Outline) -> "Shaped":
        return cls(**_arguments(model), shape=shape)

    @cached_property
    def unmoved(self) -> Model:
        return Model(**_arguments(self))

    @property
    def motion(self) -> Motion | None:
        return self.shape.motion if isinstance(self.shape, Morph) else None

    @property
    def input_points(self) -> dict[str, np.ndarray | None]:
        return {name: x for name, x in super().input_points.items() if name != SHAPE}

    def require_shape(self, purpose: str = "") -> None:
        if not (self.motion or self.seen):
            raise InputError(f"{purpose} {NEEDS_MESH}".lstrip())

    def on(self, points: np.ndarray, cells: Tree | None) -> "Shaped":
        from cvae_gprr.core.morph.body import Body, Mismatch  # Slow to import.

        shape = self.shape
        if self.motion and cells is None:
            return self
        try:
            body = Body.of(points, cells, shape.axes)
            if isinstance(shape, Outline):
                known = (shape.topologies == body.topology).all(1).any()
                doubt = "" if known else "No training run has this number of holes or pieces."
                seen = Seen(None, shape.as_input([body]), doubt)
            else:
                vertices = shape.mover.onto(body, shared=shape.shared)
                seen = Seen(vertices, None if self.motion else shape.as_input(vertices[None]))
        except Mismatch as reason:
            if self.motion:
                return self
            text = "The mesh" if cells else "The mesh that these points suggest"
            raise InputError(f"{text} is not like the training runs': it {reason}.") from None
        model = replace(self, seen=seen)
        return model if self.input_points else model.given({})

    def given(self, inputs: Mapping[str, Input]) -> "Shaped":
        self.require_shape()
        if self.seen and (own := self.seen.as_input):
            count = max([1, *(len(one.values) for one in inputs.values())])
            inputs = {**inputs, SHAPE: own.select(np.zeros(count, int))}
        return replace(self, driven=self.inputs.driven(inputs)) if self.inputs else self

    def doubts_at(self, case: np.ndarray, points: np.ndarray) -> list[str]:
        outside = [found.outside for _, found in self._found(case[None], points)]
        return self._doubts(case[None], points, outside)

    def typical(self) -> Model:
        return Model.typical(self if self.motion else self.on(self.points, self.cells))

    def moved(self, parameters: np.ndarray, points: np.ndarray) -> np.ndarray:
        found = np.repeat(points[None], len(parameters), 0)
        if isinstance(shape := self.shape, Morph):
            rows = shape.mover.nearest(points[:, shape.axes])
            found[..., shape.axes] += (self.vertices(parameters) - shape.vertices)[:, rows]
        return found

    def displaced(self, parameters: Array, points: np.ndarray) -> Array:
        """(S, P m): `moved` as one product, which the page and the export can record."""
        from cvae_gprr.core.between.lattice import matrix  # Slow to import.

        shape, motion = self.shape, self.motion
        assert isinstance(shape, Morph) and motion
        count, size = points.shape
        rows = shape.mover.nearest(points[:, shape.axes])[:, None] * len(shape.axes)
        own = (rows + np.arange(len(shape.axes))).ravel()
        places = (size * np.arange(count)[:, None] + shape.axes).ravel()
        weights = matrix(places, own, np.ones(1), points.size, shape.vertices.size)
        still = points.ravel() + weights @ (motion.centre - shape.vertices).ravel()
        return (
            motion.form.combined(weights * motion.spread)(self.scaled_parameters(parameters))
            + still
        )

    def vertices(self, parameters: np.ndarray) -> np.ndarray:
        """(S, V, a): the common mesh in each case."""
        self.require_shape()
        shape, given = self.shape, self.seen.vertices if self.seen else None
        assert isinstance(shape, Morph)
        size = len(parameters), *shape.vertices.shape
        limits.check_shape("The shapes", size)
        if self.motion is None:
            return np.broadcast_to(np.asarray(given), size)
        found = self.motion(self.scaled_parameters(parameters)).reshape(size)
        if given is not None:
            found[shape.mover.cells_off(found, given) < MOST_CELLS_OFF + self.motion.error] = given
        return found

    def check_shapes(self, parameters: np.ndarray) -> None:
        if not (isinstance(shape := self.shape, Morph) and self.motion):
            return
        for case in parameters:
            if share := shape.mover.inverted(self.vertices(case[None])[0]):
                at = describe_case(self.parameter_names, case, self.levels)
                text = f"At {at}, {share:.0%} of the predicted mesh's cells are inside out."
                warn_caller(f"{text} Do not rely on that shape.", ExtrapolationWarning)
                return

    def predict(
        self, parameters: np.ndarray, coordinates: np.ndarray, **options: Any
    ) -> Prediction:
        if self._as_they_are(coordinates):
            self._warn(parameters, coordinates[:0], [], options.get("warn", True), outer=False)
            return self.unmoved.predict(parameters, coordinates, **options)
        size = len(parameters), len(coordinates), len(self.fields)
        limits.check_shape("The prediction", size)
        keys = ["mean"] if options.get("mean_only") else ["mean", "std", "field_std"]
        moments, warn = np.empty((len(keys), *size)), options.pop("warn", True)
        for rows, points in self._pulled_back(parameters, coordinates, warn):
            one = self.of(rows).unmoved.predict(parameters[rows], points, warn=False, **options)
            moments[:, rows] = [_own(getattr(one, key), len(coordinates)) for key in keys]
        return Prediction(*moments, *[self.logarithmic] * (len(keys) > 1))

    def predict_at(self, snapshots: Snapshots, **options: Any) -> Prediction:
        moments = np.full((3, *snapshots.values.shape), np.nan)
        for i in range(len(snapshots.values)):
            run = snapshots.select(slice(i, i + 1))
            try:
                model = self.on(run.points(0), run.cells[0] if run.cells else None)
            except InputError as error:
                raise InputError(f"{snapshots.describe_case(i).capitalize()}: {error}") from None
            one = Model.predict_at(model, run, **options)
            moments[:, i] = one.mean[0], one.std[0], one.field_std[0]
        return Prediction(moments[0], moments[1], moments[2], self.logarithmic)

    def sample(self, parameters: np.ndarray, coordinates: np.ndarray, **options: Any) -> np.ndarray:
        if self._as_they_are(coordinates):
            self._warn(parameters, coordinates[:0], [], True, outer=False)
            return self.unmoved.sample(parameters, coordinates, **options)
        size = options["draws"], len(parameters), len(coordinates), len(self.fields)
        limits.check_shape("The sample", size)
        found = np.empty(size)
        for rows, points in self._pulled_back(parameters, coordinates, True):
            # One seed gives each case the same error of the field, but its noise must be its own.
            some = slice(None) if options["noise"] else rows
            drawn = self.of(some).unmoved.sample(parameters[some], points, warn=False, **options)
            drawn = drawn[:, rows] if options["noise"] else drawn
            found[:, rows] = [_own(one, len(coordinates)) for one in drawn]
        return found

    def mean(self, parameters: Any, coordinates: Any, *, warn: bool = True) -> Any:
        if isinstance(shape := self.shape, Outline):
            return self.unmoved.mean(parameters, coordinates, warn=warn)
        from scipy import sparse  # Slow to import.

        numbers, (count, size) = coordinates.numbers, shape.vertices.shape
        means, outside, picks = [], [], np.eye(numbers.shape[1])[shape.axes]
        for i in range(parameters.shape[0]):
            case = parameters[i : i + 1]
            found = shape.mover.found(self.vertices(case.numbers), numbers[:, shape.axes])
            outside.append(found.outside)
            steps = (coordinates - numbers) @ picks.T  # These are zero, but carry derivatives.
            if self.motion:
                moved = self.motion(self.scaled_parameters(case))
                places = np.arange(len(numbers)).repeat(found.corners.shape[2])
                entries = found.weights.ravel(), (places, found.corners.ravel())
                weights = sparse.kron(
                    sparse.csr_array(entries, (len(numbers), count)), sparse.eye_array(size), "csr"
                )
                steps = steps - combine(moved - moved.numbers, weights).reshape(-1, size)
            inner = found.points[0] + (steps[:, :, None] * found.slopes[0]).sum(1)
            points = coordinates + (inner - coordinates @ picks.T) @ picks
            means.append(self.unmoved.mean(case, points, warn=False)[0, :, :, None])
        self._warn(parameters.numbers, numbers, outside, warn)
        joined = beside(*means)
        return np.concatenate([joined[None, :, :, i] for i in range(len(means))], axis=0)

    def _as_they_are(self, coordinates: np.ndarray) -> bool:
        self.require_shape()
        return coordinates is self.points or isinstance(self.shape, Outline)

    def _found(self, cases: np.ndarray, places: np.ndarray) -> Iterator[tuple[slice, "Found"]]:
        shape = self.shape
        assert isinstance(shape, Morph)
        height = max(1, int(np.sqrt(VALUES_AT_ONCE / len(places))))
        for rows in (slice(start, start + height) for start in range(0, len(cases), height)):
            yield rows, shape.mover.found(self.vertices(cases[rows]), places[:, shape.axes])

    def _pulled_back(
        self, cases: np.ndarray, places: np.ndarray, warn: bool
    ) -> Iterator[tuple[slice, np.ndarray]]:
        """For some cases at a time: the points that land on `places`, one case after another."""
        outside = []
        for rows, found in self._found(cases, places):
            points = np.tile(places, (len(found.points), 1))
            points[:, self.shape.axes] = found.points.reshape(len(points), -1)
            outside.append(found.outside)
            yield rows, points
        self._warn(cases, places, outside, warn)

    def _warn(
        self,
        cases: np.ndarray,
        places: np.ndarray,
        outside: list[np.ndarray],
        warn: bool,
        outer: bool = True,
    ) -> None:
        """Of the shape and, if `outer`, of all else that the inner model would."""
        doubts = self._doubts(cases, places, outside) if warn else []
        if warn and outer:
            still = places.copy()
            still[:, self.shape.axes] = self.points[0, self.shape.axes]
            beyond = self.beyond(self.coordinate_scaler.overshoot(still))
            self.check(cases, Located(places, None, {}, beyond, doubts), warn=True)
        elif doubts:
            warn_caller(f"{doubts[0]} Do not rely on the mean there.", ExtrapolationWarning)

    def _doubts(
        self, cases: np.ndarray, places: np.ndarray, outside: list[np.ndarray]
    ) -> list[str]:
        doubts = [self.seen.doubt] if self.seen and self.seen.doubt else []
        if outside and (off := np.vstack(outside)).any():
            row, column = np.argwhere(off)[0]
            case = describe_case(self.parameter_names, cases[row], self.levels)
            doubts.append(
                f"Outside the shape{f' at {case}' * bool(case)}: "
                f"{describe_case(self.coordinate_names, places[column], {})} "
                f"({off.sum():,} of {off.size:,} points)."
            )
        return doubts


def warn_of_one_mesh(model: Model) -> None:
    """If the runs' shapes differ, and the model cannot follow them."""
    own = model.about.mesh and not model.about.shared_points and not model.follows_shape
    if own and model.strays > 0.01:
        warn_caller(
            "The runs differ in shape, but these are the points of one of them, whatever the "
            "parameters. Give the mesh of the new design, or fit again with this version's "
            "defaults, which move the mesh where they can.",
            ExtrapolationWarning,
        )


def _arguments(model: Model) -> dict[str, Any]:
    return {one.name: getattr(model, one.name) for one in fields(Model) if one.init}


def _own(answers: np.ndarray, size: int) -> np.ndarray:
    """Of (S, S P, fields), each case's at its own points."""
    rows = np.arange(len(answers))
    return answers.reshape(len(rows), len(rows), size, -1)[rows, rows]
