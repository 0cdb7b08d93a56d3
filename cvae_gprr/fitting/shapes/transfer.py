"""Take the readings of each run to the common mesh."""

import threading
from dataclasses import replace

import numpy as np

from cvae_gprr.core import metrics
from cvae_gprr.core.between import Interpolation
from cvae_gprr.core.progress import progress
from cvae_gprr.core.scaling import MIN_SNAPSHOTS, FieldData, Scaler, standard_order, subset
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.core.tree import Tree
from cvae_gprr.fitting.inputs.codes import with_codes
from cvae_gprr.fitting.jobs import Workers
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.fitting.scale import MOST_POINTS, out_of_fold
from cvae_gprr.fitting.task import Task
from cvae_gprr.model import words
from cvae_gprr.model.shape import Morph

TRIPS, MOST_LOSS = 5, 0.3
"""Runs that are taken there and back, and what that may lose, as a share of a GP's error."""


def on_common_mesh(
    runs: Snapshots,
    points: np.ndarray,
    cells: Tree | None,
    morph: Morph,
    vertices: np.ndarray,
    settings: Settings,
) -> Snapshots:
    """Interpolated to its `points` if that loses little, or else each reading at its own place.

    `vertices` (D, V, a) are those of the common mesh, on each run.
    """
    others = np.delete(np.nan_to_num(runs.coordinates), morph.axes, 2)
    if morph.shared and not np.ptp(others, axis=0).any():
        return replace(runs, coordinates=points, values=runs.values[:, : len(points)], cells=None)

    def pulled_back(row: int) -> np.ndarray:
        own = runs.coordinates[row].copy()
        read = np.ix_(~np.isnan(own[:, 0]), morph.axes)
        own[read] = morph.mover.found(vertices[row, None], own[read]).points[0]
        return own

    follows, values = morph.mover.nearest(points[:, morph.axes]), []
    for i in progress(range(len(vertices)), "Moving the fields"):
        places, known = points.copy(), ~np.isnan(runs.coordinates[i, :, 0])
        places[:, morph.axes] = vertices[i, follows]
        own = runs.cells[i] if runs.cells else None
        values.append(_at(places, runs.points(i), runs.values[i, known], own))
    carried, losses = replace(runs, coordinates=points, values=np.array(values), cells=None), []
    for i in subset(len(values), TRIPS):
        known = ~np.isnan((places := pulled_back(i))[:, 0])
        losses.append(_at(places[known], points, values[i], cells) - runs.values[i, known])
    lost = [metrics.rms(x) for x in np.vstack(losses).T]
    if not any(x > MOST_LOSS * _error(carried, i, settings) for i, x in enumerate(lost)):
        return carried
    places = np.array([pulled_back(i) for i in progress(range(len(values)), "Moving the points")])
    return replace(runs, coordinates=places, cells=None)


def _at(
    places: np.ndarray, points: np.ndarray, values: np.ndarray, cells: Tree | None
) -> np.ndarray:
    """Of `values` (M, fields). A gap stays a gap, and a field keeps its sign."""
    found = np.full((len(places), values.shape[1]), np.nan)
    for column, own in zip(found.T, values.T, strict=True):
        if np.isfinite(own).any():
            stencil, least = (
                Interpolation.of(points, own[:, None], cells).at(places),
                np.nanmin(own),
            )
            smooth, linear = (x @ own[stencil.nodes] for x in (stencil.weights, stencil.linear))
            column[:] = np.where((smooth <= 0) & (least >= 0), linear, smooth)
            column[stencil.outside & np.isnan(own).any()] = np.nan
    return found


def _error(runs: Snapshots, field: int, settings: Settings) -> float:
    """Of one GP on held-out runs, as a root mean square."""
    columns = words.encode(runs.parameters, runs.parameter_names, runs.levels)
    x, scaler = Scaler.fit(columns, decades=True).standardise(columns), Scaler.fit(runs.coordinates)
    x = with_codes(runs, x, scaler)[1] if runs.inputs else x
    data = FieldData(x, scaler.standardise(runs.coordinates), runs.values[..., field], runs.groups)
    data = standard_order(data.at(subset(len(runs.coordinates), MOST_POINTS)))
    if len(np.unique(data.parameters, axis=0)) < MIN_SNAPSHOTS:
        return np.inf
    guess = out_of_fold(Task("", data, settings), data, Workers(1, threading.Event()))
    return metrics.rms(guess - data.values)
