"""One Gaussian process over parameters and coordinates, for runs that have their own points."""

from collections.abc import Callable, Sequence

import numpy as np
import torch

from cvae_gprr.core.scaling import subset
from cvae_gprr.fitting.gp.hyperparameters import Design, Evidence, Form
from cvae_gprr.fitting.gp.posterior import root
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.blend import Member
from cvae_gprr.model.kernel import matern
from cvae_gprr.model.regression import JointRegression, Regression

SAMPLE, MOST_READINGS = 700, 3500
"""How many readings fit the hyperparameters, and how many the posterior."""


class JointGP:
    """With `run_term`, each run also has a smooth term of its own, for its offset or drift."""

    costly = False

    def __init__(self, task: Task, form: Form, *, run_term: bool = False) -> None:
        data, dimensions = task.data, task.data.coordinates.shape[-1]
        rows, columns = np.nonzero(np.isfinite(data.values))
        inputs = torch.tensor(np.hstack([data.parameters[rows], data.coordinates[rows, columns]]))
        targets, design = torch.tensor(data.values[rows, columns, None]), Design.of(inputs)
        few, used = subset(len(rows), SAMPLE), subset(len(rows), MOST_READINGS)
        runs = (torch.tensor(rows[few]), dimensions) if run_term else ()
        found = Evidence(design, inputs[few], targets[few], form, *runs).search()

        self.found, self.inputs, self.rows = [found], inputs[used], rows[used]
        gram = torch.cat([found.kernel(block, self.inputs) for block in self.inputs.split(32)])
        if run_term:
            places = found.kernel.warped(self.inputs)[:, -dimensions:] * found.run_rates
            for own in torch.arange(len(used)).split(np.bincount(self.rows).tolist()):
                within = matern(places[own], places[own], 1.5)
                gram[own[:, None], own] += found.run_amplitude * within
        self.inverse = torch.cholesky_inverse(root(gram, found.noise))
        self.weights = self.inverse @ targets[used]

    def trial(self, kept: np.ndarray) -> Member:
        """The other runs' readings are taken out of the solution, by the block inverse formula."""
        held = torch.tensor(np.flatnonzero(~np.isin(self.rows, kept)))
        block = self.inverse[held]
        weights = self.weights - block.T @ torch.linalg.solve(block[:, held], self.weights[held])
        return self._member(weights.index_fill(0, held, 0))

    def finals(self) -> Sequence[Callable[[], Member]]:
        return [lambda: self._member(self.weights)]

    def _member(self, weights: torch.Tensor) -> Member:
        regression = Regression(kernel=self.found[0].kernel, centres=self.inputs, weights=weights)
        return JointRegression(regression=regression)
