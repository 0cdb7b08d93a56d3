"""Proper orthogonal decomposition (Algorithm 1 of the paper), and the choice of its rank."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from cvae_gprr.core.errors import InputError


@dataclass(frozen=True)
class Pod:
    """snapshots ~ mean + coefficients @ modes, with orthonormal rows in `modes`."""

    mean: np.ndarray
    """(M,)"""
    modes: np.ndarray
    """(rank, M)"""
    coefficients: np.ndarray
    """(D, rank)"""
    spectrum: np.ndarray
    """All singular values of the centred snapshots, in descending order."""


def pod(
    snapshots: np.ndarray,
    *,
    rank: int | None = None,
    tolerance: float | None = None,
    max_rank: int | None = None,
) -> Pod:
    """Decompose snapshots of shape (D, M), through the smaller of the two Gram matrices.

    With `tolerance`, the rank is the least k for which the discarded share of the energy is at
    most tolerance^2. Otherwise it is `rank` or, without one, the number of singular values above
    the noise (`noise_rank`), up to `max_rank`.
    """
    count, points = snapshots.shape
    most = max(1, min(count - 1, points))
    mean = snapshots.mean(0)
    centred = snapshots - mean
    wide = count <= points
    energies, vectors = scipy.linalg.eigh(
        centred @ centred.T if wide else centred.T @ centred, overwrite_a=True, driver="evd"
    )
    spectrum = np.sqrt(energies[::-1][:most].clip(min=0))
    if tolerance is not None:
        rank = energy_rank(spectrum, tolerance)
    elif rank is None:
        rank = min(noise_rank(spectrum, max(count - 1, points)), max_rank or most)
    check_rank(rank, count, points)

    leading = vectors[:, ::-1][:, :rank]
    # QR keeps the modes orthonormal even where their singular values are lost in round-off.
    modes = np.linalg.qr(centred.T @ leading if wide else leading)[0].T
    coefficients = centred @ modes.T
    signs = np.where((coefficients**3).sum(0) < 0, -1, 1)
    return Pod(mean, modes * signs[:, None], coefficients * signs, spectrum)


def check_rank(rank: int, snapshots: int, points: int) -> None:
    if rank > (most := max(1, min(snapshots - 1, points))):
        raise InputError(
            f"n_pod={rank} is too high: {snapshots} centred snapshots of {points} points have "
            f"at most {most} modes."
        )


def energy_rank(spectrum: np.ndarray, tolerance: float) -> int:
    left_out = np.cumsum(spectrum[::-1] ** 2)[::-1]
    return max(1, int(np.sum(left_out > tolerance**2 * left_out[0])))


def noise_rank(spectrum: np.ndarray, long_side: int, *, few: int = 16) -> int:
    """The count of singular values above Gavish and Donoho's threshold for unknown white noise.

    The threshold rests on the median singular value being noise. That is unlikely where there are
    under `few`, or where the lower half falls far more steeply than noise would. Then every mode
    counts, and each one's GP finds how much of it is noise.
    """
    aspect = len(spectrum) / long_side
    resolved = int(np.sum(spectrum > 1e-7 * spectrum[0]))
    median, lower_quartile = np.quantile(spectrum, [0.5, 0.25])
    root = np.sqrt(aspect)
    if len(spectrum) < few or lower_quartile < 0.8 * median * max((1 - root) / (1 + root), 0.45):
        return max(1, resolved)
    factor = np.polyval([0.56, -0.95, 1.82, 1.43], aspect)
    return max(1, min(resolved, int(np.sum(spectrum > factor * median))))
