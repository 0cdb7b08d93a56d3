"""Held-out snapshots: which they are, how a variant does on them, and which variant wins."""

from dataclasses import dataclass

import numpy as np
import scipy.stats
from scipy.spatial import KDTree

from cvae_gprr.core.interpolation import inverse_distance
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.fitters import BasisFitter, Fitter, Task

HELD_OUT_SHARE = 0.1
MOST_HELD_OUT = 100
FEW = 40
"""With no more runs than this, GPR-ROM is cross-validated: one fold would say too little."""
CONFIDENCE = 0.95
MOSTLY_NOISE = 2.5
"""Residuals are mostly noise below this multiple of the ceiling on its variance."""


@dataclass(frozen=True)
class Trial:
    """Predictions at snapshots that the fits which made them had not seen."""

    rows: np.ndarray
    mean: np.ndarray
    std: np.ndarray | None
    """The paper's predictive deviation. None under the tuned recipe, which calibrates its own."""
    kept: np.ndarray
    """The rows that the first fold's fit saw."""

    def squared_errors(self, data: FieldData) -> np.ndarray:
        return np.nanmean((self.mean - data.values[self.rows]) ** 2, axis=1)


def folds(data: FieldData, seed: int) -> list[np.ndarray]:
    """Disjoint sets of rows. Repeats of a run stay together, or one would vouch for another."""
    run = np.unique(data.parameters, axis=0, return_inverse=True)[1]
    count = run.max() + 1
    size = max(round(HELD_OUT_SHARE * count), min(count // 4, 6), 1)
    order = np.random.default_rng([seed, 3]).permutation(count)
    pieces = np.array_split(order, count // min(size, MOST_HELD_OUT))
    return [np.flatnonzero(np.isin(run, piece)) for piece in pieces[: None if count <= FEW else 1]]


def run_trial(task: Task, fitter: Fitter, *, variances: bool) -> Trial:
    everything = np.arange(len(task.data.values))
    held = folds(task.data, task.settings.seed)[: None if isinstance(fitter, BasisFitter) else 1]
    kept = [np.setdiff1d(everything, rows) for rows in held]
    moments = np.concatenate(
        [
            fitter.trial(seen).moments_at(task.data.select(rows), variances=variances)
            for seen, rows in zip(kept, held, strict=True)
        ],
        axis=1,
    )
    std = np.sqrt(moments[1] + moments[2]) if variances else None
    return Trial(np.concatenate(held), moments[0], std, kept[0])


def mean_field_at(task: Task, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`, the mean of all other snapshots: what any model must beat."""
    data, decomposition = task.data, task.decomposition
    count = len(data.values)
    means = (count * decomposition.pod.mean - decomposition.matrix[rows]) / (count - 1)
    if data.shared_points:
        return means
    tree = KDTree(decomposition.points)
    pairs = zip(means, rows, strict=True)
    return np.hstack([inverse_distance(tree, mean[:, None], data.points(i)) for mean, i in pairs]).T


def choose(task: Task, basis: Trial, network: Trial, spread: float) -> tuple[str, str]:
    """The model, and why. `spread` turns standard units into the field's.

    On clean data a wrong choice of the network can cost a factor of ten, so there it must win
    clearly. Where the residuals are mostly noise, a small lead is already a large one in the field.
    """
    count = len(network.rows)  # The first fold, which both held out.
    a, b = basis.squared_errors(task.data)[:count], network.squared_errors(task.data)
    simple, rich = spread * np.sqrt(a).mean(), spread * np.sqrt(b).mean()
    figures = f"rms {rich:.5g} against {simple:.5g} for POD + GP, on {count} held-out snapshots"
    if not rich < simple:
        return "gpr_rom", f"the network's error is no lower: {figures}"
    gains = (a - b) / (a + b + 1e-300)
    clear = count > 1 and gains.mean() > scipy.stats.t.ppf(CONFIDENCE, count - 1) * scipy.stats.sem(
        gains
    )
    if clear or a.mean() < MOSTLY_NOISE * task.noise:
        return "cvae_gprr", f"the network's error is lower: {figures}"
    return "gpr_rom", f"the network's lead may be chance: {figures}"
