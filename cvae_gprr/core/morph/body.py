"""A mesh as a shape: its skin, the curves that mark it, and its topology."""

from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations, permutations

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from cvae_gprr.core.between import shapes
from cvae_gprr.core.between.clouds import triangulate
from cvae_gprr.core.between.domain import Domain
from cvae_gprr.core.between.shapes import Block
from cvae_gprr.core.rows import distinct
from cvae_gprr.core.tree import Tree

CREASE, BLADE = np.cos(np.radians([35, 75]))
"""An edge is marked if it parts two smooth patches by the first, or folds one by the second."""
_SPLITS = {
    (1, 1): [[0, 1, 3], [0, 3, 2]],
    (1, 2): [[0, 1, 2, 5], [0, 1, 4, 5], [0, 3, 4, 5]],
    (1, 1, 1): [[0, a, a + b, 7] for a, b in permutations((1, 2, 4), 2)],
}


class Mismatch(Exception):
    """Why a mesh cannot be matched, as the end of a sentence about it."""


@dataclass(frozen=True, eq=False)
class Body:
    vertices: np.ndarray
    """(V, a), along the axes of space."""
    blocks: list[Block]

    @classmethod
    def of(cls, points: np.ndarray, cells: Tree | None, axes: np.ndarray) -> "Body":
        """From the arguments of `Interpolation`. Without cells, Delaunay's stand in."""
        if cells is None:
            return cls._guessed(points[:, axes])
        vertices = np.vstack([points[: cells["sites"]], cells["extra"]])
        return cls(vertices[:, axes], blocks_of(cells["blocks"]))

    @classmethod
    def _guessed(cls, points: np.ndarray) -> "Body":
        points = np.unique(points, axis=0)
        domain = triangulate((points - points.min(0)) / np.ptp(points, axis=0).max())
        if not domain.blocks:
            raise Mismatch("has no cells")
        shape, cells = domain.blocks[0]
        return cls(
            points, [(shape, cells[~domain.spans_hole(cells[:, shapes.edges(shape)]).any(1)])]
        )

    @property
    def named_blocks(self) -> Tree:
        called = {shape: name for name, shape in shapes.SHAPES.items()}
        return {called[shape]: cells for shape, cells in self.blocks}

    @property
    def dimension(self) -> int:
        return sum(self.blocks[0][0])

    @property
    def solid(self) -> bool:
        return self.dimension == self.vertices.shape[1]

    @cached_property
    def size(self) -> float:
        return float(np.linalg.norm(np.ptp(self.vertices, axis=0)))

    def connected_like(self, other: "Body") -> bool:
        if (len(self.vertices), len(self.blocks)) != (len(other.vertices), len(other.blocks)):
            return False
        return all(
            np.array_equal(a[1], b[1]) for a, b in zip(self.blocks, other.blocks, strict=True)
        )

    def depths(self, points: np.ndarray) -> np.ndarray:
        """The distance to the skin, which is negative outside a solid."""
        gaps = np.linalg.norm(nearest_on(self.vertices, self.skin, points) - points, axis=1)
        if self.solid:
            low = self.vertices.min(0)
            domain = Domain((self.vertices - low) / self.size, self.blocks)
            gaps[domain.locate((points - low) / self.size).off] *= -1
        return gaps

    @cached_property
    def simplices(self) -> np.ndarray:
        return _split(self.blocks)

    @cached_property
    def skin(self) -> np.ndarray:
        """The simplices that bound a solid, or those of a surface. Triangles wind alike."""
        if self.solid:
            found = _split(_unshared(self.blocks))
        else:
            found = self.simplices[np.sort(distinct(np.sort(self.simplices))[0])]
        if not len(found):
            raise Mismatch("has no boundary")
        return _wound(found, self.vertices) if found.shape[1] == 3 else found

    @cached_property
    def rim(self) -> np.ndarray:
        """The vertices of the skin."""
        return np.unique(self.skin)

    @cached_property
    def spacing(self) -> np.ndarray:
        """(V,): the longest edge of the skin at each vertex, or zero."""
        corners, found = self.vertices[self.skin], np.zeros(len(self.vertices))
        lengths = np.linalg.norm(corners - np.roll(corners, 1, 1), axis=2)
        np.maximum.at(found, self.skin, lengths.max(1, keepdims=True))
        return found

    @cached_property
    def topology(self) -> tuple[int, int]:
        """The number of the skin's pieces, and its Euler characteristic."""
        edges = _sides(self.skin) if self.skin.shape[1] == 3 else self.skin
        count = len(np.unique(labels(edges, len(self.vertices))[self.rim]))
        faces = len(self.skin) * (self.skin.shape[1] == 3)
        return count, len(self.rim) - len(distinct(np.sort(edges))[0]) + faces

    @cached_property
    def creases(self) -> np.ndarray:
        """(E, 2): the skin itself in the plane, and its sharp or open edges in space."""
        if self.skin.shape[1] == 2:
            return self.skin
        sides, pairs = _sides(self.skin), _neighbours(self.skin)
        faces = pairs // 3
        cosines = np.einsum("ij,ij->i", *normals(self.vertices, self.skin)[faces.T])
        patch = labels(faces[cosines > CREASE], len(self.skin))[faces]
        smooth = (patch[:, 0] == patch[:, 1]) & (cosines > BLADE)
        marked = np.sort(np.delete(sides, pairs[smooth].ravel(), 0))
        return marked[distinct(marked)[0]]

    @cached_property
    def curves(self) -> list[np.ndarray]:
        """The creases as paths between their junctions. A loop ends where it starts."""
        left: dict[int, list[int]] = defaultdict(list)
        for a, b in self.creases.tolist():
            left[a].append(b)
            left[b].append(a)
        junctions, found = {v for v in left if len(left[v]) != 2}, []
        for start in [*sorted(junctions), *left]:
            while left[start]:
                path = [start]
                while left[here := path[-1]] and (len(path) == 1 or here not in junctions):
                    path.append(left[here].pop())
                    left[path[-1]].remove(here)
                found.append(np.array(path))
        return found


def blocks_of(named: Tree) -> list[Block]:
    return [(shapes.SHAPES[name], cells) for name, cells in sorted(named.items())]


def nearest_on(vertices: np.ndarray, simplices: np.ndarray, queries: np.ndarray) -> np.ndarray:
    """The nearest point of some simplices to each query."""
    low, size = vertices.min(0), np.ptp(vertices, axis=0).max()
    domain = Domain((vertices - low) / size, [((simplices.shape[1] - 1,), simplices)])
    places = domain.locate((queries - low) / size)
    return np.einsum("pc,pcm->pm", places.weights, vertices[places.corners])


def normals(vertices: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    a, b, c = vertices[triangles.T]
    crossed = np.cross(b - a, c - a)
    return crossed / np.linalg.norm(crossed, axis=1, keepdims=True).clip(1e-300)


def labels(pairs: np.ndarray, count: int) -> np.ndarray:
    """(count,): the connected piece of each."""
    links = sparse.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), (count, count))
    return connected_components(links, directed=False)[1]


def _split(blocks: list[Block]) -> np.ndarray:
    parts = [cells[:, _SPLITS.get(s, [range(cells.shape[1])])] for s, cells in blocks]
    return np.vstack([part.reshape(-1, part.shape[2]) for part in parts])


def _unshared(blocks: list[Block]) -> list[Block]:
    groups, found = defaultdict(list), {}
    for shape, cells in blocks:
        for smaller, corners in shapes.facets(shape):
            groups[smaller].append(cells[:, corners])
    for shape, parts in groups.items():
        first, group = distinct(np.sort(faces := np.vstack(parts)))
        found[shape] = faces[first[np.bincount(group) == 1]]
    if len(found) == 2 and len(found[1, 1]):  # A quadrilateral may face two triangles.
        triples, count = found[1, 1][:, list(combinations(range(4), 3))], len(found[2,])
        group = distinct(np.sort(np.vstack([found[2,], triples.reshape(-1, 3)])))[1]
        alone = np.bincount(group)[group] == 1
        found[2,] = found[2,][alone[:count]]
        found[1, 1] = found[1, 1][alone[count:].reshape(-1, 4).all(1)]
    return list(found.items())


def _sides(triangles: np.ndarray) -> np.ndarray:
    return triangles[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2)


def _neighbours(triangles: np.ndarray) -> np.ndarray:
    """(E, 2): the rows of `_sides` that are one edge, where just two triangles meet."""
    group = distinct(np.sort(_sides(triangles)))[1]
    rows = np.flatnonzero(np.bincount(group)[group] == 2)
    return rows[np.argsort(group[rows])].reshape(-1, 2)


def _wound(triangles: np.ndarray, vertices: np.ndarray) -> np.ndarray:
    """Neighbours alike, and each piece so that it encloses a positive volume."""
    sides, pairs, count = _sides(triangles), _neighbours(triangles), len(triangles)
    clash = sides[pairs[:, 0], 0] == sides[pairs[:, 1], 0]
    # A triangle's two faces are i and count + i. Each side of a surface is then one piece.
    links = pairs // 3 + np.outer(clash, [0, count])
    front, back = labels(np.vstack([links, (links + count) % (2 * count)]), 2 * count).reshape(
        2, -1
    )
    volumes = np.linalg.det(vertices[triangles] - vertices.mean(0)) * np.where(front < back, 1, -1)
    piece = np.minimum(front, back)
    turned = (front < back) == (np.bincount(piece, volumes)[piece] < 0)
    return np.where(turned[:, None], triangles[:, ::-1], triangles)
