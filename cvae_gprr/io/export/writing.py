"""Record the mean of a model, check the graph in ONNX Runtime, and write it.

The check has up to 132 random rows, many at the ends of the ranges and four beyond. A logarithmic
field is compared on its logarithm. A reduced basis is sought from 2,000 to 250,000 points, which
costs up to 800 predictions. It serves calls whose rows are all within 1 % of the training range.
"""

import json
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import onnx
import onnxruntime

from cvae_gprr import __version__
from cvae_gprr.core import names
from cvae_gprr.core.atomic import replacing
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.graph import Node, cost, steps
from cvae_gprr.core.snapshots import Input
from cvae_gprr.io.export.operators import DOUBLE, IR_VERSION, OPSET, SINGLE, Rows, onnx_graph
from cvae_gprr.model import words
from cvae_gprr.model.bands import TOLERATED
from cvae_gprr.model.basis import Probes
from cvae_gprr.model.field import FieldAt
from cvae_gprr.model.form import Form, Member, Sites
from cvae_gprr.model.model import Model
from cvae_gprr.model.shaped import Shaped

INPUT, COORDINATES = "parameters", "coordinates"
TOLERANCE = 1e-4
"""The largest difference from `predict`, as a share of the field's standard deviation."""
CHECKED_ROWS, CHECKED_VALUES = 128, 2_000_000
MOST_BYTES = 1_500_000_000
"""A protocol buffer ends at 2 GiB."""
LEAST_REDUCED, SNAPSHOTS = 2000, (256, 768)
MOST_SNAPSHOT_VALUES, MOST_SNAPSHOT_WORK = 64e6, 2e12
"""A reduced basis is sought from so many points on, and from the snapshots that can be afforded."""


class _Way(NamedTuple):
    """How one field is computed."""

    mean: Node
    precision: int
    probes: int | None
    """At how many points a costly model is evaluated, if not at all of them."""


def export(model: Model, points: np.ndarray, path: Path) -> str:
    """Each field takes the fastest way that passes the check. Returns what the check found."""
    _require_exportable(model, points)
    rng, shaped, model = np.random.default_rng(0), model, model.unmoved.typical()
    count = int(np.clip(CHECKED_VALUES // len(points), 8, CHECKED_ROWS))
    # For its warning of points outside the training range, and of nothing else.
    usual = model.region.good[:1] if model.region else _random_cases(model, 1, rng, beyond=-0.1)
    model.predict(usual, points, mean_only=True)
    # The rows outside the range come apart, since one of them turns a reduced basis off.
    checks = [_check(model, points, *size, rng) for size in ((count, TOLERATED), (4, 0.1))]
    expected = np.vstack([mean for _, mean in checks])
    given = {key: Rows("input", [], x[:1].shape, name=key) for key, x in checks[0][0].items()}
    if model.inputs:
        model = replace(model, driven=model.inputs.encoded([given[n] for n in model.input_points]))
    cases = given.get(INPUT, np.empty((1, 0)))
    ways = {name: list(_ways(model, at, cases)) for name, at in model.at(points).fields.items()}
    metadata, moved = _metadata(model, points), {}
    if isinstance(shaped, Shaped):
        shape = shaped.displaced(cases, points).reshape(-1, *points.shape)
        moved[COORDINATES] = _Way(shape, DOUBLE, None)
    while True:
        chosen = {name: left[0] for name, left in ways.items()}
        exported = _assembled([*given.values()], chosen | moved, sum(map(len, metadata.values())))
        errors = _errors(model, exported, [feed for feed, _ in checks], expected)
        # An approximation must pass with room to spare, since the check is only a sample.
        limits = {name: TOLERANCE * (0.6 if left[1:] else 1) for name, left in ways.items()}
        if not (failed := [name for name in ways if not errors[name] <= limits[name]]):
            break
        for name in failed:
            del ways[name][0]
            if not ways[name]:
                raise InputError(
                    f"The export of {name} differs from predict by {errors[name]:.2g} of the "
                    f"field's deviation, where the limit is {TOLERANCE:g}. Nothing was written."
                )
    fields = [
        {"name": name, "error": errors[name], "interpolated_from": way.probes}
        for name, way in chosen.items()
    ]
    onnx.helper.set_model_props(exported, metadata | {"fields": json.dumps(fields)})
    with replacing(path) as scratch:
        scratch.write_bytes(exported.SerializeToString())
    return "\n".join(
        f"{name}: within {errors[name]:.1e} of the field's deviation from predict, on "
        f"{len(expected)} random rows"
        + (f", through a reduced basis on {way.probes:,} points" if way.probes else "")
        for name, way in chosen.items()
    )


def _check(
    model: Model, points: np.ndarray, count: int, beyond: float, rng: np.random.Generator
) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """Random rows for each input of the graph, and what `predict` makes of them."""
    cases, inputs = _random_cases(model, count, rng, beyond), {}
    for one in model.inputs.drivers if model.inputs else ():
        changes = rng.normal(0, 0.3, (count, len(one.sizes))) * one.sizes @ one.modes
        inputs[one.name] = Input(one.typical + changes, one.points)
    mean = model.given(inputs).predict(cases, points, mean_only=True, warn=False).mean
    feed = {name: one.values for name, one in inputs.items()}
    return ({INPUT: cases} if model.parameter_names else {}) | feed, mean


def _require_exportable(model: Model, points: np.ndarray) -> None:
    model.require_shape("An ONNX file has fixed points, so it cannot hold this model.")
    if isinstance(model, Shaped) and points is not model.points:
        raise InputError(
            "This model's points move with its shape, so it is exported on its own mesh, with "
            f"their places as the output {COORDINATES}. Give no coordinates."
        )
    for name in (INPUT, *[COORDINATES] * isinstance(model, Shaped)):
        if name in model.fields or name in model.input_points:
            raise InputError(f"A field named {name} cannot be exported: the file uses that name.")
    for name, field in model.fields.items():
        if field.draws:
            raise InputError(
                f"{name} cannot be exported: its mean is an average of a network over "
                f"{field.draws} random draws. Fit it with the default recipe, tuned."
            )


def _random_cases(
    model: Model, count: int, rng: np.random.Generator, beyond: float = TOLERATED
) -> np.ndarray:
    """Rows from the widened range. Many lie on its faces and corners, where errors are largest."""
    scaler, labels = model.parameter_scaler, model.parameter_names
    low, high = scaler(scaler.low), scaler(scaler.high)
    unit = rng.uniform(-0.2, 1.2, (count, len(low))).clip(0, 1)
    table = scaler.restore(low + (high - low) * (unit + beyond * (2 * unit - 1)))
    cases = np.empty((count, len(labels)))
    for j, (i, word) in enumerate(words.columns(labels, model.levels)):
        a, b = scaler.low[j], scaler.high[j]
        cases[:, i] = table[:, j] if word < 0 else rng.choice(len(model.levels[labels[i]]), count)
        if a * b > 0 and not 0.1 < b / a < 10:
            cases[1::2, i] = a * (b / a) ** unit[1::2, j]
    return cases


def _ways(model: Model, at: FieldAt, given: Any) -> Iterator[_Way]:
    """The fastest first."""
    x, scaler = model.scaled(given), model.parameter_scaler

    def way(mean: Node, precision: int, predictor: Member) -> _Way:
        mean = at.field.restore(mean)
        for name, levels in model.levels.items():
            code = given[:, [model.parameter_names.index(name)]]
            mean += 0 / np.equal(code, np.arange(len(levels))).sum(1)[:, None]  # NaN, or zero.
        return _Way(mean, precision, _probes(predictor) or None)

    whole = _recorded(at.mean, x)
    if reduced := _reduced(model, at):
        form = reduced.at(Sites(at.sites.coordinates))
        inside = _recorded(form.combined(at.stencil.weights) if at.stencil else form, x)
        low, high = scaler(scaler.low), scaler(scaler.high)
        excess = abs(x - (low + high) / 2) - (high - low) * (0.5 + 1.001 * TOLERATED)
        mean = x.then("if_any", [excess], whole.shape, then_branch=whole, else_branch=inside)
        yield way(mean, SINGLE, reduced)
    yield from (way(whole, precision, at.field.predictor) for precision in (SINGLE, DOUBLE))


def _recorded(form: Form, x: Node) -> Node:
    """The product with the table takes most of the time, and seldom needs double precision."""

    def marked(precision: str, function: Callable[[Node], Node], x: Node) -> Node:
        return x.then(precision, [found := function(x)], found.shape)

    features = tuple(partial(marked, "single", function) for function in form.features)
    return marked("double", replace(form, features=features), x)


def _probes(member: Any) -> int:
    if isinstance(recognition := getattr(member, "recognition", None), Probes):
        return recognition.rank
    return sum(map(_probes, getattr(member, "members", ())))


def _reduced(model: Model, at: FieldAt) -> Member | None:
    """A reduced basis for a model that works at every point, if one pays."""
    points = at.sites.coordinates
    if model.inputs or not at.at_sites.direct or len(points) < LEAST_REDUCED:
        return None
    from cvae_gprr.fitting.reduction import UNSEEN, reduced  # It loads torch.

    x = model.scaled(_random_cases(model, UNSEEN + SNAPSHOTS[-1], np.random.default_rng(1)))
    work = cost(steps([at.at_sites(Node("input", [], x[:1].shape))]).values()).work
    most = min(MOST_SNAPSHOT_VALUES / len(points), MOST_SNAPSHOT_WORK / work)
    if not (counts := tuple(count for count in SNAPSHOTS if count <= most)):
        return None
    return reduced(
        at.field.predictor,
        points,
        lambda rows: at.at_sites(x[rows]),
        lambda errors: abs(errors).max() < 0.1 * TOLERANCE,
        counts,
    )


def _assembled(given: list[Node], ways: dict[str, _Way], metadata_bytes: int) -> onnx.ModelProto:
    means = {name: way.mean for name, way in ways.items()}
    precisions = [way.precision for way in ways.values()]
    return onnx.helper.make_model(
        onnx_graph(given, means, precisions, MOST_BYTES - metadata_bytes),
        opset_imports=[onnx.helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="cvae-gprr",
        producer_version=__version__,
    )


def _errors(
    model: Model,
    exported: onnx.ModelProto,
    checks: list[dict[str, np.ndarray]],
    expected: np.ndarray,
) -> dict[str, float]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(
        exported.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )
    found, errors = np.concatenate([session.run(list(model.fields), x) for x in checks], axis=1), {}
    for i, (name, field) in enumerate(model.fields.items()):
        gaps = np.log(found[i] / expected[..., i]) if field.log else found[i] - expected[..., i]
        errors[name] = float(abs(gaps).max()) / (float(field.scaler.spread) or 1)
    return errors


def _metadata(model: Model, points: np.ndarray) -> dict[str, str]:
    parameters = [
        {"name": name, "words": list(model.levels[name])}
        if name in model.levels
        else {"name": name, "low": low, "high": high}
        for name, low, high in zip(model.parameter_names, *model.parameter_ranges(), strict=True)
    ]
    shown = names.shown(model.coordinate_names)
    entries: dict[str, Any] = {
        "parameters": parameters,
        "coordinate_names": shown,
        "coordinates": points[:, : len(shown)].tolist(),
    }
    if inputs := model.input_points:
        entries["inputs"] = {name: x if x is None else x.tolist() for name, x in inputs.items()}
    return {key: json.dumps(value) for key, value in entries.items()}
