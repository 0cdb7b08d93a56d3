"""The points that the page draws, and the triangles between them if the user gave a mesh."""

import importlib
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.rows import distinct
from cvae_gprr.core.scaling import subset
from cvae_gprr.core.tree import Tree
from cvae_gprr.io.mesh import Mesh, axis_of
from cvae_gprr.model.model import Model

LEAST_TIMES, MOST_TIMES = 8, 100
ON_A_LINE, POOLED = 200, 1000
"""Points to add where runs have their own: along one coordinate, or from all runs."""


@dataclass
class View:
    points: np.ndarray
    """(P, m). For a mesh in time, the same sites at one time after another."""
    rows: np.ndarray | None
    """Which of the model's points they are, if all are among those."""
    total: int
    """How many points there were before thinning."""
    drawn: list[int]
    """The coordinates that get an axis: at most three."""
    sliced: list[int] = field(default_factory=list)
    """The others that vary, which get a slider."""
    surface: Tree | None = None
    """`vertices`, `triangles`, and the `rows` of one time that colour the first or the second."""


def view_of(model: Model, most: int, peaks: np.ndarray) -> View:
    """Of about `most` points at most, with the model's rows `peaks` among them."""
    if model.about.mesh:
        mesh = Mesh.from_tree(model.about.mesh, model.points)
        if view := _on_mesh(model, mesh, most, peaks):
            return view
    points = model.points
    if not model.about.shared_points:
        points = np.vstack([points, _between_runs(model)[: max(0, most - len(points))]])
    rows, varying = distinct(points)[0], _varying(points)
    kept = rows[_thinned(points[rows], most, np.flatnonzero(np.isin(rows, peaks)))]
    own = kept if points is model.points else None
    return View(points[kept], own, len(rows), varying[:3], varying[3:])


def _between_runs(model: Model) -> np.ndarray:
    """A model's default points are those of one run, which may be few and cover little."""
    scaler = model.coordinate_scaler
    low, high = scaler.low, scaler.high
    if np.count_nonzero(high > low) == 1:
        return np.linspace(low, high, ON_A_LINE)
    examples = next(iter(model.fields.values())).summary.examples
    points = scaler.restore(examples.scaled_coordinates if examples else np.empty((0, len(low))))
    points = points[np.isfinite(points).all(-1)].clip(low, high)
    return points[subset(len(points), POOLED)]


def _varying(points: np.ndarray) -> list[int]:
    return np.flatnonzero(np.ptp(points, axis=0) > 0).tolist()


def _evenly(count: int, most: int) -> np.ndarray:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int)


def _thinned(
    points: np.ndarray, most: int, peaks: np.ndarray, favoured: np.ndarray | None = None
) -> np.ndarray:
    """The rows to keep. A grid stays a grid. Otherwise up to half go to the `favoured` rows."""
    if len(points) <= most:
        return np.arange(len(points))
    places = [np.unique(axis, return_inverse=True)[1] for axis in points.T]
    sizes = np.array([place.max() + 1 for place in places], dtype=float)
    if sizes.prod() > 4 * len(points):
        ranks = np.random.default_rng(0).random(len(points))
        if favoured is not None:
            ranks[favoured[subset(len(favoured), most // 2)]] = -1
        ranks[peaks] = -2
        return np.sort(ranks.argsort()[:most])
    kept, room = np.ones(len(points), dtype=bool), most * sizes.prod() / len(points)
    for done, axis in enumerate(sizes.argsort().tolist()):
        lines = _evenly(int(sizes[axis]), max(2, int(room ** (1 / (len(sizes) - done)))))
        lines[abs(lines[:, None] - places[axis][peaks]).argmin(0)] = places[axis][peaks]
        kept &= np.isin(places[axis], lines)
        room /= len(lines)
    rows = np.flatnonzero(kept)
    return np.union1d(
        rows[subset(len(rows), most)] if len(rows) else subset(len(points), most), peaks
    )


def _on_mesh(model: Model, mesh: Mesh, most: int, peaks: np.ndarray) -> View | None:
    frames = mesh.points.reshape(len(list(mesh.frames())), -1, mesh.points.shape[1])
    drawn = _varying(frames[0])
    if len(drawn) not in (2, 3):
        return None
    most_times = min(max(LEAST_TIMES, most // frames.shape[1]), MOST_TIMES)
    frames = frames[times := _evenly(len(frames), most_times)]
    try:
        nodes, triangles, node_ids, cell_ids = _skin(mesh.grid())
    except InputError:  # Without the mesh extra, the points are drawn as dots.
        nodes = triangles = node_ids = cell_ids = np.empty(0, dtype=int)
    outside = None if mesh.on_cells else mesh.sites[node_ids]
    kept = _thinned(frames[0], most // len(frames), peaks % frames.shape[1], outside)
    sliced = [axis for axis in _varying(mesh.points) if axis not in drawn]
    rows = (frames.shape[1] * times[:, None] + kept).ravel()
    own = rows if np.array_equal(mesh.points, model.points) else None
    view = View(mesh.points[rows], own, len(mesh.points), drawn, sliced)
    if not len(triangles):
        return view
    if not mesh.on_cells:
        view.surface = _clustered(frames[0][:, drawn], mesh.sites[node_ids][triangles], kept)
    elif len(kept) == frames.shape[1]:
        axes: list[Any] = [axis_of(model.coordinate_names[i]) for i in drawn]
        axes = _varying(nodes) if None in axes else axes
        if len(axes) == len(drawn):
            surface = {"vertices": nodes[:, axes], "triangles": triangles, "on_cells": True}
            view.surface = surface | {"rows": mesh.sites[cell_ids]}
    return view


def _skin(grid: Any) -> tuple[np.ndarray, ...]:
    """The outside of a grid: nodes, triangles, and which of the grid's nodes and cells they are."""
    grid = grid.copy(deep=False)
    grid.point_data["node"], grid.cell_data["cell"] = map(np.arange, (grid.n_points, grid.n_cells))
    filters = importlib.import_module("vtkmodules.vtkFiltersGeometry")
    outside = filters.vtkDataSetSurfaceFilter()
    outside.SetInputData(grid)
    outside.Update()
    skin = importlib.import_module("pyvista").wrap(outside.GetOutput())
    skin = skin.triangulate(pass_verts=False, pass_lines=False)
    if not skin.n_cells:
        return (np.empty(0, dtype=int),) * 4
    arrays = skin.points, skin.regular_faces, skin.point_data["node"], skin.cell_data["cell"]
    return tuple(map(np.array, arrays))


def _clustered(sites: np.ndarray, triangles: np.ndarray, kept: np.ndarray) -> Tree | None:
    """The triangles with each corner moved to the nearest kept site (vertex clustering)."""
    corners = np.intersect1d(triangles, kept)
    if len(corners) < 3:
        return None
    triangles = np.sort(KDTree(sites[corners]).query(sites)[1][triangles])
    triangles = triangles[(np.diff(triangles) > 0).all(1)]
    if not len(triangles):
        return None
    return {
        "vertices": sites[corners],
        "triangles": triangles[distinct(triangles)[0]],
        "rows": np.searchsorted(kept, corners),
        "on_cells": False,
    }
