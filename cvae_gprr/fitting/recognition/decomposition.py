"""POD of a field as it was observed: with gaps, with noise, or on points that differ by run."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core.interpolation import nearest, spline
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.recognition.gaps import fill_gaps
from cvae_gprr.fitting.recognition.pod import Pod, noise_rank, pod
from cvae_gprr.model.basis import PodBasis

MAX_RANK = 64
"""Of an automatic choice. Clean data would otherwise ask for a GP per snapshot."""
MOST_POOLED = 20_000


@dataclass(frozen=True)
class Decomposition:
    points: np.ndarray
    """(M, m): the points on which the snapshots are compared."""
    matrix: np.ndarray
    """(D, M): the snapshots there, with gaps filled in."""
    gaps: np.ndarray
    pod: Pod

    @property
    def latent_scale(self) -> float:
        """One scale for all modes, which keeps their order of importance and their noise equal."""
        return float(self.pod.coefficients[:, 0].std()) or 1.0

    @property
    def latents(self) -> np.ndarray:
        return self.pod.coefficients / self.latent_scale

    @property
    def signal(self) -> np.ndarray:
        """(M, 1 + k): the mean and the modes, each at its typical size. It has little noise."""
        return np.column_stack([self.pod.mean, self.pod.modes.T * self.pod.coefficients.std(0)])

    def truncated(self, rank: int) -> "Decomposition":
        modes, coefficients = self.pod.modes[:rank], self.pod.coefficients[:, :rank]
        return replace(self, pod=replace(self.pod, modes=modes, coefficients=coefficients))

    @cached_property
    def basis(self) -> PodBasis:
        """The noise is what the modes leave unexplained, over its degrees of freedom."""
        pod, (count, size) = self.pod, self.matrix.shape
        rank = len(pod.modes)
        explained = pod.coefficients.var(0) @ pod.modes**2
        left = (self.matrix.var(0) - explained).clip(min=0)
        freedom = max(count - 1 - rank, 1) / count * max(1 - rank / size, 0.1)
        table = np.column_stack([pod.mean, left / freedom, self.latent_scale * pod.modes.T])
        return PodBasis(self.points, table)


def signal_of(matrix: np.ndarray, basis: Pod) -> np.ndarray:
    """`signal` at all the points of `matrix`, of which `basis` is the POD at some."""
    sizes = basis.coefficients.std(0)
    mixing = basis.coefficients / np.where(sizes > 1e-7 * sizes[0], sizes, np.inf)
    return matrix.T @ np.column_stack([np.ones(len(matrix)), mixing]) / len(matrix)


def decompose(
    data: FieldData, *, rank: int | None, tolerance: float | None, most: int = MAX_RANK
) -> Decomposition:
    points, matrix = on_common_points(data)
    if (gaps := np.isnan(matrix)).any():
        matrix = fill_gaps(points, matrix)
    basis = pod(matrix, rank=rank, tolerance=tolerance, max_rank=most)
    return Decomposition(points, matrix, gaps, basis)


def noise_ceiling(decomposition: Decomposition, data: FieldData) -> float:
    """An estimate of the mean noise variance that errs on the high side.

    It is what the modes above the noise leave unexplained or, if that is less, half the squared
    difference of that remainder between neighbouring points, to which smooth signal adds little.
    """
    matrix, basis = decomposition.matrix, decomposition.pod
    count, size = matrix.shape
    most = 3 * min(count - 1, size) // 4
    # Removing modes that are only noise would leave too little, however few the modes are.
    rank = min(noise_rank(basis.spectrum, max(count - 1, size), few=0), MAX_RANK, most)
    if rank > len(basis.modes):
        basis = pod(matrix, rank=rank)
    rows = slice(None, None, 1 + matrix.size // 4_000_000)
    left = matrix[rows] - basis.mean - basis.coefficients[rows, :rank] @ basis.modes[:rank]
    left[decomposition.gaps[rows]] = np.nan
    estimate = np.nanmean(left**2) / (1 - rank / size)
    steps = left - left[:, nearest(decomposition.points, decomposition.points, 2)[1][:, -1]]
    if size >= 50 and np.isfinite(steps).any():
        estimate = min(estimate, 1.1 * np.nanmean(steps**2) / 2)
    # Interpolation to common points averages some of the noise away.
    return float(estimate * count / max(count - 1 - rank, 1) * (1 if data.shared_points else 2))


def on_common_points(data: FieldData) -> tuple[np.ndarray, np.ndarray]:
    seen = np.isfinite(data.values)
    if data.shared_points:
        return data.coordinates, data.values
    # As many points as a typical run has, drawn from all runs so that they cover the domain.
    pool = data.coordinates[seen]
    size, smoothing = int(np.median(seen.sum(1))), 1e-2
    if data.dense:  # What is predicted from the modes should not be interpolated coarsely again.
        size, smoothing = min(len(pool), max(size, min(4 * size, MOST_POOLED))), 1e-3
    points = np.unique(np.random.default_rng(0).choice(pool, size, replace=False), axis=0)
    rows = [
        spline(KDTree(x[ok]), u[ok, None], points, smoothing=smoothing).clip(
            u[ok].min(), u[ok].max()
        )
        for x, u, ok in zip(data.coordinates, data.values, seen, strict=True)
    ]
    return points, np.hstack(rows).T
