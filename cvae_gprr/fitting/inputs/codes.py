"""Learn each input's modes, and how unusual an input may be."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import scipy.linalg

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.grid import Grid
from cvae_gprr.core.scaling import Gridded, Scaler, on_grid, subset
from cvae_gprr.core.snapshots import Input, Snapshots, meshes
from cvae_gprr.model.inputs import Driven, Driver, Inputs, resampled

MOST_RUNS, FOLDS, MOST_CODES = 500, 5, 12
NEGLIGIBLE = 1e-4
"""The share of an input's variance that its codes may leave."""


def with_codes(
    snapshots: Snapshots, parameters: np.ndarray, scaler: Scaler
) -> tuple[Inputs, np.ndarray, Gridded | None]:
    """The inputs, the standardised `parameters` with their codes, and the inputs on their grid."""
    inputs, driven = fit_inputs(snapshots.inputs, MOST_CODES)
    parameters, gridded = np.hstack([parameters, on_grid(driven.codes)]), None
    if grid := inputs.grid:
        own = sum(len(one.sizes) for one in inputs.drivers if one.aligned)
        grid = replace(grid, low=scaler(grid.low), high=scaler(grid.high))
        gridded = Gridded(grid, driven.gridded, parameters.shape[1] - own)
    return inputs, parameters, gridded


def fit_inputs(given: Mapping[str, Input], most: int) -> tuple[Inputs, Driven]:
    """With at most `most` codes for each. It gives the training runs' too."""
    drivers, values = [], []
    for name, one in sorted(given.items(), key=lambda item: _aligned(item[1])):
        points = one.coordinates
        if points is not None:
            points = max((own for *_, own in meshes(points, len(one.values))), key=len)
        values.append(resampled(name, one, points)[0])
        drivers.append(_driver(name, points, _aligned(one), values[-1], most))
    places = [one.points for one in drivers if one.aligned and one.points is not None]
    inputs = Inputs(drivers, Grid.over(max(places, key=len)) if places else None, np.empty(0))
    driven = inputs.encoded(values)
    inputs.runs = driven.codes
    return inputs, driven


def _aligned(one: Input) -> bool:
    return one.aligned and one.coordinates is not None


def _driver(
    name: str, points: np.ndarray | None, aligned: bool, values: np.ndarray, most: int
) -> Driver:
    runs = np.unique(values, axis=0)  # Runs that share an input must not vouch for each other.
    if len(runs) < 3:
        raise InputError(
            f"The input {name} takes {len(runs)} form{'s' * (len(runs) > 1)} in all the runs, and "
            "a fit needs at least 3. Leave it out, or make it a parameter."
        )
    runs = runs[subset(len(runs), MOST_RUNS)]
    usual = runs[np.square(runs - runs.mean(0)).sum(1).argmin()]
    found = _modes(runs, most)
    driver = Driver(name, points, aligned, runs.mean(), runs.std(), *found, np.empty(0), usual)
    part, oddities = np.arange(len(runs)) % FOLDS, [driver.oddities(values).max(0)]
    for i in range(min(FOLDS, len(runs))):
        mean, modes, sizes = _modes(runs[part != i], len(driver.sizes))
        without = replace(driver, mean=mean, modes=modes, sizes=sizes)
        oddities.append(without.oddities(runs[part == i]).max(0))
    # Where the modes leave nothing, what resampling adds is no reason for doubt.
    least = [0, 0, 0.03 * np.linalg.norm(driver.sizes)]
    return replace(driver, limits=np.max([*oddities, least], axis=0))


def _modes(runs: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean, the modes and their sizes."""
    centred = runs - (mean := runs.mean(0))
    energies, vectors = (x[..., ::-1] for x in scipy.linalg.eigh(centred @ centred.T))
    left = 1 - np.cumsum(energies) / energies.sum()
    rank = min(most, 1 + int(np.sum(left > NEGLIGIBLE)))
    modes = vectors[:, :rank].T @ centred / np.sqrt(energies[:rank, None])
    signs = np.sign(modes[np.arange(rank), abs(modes).argmax(1)])
    return mean, modes * signs[:, None], np.sqrt(energies[:rank] / len(runs))
