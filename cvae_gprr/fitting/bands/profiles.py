"""Where and for which parameters a sample of errors is large."""

import numpy as np
import torch

from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.recognition import gp
from cvae_gprr.model.bands import Profile

MOST_POINTS = 20_000
NEIGHBOURHOODS = (1, 3, 9, 27, 81)
BLEND = np.array([0.35, 0.15, 0.2, 0.2998, 0.0002])
"""Shares of the best neighbourhood, of at least 9, 27 and 81 points, and of all points."""
TINY = 1e-24


class Cells:
    """Each observation belongs to the nearest of a bounded number of points."""

    def __init__(self, points: np.ndarray) -> None:
        points = np.unique(points, axis=0)
        self.points = points[
            np.sort(np.random.default_rng(0).permutation(len(points))[:MOST_POINTS])
        ]
        self.neighbours = nearest(self.points, self.points, NEIGHBOURHOODS[-1])[1]

    def of(self, data: FieldData) -> np.ndarray:
        """The cell of each observation, (D, M)."""
        index = nearest(self.points, np.nan_to_num(data.coordinates), 1)[1][..., 0]
        return np.broadcast_to(index, data.values.shape)

    def averages(self, index: np.ndarray, squares: np.ndarray) -> np.ndarray:
        """The mean of `squares` around each point, for each neighbourhood and for all points."""
        seen = np.isfinite(squares)
        sums, counts = (
            np.bincount(index[seen], weights, len(self.points)) for weights in (squares[seen], None)
        )
        overall = sums.sum() / max(counts.sum(), 1) + TINY
        sums, counts = sums[self.neighbours].cumsum(1), counts[self.neighbours].cumsum(1)
        columns = np.minimum(NEIGHBOURHOODS, self.neighbours.shape[1]) - 1
        local = (sums[:, columns] + 0.01 * overall) / (counts[:, columns] + 0.01)
        return np.vstack([local.T, np.full(len(local), overall)])


def fit_profile(cells: Cells, errors: FieldData, *, smooth: bool) -> Profile:
    """A profile whose mean is the mean square of `errors.values`.

    `smooth` errors are few draws of a smooth function, which is zero in places by chance, so their
    profile is blended with wider averages.
    """
    index, squares = cells.of(errors), errors.values**2 + TINY
    # Snapshots count alike, or the worst one would set the shape for all.
    shapes = squares / np.nanmean(squares, axis=1, keepdims=True)
    averages = cells.averages(index, shapes)
    best = len(NEIGHBOURHOODS) // 2
    if len(squares) > 1:
        guess, check = cells.averages(index[::2], shapes[::2])[:, index[1::2]], shapes[1::2]
        best = int(np.nanmean(check / guess + np.log(guess), axis=(1, 2)).argmin())
    by_point = averages[best]
    if smooth:
        by_point = BLEND @ averages[np.maximum([0, 2, 3, 4, 5], best)]

    logs = np.log(np.nanmean(squares, axis=1))
    # A handful of snapshots cannot tell a trend from chance.
    trend = torch.tensor((logs - logs.mean())[:, None] * (len(logs) >= 8))
    inputs = torch.tensor(errors.parameters)
    fitted = gp.fit_gaussian_processes(inputs, trend, sample=200)
    # Errors scatter from one snapshot to the next, so the trend must not pass through them all.
    hyperparameters = fitted.lengthscales.clamp(min=0.3), fitted.noise_ratios.clamp(min=0.01)
    profile = Profile(by_point, gp.condition(inputs, trend, *hyperparameters))
    modelled = np.where(np.isnan(squares), np.nan, variance_at(profile, cells, errors))
    profile.by_point = by_point * np.nanmean(squares) / np.nanmean(modelled)
    return profile


def variance_at(profile: Profile, cells: Cells, data: FieldData) -> np.ndarray:
    return profile.by_case(data.parameters)[:, None] * profile.by_point[cells.of(data)]
