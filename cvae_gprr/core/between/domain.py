"""Cells over some of the coordinates, and where in them a query lies."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cvae_gprr.core.between import shapes
from cvae_gprr.core.between.boxes import Boxes
from cvae_gprr.core.between.shapes import Block, Shape

_ROUNDING = 1e-13
"""Of a coordinate, whose range is one."""
_SLACK = 1e-7
"""Of a local coordinate. It is what rounding does in a cell of 1e-9."""
_TURNS = 20


@dataclass
class Places:
    """For each of P queries, the nearest place in a domain. Rows are padded with zero weights."""

    corners: np.ndarray
    """(P, c) vertices."""
    weights: np.ndarray
    """(P, c)"""
    edges: np.ndarray
    """(P, e, 2) vertices."""
    bubbles: np.ndarray
    """(P, e, 2): see `shapes.bubbles`."""
    off: np.ndarray
    """(P,): whether that place is not the query itself."""


@dataclass
class Domain:
    vertices: np.ndarray
    """(V, m), in about the unit box."""
    blocks: list[Block]
    """Of one dimension. With none, the nearest vertices stand in for a cell."""
    spacing: np.ndarray | None = None
    """(V,): if the cells were guessed, the size of a true one. Far longer edges span a hole."""

    @property
    def dimension(self) -> int:
        return sum(self.blocks[0][0]) if self.blocks else self.vertices.shape[1]

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.vertices)

    @cached_property
    def graph(self) -> sparse.csr_array:
        """(V, V): which vertices an edge joins."""
        if self.blocks:
            pairs = np.vstack([c[:, shapes.edges(s)].reshape(-1, 2) for s, c in self.blocks])
        else:
            near = self._nearest(self.vertices)
            pairs = np.column_stack([np.arange(len(near)).repeat(near.shape[1]), near.ravel()])
        pairs = pairs[(pairs[:, 0] != pairs[:, 1]) & ~self.spans_hole(pairs)]
        size = len(self.vertices)
        graph = sparse.csr_array((np.ones(len(pairs), bool), tuple(pairs.T)), (size, size))
        return graph + graph.T

    def spans_hole(self, edges: np.ndarray) -> np.ndarray:
        """For each of `edges` (..., 2)."""
        if self.spacing is None:
            return np.zeros(edges.shape[:-1], bool)
        first, second = edges[..., 0], edges[..., 1]
        length = np.linalg.norm(self.vertices[first] - self.vertices[second], axis=-1)
        return length > 3 * np.maximum(self.spacing[first], self.spacing[second])

    def in_hole(self, queries: np.ndarray, places: Places) -> np.ndarray:
        """(P,): in a cell that spans a hole, and about a true cell away from any vertex."""
        found = np.asarray(self.spans_hole(places.edges).any(1))
        if self.spacing is not None and found.any():
            distance, nearest = self.tree.query(queries[found])
            found[found] = distance > self.spacing[nearest]
        return found

    def locate(self, queries: np.ndarray) -> Places:
        """`queries` (P, m) may have a tiny imaginary part, which the weights then follow."""
        if not self.blocks:
            return self._shepard(queries)
        solid = self.dimension == self.vertices.shape[1]
        left, found = np.arange(len(queries)), []
        if solid:
            found = self._search(self._cells, queries, left, np.full(len(left), _ROUNDING))
            left = np.setdiff1d(left, np.concatenate([left[:0], *(rows for rows, *_ in found)]))
        if len(left):
            faces, tree = self._skin
            radii = tree.query(queries[left].real)[0] * (1 + 1e-9) + _ROUNDING
            found += self._search(faces, queries, left, radii)
        count = len(queries)
        width = max(cells.shape[1] for _, _, cells, _ in found)
        most = max(len(shapes.edges(shape)) for _, shape, _, _ in found)
        places = Places(
            np.zeros((count, width), int),
            np.zeros((count, width), queries.dtype),
            np.zeros((count, most, 2), int),
            np.zeros((count, most, 2), queries.dtype),
            np.isin(np.arange(count), left),
        )
        for rows, shape, cells, local in found:
            pairs = shapes.edges(shape)
            places.corners[rows] = cells[:, :1]
            places.corners[rows, : cells.shape[1]] = cells
            places.weights[rows, : cells.shape[1]] = shapes.outer(shapes.barycentric(shape, local))
            places.edges[rows, : len(pairs)] = cells[:, pairs]
            places.bubbles[rows, : len(pairs)] = np.stack(shapes.bubbles(shape, local), 2)
        return places

    @cached_property
    def _cells(self) -> list[tuple[Shape, np.ndarray, Boxes]]:
        return [(shape, cells, Boxes(self.vertices, cells)) for shape, cells in self.blocks]

    @cached_property
    def _skin(self) -> tuple[list[tuple[Shape, np.ndarray, Boxes]], KDTree]:
        """The faces of every dimension on which a point outside can land, and their vertices."""
        solid = self.dimension == self.vertices.shape[1]
        blocks = _facets(self.blocks, len(self.vertices), unshared=True) if solid else self.blocks
        faces = []
        while blocks:
            faces += [(shape, cells, Boxes(self.vertices, cells)) for shape, cells in blocks]
            blocks = _facets(blocks, len(self.vertices), unshared=False)
        return faces, KDTree(self.vertices[faces[-1][1][:, 0]])

    def _search(
        self,
        blocks: list[tuple[Shape, np.ndarray, Boxes]],
        queries: np.ndarray,
        rows: np.ndarray,
        radii: np.ndarray,
    ) -> list[tuple[np.ndarray, Shape, np.ndarray, np.ndarray]]:
        """For each block, the `rows` of the queries that are nearest it, their cells and places."""
        targets = queries[rows].real
        best, chosen = np.full(len(rows), np.inf), np.full((len(rows), 2), -1)
        for b, (shape, cells, boxes) in enumerate(blocks):
            for query, cell in boxes.near(targets, np.minimum(radii, best.clip(_ROUNDING))):
                corners = self.vertices[cells[cell]] - targets[query, None]
                parts = shapes.barycentric(shape, _project(shape, corners))
                depth = np.hstack(parts).min(1)
                miss = np.linalg.norm(np.einsum("nc,ncm->nm", shapes.outer(parts), corners), axis=1)
                # A corner or an edge must be clearly nearer than a face, which has the slopes.
                score = -depth if sum(shape) == targets.shape[1] else miss + b * _ROUNDING
                order = np.flatnonzero((depth >= -_SLACK) & (score < best[query]))
                order = order[np.argsort(score[order], kind="stable")]
                order = order[np.unique(query[order], return_index=True)[1]]
                best[query[order]] = score[order]
                chosen[query[order], 0], chosen[query[order], 1] = b, cell[order]
        found = []
        for b in np.unique(chosen[chosen[:, 0] >= 0, 0]):
            shape, own = blocks[b][0], rows[chosen[:, 0] == b]
            cells = blocks[b][1][chosen[chosen[:, 0] == b, 1]]
            corners = self.vertices[cells] - queries[own, None].real
            local = _project(shape, corners)
            if shape and np.iscomplexobj(queries):
                jacobian = shapes.derivatives(shape, local) @ corners
                local = local + 1j * _solve(jacobian, queries[own].imag)
            found.append((own, shape, cells, local))
        return found

    def _nearest(self, queries: np.ndarray) -> np.ndarray:
        return self.tree.query(queries, np.arange(min(self.tree.n, 2 * self.tree.m + 2)) + 1)[1]

    def _shepard(self, queries: np.ndarray) -> Places:
        """Franke and Little's weights, which fall to zero as a vertex leaves the nearest."""
        near = self._nearest(queries.real)
        distances = np.sqrt(((queries[:, None] - self.vertices[near]) ** 2).sum(2) + _ROUNDING**2)
        weights = (1 / distances - (1 - 1e-6) / distances[:, -1:]) ** 2
        weights /= weights.sum(1, keepdims=True)
        none = np.zeros((len(near), 0, 2), int)
        return Places(near, weights, none, none.astype(float), np.ones(len(near), bool))


def _project(shape: Shape, corners: np.ndarray) -> np.ndarray:
    """Local coordinates (n, d) of the origin in cells (n, c, m), by Gauss-Newton. NaN if far."""
    local = np.tile([1 / (size + 1) for size in shape for _ in range(size)], (len(corners), 1))
    active = np.arange(len(corners))
    for turn in range(_TURNS if shape else 0):
        here, own = local[active], corners[active]
        miss = (shapes.outer(shapes.barycentric(shape, here))[:, None] @ own)[:, 0]
        step = _solve(shapes.derivatives(shape, here) @ own, miss)
        local[active] = here = here - step
        if len(shape) == 1:
            return local
        # In a thin, warped cell the first steps can be far off and yet come back.
        lost = ~(abs(here - 0.5).max(1) < (1e12 if turn < 2 else 2))
        lost |= (turn == _TURNS - 1) & (abs(step).max(1) > 1e-3)
        local[active[lost]] = np.nan
        active = active[~lost & (abs(step).max(1) > _SLACK)]
        if not len(active):
            break
    return local


def _solve(jacobian: np.ndarray, target: np.ndarray) -> np.ndarray:
    """The x (n, d) for which x @ jacobian (n, d, m) is nearest `target` (n, m). NaN if singular."""
    matrix, right = jacobian.mT, target[..., None]
    if jacobian.shape[1] < jacobian.shape[2]:
        matrix, right = jacobian @ matrix, jacobian @ right
    singular = ~(abs(np.linalg.det(matrix)) > 1e-200)[:, None, None]
    solution = np.linalg.solve(np.where(singular, np.eye(matrix.shape[1]), matrix), right)
    return np.where(singular, np.nan, solution)[..., 0]


def _facets(blocks: list[Block], vertices: int, *, unshared: bool) -> list[Block]:
    """The distinct facets, or only those that belong to a single cell."""
    # A sum of random labels names a set of vertices, far faster than sorting the sets.
    labels = np.random.default_rng(0).integers(2**63, size=vertices, dtype=np.uint64)
    groups: dict[Shape, list[np.ndarray]] = {}
    for shape, cells in blocks:
        for smaller, corners in shapes.facets(shape):
            groups.setdefault(smaller, []).append(cells[:, corners])
    found = []
    for shape, parts in groups.items():
        faces = np.vstack(parts)
        _, first, uses = np.unique(labels[faces].sum(1), return_index=True, return_counts=True)
        # Where every cell is given twice, no facet is unshared.
        kept = first[uses == uses.min()] if unshared else first
        found.append((shape, faces[np.sort(kept)]))
    return found
