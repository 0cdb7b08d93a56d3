"""The length, area or volume that each point stands for: an equal share of each of its cells."""

import math

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.between import shapes
from cvae_gprr.core.between.domain import Domain
from cvae_gprr.core.between.lattice import Lattice, matrix
from cvae_gprr.core.errors import warn_caller
from cvae_gprr.model.model import Model


class Weights:
    """By the model's mesh or, if it has none, by the cells that its interpolation would guess."""

    def __init__(self, model: Model) -> None:
        points, extent = model.points, np.ptp(model.points, axis=0)
        self.points, self.varies = points, extent > 1e-12 * abs(points).max(0)
        self.low, self.extent, self.lattice = points.min(0), extent, None
        if self.varies.any():
            scaled, signal = self._scaled(points), np.zeros((len(points), 1))
            self.lattice = (
                Lattice.of_mesh(scaled, signal, model.cells, self._scaled(model.cells["extra"]))
                if model.cells
                else Lattice.of_cloud(scaled, signal)
            )
            if not all(domain.blocks for domain in self.lattice.domains):
                warn_caller("These points form no cells, so each has a weight of 1.", UserWarning)
                self.lattice = None
        self.own = self(points[None])

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        """(S, P), with the points moved to `positions` (S, P, m)."""
        if (lattice := self.lattice) is None:
            return np.ones(positions.shape[:2])
        scaled, moved = self._scaled(self.points), (positions - self.points)[..., self.varies]
        found = 1 / np.bincount(lattice.homes)[lattice.homes]
        for f, (domain, axes) in enumerate(zip(lattice.domains, lattice.axes, strict=True)):
            own = lattice.homes % lattice.strides[f] // lattice.strides[f + 1]
            owners = np.full(len(domain.vertices), -1)
            owners[own] = np.arange(len(own))
            if (extra := owners < 0).any() and moved.any():  # They follow the nearest point.
                owners[extra] = KDTree(scaled[:, axes]).query(domain.vertices[extra])[1]
            vertices = (
                domain.vertices * self.extent[self.varies][axes] + moved[:, owners][..., axes]
            )
            found = found * _lumped(domain, vertices, ~extra)[:, own]
        return found

    def _scaled(self, points: np.ndarray) -> np.ndarray:
        return (points - self.low)[:, self.varies] / self.extent[self.varies]


def _lumped(domain: Domain, vertices: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """(S, V) for `vertices` (S, V, m). A cell's measure is from its Jacobian at its centre."""
    found = np.zeros(vertices.shape[:2])
    for shape, cells in domain.blocks:
        if sum(shape) > 1:  # A gap in a curve is bridged, but a hole in an area is not.
            cells = cells[~domain.spans_hole(cells[:, shapes.edges(shape)]).any(1)]
        centre = np.array([[1 / (size + 1) for size in shape for _ in range(size)]])
        tangents = shapes.derivatives(shape, centre)[0] @ vertices[:, cells]
        square = tangents.shape[-1] == sum(shape)
        sizes = abs(np.linalg.det(tangents if square else tangents @ tangents.mT))
        sizes = (sizes if square else np.sqrt(sizes)) / math.prod(map(math.factorial, shape))
        shares = counted[cells] / counted[cells].sum(1, keepdims=True).clip(1)
        found += sizes @ matrix(
            np.arange(len(cells))[:, None], cells, shares, len(cells), len(counted)
        )
    return found
