"""How a fit did on the snapshots that were held out of it."""

import numpy as np
from scipy.spatial import KDTree

from cvae_gprr.core import metrics
from cvae_gprr.core.interpolation import inverse_distance
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.core.tree import Tree
from cvae_gprr.fitting.task import Task

EXAMPLE_POINTS = 4000


def held_out(
    task: Task, scaler: Scaler, rows: np.ndarray, mean: np.ndarray, std: np.ndarray
) -> Tree:
    """Scores against the held-out readings, noise and all, and the best and the worst snapshot."""
    data, offset, spread = task.probe.select(rows), float(scaler.centre), float(scaler.spread)
    values, mean, baseline = (
        offset + spread * x for x in (data.values, mean, _mean_field_at(task, rows))
    )
    residuals, std = values - mean, spread * std
    errors = np.nan_to_num(metrics.relative_errors(mean, values))
    cases = {}
    for name, i in (("best", int(errors.argmin())), ("worst", int(errors.argmax()))):
        shown = np.flatnonzero(np.isfinite(values[i]))
        shown = np.sort(np.random.default_rng(0).permutation(shown)[:EXAMPLE_POINTS])
        cases[name] = {
            "error": float(errors[i]),
            "scaled_parameters": data.parameters[i],
            "scaled_coordinates": data.points(i)[shown],
            "readings": np.stack([values[i], mean[i], std[i]])[:, shown],
        }
    # Smoothing the noise out of the mean field gains up to 1 / D, which is no skill.
    margin = 0.995 - min(2 / len(task.data.values), 0.2)
    return {
        "snapshots": len(values),
        "error": metrics.relative_error(mean, values),
        "mean_field_error": metrics.relative_error(baseline, values),
        "beats_mean_field": spread == 0
        or np.nanmean(residuals**2) < margin * np.nanmean((values - baseline) ** 2),
        "coverage": metrics.coverage(residuals, std),
        "calibration": metrics.coverage_curve(residuals, std),
        "cases": cases,
    }


def _mean_field_at(task: Task, rows: np.ndarray) -> np.ndarray:
    """For each of `rows`, the mean of all other snapshots: what any model must beat."""
    modes, count = task.modes, len(task.data.values)
    if task.data.shared_points:
        return (count * modes.pod.mean[task.probed] - modes.matrix[:, task.probed][rows]) / (
            count - 1
        )
    means, tree = (count * modes.pod.mean - modes.matrix[rows]) / (count - 1), KDTree(modes.points)
    pairs = zip(means, rows, strict=True)
    return np.hstack([inverse_distance(tree, m[:, None], task.probe.points(i)) for m, i in pairs]).T
