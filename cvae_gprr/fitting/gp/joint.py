"""One Gaussian process over parameters and coordinates, for runs that have their own points."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import torch

from cvae_gprr.core.scaling import subset
from cvae_gprr.fitting.gp.hyperparameters import Design, Evidence, Form, Hyperparameters
from cvae_gprr.fitting.gp.posterior import root
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.blend import Member
from cvae_gprr.model.kernel import Kernel, matern
from cvae_gprr.model.regression import JointRegression, Regression

SAMPLE, MOST_READINGS = 700, 3500
"""How many readings fit the hyperparameters, and how many the posterior."""
REFITTED = 40
"""Up to this many runs, each fold has its own hyperparameters."""


class _Readings(NamedTuple):
    runs: torch.Tensor
    inputs: torch.Tensor
    targets: torch.Tensor

    def select(self, index: np.ndarray) -> "_Readings":
        return _Readings(*(column[index] for column in self))

    def thinned(self, most: int) -> "_Readings":
        return self.select(subset(len(self.runs), most))


class _Solution(NamedTuple):
    kernel: Kernel
    readings: _Readings
    root: torch.Tensor
    """Of the readings' covariance."""

    def member(self, held: np.ndarray | None = None) -> Member:
        """Leaving the `held` readings out is the same as projecting out a free offset for each.

        The usual formula takes the covariance's inverse, which on clean data has too few digits.
        """
        whitened = torch.linalg.solve_triangular(self.root, self.readings.targets, upper=False)
        if held is not None:
            offsets = torch.tensor(np.arange(len(whitened))[:, None] == held).double()
            basis, _ = torch.linalg.qr(
                torch.linalg.solve_triangular(self.root, offsets, upper=False)
            )
            whitened = whitened - basis @ (basis.T @ whitened)
        weights = torch.linalg.solve_triangular(self.root.T, whitened, upper=True)
        regression = Regression(kernel=self.kernel, centres=self.readings.inputs, weights=weights)
        return JointRegression(regression=regression)


class JointGP:
    """With `run_term`, each run also has a smooth term of its own, for its offset or drift."""

    costly = False

    def __init__(self, task: Task, form: Form, *, run_term: bool = False) -> None:
        data, self.form, self.refitted = task.data, form, task.run_count <= REFITTED
        self.dimensions = data.coordinates.shape[-1] if run_term else 0
        rows, columns = np.nonzero(np.isfinite(data.values))
        inputs = np.hstack([data.parameters[rows], data.coordinates[rows, columns]])
        arrays = (rows, inputs, data.values[rows, columns, None])
        self.readings = _Readings(*map(torch.tensor, arrays))
        self.design = Design.of(self.readings.inputs)
        self.found = [self._evidence(self.readings).search()]
        self.solution = self._solved(self.found[0], self.readings)

    def trial(self, kept: np.ndarray) -> Member:
        if not self.refitted:
            return self.solution.member(np.flatnonzero(~np.isin(self.solution.readings.runs, kept)))
        readings = self.readings.select(np.isin(self.readings.runs, kept))
        return self._solved(self._evidence(readings).refine(self.found[0]), readings).member()

    def finals(self) -> Sequence[Callable[[], Member]]:
        return [self.solution.member]

    def _evidence(self, readings: _Readings) -> Evidence:
        runs, inputs, targets = readings.thinned(SAMPLE)
        own = (runs, self.dimensions) if self.dimensions else ()
        return Evidence(self.design, inputs, targets, self.form, *own)

    def _solved(self, found: Hyperparameters, readings: _Readings) -> _Solution:
        runs, inputs, _ = readings = readings.thinned(MOST_READINGS)
        gram = torch.cat([found.kernel(block, inputs) for block in inputs.split(32)])
        if self.dimensions:
            places = found.kernel.warped(inputs)[:, -self.dimensions :] * found.run_rates
            for own in torch.arange(len(runs)).split(runs.bincount().tolist()):
                within = matern(places[own], places[own], 1.5)
                gram[own[:, None], own] += found.run_amplitude * within
        return _Solution(found.kernel, readings, root(gram, found.noise))
