"""Runs that differ in shape, made fit for the usual model.

1. Boundary curves are matched by aligning their sequences of landmarks. Faces follow by a
   thin-plate spline and closest points. Runs that share their cells need no match.
2. In the Laplace equation small cells are stiff. A run fails if over 1 % turn inside out.
3. Fields are interpolated to the common mesh, if the way there and back loses under 30 % of a GP's
   held-out error. Otherwise each reading keeps its value, and only its place is mapped.
4. If GPs miss over a quarter of the nodes' movement, the shape becomes an input.
"""

import threading
from collections import Counter
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core import names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.grid import MOST_NODES, Grid
from cvae_gprr.core.morph.body import Body, Mismatch, nearest_on
from cvae_gprr.core.morph.mover import Mover
from cvae_gprr.core.morph.skins import match_skin
from cvae_gprr.core.progress import progress
from cvae_gprr.core.scaling import MIN_SNAPSHOTS, FieldData, Scaler, on_grid, subset
from cvae_gprr.core.snapshots import Input, Snapshots
from cvae_gprr.core.tree import Tree
from cvae_gprr.fitting.jobs import Workers
from cvae_gprr.fitting.recipes import Settings, TunedRecipe
from cvae_gprr.fitting.selection import select
from cvae_gprr.fitting.shapes.transfer import on_common_mesh
from cvae_gprr.fitting.task import Task
from cvae_gprr.model import words
from cvae_gprr.model.shape import Morph, Motion, Outline

POWERS = (1.0, 0.5, 1.5, 0.0)
MOST_UNMATCHED, MOST_UNEXPLAINED = 0.1, 0.25
"""The share of runs that may be left out, and that of the shapes' deviation that the parameters
may leave."""


@dataclass(frozen=True)
class Prepared:
    snapshots: Snapshots
    cells: Tree | None
    shape: Morph | Outline | None = None
    unmatched: str = ""
    points: np.ndarray | None = None
    """Of the common mesh."""

    @property
    def needs_mesh(self) -> bool:
        return names.SHAPE in self.snapshots.inputs


def prepared(snapshots: Snapshots, settings: Settings, cells: Tree | None) -> Prepared:
    """On a common mesh, or with their outlines as an input, or else as they are."""
    plain, recipe = Prepared(snapshots, cells), settings.recipe
    described = bool(snapshots.parameter_names or snapshots.inputs)
    wanted = isinstance(recipe, TunedRecipe) and recipe.morph and not snapshots.shared_points
    aligned = any(x.aligned and x.coordinates is not None for x in snapshots.inputs.values())
    if described and (not wanted or aligned or not (snapshots.cells and all(snapshots.cells))):
        return plain
    if not wanted:
        raise InputError("Runs that differ in their shapes alone need recipe=tuned, with morph.")
    try:
        axes, bodies = _bodies(snapshots)
        top = np.arange(len(bodies))
        if snapshots.fidelity is not None:
            top = top[snapshots.fidelity == snapshots.fidelity.max()]
        home = int(top[_central([bodies[i] for i in top])])
    except Mismatch as reason:
        if described:
            return plain
        raise InputError(f"With no parameters, each run needs a shape. One {reason}.") from None
    shared = all(map(bodies[home].connected_like, bodies))
    attempt = partial(_fitted, plain, settings, bodies, home, axes)
    found = attempt(shared)
    if shared and described and found.needs_mesh:  # The nodes may only have slid about.
        return other if not (other := attempt(False)).needs_mesh else found
    return found


def _fitted(
    plain: Prepared,
    settings: Settings,
    bodies: list[Body],
    home: int,
    axes: np.ndarray,
    shared: bool,
) -> Prepared:
    """With the run `home` as the common mesh, if that fits the others."""
    snapshots = plain.snapshots
    described = snapshots.parameter_names or snapshots.inputs
    if described and all(_alike(bodies[home], one, shared) for one in bodies):
        return plain
    morph, moved, causes = _matched(bodies, home, axes, shared)
    listed = [f"{snapshots.describe_case(i)} {cause}" for i, cause in causes.items()]
    note = f"({len(causes):,}): {names.listed(listed, 5, '; ')}"
    if len(causes) <= MOST_UNMATCHED * len(bodies) and len(moved) >= MIN_SNAPSHOTS:
        points, vertices = snapshots.points(home), np.array(list(moved.values()))
        runs = snapshots.select(np.array(list(moved)))
        morph.motion = _motion(runs, settings, vertices, morph.mover)
        note = f"runs left out, as they cannot be matched {note}" * bool(causes)
        if not morph.motion:
            if described and len(np.unique(morph.as_input(vertices).values, axis=0)) < 3:
                return plain  # Only nodes inside have moved.
            runs = _with_input(runs, morph.as_input(vertices))
        runs = on_common_mesh(runs, points, _cells(snapshots, home), morph, vertices, settings)
        return Prepared(runs, _cells(snapshots, home), morph, note, points)

    note = f"no common mesh, as too many runs cannot be matched {note}"
    outline = _outline(snapshots, axes, bodies)
    depths = outline.as_input(bodies)
    some = depths.values[:, subset(len(outline.grid.index), 500), None]
    if _motion(snapshots, settings, some, None):
        return replace(plain, unmatched=note)
    largest = int(np.isnan(snapshots.coordinates[..., 0]).sum(1).argmin())
    return Prepared(_with_input(snapshots, depths), _cells(snapshots, largest), outline, note)


def _cells(snapshots: Snapshots, row: int) -> Tree | None:
    return snapshots.cells[row] if snapshots.cells else None


def _with_input(snapshots: Snapshots, shape: Input) -> Snapshots:
    return replace(snapshots, inputs={**snapshots.inputs, names.SHAPE: shape})


def _bodies(snapshots: Snapshots) -> tuple[np.ndarray, list[Body]]:
    """The axes of space, and each run in them."""
    runs = [(snapshots.points(i), _cells(snapshots, i)) for i in range(len(snapshots.values))]
    extents = np.max([np.ptp(x[: cells["sites"] if cells else None], 0) for x, cells in runs], 0)
    axes = np.flatnonzero(extents > 1e-9 * extents.max())
    if len(axes) not in (2, 3):
        raise Mismatch(f"has {len(axes)} axes of space, not two or three")
    return axes, [Body.of(points, cells, axes) for points, cells in runs]


def _central(bodies: list[Body]) -> int:
    """Of the commonest topology, the one whose boundary is nearest to the mean."""
    usual = Counter(one.topology for one in bodies).most_common(1)[0][0]
    rows = [i for i, one in enumerate(bodies) if one.topology == usual]
    rims = [bodies[i].vertices[bodies[i].rim] for i in rows]
    probes = np.unique(np.vstack(rims), axis=0)
    probes = probes[subset(len(probes), 200)]
    gaps = np.array([KDTree(x).query(probes)[0] for x in rims])
    return rows[np.square(gaps - gaps.mean(0)).sum(1).argmin()]


def _alike(own: Body, other: Body, shared: bool) -> bool:
    """Whether the two are meshes of one shape."""
    if shared:
        return abs(own.vertices - other.vertices).max() < 1e-6 * own.size
    for a, b in ((own, other), (other, own)):
        rows = a.rim[subset(len(a.rim), 1000)]
        gaps = np.linalg.norm(
            nearest_on(b.vertices, b.skin, a.vertices[rows]) - a.vertices[rows], axis=1
        )
        if (gaps > 0.15 * np.maximum(a.spacing[rows], np.median(b.spacing[b.rim]))).any():
            return False
    return True


def _matched(
    bodies: list[Body], home: int, axes: np.ndarray, shared: bool
) -> tuple[Morph, dict[int, np.ndarray], dict[int, str]]:
    """The common mesh, its vertices on each run that it fits, and why it fits no other."""
    own, rims, causes, moved = bodies[home], {}, {}, {}
    usual = [i for i, one in enumerate(bodies) if one.topology == own.topology]
    hopeless = len(usual) < (1 - MOST_UNMATCHED) * len(bodies)
    for i, body in enumerate(progress(bodies, "Matching meshes")):
        if shared or i == home:
            moved[i] = body.vertices
        elif not (hopeless and i in usual):
            try:
                rims[i] = match_skin(own, body)
            except Mismatch as reason:
                causes[i] = str(reason)

    def distortion(mover: Mover) -> float:
        """The mean of the fourth power lets the few cells that are all but flat count most."""
        some = [list(rims.values())[i] for i in subset(len(rims), 20)]
        return sum(np.mean(np.log(mover.ratios(mover.following(x)).clip(1e-2)) ** 4) for x in some)

    mover = min((Mover(own, power) for power in POWERS), key=distortion)
    for i, rim in rims.items():
        try:
            moved[i] = mover.checked(mover.following(rim))
        except Mismatch as reason:
            causes[i] = str(reason)
    morph = Morph(axes, own.vertices, own.named_blocks, mover.power, shared)
    return morph, dict(sorted(moved.items())), dict(sorted(causes.items()))


def _motion(
    runs: Snapshots, settings: Settings, vertices: np.ndarray, mover: Mover | None
) -> Motion | None:
    """The default GPs of `vertices` (D, V, a), unless the parameters leave too much of them."""
    if not runs.parameter_names:
        return None
    columns = words.encode(runs.parameters, runs.parameter_names, runs.levels)
    x, centre = Scaler.fit(columns, decades=True).standardise(columns), vertices.mean(0)
    if len(np.unique(x, axis=0)) < MIN_SNAPSHOTS:
        return None
    order = np.lexsort([vertices.sum((1, 2)), *x.T[::-1]])
    steps = (vertices[order] - centre).reshape(len(x), -1)
    spread = float(steps.std()) or 1.0
    data = FieldData(x[order], np.arange(float(centre.size))[:, None], on_grid(steps / spread))
    task = Task("shape", data, Settings("gp", settings.recipe, settings.seed))
    chosen = select(task, Workers(1, threading.Event()))
    misses = np.zeros_like(steps)
    misses[:, task.probed] = task.at_probe(chosen.mean) - task.probe.values
    misses = misses[np.isfinite(misses).all(1)]
    if np.sqrt(np.mean(misses[:, task.probed] ** 2)) > MOST_UNEXPLAINED:
        return None
    wrong = centre + spread * misses.reshape(-1, *centre.shape)
    error = float(np.median(mover.cells_off(wrong, centre))) if mover else 0.0
    return Motion(chosen.blend, centre, spread, error)


def _outline(snapshots: Snapshots, axes: np.ndarray, bodies: list[Body]) -> Outline:
    points = snapshots.coordinates.reshape(-1, snapshots.coordinates.shape[2])
    low, high = np.nanmin(points, 0), np.nanmax(points, 0)
    extents, shape = (high - low)[axes], np.ones(len(low), int)
    step = (extents.prod() / (MOST_NODES * 8 ** (len(axes) - 2))) ** (1 / len(axes))
    shape[axes] = np.rint(extents / step).clip(4, 256)
    grid = Grid(low, np.where(shape > 1, high, low), shape.tolist())
    return Outline(axes, grid, np.unique([one.topology for one in bodies], axis=0))
