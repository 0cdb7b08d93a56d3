"""The common mesh of a study: laid on another mesh, and found again from a place in space."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.between.domain import Domain
from cvae_gprr.core.morph.body import Body, Mismatch
from cvae_gprr.core.morph.inside import extension, gradients, volume_ratios
from cvae_gprr.core.morph.skins import match_skin

MOST_INVERTED = 0.01
"""The share of cells that may turn over. Slivers do so at the least touch, and harm nothing."""
TURNS = 8


class Found(NamedTuple):
    """For each of S cases and P places."""

    points: np.ndarray
    """(S, P, a): the point of the common mesh that lands there."""
    outside: np.ndarray
    """(S, P): whether the moved mesh is more than half a cell away."""
    corners: np.ndarray
    weights: np.ndarray
    """(S, P, k + 1): the point, among the vertices."""
    slopes: np.ndarray
    """(S, P, a, a): a step of the place, times this, is that of the point."""


@dataclass(frozen=True, eq=False)
class Mover:
    body: Body
    power: float = 1.0
    """A cell is as stiff as its size to minus this, so fine cells move as a whole (Stein, 2003)."""

    def onto(self, other: Body, *, shared: bool = False) -> np.ndarray:
        """(V, a): where the vertices lie on `other`, which may have `shared` their numbering."""
        if shared and self.body.connected_like(other):
            return other.vertices
        return self.checked(self.following(match_skin(self.body, other)))

    def following(self, rim: np.ndarray) -> np.ndarray:
        own = self.body.vertices
        return own + self._extend(rim - own[self.body.rim])

    def ratios(self, moved: np.ndarray) -> np.ndarray:
        return volume_ratios(self.body.vertices, self.body.simplices, moved)

    def inverted(self, moved: np.ndarray) -> float:
        """The share of cells that are inside out, or zero if they are too few to matter."""
        share = float(np.mean(self.ratios(moved) <= 0))
        return share * (share > MOST_INVERTED)

    def cells_off(self, moved: np.ndarray, other: np.ndarray) -> np.ndarray:
        """(S,): the largest distance between the boundaries, in the cells of each place."""
        rim = self.body.rim
        return (np.linalg.norm(moved[:, rim] - other[rim], axis=2) / self.body.spacing[rim]).max(1)

    def checked(self, moved: np.ndarray) -> np.ndarray:
        if share := self.inverted(moved):
            raise Mismatch(f"would turn {share:.0%} of the common mesh's cells inside out")
        return moved

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The vertex that each follows."""
        count = len(own := self.body.vertices)
        rows = self._tree.query(points)[1]
        same = np.arange(len(points)) % count  # Only their order tells a slit's sides apart.
        return np.where((own[same] == points).all(1), same, rows)

    def found(self, moved: np.ndarray, places: np.ndarray) -> Found:
        """Invert the maps that take the vertices to `moved` (S, V, a), by Newton's method."""
        own, used = self.body.vertices, self._used
        starts = [KDTree(x[used], balanced_tree=False).query(places)[1] for x in moved]
        trial = own[used[np.concatenate(starts)]]
        case, targets = np.arange(len(moved)).repeat(len(places)), np.tile(places, (len(moved), 1))
        gaps, rows, best = np.full(len(case), np.inf), np.arange(len(case)), list[np.ndarray]()
        for _ in range(TURNS):
            corners, weights = self._locate(trial)
            here, there = own[corners], moved[case[rows, None], corners]
            misses = targets[rows] - np.einsum("pc,pca->pa", weights, there)
            edges = there[:, 1:] - there[:, :1]
            slopes = np.linalg.pinv(edges) @ (here[:, 1:] - here[:, :1])
            points = np.einsum("pc,pca->pa", weights, here)
            trial = points + np.einsum("pa,pab->pb", misses, slopes)
            gap, cell = np.linalg.norm(misses, axis=1), np.linalg.norm(edges, axis=2).max(1)
            outside = gap > cell / 2
            parts = [np.where(outside[:, None], trial, points), outside, corners, weights, slopes]
            best, better = best or parts, gap < gaps[rows]
            for kept, part in zip(best, parts, strict=True):
                kept[rows[better]] = part[better]
            going = (gap < 0.99 * gaps[rows]) & (gap > 1e-9 * cell)
            gaps[rows[better]], rows, trial = gap[better], rows[going], trial[going]
            if not len(rows):
                break
        return Found(*(x.reshape(len(moved), len(places), *x.shape[1:]) for x in best))

    def _locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The corners of a whole simplex for each point, and their weights."""
        own, simplices = self.body.vertices, self.body.simplices
        places = self._domain.locate((points - own.min(0)) / self.body.size)
        padding = (0, 0), (0, simplices.shape[1] - places.corners.shape[1])
        corners, weights = np.pad(places.corners, padding, "edge"), np.pad(places.weights, padding)
        # On a face, any simplex that has all its corners will do.
        for i in np.flatnonzero((np.diff(np.sort(corners)) == 0).any(1)):
            face, shares = corners[i].copy(), weights[i].copy()
            around = simplices[self._around[face[0]]]
            corners[i] = around[(around[:, :, None] == face).any(1).all(1).argmax()]
            weights[i] = (corners[i][:, None] == face) @ shares
        return corners, weights

    @cached_property
    def _around(self) -> list[np.ndarray]:
        """The simplices at each vertex."""
        simplices = self.body.simplices
        ends = np.bincount(simplices.ravel(), minlength=len(self.body.vertices)).cumsum()
        return np.split(simplices.ravel().argsort() // simplices.shape[1], ends[:-1])

    @cached_property
    def _used(self) -> np.ndarray:
        return np.unique(self.body.simplices)

    @cached_property
    def _domain(self) -> Domain:
        own, simplices = self.body.vertices, self.body.simplices
        return Domain((own - own.min(0)) / self.body.size, [((simplices.shape[1] - 1,), simplices)])

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.body.vertices)

    @cached_property
    def _extend(self) -> Callable[[np.ndarray], np.ndarray]:
        own, simplices = self.body.vertices, self.body.simplices
        sizes = gradients(own, simplices)[1]
        stiffness = (sizes / np.median(sizes)).clip(1e-4, 1e4) ** -self.power
        return extension(own, simplices, self.body.rim, stiffness)
