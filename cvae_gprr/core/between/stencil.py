"""Weights that give values at queries: linear on the cells, and corrected where that is safe.

With a gradient g at each vertex, an edge e from i to j adds the cubic of Hermite and Zienkiewicz,

    l_i l_j (even + (l_i - l_j) odd),  even = (g_i - g_j).e / 2,  odd = (g_i + g_j).e / 2 - du,

which vanishes for a linear field. `odd`, and whatever is withheld, estimate the error.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from cvae_gprr.core.arrays import Array, combine
from cvae_gprr.core.between import fits
from cvae_gprr.core.between.domain import Places
from cvae_gprr.core.between.gradients import Gradients, recover
from cvae_gprr.core.between.lattice import Lattice, matrix
from cvae_gprr.core.between.shapes import outer

_BEYOND = 0.75
"""A query is outside if it is this many cells off. A curved wall bulges by a quarter."""
_UNFITTED = (0.002, 0.02)
"""The share of `odd` squared that is error however smooth the field: on a line, and in a cell,
whose inside the edges do not fix. It and the factors in `_along_edges` are set for coverage."""


@dataclass(frozen=True)
class Errors:
    """variance = shares @ (rows @ lift @ values) ** 2. The factors are sparser than a product."""

    shares: sparse.csr_array
    rows: sparse.csr_array
    lift: sparse.csr_array


@dataclass(frozen=True)
class Stencil:
    """For P queries: values (S, P) = at_nodes (S, K) @ weights.T."""

    nodes: np.ndarray
    """(K,): the rows of the points that are needed."""
    weights: sparse.csr_array
    """(P, K)"""
    linear: sparse.csr_array
    """(P, K): none is negative, and a row sums to one."""
    outside: np.ndarray
    """(P,)"""
    errors: list[Errors]
    derivatives: list[sparse.csr_array] | None = None

    def slopes(self) -> list[sparse.csr_array]:
        """The derivative (P, K) of `weights` along each coordinate."""
        if self.derivatives is None:
            raise ValueError("Slopes need more nodes. Ask for them with at(queries, slopes=True).")
        return self.derivatives

    def variance(self, at_nodes: Array) -> Array:
        """(S, P): the estimated squared error of interpolating these values (S, K)."""
        total = combine(at_nodes, 0 * self.linear)
        for part in self.errors:
            total += combine(
                np.square(combine(combine(at_nodes, part.lift), part.rows)), part.shares
            )
        return total


@dataclass
class _Terms:
    """What one domain adds, over the V values and then its gradients."""

    weights: sparse.csr_array
    shares: list[sparse.csr_array]
    rows: list[sparse.csr_array]


def build(lattice: Lattice, queries: np.ndarray) -> Stencil:
    """With a column for every point. A complex step in `queries` (P, m) reaches the weights."""
    count, size = len(queries), lattice.strides[0]
    own = [queries[:, axes] for axes in lattice.axes]
    places = [domain.locate(q) for domain, q in zip(lattice.domains, own, strict=True)]
    steps = [p.corners * stride for p, stride in zip(places, lattice.strides[1:], strict=True)]
    corners, weights = outer(steps, np.add), outer([p.weights for p in places])
    gradients, values = recover(lattice, np.unique(corners[weights != 0]))
    base = matrix(np.arange(count)[:, None], corners, weights, count, size)
    convex = base.real.maximum(0)
    convex = sparse.diags_array(1 / convex.sum(1)) @ convex
    total, outside = base @ values.weights, convex @ values.remote.astype(float) > 0.25
    same = sparse.eye_array(len(values.owners), format="csr")
    errors = [Errors(convex[:, values.owners], same, values.doubts)]
    for f, (place, found) in enumerate(zip(places, gradients, strict=True)):
        others = [g for g in range(len(places)) if g != f]
        starts = outer([np.zeros((count, 1), int), *(steps[g] for g in others)], np.add)
        fibres = starts, outer([np.ones((count, 1)), *(places[g].weights for g in others)])
        domain = lattice.domains[f]
        offsets = own[f] - np.einsum("pc,pcm->pm", place.weights, domain.vertices[place.corners])
        terms = _along_edges(lattice, f, place, fibres, found, offsets)
        outside |= domain.in_hole(own[f].real, place)
        if place.off.any():
            outside |= _across(lattice, f, place, corners, weights, found, offsets, terms) > _BEYOND
        lift = sparse.vstack([values.weights, found.rows @ values.weights], "csr")
        total = total + terms.weights @ lift
        stacked = sparse.hstack(terms.shares, "csr"), sparse.vstack(terms.rows, "csr")
        errors.append(Errors(*stacked, lift))
    return Stencil(np.arange(total.shape[1]), total, convex @ values.convex, outside, errors)


def _along_edges(
    lattice: Lattice,
    f: int,
    place: Places,
    fibres: tuple[np.ndarray, np.ndarray],
    found: Gradients,
    offsets: np.ndarray,
) -> _Terms:
    """`fibres` are the first vertex (P, o) of each copy of the domain, and its weight."""
    domain, size, count = lattice.domains[f], lattice.strides[0], len(offsets)
    bubble = outer([place.bubbles[..., 0], fibres[1]])
    query, column = np.nonzero(bubble)
    edge, fibre = np.divmod(column, fibres[0].shape[1])
    bubble, skew = bubble[query, column], place.bubbles[query, edge, 1]
    ends = place.edges[query, edge] * lattice.strides[f + 1] + fibres[0][query, fibre, None]
    _, first, which = np.unique(ends @ [size, 1], return_index=True, return_inverse=True)
    ends, slots = ends[first], found.slots(ends[first])
    step = lattice.position(ends[:, 1], f) - lattice.position(ends[:, 0], f)
    start, end = (found.along(slot, step) for slot in slots.T)
    rise = matrix(np.arange(len(ends))[:, None], ends, np.array([-1.0, 1.0]), *start.shape)
    even, odd = (start - end) / 2, (start + end) / 2 - rise

    roughness, left = found.roughness[slots].max(1), found.unexplained[slots].max(1)
    gain = np.maximum(*(found.gain(slot, step) for slot in slots.T))
    turn = np.einsum("nm,nmk->nk", step, found.slopes[slots[:, 0]] - found.slopes[slots[:, 1]])
    height = np.linalg.norm(turn, axis=1) / 8 / found.variation[slots].min(1)
    safe = fits.safety(gain, left, height) * ~domain.spans_hole(place.edges[query, edge][first])
    share = (fits.trust(left) * safe)[which]
    straight = found.straight[slots].min(1)[which]
    curved = 1.0
    if domain.dimension < offsets.shape[1]:
        # The correction is for the true surface. On a facet, linear interpolation is as likely.
        turned = [np.einsum("nab,nb->na", found.tangent[slot], step) for slot in slots.T]
        bulge = matrix(query, which, bubble, count, len(ends)) @ (turned[0] - turned[1]) / 2
        lifted = fits.fade((offsets * bulge).sum(1) / ((bulge**2).sum(1) + 1e-60), 0.8, 0.2)
        bent = found.bent[slots].min(1)[which]
        curved = 1 - straight  # A linear field curves with the surface, and needs no correction.
        share = share * (bent + (1 - bent) * lifted[query]) * curved

    def by_edge(data: np.ndarray) -> sparse.csr_array:
        return matrix(query, which, data, count, len(ends))

    weights = by_edge(share * bubble) @ even + by_edge(share * bubble * skew) @ odd
    bubble, roughness = abs(bubble.real) * curved, roughness[which]
    withheld = 1 - share.real
    misfit = (share.real * gain[which]) ** 2 * roughness
    smooth = bubble * np.bincount(query, bubble, count)[query]
    # Across a jump the error grows as a Brownian bridge does, and not as a parabola.
    rough = bubble * (1 - fits.trust(roughness))
    unfitted = _UNFITTED[domain.dimension > 1]
    shares = [
        by_edge(smooth * (withheld**2 + misfit * roughness / 2) + rough * roughness**2 / 8),
        by_edge(smooth * (unfitted + (withheld**2 + misfit) / 8) + rough),
        by_edge(smooth * found.blind[slots].min(1)[which]),
    ]
    return _Terms(weights, shares, [even, odd, rise])


def _across(
    lattice: Lattice,
    f: int,
    place: Places,
    corners: np.ndarray,
    weights: np.ndarray,
    found: Gradients,
    offsets: np.ndarray,
    terms: _Terms,
) -> np.ndarray:
    """Add the step from the cells to queries off them. Returns its length (P,), in cells."""
    domain, count = lattice.domains[f], len(offsets)
    query, column = np.nonzero((weights != 0) & place.off[:, None])
    vertex, weight, offset = corners[query, column], weights[query, column], offsets[query]
    slot, each = found.slots(vertex), np.arange(len(query))

    # The size of a cell is how far the vertex's edges reach in the direction of the step.
    pair, other = lattice.graphs[f][vertex].nonzero()
    edges = lattice.position(other, f) - lattice.position(vertex[pair], f)
    length = np.linalg.norm(offset.real, axis=1)
    reach = abs(np.sum(edges * offset.real[pair], 1)) / length[pair].clip(1e-300)
    if domain.dimension < offsets.shape[1]:
        reach = np.maximum(reach, 0.15 * np.linalg.norm(edges, axis=1))
    cell = np.full(len(query), 2e-7)  # No less than single precision can tell.
    np.maximum.at(cell, pair, reach)
    size = np.bincount(query, weight.real * cell, count)
    cells = np.linalg.norm(offsets.real, axis=1) / np.where(place.off, size, np.inf)

    straight = found.straight[slot]
    share = fits.trust(found.roughness[slot]) * (1 - straight)
    share = share * fits.fade(found.gain(slot, offset), 2, 8)
    curved, plane = found.along(slot, offset), found.along(slot, offset, plane=True)
    for rows, factor in ((curved, share), (plane, straight)):
        terms.weights += matrix(query, each, weight * factor, count, len(each)) @ rows
    doubt = (1 - share.real - straight) ** 2 + (1 - straight) * found.roughness[slot] ** 2
    terms.shares.append(matrix(query, each, abs(weight.real) * doubt, count, len(each)))
    terms.rows.append(curved.real)

    # The step follows a tangent, which misses by as much as it does along the vertex's edges.
    ends = np.column_stack([vertex[pair], other])
    _, first, which = np.unique(
        ends @ [lattice.strides[0], 1], return_index=True, return_inverse=True
    )
    tangent = found.along(slot[pair[first]], edges[first])
    rise = matrix(
        np.arange(len(first))[:, None], ends[first], np.array([-1.0, 1.0]), *tangent.shape
    )
    growth = cells**4 / (1 + cells**2 / 25)
    mean = (abs(weight.real) * growth[query] * (1 - straight))[pair] / np.bincount(pair)[pair]
    terms.shares.append(matrix(query[pair], which, mean, count, len(first)))
    terms.rows.append(tangent - rise)
    return cells
