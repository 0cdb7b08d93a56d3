"""The vertices of a product of domains, such as a mesh and time, and the values that they take."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from cvae_gprr.core.between import clouds, fits, shapes
from cvae_gprr.core.between.domain import Domain
from cvae_gprr.core.rows import distinct
from cvae_gprr.core.tree import Tree


def matrix(
    rows: np.ndarray, columns: np.ndarray, data: np.ndarray, *shape: int
) -> sparse.csr_array:
    """From arrays that broadcast together. Repeated entries add up."""
    rows, columns, data = (a.ravel() for a in np.broadcast_arrays(rows, columns, data))
    used = data != 0
    return sparse.csr_array((data[used], (rows[used], columns[used])), shape)


@dataclass
class Values:
    """At some of the V vertices, from those at the M points."""

    weights: sparse.csr_array
    """(V, M)"""
    convex: sparse.csr_array
    """(V, M): cruder weights, none negative."""
    doubts: sparse.csr_array
    """(n, M): rows that give errors."""
    owners: np.ndarray
    """(n,): the vertex of each."""
    remote: np.ndarray
    """(V,): whether no neighbour was read either."""


@dataclass
class Lattice:
    domains: list[Domain]
    axes: list[list[int]]
    """The coordinates of each domain."""
    homes: np.ndarray
    """(M,): each point's vertex, or -1 if it was not read. The last domain's vary fastest."""
    signal: np.ndarray
    """(M, k)"""
    given: int = -1
    """The first domain's vertices from this one on are not points, such as the corners of cells."""

    @classmethod
    def of_cloud(cls, points: np.ndarray, signal: np.ndarray) -> "Lattice":
        read = ~np.isnan(signal[:, 0])
        points = points[read]
        groups = clouds.separate(points[distinct(points)[0]])
        homes, domains = np.where(read, 0, -1), []
        for axes in groups:
            first, place = distinct(points[:, axes])
            domains.append(clouds.triangulate(points[:, axes][first]))
            homes[read] = homes[read] * len(first) + place
        return cls(domains, groups, homes, signal, len(domains[0].vertices))

    @classmethod
    def of_mesh(
        cls, points: np.ndarray, signal: np.ndarray, cells: Tree, extra: np.ndarray
    ) -> "Lattice":
        """`extra` (E, m) are the vertices that follow the points of one time."""
        count = cells["sites"]
        timed = (points[count:] != points[:-count]).any(0)
        space, time = np.flatnonzero(~timed).tolist(), np.flatnonzero(timed).tolist()
        blocks = [(shapes.SHAPES[name], table) for name, table in sorted(cells["blocks"].items())]
        domains = [Domain(np.vstack([points[:count], extra])[:, space], blocks)]
        homes = np.arange(len(points)) % count
        if time:
            first, place = distinct(points[::count, time])
            domains.append(clouds.triangulate(points[::count, time][first]))
            homes = homes * len(first) + place.repeat(count)
        homes[np.isnan(signal[:, 0])] = -1
        return cls(domains, [space, time][: len(domains)], homes, signal, count)

    @cached_property
    def strides(self) -> list[int]:
        """The number of all vertices, then the step between those of each domain."""
        return np.cumprod([1, *(len(d.vertices) for d in self.domains[::-1])])[::-1].tolist()

    def position(self, vertices: np.ndarray, f: int) -> np.ndarray:
        """(..., m_f): in the domain `f`."""
        return self.domains[f].vertices[vertices % self.strides[f] // self.strides[f + 1]]

    @cached_property
    def graphs(self) -> list[sparse.csr_array]:
        """(V, V): the edges along each domain."""
        found = []
        for f, domain in enumerate(self.domains):
            before = sparse.eye_array(self.strides[0] // self.strides[f], dtype=bool)
            after = sparse.eye_array(self.strides[f + 1], dtype=bool)
            found.append(sparse.kron(sparse.kron(before, domain.graph, "csr"), after, "csr"))
        return found

    @cached_property
    def _read(self) -> sparse.csr_array:
        """(V, M). Points that share a vertex are averaged."""
        rows = np.flatnonzero(self.homes >= 0)
        homes = self.homes[rows]
        return matrix(homes, rows, 1 / np.bincount(homes)[homes], self.strides[0], len(self.homes))

    def values(self, vertices: np.ndarray) -> Values:
        """At these distinct vertices. Those that were not read are fitted to their neighbours."""
        size, counts = self.strides[0], np.diff(self._read.indptr)
        known = vertices[counts[vertices] > 0]
        own = matrix(known, known, np.ones(1), size, size) @ self._read
        owners, twins = self._read[known[counts[known] > 1]].nonzero()
        owners = known[counts[known] > 1][owners]
        apart = matrix(np.arange(len(twins)), twins, np.ones(1), len(twins), len(self.homes))
        spread = sparse.diags_array(counts[owners] ** -0.5) @ (apart - self._read[owners])
        found = Values(own, own, spread, owners, np.zeros(size, bool))
        unread = vertices[counts[vertices] == 0]
        extra = unread // self.strides[1] >= self.given
        for centres, count in ((unread[extra], 1), (unread[~extra], len(self.domains))):
            if len(centres):
                self._fill(found, centres, count, counts > 0)
        return found

    def _fill(self, found: Values, centres: np.ndarray, count: int, read: np.ndarray) -> None:
        """Add the values at `centres`, from neighbours along the first `count` domains."""
        graph, size = sum(self.graphs[1:count], self.graphs[0]), self.strides[0]
        dimension = sum(domain.dimension for domain in self.domains[:count])

        def place(vertices: np.ndarray, count: int = count) -> np.ndarray:
            return np.concatenate([self.position(vertices, f) for f in range(count)], -1)

        enough = fits.enough(dimension) * (3 if dimension > 2 else 2) // 2
        inner = fits.rings(graph, centres, read, 0)
        reach = fits.rings(graph, centres, read, enough)
        found.remote[centres] = graph[centres] @ read.astype(int) == 0
        if len(lost := np.flatnonzero(found.remote[centres] & (np.diff(reach.indptr) < enough))):
            others, every = np.flatnonzero(read), len(self.domains)
            ranks = np.arange(min(len(others), enough)) + 1
            near = KDTree(place(others, every)).query(place(centres[lost], every), ranks)[1]
            reach = reach + matrix(lost[:, None], others[near], np.ones(1, bool), *reach.shape)
        parts = []
        for rows, near in fits.batches(reach):
            own = centres[rows, None]
            steps = place(near) - place(own)
            signal = (self._read[near.ravel()] @ self.signal).reshape(*near.shape, -1)
            fit = fits.fit(steps, signal, dimension)
            touching = graph[own.repeat(near.shape[1]), near.ravel()].reshape(near.shape)
            convex = _convex(steps, touching | found.remote[own])
            # A nearby jump spoils the wide fit, but need not spoil the plane of the nearest.
            close = inner[rows.repeat(near.shape[1]), near.ravel()].reshape(near.shape)
            close |= close.sum(1, keepdims=True) < dimension + 2
            local = fit if close.all() else fits.fit(steps, signal, dimension, close)
            slope = -(convex[:, None] @ steps @ local.plane[:, 1:])[:, 0]
            smooth = fits.trust(fit.roughness)
            sloped = np.maximum(smooth, fits.fade(local.bend, 0.15, 0.3))
            sloped = np.maximum(local.straight, sloped * fits.fade(abs(slope).sum(1), 2, 4))
            low = convex + sloped[:, None] * slope
            change = fit.curved[:, 0] - low
            height = np.linalg.norm(change[:, None] @ signal, axis=(1, 2)) / (2 * fit.variation)
            share = smooth * fits.safety(abs(change).sum(1), fit.roughness, height)
            share, bent = (share * (1 - local.straight))[:, None], 1 - local.straight[:, None]
            doubt = (
                np.hypot(1 - share, (2 * fit.roughness + 2 * fit.bend**2)[:, None]) * change * bent
            )
            # Where the field is rough, the value could be that of any neighbour.
            loose = convex * (1 - smooth + fit.roughness**4)[:, None] * bent
            tables = np.stack([low + share * change, convex, doubt, loose / 2]).reshape(4, -1)
            parts.append((own.repeat(near.shape[1]), near.ravel(), tables))
        rows, columns, tables = (np.concatenate(part, -1) for part in zip(*parts, strict=True))
        weights, convex, doubts = (
            matrix(rows, columns, t, size, size) @ self._read for t in tables[:3]
        )
        rows, columns, loose = (a[tables[3] > 1e-6] for a in (rows, columns, tables[3]))
        spread = sparse.diags_array(np.sqrt(loose)) @ (self._read[columns] - convex[rows])
        found.weights, found.convex = found.weights + weights, found.convex + convex
        found.doubts = sparse.vstack([found.doubts, doubts[centres], spread], "csr")
        found.owners = np.r_[found.owners, centres, rows]


def _convex(steps: np.ndarray, used: np.ndarray) -> np.ndarray:
    """(n, w): from the mean of the `used` neighbours towards their plane, none negative."""
    even = used / used.sum(1, keepdims=True)
    centre = even[:, None] @ steps
    spread = (steps - centre) * used[..., None]
    change = -(centre @ np.linalg.pinv(spread, rtol=1e-10))[:, 0] * used
    room = (even / np.maximum(-change, 1e-300) + ~used).min(1, keepdims=True)
    return (even + np.minimum(room, 1) * change).clip(0)
