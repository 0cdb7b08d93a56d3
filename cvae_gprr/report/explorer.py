"""What the page's scripts need to repeat `predict`: each field's parts, at the points drawn.

The page runs the model itself, not a likeness of it. Its size and the work of one redraw are
bounded by drawing fewer points.
"""

from dataclasses import asdict
from typing import Any

import numpy as np
import torch

from cvae_gprr.core import metrics
from cvae_gprr.core.interpolation import inverse_distance, shepard
from cvae_gprr.core.rows import distinct
from cvae_gprr.core.scaling import on_grid, subset
from cvae_gprr.core.tree import Tree
from cvae_gprr.io.mesh import axis_of
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.bands_v1 import COMPARED_POINTS, TwinBands
from cvae_gprr.model.basis import PodBasis
from cvae_gprr.model.blend import Blend, Member
from cvae_gprr.model.covariates import NEAREST_RUNS, Cells
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.gp import GaussianProcesses
from cvae_gprr.model.model import Model
from cvae_gprr.model.modulated import LATENT_GAIN, ModulatedNetwork
from cvae_gprr.model.network import VARIANCE_FLOOR, DiscreteNetwork, PointwiseNetwork
from cvae_gprr.model.predictor import Predictor, antithetic
from cvae_gprr.model.query import TOLERATED
from cvae_gprr.model.regression import JointRegression
from cvae_gprr.report.view import view_of

LEAST_POINTS, MOST_POINTS, MOST_BYTES = 300, 20_000, 4_500_000
MOST_WORK, MOST_SETUP = 2e8, 2e9
"""Multiplications for one redraw, and for opening the page."""
FEWER_DRAWS = (4, 16, 64)


def explorer(model: Model) -> tuple[Tree, list[str]]:
    """The data, and a sentence for each way in which the page departs from `predict`."""
    notes: list[str] = []
    draws = {name: _affordable_draws(model, name, notes) for name in model.fields}
    view = view_of(model, _affordable_points(model, draws))
    if len(view.points) < view.total:
        notes.append(
            f"To stay small and quick, this page draws {len(view.points):,} of the "
            f"{view.total:,} points. Detail between them is not shown."
        )
    sites = model.coordinate_scaler(torch.tensor(view.points)).numpy()
    overshoot = np.linalg.norm(model.coordinate_scaler.overshoot(view.points), axis=1)
    fields = [_field(f, sites, overshoot, draws[name]) for name, f in model.fields.items()]
    notes += [
        f"The band of {name} uses the typical doubt of its Gaussian processes, where predict works "
        "it out for each case."
        for name, field in model.fields.items()
        if field.bands is None and _too_large(field.predictor)
    ]
    spatial = all(axis_of(model.coordinate_names[i]) is not None for i in view.drawn)
    constants = {"latent_gain": LATENT_GAIN, "floor": VARIANCE_FLOOR, "nearest": NEAREST_RUNS}
    return {
        "view": asdict(view) | {"spatial": spatial or view.surface is not None},
        "parameter_scaler": _flat(model.parameter_scaler.to_tree()),
        "coordinate_scaler": _flat(model.coordinate_scaler.to_tree()),
        "constants": constants,
        "fields": fields,
    }, notes


def _members(model: Predictor | Blend) -> list[tuple[float, Member]]:
    if isinstance(model, Blend):
        return list(zip(model.weights, model.members, strict=True))
    return [(1.0, model)]


def _cost(member: Member) -> tuple[int, int]:
    """Multiplications and bytes for each point. An exponential counts as ten multiplications."""
    if isinstance(member, JointRegression):
        terms, inputs = member.regression.kernel.rates.shape
        return len(member.regression.centres) * (terms + 1) * (inputs + 10), 0
    part = member.likelihood
    if isinstance(part, PodBasis):
        return part.table.shape[1], 4 * part.table.shape[1]
    if isinstance(part, ModulatedNetwork):
        return (len(part.shared) + 1) * part.width * (part.width + 10), 0
    if isinstance(part, DiscreteNetwork):
        width = list(part.parameters())[-2].shape[1]
        return 2 * width, 8 * width
    return sum(weight.numel() for weight in part.parameters()), 0


def _affordable_points(model: Model, draws: dict[str, int]) -> int:
    dimensions, work, fixed = model.points.shape[1], 1, 0
    size = 16 * dimensions + 32  # A point, and its share of a mesh.
    for name, field in model.fields.items():
        costs = np.sum([_cost(member) for _, member in _members(field.predictor)], axis=0)
        work, size = max(work, costs[0] * draws[name]), size + costs[1] + 16 * dimensions
        fixed += costs[1] * len(field.bands.points) if isinstance(field.bands, Bands) else 0
    room = MOST_BYTES if len(model.points) * size <= MOST_BYTES else MOST_BYTES - fixed
    return int(np.clip(min(MOST_WORK / work, room / size), LEAST_POINTS, MOST_POINTS))


def _affordable_draws(model: Model, name: str, notes: list[str]) -> int:
    """The paper's recipe averages hundreds of latent draws, which may be too slow for a slider."""
    predictor = model.fields[name].predictor
    if not (isinstance(predictor, Predictor) and predictor.draws):
        return 1
    if predictor.draws * _cost(predictor)[0] * len(model.points) <= MOST_WORK:
        return predictor.draws
    scaler, unit = model.parameter_scaler, torch.linspace(0.1, 0.9, 3, dtype=torch.float64)
    cases = scaler(torch.lerp(scaler.low, scaler.high, unit[:, None]))
    sites = model.coordinate_scaler(torch.tensor(model.points[subset(len(model.points), 32)]))

    def edges(draws: int) -> torch.Tensor:
        mean, *variances = predictor.moments(cases, sites, variances=True, draws=draws)
        half = metrics.Z95 * (variances[0] + variances[1]).sqrt()
        return torch.stack([mean - half, mean + half])

    exact = edges(predictor.draws)
    for draws in FEWER_DRAWS:
        if draws >= predictor.draws:
            return predictor.draws
        gap = float((2 * (edges(draws) - exact).abs() / (exact[1] - exact[0])).max())
        if gap < 0.03:
            break
    notes.append(
        f"For {name}, this page averages {draws} latent draws where predict takes "
        f"{predictor.draws}. In a spot check, that moved the band's edges by up to {gap:.1%} of "
        "its half-width."
    )
    return draws


def _too_large(predictor: Predictor | Blend) -> bool:
    """Whether the deviations of the paper's GPs need more factorising than a page should do."""
    gps = getattr(predictor, "recognition", None)
    return isinstance(gps, GaussianProcesses) and (
        gps.sparse or gps.rank * len(gps.centres) ** 3 / 6 > MOST_SETUP
    )


def _field(field: FieldModel, sites: np.ndarray, overshoot: np.ndarray, draws: int) -> Tree:
    """The mean is needed at `sites`, and then at the `extra` points that only the bands use."""
    extra, bands = sites[:0], None
    if isinstance(field.bands, Bands):
        extra, bands = _bands(field.bands, sites)
        overshoot = (overshoot - TOLERATED).clip(0)
    elif field.bands is not None:
        extra, bands = _twin_bands(field.bands, sites)
    everywhere = np.vstack([sites, extra])
    members = [_member(m, everywhere) | {"weight": w} for w, m in _members(field.predictor)]
    if bands is None:
        assert isinstance(field.predictor, Predictor)
        recognition = field.predictor.recognition
        shape = (draws, recognition.rank)
        members[0]["deviates"] = antithetic(*shape).numpy() if draws > 1 else np.zeros(shape)
        if isinstance(recognition, GaussianProcesses) and _too_large(field.predictor):
            some = recognition.inputs[subset(len(recognition.inputs), 64)]
            members[0]["std"] = recognition.std(some).mean(0).numpy()
    return {
        "members": members,
        "extra": extra,
        "bands": bands,
        "outside": np.float32(overshoot**2) if bands and overshoot.any() else None,
    }


def _member(member: Member, sites: np.ndarray) -> Tree:
    if isinstance(member, JointRegression):
        return _flat(member.to_tree())
    part, found = member.likelihood, {"recognition": _flat(member.recognition.to_tree())}
    if isinstance(part, PodBasis):
        return found | {"kind": part.kind, "table": part.embed(torch.tensor(sites)).float().numpy()}
    weights = {key: value.float().cpu().numpy() for key, value in part.state_dict().items()}
    if isinstance(part, DiscreteNetwork):
        rows = part.sites(torch.tensor(sites)).numpy()
        last = [key for key in weights if key.startswith("network")][-2:]
        weights |= {key: weights[key][np.r_[rows, rows + len(part.points)]] for key in last}
    elif not isinstance(part, PointwiseNetwork):
        weights |= {key: value.cpu().numpy() for key, value in part.named_buffers()}
    return found | weights | {"kind": part.kind}


def _with_extra(sites: np.ndarray, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The wanted points that are not among the sites, and each one's row in the two together."""
    first, group = distinct(on_grid(np.vstack([sites, wanted])))
    rows = first[group[len(sites) :]]
    new = np.unique(rows[rows >= len(sites)])
    extra = wanted[new - len(sites)]
    return extra, np.where(rows < len(sites), rows, len(sites) + np.searchsorted(new, rows))


def _bands(bands: Bands, sites: np.ndarray) -> tuple[np.ndarray, Tree]:
    cells = Cells(bands.points.numpy())
    index, weights = shepard(cells.tree, sites)
    if weights[:, 0].min() > 1 - 1e-9:
        index, weights = index[:, :1], weights[:, :1]
    used, where = np.unique(index.ravel(), return_inverse=True)
    extra, stencils = _with_extra(sites, cells.points[cells.stencils[used].ravel()])
    tree = {key: getattr(bands, key) for key in ("softness", "least_novelty", "least_steepness")}
    for key, part in (("field", bands.field), ("noise", bands.noise)):
        tree[key] = _flat(part.to_tree()) | {"profile": part.profile[used].float().numpy()}
    return extra, tree | {
        "kind": "bands",
        "novelty": _flat(bands.novelty.to_tree()),
        "judged": bands.judged.numpy(),
        "stencils": stencils.reshape(len(used), -1),
        "cells": where.reshape(index.shape),
        "weights": np.float32(weights),
    }


def _twin_bands(bands: TwinBands, sites: np.ndarray) -> tuple[np.ndarray, Tree]:
    chosen = np.random.RandomState(0).permutation(len(bands.points))[:COMPARED_POINTS]
    extra, rows = _with_extra(sites, bands.points[chosen])
    table = np.column_stack([bands.field.by_point, bands.noise.by_point])
    return extra, {
        "kind": "twin",
        "table": np.float32(inverse_distance(Cells(bands.points).tree, table, sites)),
        "factors": [_flat(one.log_factor.to_tree()) for one in (bands.field, bands.noise)],
        "twin": bands.twin and _member(bands.twin, bands.points[chosen]),
        "compared": bands.points[chosen],
        "rows": rows,
        "level": bands.twin_level / (bands.field.by_point[chosen].sum() + 1e-300),
    }


def _flat(tree: Any) -> Any:
    """A stored part with its arguments and weights side by side."""
    if not isinstance(tree, dict):
        return tree
    if tree["kind"] == "list":
        return [_flat(item) for item in tree["items"].values()]
    arguments = {key: _flat(value) for key, value in tree["arguments"].items()}
    return {"kind": tree["kind"], **arguments, **tree["weights"]}
