"""Build the graph of a model, check it in ONNX Runtime, and write it."""

import itertools
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from itertools import zip_longest
from operator import mul
from pathlib import Path
from typing import Any

import numpy as np
import onnx
import onnxruntime
import torch

from cvae_gprr import __version__
from cvae_gprr.core import names
from cvae_gprr.core.atomic import replacing
from cvae_gprr.core.devices import plain_torch
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.prediction import LARGEST_LOG
from cvae_gprr.io.export.graph import IR_VERSION, OPSET, Graph, Value
from cvae_gprr.io.export.means import field_mean
from cvae_gprr.io.export.reduction import SNAPSHOTS, Patch, reduction
from cvae_gprr.model import words
from cvae_gprr.model.blend import Blend
from cvae_gprr.model.model import Model
from cvae_gprr.model.network import Network
from cvae_gprr.model.predictor import Predictor
from cvae_gprr.model.query import TOLERATED

INPUT = "parameters"
TOLERANCE = 1e-4
"""The largest difference from `predict`, as a share of the field's standard deviation."""
CHECKED_ROWS, CHECKED_VALUES = 128, 2_000_000


@dataclass(frozen=True)
class _Form:
    """How one field is computed."""

    dtype: type
    patches: Sequence[Patch] = ()

    @property
    def evaluated(self) -> int | None:
        """At how many points the model itself is evaluated, if not at all of them."""
        return sum(len(patch.chosen) for patch in self.patches) or None


@plain_torch()
def export(model: Model, points: np.ndarray, path: Path) -> str:
    """Each field takes the fastest form that passes the check. Returns what the check found."""
    _require_exportable(model)
    rng = np.random.default_rng(0)
    count = int(np.clip(CHECKED_VALUES // len(points), 8, CHECKED_ROWS))
    # For its warning, should the points lie outside the training range.
    model.predict(_random_cases(model, 1, rng, beyond=0), points, mean_only=True)
    # The rows outside the range come apart, since one of them turns a reduced basis off.
    checks = [_random_cases(model, count, rng), _random_cases(model, 4, rng, beyond=0.1)]
    expected = [model.predict(rows, points, mean_only=True, warn=False).mean for rows in checks]
    forms = {name: _forms(model, name, points, rng) for name in model.fields}
    while True:
        chosen = {name: left[0] for name, left in forms.items()}
        exported = _assembled(model, points, chosen)
        errors = _errors(model, exported, checks, np.concatenate(expected))
        # An approximation must pass with room to spare, since the check is only a sample.
        limits = {name: TOLERANCE * (0.6 if left[1:] else 1) for name, left in forms.items()}
        if not (failed := [name for name in forms if not errors[name] <= limits[name]]):
            break
        for name in failed:
            del forms[name][0]
            if not forms[name]:
                raise InputError(
                    f"The export of {name} differs from predict by {errors[name]:.2g} of the "
                    f"field's deviation, where the limit is {TOLERANCE:g}. Nothing was written."
                )
    fields = [
        {"name": name, "error": errors[name], "interpolated_from": form.evaluated}
        for name, form in chosen.items()
    ]
    onnx.helper.set_model_props(exported, _metadata(model, points, fields))
    with replacing(path) as scratch:
        scratch.write_bytes(exported.SerializeToString())
    return "\n".join(
        f"{field['name']}: within {field['error']:.1e} of the field's deviation from predict, on "
        f"{sum(map(len, checks))} random rows"
        + (
            f", through a reduced basis on {n:,} points"
            if (n := field["interpolated_from"])
            else ""
        )
        for field in fields
    )


def _networks(model: Model, name: str) -> list[Predictor]:
    predictor = model.fields[name].predictor
    members = predictor.members if isinstance(predictor, Blend) else [predictor]
    return [m for m in members if isinstance(m, Predictor) and isinstance(m.likelihood, Network)]


def _require_exportable(model: Model) -> None:
    if INPUT in model.fields:
        raise InputError(f"A field named {INPUT} cannot be exported: the input has that name.")
    for name in model.fields:
        if draws := max((network.draws for network in _networks(model, name)), default=0):
            raise InputError(
                f"{name} cannot be exported: its mean is an average of a network over {draws} "
                "random draws. Fit it with the default recipe, tuned."
            )


def _random_cases(
    model: Model, count: int, rng: np.random.Generator, beyond: float = TOLERATED
) -> np.ndarray:
    """Rows from the widened range. Many lie on its faces and corners, where errors are largest."""
    low, high = model.parameter_ranges()
    unit = rng.uniform(-0.2, 1.2, (count, len(low))).clip(0, 1)
    cases = low + (high - low) * (unit + beyond * (2 * unit - 1))
    for i, name in enumerate(model.parameter_names):
        if name in model.levels:
            cases[:, i] = rng.integers(len(model.levels[name]), size=count)
        elif low[i] * high[i] > 0 and not 0.1 < high[i] / low[i] < 10:
            cases[1::2, i] = low[i] * (high[i] / low[i]) ** unit[1::2, i]
    return cases


def _forms(model: Model, name: str, points: np.ndarray, rng: np.random.Generator) -> list[_Form]:
    """The fastest first."""
    predictor, (sites, own, _) = model.fields[name].predictor, _sites(model, name, points)
    cases = torch.tensor(_random_cases(model, SNAPSHOTS, rng))
    x = model.parameter_scaler(words.encode(cases, model.parameter_names, model.levels))
    plain = [_Form(np.float32), _Form(np.float64)]
    if not _networks(model, name):
        return plain
    patches = reduction(
        lambda rows: predictor.mean(x, sites[rows], rows=own[rows] if len(own) else None).numpy(),
        sites.numpy(),
        0.3 * TOLERANCE,
    )
    return [_Form(np.float32, patches), *plain] if patches else plain


def _assembled(model: Model, points: np.ndarray, forms: Mapping[str, _Form]) -> onnx.ModelProto:
    graph, scaler = Graph(), model.parameter_scaler
    given = Value(graph, INPUT, np.float64)
    columns, doubt = _encoded(model, given)
    mapped = columns
    if (bent := scaler.knees > 0).any():
        size = (columns / torch.where(bent, scaler.knees, 1)).op("Abs")
        logs = (size + (size * size + 1).op("Sqrt")).op("Log") * columns.op("Sign")
        mapped = logs * bent + columns * ~bent
    x, outputs = (mapped - scaler.centre) * scaler.gain, {}
    for name, form in forms.items():
        field, (sites, own, stencil) = model.fields[name], _sites(model, name, points)
        whole = partial(field_mean, field.predictor, x, sites, own if stencil else None, form.dtype)
        if form.patches:
            reduced = partial(_interpolated, field.predictor, x, sites, own, form)
            mean = graph.either(_inside(model, columns), reduced, whole)
        else:
            mean = whole()
        mean = mean.astype(np.float64)
        if stencil and not np.array_equal(points, model.points[stencil.nodes]):
            lists = stencil.weights.tolil()
            index, weights = (
                np.array([*zip_longest(*a, fillvalue=0)]) for a in (lists.rows, lists.data)
            )
            mean = (mean.columns(index) * weights).sum(1, keep=False)
        mean = mean * field.scaler.spread + field.scaler.centre
        mean = mean.op("Max", -LARGEST_LOG).op("Min", LARGEST_LOG).op("Exp") if field.log else mean
        outputs[name] = mean if doubt is None else mean + doubt
    return onnx.helper.make_model(
        graph.finished(given, len(model.parameter_names), outputs, len(points)),
        opset_imports=[onnx.helper.make_opsetid("", OPSET)],
        ir_version=IR_VERSION,
        producer_name="cvae-gprr",
        producer_version=__version__,
    )


def _sites(model: Model, name: str, points: np.ndarray) -> tuple[torch.Tensor, Any, Any]:
    nodes = model.fields[name].nodes
    if nodes is None:
        return model.coordinate_scaler(torch.tensor(points)), np.empty(0), None
    stencil = nodes.at(points)
    sites = model.coordinate_scaler(torch.tensor(model.points[stencil.nodes]))
    return sites, nodes.rows[stencil.nodes], stencil


def _interpolated(
    predictor: Predictor | Blend, x: Value, sites: torch.Tensor, own: np.ndarray, form: _Form
) -> Value:
    rows, chosen, tables = zip(*form.patches, strict=True)
    picked = np.concatenate(chosen)
    few = field_mean(predictor, x, sites[picked], own[picked] if len(own) else None, form.dtype)
    ends = itertools.pairwise(np.cumsum([0, *map(len, chosen)]))
    pieces = (few.op("Slice", *(few.indices([i]) for i in (*pair, 1))) for pair in ends)
    first, *others = (a if b is None else a @ b for a, b in zip(pieces, tables, strict=True))
    by_patch, order = first.beside(*others), few.indices(np.concatenate(rows).argsort())
    everywhere = order.op("Expand", by_patch.op("Shape", gives=np.int64))
    return by_patch.op("GatherElements", everywhere, axis=1)  # Far faster than Gather.


def _encoded(model: Model, given: Value) -> tuple[Value, Value | None]:
    """The columns of a fit, and (S, 1) that is zero, or NaN where a number stands for no word."""
    if not model.levels:
        return given, None

    def equals(i: int, codes: list[int]) -> Value:
        return given.columns([i]).op("Equal", codes, gives=np.bool_).astype(np.float64)

    labels, levels = model.parameter_names, model.levels
    first, *others = (
        given.columns([i]) if word < 0 else equals(i, [word])
        for i, word in words.columns(labels, levels)
    )
    known = reduce(
        mul, (equals(labels.index(n), list(range(len(w)))).sum(1) for n, w in levels.items())
    )
    return first.beside(*others), (known - known) / known


def _inside(model: Model, columns: Value) -> Value:
    """Whether all rows lie in the range that a reduced basis was made for."""
    low, high = model.parameter_scaler.low, model.parameter_scaler.high
    excess = (columns - (low + high) / 2).op("Abs") - (high - low) * (0.5 + 1.001 * TOLERATED)
    return excess.op("ReduceMax", keepdims=0).op("LessOrEqual", 0, gives=np.bool_)


def _errors(
    model: Model, exported: onnx.ModelProto, checks: list[np.ndarray], expected: np.ndarray
) -> dict[str, float]:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = torch.get_num_threads()
    session = onnxruntime.InferenceSession(
        exported.SerializeToString(), options, providers=["CPUExecutionProvider"]
    )
    found = np.concatenate([session.run(None, {INPUT: rows}) for rows in checks], axis=1)
    for i in np.flatnonzero(model.logarithmic).tolist():
        found[i], expected[..., i] = np.log(found[i]), np.log(expected[..., i])
    return {
        name: float(abs(found[i] - expected[..., i]).max()) / (float(field.scaler.spread) or 1)
        for i, (name, field) in enumerate(model.fields.items())
    }


def _metadata(model: Model, points: np.ndarray, fields: list[dict]) -> dict[str, str]:
    parameters = [
        {"name": name, "words": list(model.levels[name])}
        if name in model.levels
        else {"name": name, "low": low, "high": high}
        for name, low, high in zip(model.parameter_names, *model.parameter_ranges(), strict=True)
    ]
    shown = names.shown(model.coordinate_names)
    entries = {
        "parameters": parameters,
        "fields": fields,
        "coordinate_names": shown,
        "coordinates": points[:, : len(shown)].tolist(),
    }
    return {key: json.dumps(value) for key, value in entries.items()}
