"""Polynomials fitted round a vertex by least squares, and how far a signal bears them out."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import combinations_with_replacement
from math import comb

import numpy as np
from scipy import sparse

_NOISE = 3e-6
"""What single precision leaves of a signal whose greatest size is one."""
_ON_A_LINE = 5


@dataclass
class Fit:
    """For n vertices with w neighbours. Rows give the value, then the gradient, from theirs."""

    curved: np.ndarray
    """(n, 1 + m, w)"""
    plane: np.ndarray
    """(n, 1 + m, w), of the linear fit."""
    variation: np.ndarray
    """(n,): the signal's deviation over the patch."""
    roughness: np.ndarray
    """(n,): the share of the plane's misfit that the curved fit leaves. Noise has about one."""
    bend: np.ndarray
    """(n,): the share of the signal's variation that the plane leaves."""
    straight: np.ndarray
    """(n,): one where the signal is linear, and zero where it is not."""
    bent: np.ndarray
    """(n,): one where the signal curves far more than the surface on which it lies."""
    blind: np.ndarray
    """(n,): whether there are too few points to show any curvature."""


def fade(x: np.ndarray, full: float, none: float) -> np.ndarray:
    """From one at `full` to zero at `none`. A complex step passes through."""
    share = (none - x) / (none - full)
    return np.where(share.real > 1, 1, np.where(share.real < 0, 0, share))


def trust(roughness: np.ndarray) -> np.ndarray:
    """Zero at shocks, kinks and noise."""
    return fade(roughness, 0.42, 0.62)


def safety(gain: np.ndarray, roughness: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Zero where a correction reaches too far, as a chord through the thin cells of a curved wall.

    `gain` is the absolute sum of its weights. More than a regular mesh has is allowed if there is
    little misfit to amplify, and its `size` for the signal is within the patch's own variation.
    """
    earned = fade(size, 0.25, 0.5) * fade(gain, 50, 100)
    return fade(gain * roughness, 0.8, 1.6) * np.maximum(fade(gain, 4, 8), earned)


def rings(
    graph: sparse.csr_array, centres: np.ndarray, wanted: np.ndarray, count: int
) -> sparse.csr_array:
    """(n, V): the `wanted` vertices within two edges, or within a few more if under `count`."""
    reach, tally = graph[centres], wanted.astype(int)
    # Where slivers fan out from a vertex, its second ring is much of the mesh.
    crowded = (reach @ np.diff(graph.indptr) > 1000) & (reach @ tally > 2 * count)
    reach = reach + sparse.diags_array(~crowded, dtype=bool) @ reach @ graph
    short = reach @ tally < count
    for _ in range(3 if count > _ON_A_LINE else 10):
        if short.any():
            reach = reach + sparse.diags_array(short, dtype=bool) @ reach @ graph
            short &= reach @ tally <= count  # One side alone needs more to be judged.
    reach.data &= wanted[reach.indices]
    reach.eliminate_zeros()
    return reach


def enough(dimension: int) -> int:
    """Points that leave a fit some misfit to be judged by."""
    return max(_ON_A_LINE, int(1.3 * comb(dimension + _degree(dimension), dimension)))


def batches(reach: sparse.csr_array) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Rows (n,) that have equally many entries, and their columns (n, w)."""
    counts = np.diff(reach.indptr)
    for count in np.unique(counts[counts > 0]):
        rows = np.flatnonzero(counts == count)
        for part in np.array_split(rows, 1 + len(rows) * count // 100_000):
            yield part, reach.indices[reach.indptr[part, None] + np.arange(count)]


def fit(
    steps: np.ndarray,
    signal: np.ndarray,
    dimension: int,
    used: np.ndarray | bool = True,
    degree: int | None = None,
) -> Fit:
    """From `steps` (n, w, m) to the neighbours, and the `signal` (n, w, k) at those `used`.

    If the vertex is among its neighbours, the polynomial passes through it. The fit is the same in
    any linear frame, so a stretched patch is as good as a regular one.
    """
    surface = dimension < steps.shape[2]
    frame = whitening(steps, 1e-7 if surface else 1e-13)
    tangent, tilt = frame, np.zeros(len(steps))
    if surface:
        units = steps / np.linalg.norm(steps, axis=2, keepdims=True).clip(1e-300)
        sizes, axes = np.linalg.eigh(units.mT @ units)
        axes = axes[..., -dimension:]
        tangent = axes @ whitening(steps @ axes, 1e-13)
        tilt = np.sqrt(sizes[:, :-dimension].sum(1).clip(0) / sizes.sum(1).clip(1e-300))
    z = steps @ tangent
    weights = (used / (np.sum(z**2, 2) + 0.1))[..., None]
    own = ~np.asarray(steps.any(2, keepdims=True))
    mean = np.where(own.any(1, keepdims=True), own, weights**2).mT
    mean = mean / mean.sum(2, keepdims=True)
    weights = np.where(own, 0, weights)
    data = weights * (signal - mean @ signal)
    free = weights.astype(bool).sum((1, 2)) - ~own.any((1, 2))

    def solve(axes: np.ndarray, degree: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The rows, the mean square of the misfit, and its degrees of freedom."""
        terms = _monomials(steps @ axes, degree)
        centre = mean @ np.concatenate(terms, 2)
        columns, inverse = _least_squares([weights * (t - mean @ t) for t in terms])
        left = free - np.einsum("nwc,ncw->n", columns, inverse)
        misfit = np.sum((data - columns @ (inverse @ data)) ** 2, (1, 2)) / left.clip(0.5)
        inverse = inverse * weights.mT
        inverse -= inverse.sum(2, keepdims=True) * mean
        rows = [mean - centre @ inverse, axes @ inverse[:, : axes.shape[2]]]
        return np.concatenate(rows, 1), misfit, left

    plane, off_plane, spare = solve(frame, 1)
    off_tangent = solve(tangent, 1)[1] if surface else off_plane
    curved, misfit, left = solve(tangent, degree or _degree(dimension))
    floor = _NOISE**2 * np.mean(weights**2, (1, 2)) + 1e-300
    # A fit that has nothing to spare cannot be judged, and gets half the trust.
    roughness = np.where(left > 0.5, np.sqrt(misfit / (off_tangent + floor / 100)), 0.52)
    straight = fade(np.sqrt(off_plane / floor), 1, 3)
    bend = np.sqrt(off_tangent / (np.sum(data**2, (1, 2)) / free.clip(1) + floor))
    bent = fade(tilt / (bend + 1e-6), 0.1, 0.2)
    variation = np.sqrt(signal.var(1).sum(1)) + _NOISE
    return Fit(
        curved,
        plane,
        variation,
        roughness,
        bend,
        np.where(spare > 0.5, straight, 1),
        bent,
        spare <= 0.5,
    )


def whitening(steps: np.ndarray, least: float) -> np.ndarray:
    """(n, m, m), which gives `steps` (n, w, m) a mean square of one in each direction they have."""
    centred = steps - steps.mean(1, keepdims=True)
    _, sizes, axes = np.linalg.svd(centred, full_matrices=False)
    kept = sizes > np.maximum(least * sizes[:, :1], 1e-14)
    return axes.mT * (kept * np.sqrt(steps.shape[1]) / np.where(kept, sizes, 1))[:, None]


def _degree(dimension: int) -> int:
    return 3 if dimension <= 3 else 2 if dimension <= 6 else 1


def _monomials(z: np.ndarray, degree: int) -> list[np.ndarray]:
    """For each degree from one, (n, w, terms)."""
    found = [z]
    for power in range(2, degree + 1):
        factors = np.array(list(combinations_with_replacement(range(z.shape[2]), power))).T
        found.append(z[..., factors[0]])
        for factor in factors[1:]:
            found[-1] *= z[..., factor]
    return found


def _least_squares(blocks: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The columns (n, w, c) and their inverse (n, c, w), by Greville's recursion.

    A block explains only what those before it cannot, so too few neighbours cost the high degrees
    and never the linear ones.
    """
    columns = blocks[0][..., :0]
    inverse = columns.mT
    for i, block in enumerate(blocks):
        explained = inverse @ block
        rest = block - columns @ explained
        ridge = (1e-5 if i else 1e-12) * np.sum(block**2, (1, 2))[:, None, None] + 1e-100
        damped = np.linalg.inv(rest.mT @ rest + ridge * np.eye(block.shape[2]))
        new = (damped + ridge * damped @ damped) @ rest.mT  # The second term undoes the bias.
        inverse = np.concatenate([inverse - explained @ new, new], 1)
        columns = np.concatenate([columns, block], 2)
    return columns, inverse
