"""What the page's scripts need to repeat `predict`: each field's graph, at the points drawn.

The page runs the model itself, not a likeness of it. Its size and the work of one redraw are
bounded by drawing fewer points.
"""

from collections.abc import Container, Mapping
from dataclasses import asdict, replace
from types import SimpleNamespace
from typing import Any, cast

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.arrays import Array, nearest_rows, take
from cvae_gprr.core.graph import Node, constant, cost, steps
from cvae_gprr.core.metrics import Z95
from cvae_gprr.core.scaling import subset
from cvae_gprr.core.tree import Tree
from cvae_gprr.io.mesh import axis_of
from cvae_gprr.model.field import FieldAt, FieldModel
from cvae_gprr.model.form import Sites
from cvae_gprr.model.lifted import LiftedBands
from cvae_gprr.model.model import Model
from cvae_gprr.model.region import FAILED, FATES, LEFT_OUT, Region, in_holes
from cvae_gprr.model.shaped import Shaped
from cvae_gprr.report.view import View, view_of

LEAST_POINTS, MOST_POINTS, MOST_BYTES = 300, 20_000, 4_500_000
MOST_WORK, MOST_SETUP = 2e8, 2e9
"""Multiplications for one redraw, and for opening the page."""
FEWER_DRAWS = (4, 16, 64)
TYPICAL = "This page shows a typical training run's inputs or shape. Use predict for others."

Outputs = Mapping[str, Array]


def explorer(model: Model) -> tuple[Tree, list[str]]:
    """The data, and a sentence for each way in which the page departs from `predict`."""
    notes = [] if not model.inputs else [TYPICAL]
    given = Node("input", [], (1, len(model.parameter_names)))
    x, shaped, model = model.scaled(given), model, model.unmoved
    x = x if isinstance(x, Node) else constant(x)
    samples = [_affordable(model, name, x, notes) for name in model.fields]
    # What a graph holds at a single point is the model's own, and fewer points do not lessen it.
    own = steps(end for at in samples for end in _ends(at, x).values())
    if isinstance(shaped, Shaped) and shaped.motion:
        own |= steps([shaped.displaced(given, model.points[:1])])
    most, peaks = MOST_POINTS, _peaks(model)
    while True:
        view = view_of(model, most, peaks)
        ends = [
            _ends(_drawn(model, *at, view), x) for at in zip(model.fields, samples, strict=True)
        ]
        graphs = [steps(one.values(), own) for one in ends]
        numbers = cost({key: n for graph in graphs for key, n in graph.items()}.values()).numbers
        shape = _shape(shaped, view, given)
        numbers += cost(steps(shape.values(), own).values()).numbers
        size = 4 * numbers + 16 * (view.points.shape[1] + 2) * len(view.points)  # With the mesh.
        excess = max(size / MOST_BYTES, *(cost(one.values()).work / MOST_WORK for one in graphs))
        if excess <= 1 or (most := min(most, len(view.points))) <= LEAST_POINTS:
            break
        most = max(LEAST_POINTS, int(0.9 * most / excess))
    if len(view.points) < view.total:
        notes.append(
            f"To stay small and quick, this page draws {len(view.points):,} of the "
            f"{view.total:,} points. Detail between them is not shown."
        )
    spatial = all(axis_of(model.coordinate_names[i]) is not None for i in view.drawn)
    doubts = _doubts(model.region, given) if model.region else {}
    return {
        "view": asdict(replace(view, rows=None)) | {"spatial": spatial or view.surface is not None},
        "fields": [
            _listed(one, own) | {"calibrated": at.field.bands is not None}
            for one, at in zip(ends, samples, strict=True)
        ],
        # A training run with other inputs, or of another shape, says nothing of this one.
        "with_runs": not (shape or model.inputs),
        "doubts": _listed(doubts, steps(doubts.values())),
        "shape": shape and _listed(shape, own) | {"ranges": _ranges(shaped)},
    }, notes


def _peaks(model: Model) -> np.ndarray:
    """The rows of the extremes of a large field, in a central run. Thinning would lose them."""
    found = []
    for field in model.fields.values():
        if field.nodes and isinstance(field.bands, LiftedBands):
            read, x = (
                np.flatnonzero(field.nodes.rows >= 0),
                np.zeros((1, len(model.parameter_scaler.low))),
            )
            parts = np.array_split(read, 1 + len(read) // 2**16)
            mean = np.hstack([_at_rows(model, field, rows, None).mean(x)[0] for rows in parts])
            found += [read[mean.argmax()], read[mean.argmin()]]
    return np.array(found, int)


def _shape(model: Model, view: View, given: Node) -> Outputs:
    """Where the view's points and the vertices of its surface go, flattened. Empty if they stay."""
    if not (isinstance(model, Shaped) and model.motion):
        return {}
    found = {"points": model.displaced(given, view.points)}
    if view.surface:
        vertices = np.tile(view.points[0], (len(view.surface["vertices"]), 1))
        vertices[:, view.drawn] = view.surface["vertices"]
        found["vertices"] = model.displaced(given, vertices)
    return found


def _ranges(model: Model) -> np.ndarray:
    """(m, 2): of the shapes of the training runs."""
    runs = model.region.runs[:50] if model.region else np.empty((0, 0))
    places = model.moved(runs, model.points[subset(len(model.points), MOST_POINTS)])
    return np.column_stack([places.min((0, 1)), places.max((0, 1))])


def _ends(at: FieldAt, x: Array) -> Outputs:
    """The mean and the ends of both 95 % bands, in the user's units."""
    mean, field, noise = at.moments(x)
    narrow, wide = Z95 * np.sqrt(field), Z95 * np.sqrt(field + noise)
    shifts = {"mean": 0, "low": -wide, "high": wide, "fieldLow": -narrow, "fieldHigh": narrow}
    return {name: at.field.restore(mean + shift) for name, shift in shifts.items()}


def _at_rows(model: Model, field: FieldModel, rows: np.ndarray, draws: int | None) -> FieldAt:
    """At some of the model's own points, which need no interpolation."""
    points = model.coordinate_scaler(model.points[rows])
    sites = Sites(
        points, field.nodes.rows[rows] if field.nodes else None, draws, inputs=model.gridded
    )
    return FieldAt(field, sites, None, points, np.zeros(len(rows)))


def _drawn(model: Model, name: str, sample: FieldAt, view: View) -> FieldAt:
    nodes = sample.field.nodes
    if view.rows is not None and nodes and nodes.rows[view.rows].min() >= 0:
        return _at_rows(model, sample.field, view.rows, sample.sites.draws)
    return replace(model.at(view.points, sample.sites.draws).fields[name], field=sample.field)


def _affordable(model: Model, name: str, x: Node, notes: list[str]) -> FieldAt:
    """A field at one point. The paper's recipe is made cheaper where a slider needs that."""
    field, scaler = model.fields[name], model.parameter_scaler
    read = np.flatnonzero(field.nodes.rows >= 0) if field.nodes else np.arange(len(model.points))

    def sample(count: int, draws: int | None = None) -> FieldAt:
        return _at_rows(model, field, read[subset(len(read), count)], draws)

    if field.bands is not None:
        return sample(1)
    unit = np.random.default_rng(0).random((32, len(scaler.low)))
    cases = scaler(scaler.low) * (1 - unit) + scaler(scaler.high) * unit
    exact, predictor = sample(32), cast(Any, field.predictor)
    recognition = predictor.recognition
    doubt = cost(steps([recognition.std(x)]).values())
    if doubt.setup > MOST_SETUP or 8 * doubt.numbers > MOST_BYTES:
        usual = np.median(recognition.std(cases), axis=0)
        typical = SimpleNamespace(
            rank=recognition.rank, mean=recognition.mean, std=lambda x: 0 * x[:, :1] + usual
        )
        field = replace(field, predictor=replace(predictor, recognition=typical))
        notes.append(
            f"The band of {name} uses the typical doubt of its Gaussian processes, where predict "
            "works it out for each case."
        )
    if not field.draws:
        return sample(1)
    added = steps(_ends(few := sample(32), x).values(), steps(_ends(sample(1), x).values()))
    if cost(added.values()).work * len(model.points) / len(few.coordinates) <= MOST_WORK:
        return sample(1)
    wanted = _ends(exact, cases[:3])
    for draws in FEWER_DRAWS:
        if draws >= field.draws:
            return sample(1)
        found = _ends(sample(32, draws), cases[:3])
        gaps = np.maximum(*(abs(found[end] - wanted[end]) for end in ("low", "high")))
        if (gap := float(np.max(2 * gaps / (wanted["high"] - wanted["low"])))) < 0.03:
            break
    notes.append(
        f"For {name}, this page averages {draws} latent draws where predict takes {field.draws}. "
        f"In a spot check, that moved the band's edges by up to {gap:.1%} of its half-width."
    )
    return sample(1, draws)


def _doubts(region: Region, case: Array) -> Outputs:
    """Sentences, each with numbers of which one is not zero where it applies."""
    found: dict[str, Array] = {}

    def add(text: str, applies: Array) -> None:
        found[text] = found.get(text, 0) + applies

    def unfilled(columns: np.ndarray) -> str:
        names = " and ".join(region.names[i] for i in np.unique(columns).tolist())
        return f"These values of {names} are outside the region that the runs fill."

    sums, holes = region.sums(case), in_holes(case, region.hole_columns, region.holes)
    beyond = (sums < region.allowed[:, 0]) | (sums > region.allowed[:, 1])
    for i, kind in enumerate(region.kinds.tolist()):
        text = unfilled(region.terms[region.weights[i] != 0, 0])
        add(f"A run near here {FATES[kind]}." if kind in FATES else text, beyond[:, i])
    for i, columns in enumerate(region.hole_columns):
        add(unfilled(columns), holes[:, i])
    if len(region.bad):
        place, squares = region.places(case), []
        for tree in (KDTree(region.places(runs)) for runs in (region.good, region.bad)):
            row = nearest_rows(tree, place, 1)[:, 0]
            squares.append(np.square(take(tree.data, row) - place).sum(1))
        near, failed = (
            squares[1] < (region.reach - 1e-9) ** 2 * squares[0],
            row < len(region.failed),
        )
        add(f"A run near here {FATES[FAILED]}.", near * failed)
        add(f"A run near here {FATES[LEFT_OUT]}.", near * (1 - failed))
    return found


def _listed(outputs: Outputs, exact: Container[str]) -> Tree:
    """The steps of a graph. Constants are in single precision, unless `exact` ones would lose."""
    nodes = steps(outputs.values())
    places, listed = {key: i for i, key in enumerate(nodes)}, []
    for key, node in nodes.items():
        inputs = [places[one.key] for one in node.inputs]
        step = {"op": node.op, "shape": node.shape, "inputs": inputs, "moving": node.moving}
        listed.append(step | node.options)
        if node.op == "constant":
            with np.errstate(over="ignore"):
                single = (values := node.options["values"].ravel()).astype(np.float32)
            listed[-1]["values"] = values if key in exact and (single != values).any() else single
    return {"steps": listed, "outputs": {name: places[x.key] for name, x in outputs.items()}}
