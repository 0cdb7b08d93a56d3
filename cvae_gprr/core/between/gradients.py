"""Gradients at vertices, recovered from those that edges join them to, so never across a slit."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from cvae_gprr.core.between import fits
from cvae_gprr.core.between.lattice import Lattice, Values, matrix

_HIGH = 7
"""Along one coordinate, nine points bear this degree, which resolves five points to a wave."""
_GAIN = 1.75
"""On even steps it amplifies 1.65 times as much as the cubic. At ends and gaps, it is far more."""


@dataclass
class Gradients:
    """Along one domain of m coordinates, at n of the V vertices. See `fits.Fit`."""

    vertices: np.ndarray
    """(n,), sorted."""
    rows: sparse.csr_array
    """(n 2 m, V): at each vertex the gradient of the curved fit, then that of the plane."""
    amplifier: np.ndarray
    """(n, m, m)"""
    tangent: np.ndarray
    """(n, m, m): projects a step on the surface."""
    slopes: np.ndarray
    """(n, m, k): the gradient of the signal."""
    variation: np.ndarray
    roughness: np.ndarray
    straight: np.ndarray
    bent: np.ndarray
    blind: np.ndarray
    unexplained: np.ndarray
    """(n,): the roughness of the fit that gave the gradient, which may be of a higher degree."""

    def slots(self, vertices: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.vertices, vertices).clip(0, len(self.vertices) - 1)

    def along(
        self, slots: np.ndarray, steps: np.ndarray, *, plane: bool = False
    ) -> sparse.csr_array:
        """Rows that give g.step for `steps` (e, m), from the V values followed by the gradients."""
        count, width = steps.shape
        first = self.rows.shape[1] + (2 * slots[:, None] + plane) * width
        columns = first + np.arange(width)
        return matrix(np.arange(count)[:, None], columns, steps, count, sum(self.rows.shape))

    def gain(self, slots: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """(e,): about the absolute sum of the weights in g.step."""
        return np.sqrt(np.sum(np.einsum("eab,eb->ea", self.amplifier[slots], steps) ** 2, 1))


def recover(lattice: Lattice, vertices: np.ndarray) -> tuple[list[Gradients], Values]:
    """Along each domain at these sorted vertices, and the values that the gradients need."""
    size = lattice.strides[0]
    own = matrix(np.arange(len(vertices)), vertices, np.ones(1, bool), len(vertices), size)
    reaches = [
        own + fits.rings(graph, vertices, np.ones(size, bool), fits.enough(domain.dimension))
        for graph, domain in zip(lattice.graphs, lattice.domains, strict=True)
    ]
    wider = [
        reach @ graph @ graph + reach if len(axes) == 1 else reach
        for reach, graph, axes in zip(reaches, lattice.graphs, lattice.axes, strict=True)
    ]
    needed = np.zeros(size, bool)
    for reach in wider:
        needed[reach.indices] = True
    values = lattice.values(np.flatnonzero(needed))
    signal = values.weights @ lattice.signal
    found = [_fit(lattice, f, vertices, reach, signal) for f, reach in enumerate(reaches)]
    for f, reach in enumerate(wider):
        if reach is not reaches[f]:
            found[f] = _better(found[f], _fit(lattice, f, vertices, reach, signal, _HIGH))
    return found, values


def _better(low: Gradients, high: Gradients) -> Gradients:
    """At each vertex of a line `high`, if it halves the misfit. Errors stay those of `low`."""
    wins = (high.roughness < low.roughness / 2) & (low.straight == 0)
    wins &= abs(high.amplifier[:, 0, 0]) < _GAIN * abs(low.amplifier[:, 0, 0])
    rows = sparse.diags_array(1.0 * np.outer(wins, [1, 0]).ravel())
    return replace(
        low,
        rows=low.rows - rows @ low.rows + rows @ high.rows,
        slopes=np.where(wins[:, None, None], high.slopes, low.slopes),
        amplifier=np.where(wins[:, None, None], high.amplifier, low.amplifier),
        unexplained=np.where(wins, high.roughness, low.roughness),
    )


def _fit(
    lattice: Lattice,
    f: int,
    vertices: np.ndarray,
    reach: sparse.csr_array,
    signal: np.ndarray,
    degree: int | None = None,
) -> Gradients:
    count, width = len(vertices), len(lattice.axes[f])
    starts = np.r_[0, np.diff(reach.indptr).repeat(2 * width).cumsum()]
    data, columns = np.zeros(starts[-1]), np.zeros(starts[-1], reach.indices.dtype)
    amplifier, tangent = np.zeros((2, count, width, width))
    marks = np.zeros((6, count))
    slopes = np.zeros((count, width, signal.shape[1]))
    for rows, near in fits.batches(reach):
        steps = lattice.position(near, f) - lattice.position(vertices[rows, None], f)
        fit = fits.fit(steps, signal[near], lattice.domains[f].dimension, degree=degree)
        gradient = fit.curved[:, 1:]
        spots = starts[2 * width * rows, None] + np.arange(2 * width * near.shape[1])
        both = np.hstack([gradient, fit.plane[:, 1:] * (fit.straight > 0)[:, None, None]])
        data[spots], columns[spots] = both.reshape(spots.shape), np.tile(near, 2 * width)
        factor = np.linalg.qr(gradient.mT, "r") * np.sqrt(near.shape[1]) / 2
        amplifier[rows, : factor.shape[1]], tangent[rows] = factor, (gradient @ steps).mT
        slopes[rows] = gradient @ signal[near]
        marks[:5, rows] = fit.variation, fit.roughness, fit.straight, fit.bent, fit.blind
        marks[5, rows] = fit.roughness
    table = sparse.csr_array((data, columns, starts), (2 * width * count, reach.shape[1]))
    table.eliminate_zeros()
    return Gradients(vertices, table, amplifier, tangent, slopes, *marks)
