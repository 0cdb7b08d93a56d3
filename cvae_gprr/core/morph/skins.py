"""Lay the skin of one body on that of another: first its curves, then the faces between them."""

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from cvae_gprr.core.morph.body import Body, Mismatch, nearest_on, normals
from cvae_gprr.core.morph.curves import Curve, laid
from cvae_gprr.core.morph.inside import extension
from cvae_gprr.core.scaling import subset

CENTRES, SAMPLES = 150, 1000
BENDING = np.geomspace(1e-1, 1e-5, 16)
"""The penalty in each round of closest points: the map starts all but affine."""


def match_skin(own: Body, other: Body) -> np.ndarray:
    """(len(own.rim), a): where on `other` each vertex of the skin belongs."""
    if own.dimension != other.dimension:
        raise Mismatch(f"has cells of {other.dimension} dimensions, not {own.dimension}")
    if own.topology != other.topology:
        counts = other.topology[0], own.topology[0]
        if counts[0] == counts[1]:
            raise Mismatch("has another number of holes")
        raise Mismatch("has {} separate boundaries, not {}".format(*counts))
    moved = _along_curves(own, other)
    if own.skin.shape[1] == 3:
        moved = _over_faces(own, other, moved)
    if np.isnan(moved[own.rim]).any():
        raise Mismatch("has a boundary that branches in another way")
    # All of the other skin must be reached, or a feature of it has been cut off.
    points = other.vertices[rows := other.rim[subset(len(other.rim), SAMPLES)]]
    gaps = np.linalg.norm(nearest_on(np.nan_to_num(moved), own.skin, points) - points, axis=1)
    cell = own.spacing[own.rim[KDTree(moved[own.rim]).query(points)[1]]]
    if (gaps > np.maximum(cell, other.spacing[rows])).any():
        raise Mismatch(f"has a feature that the common mesh misses by {gaps.max():.2g}")
    return moved[own.rim]


def _boxed(body: Body) -> np.ndarray:
    """The vertices in their bounding box, whose sides are made about one."""
    low, high = body.vertices[body.rim].min(0), body.vertices[body.rim].max(0)
    return (body.vertices - (low + high) / 2) / np.maximum(high - low, 0.05 * body.size)


def _along_curves(own: Body, other: Body) -> np.ndarray:
    """(V, a), NaN off the curves, and everywhere unless both have the same network of them."""
    moved = np.full(own.vertices.shape, np.nan)
    if len(own.curves) != len(other.curves) or not own.curves:
        return moved
    here, there = _boxed(own), _boxed(other)
    traits = [
        [_traits(x[path]) for path in body.curves] for x, body in ((here, own), (there, other))
    ]
    found, ends = moved.copy(), dict[int, int]()
    for i, j in zip(*linear_sum_assignment(cdist(*traits, "sqeuclidean")), strict=True):
        a, b = own.curves[i], other.curves[j]
        if (closed := a[0] == a[-1]) != (b[0] == b[-1]):
            return moved
        b = b if np.sum(_sense(here[a], closed) * _sense(there[b], closed)) > 0 else b[::-1]
        if not closed and any(ends.setdefault(a[k], b[k]) != b[k] for k in (0, -1)):
            return moved
        found[a] = laid(Curve(own.vertices[a], closed), Curve(other.vertices[b], closed))
    return found


def _traits(path: np.ndarray) -> np.ndarray:
    """Where a curve is, and how it spreads."""
    weights = np.linalg.norm(np.diff(path, axis=0), axis=1)
    middles, weights = (path[1:] + path[:-1]) / 2, weights / weights.sum()
    centre = weights @ middles
    spread = (path[1:] - centre).T * weights @ (path[1:] - centre)
    spread = (spread + (path[:-1] - centre).T * weights @ (path[:-1] - centre)) / 2
    return np.r_[centre, spread.ravel() / np.sqrt(spread.trace())]


def _sense(path: np.ndarray, closed: bool) -> np.ndarray:
    """What changes its sign with the direction of travel: the chord, or the enclosed area."""
    swept = path[:-1].T @ path[1:]
    return swept - swept.T if closed else path[-1] - path[0]


def _over_faces(own: Body, other: Body, pinned: np.ndarray) -> np.ndarray:
    """Fill in the rest of the skin, by a smooth map and then the shortest way."""
    held = np.flatnonzero(~np.isnan(pinned[:, 0]))
    moved = _registered(own, other, held, pinned[held])
    if not len(held) and len(own.creases) and len(other.creases):
        held = np.unique(own.creases)
        pinned[held] = nearest_on(other.vertices, other.creases, moved[held])
        held = held[np.linalg.norm(pinned - moved, axis=1)[held] < own.spacing[held]]
    if len(held):
        moved += extension(own.vertices, own.skin, held)(pinned[held] - moved[held])
    rest = np.setdiff1d(own.rim, held)
    if len(rest):
        moved[rest] = nearest_on(other.vertices, other.skin, moved[rest])
    return moved


def _registered(own: Body, other: Body, held: np.ndarray, pins: np.ndarray) -> np.ndarray:
    """(V, 3): a thin-plate spline, fitted to the pins and to closest points in both directions.

    Faces are close if their normals are too, so the two sides of a thin wall do not mix.
    """
    some = subset(len(held), SAMPLES)
    middle = (other.vertices[other.rim].min(0) + other.vertices[other.rim].max(0)) / 2
    x, y = _boxed(own), (other.vertices - middle) / other.size
    pins, centres = (pins[some] - middle) / other.size, _spread(x[own.rim])
    affine = np.column_stack([np.ones(len(centres)), centres])
    wiggles = np.linalg.svd(affine)[0][:, 4:]
    penalty = np.pad(-wiggles.T @ cdist(centres, centres) @ wiggles, (4, 0))

    def basis(points: np.ndarray) -> np.ndarray:
        return np.column_stack([np.ones(len(points)), points, -cdist(points, centres) @ wiggles])

    def fitted(rows: np.ndarray, targets: np.ndarray, bending: float) -> np.ndarray:
        # The last term keeps to the boxes in a direction that the rows leave open.
        system = rows.T @ rows / len(rows) + bending * penalty + 1e-9 * np.eye(len(penalty))
        return np.linalg.solve(system, rows.T @ targets / len(rows) + 1e-9 * boxes)

    boxes = np.zeros((len(penalty), 3))
    boxes[1:4] = np.diag(np.ptp(y[other.rim], axis=0).clip(0.05))
    anchors, faces = basis(x[held[some]]), own.skin[subset(len(own.skin), 2 * SAMPLES)]
    corners, faces = np.unique(faces, return_inverse=True)
    at_corners = basis(x[corners])
    at_faces, weights = at_corners[faces].mean(1), boxes
    if len(held):
        weights = fitted(anchors, pins, BENDING[-1])
    places, facing = y[other.skin].mean(1), normals(y, other.skin)
    if other.topology[1] % 2 or not other.solid:  # An open sheet has no outside.
        near = KDTree(places).query(at_faces @ weights)[1]
        facing *= np.sign(np.sum(facing[near] * normals(at_corners @ weights, faces))) or 1
    tree, back = KDTree(np.hstack([places, 0.1 * facing])), subset(len(places), SAMPLES)
    for bending in BENDING[-4:] if len(held) else BENDING.repeat(2):
        now, turned = at_faces @ weights, normals(at_corners @ weights, faces)
        lifted = np.hstack([now, 0.1 * turned])
        ours = np.r_[np.arange(len(now)), KDTree(lifted).query(tree.data[back])[1]]
        theirs = np.r_[tree.query(lifted)[1], back]
        across = np.vstack([facing[theirs[: len(now)]], turned[ours[len(now) :]]])
        steps = across * np.sum(across * (places[theirs] - now[ours]), 1, keepdims=True)
        repeats = len(ours) // max(len(pins), 1)  # The pins weigh as much as the faces.
        rows = np.vstack([at_faces[ours], np.sqrt(repeats) * anchors])
        weights = fitted(rows, np.vstack([now[ours] + steps, np.sqrt(repeats) * pins]), bending)
    moved = np.zeros_like(x)
    for rows in np.array_split(own.rim, 1 + len(own.rim) // 20_000):
        moved[rows] = middle + other.size * basis(x[rows]) @ weights
    return moved


def _spread(points: np.ndarray) -> np.ndarray:
    """Some of the points, each the farthest from those before it."""
    gaps, chosen = np.full(len(points), np.inf), [0]
    while len(chosen) < min(CENTRES, len(points)):
        gaps = np.minimum(gaps, np.square(points - points[chosen[-1]]).sum(1))
        chosen.append(int(gaps.argmax()))
    return points[chosen]
