"""Single readings far from all around them: Hampel's filter, checked against the nearest runs.

A shock has neighbours on either side of it, a peak has shoulders, and a singular corner is there
in every run. A spike has none of these.
"""

from collections.abc import Container

import numpy as np

from cvae_gprr.core.interpolation import nearest, neighbours
from cvae_gprr.core.scaling import FieldData

NEIGHBOURS, NEAREST_RUNS = 8, 5
DEVIATIONS = 6
"""Of the run's noise. Gaussian noise gets this far once in 500 million readings."""
MARGIN = 3
"""How many times a spike exceeds the range of its neighbours, and its like in the nearest runs."""


def find_spikes(data: FieldData, doubted: Container[int] = ()) -> np.ndarray:
    """A mask like `data.values`. Parameters and coordinates are in standard units.

    A spike passes for a moving peak if the nearest runs chance to have spikes close by. The
    `doubted` runs do not get that benefit.
    """
    values, spikes = data.values, np.zeros(data.values.shape, dtype=bool)
    departures = np.full(values.shape, np.nan)
    for i, seen, around in neighbours(data, NEIGHBOURS + 1):
        if len(seen := np.flatnonzero(seen)) <= 2 * NEIGHBOURS:
            continue
        row = values[i]
        # The reading itself is among these, and perhaps another spike, so the ends do not count.
        local = np.sort(row[seen][around])
        departure = abs(row[seen] - local[:, NEIGHBOURS // 2])
        beyond = np.maximum(row[seen] - local[:, -3], local[:, 2] - row[seen])
        noise = 1.4826 * np.quantile(departure, 0.55)  # One in nine is its own median.
        spread = MARGIN * (local[:, -3] - local[:, 2])
        spikes[i, seen] = (departure > DEVIATIONS * noise) & (beyond > 2 * spread)
        spikes[i, seen] &= departure > 0.1 * np.diff(np.quantile(row[seen], [0.05, 0.95]))
        departures[i, seen] = departure

    for i in np.flatnonzero(spikes.any(1)).tolist():
        found = np.flatnonzero(spikes[i])
        others = nearest(data.parameters, data.parameters[i, None], NEAREST_RUNS + 1)[1][0]
        places = data.points(i)[found]
        echoes = np.array([_near(data, departures, j, places) for j in others if j != i])
        usual, departure = np.median(echoes, axis=0), departures[i, found]
        spikes[i, found] = (departure > MARGIN * usual[1]) | (i in doubted)
        spikes[i, found] &= abs(values[i, found] - usual[0]) > departure / MARGIN
    return spikes


def _near(data: FieldData, departures: np.ndarray, row: int, points: np.ndarray) -> np.ndarray:
    """(2, P): another run's reading at each of `points`, and its largest departure around there."""
    seen = np.isfinite(departures[row])
    if not seen.any():
        return np.full((2, len(points)), np.inf)
    index = nearest(data.points(row)[seen], points, NEIGHBOURS + 1)[1]
    return np.stack([data.values[row, seen][index[:, 0]], departures[row, seen][index].max(1)])
