"""One Gaussian process over parameters and coordinates, for runs that have their own points."""

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from cvae_gprr.core.scaling import FieldData, subset
from cvae_gprr.fitting.gp.hyperparameters import Design, Evidence, Form, Hyperparameters
from cvae_gprr.fitting.gp.posterior import root, whitened
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.form import Member
from cvae_gprr.model.regression import JointRegression, Regression

SAMPLE, MOST_READINGS = 700, 3500
"""How many readings fit the hyperparameters, and how many the posterior."""


def thins(data: FieldData) -> bool:
    """Whether the GPs for these data see only some of the readings."""
    return not data.has_modes and np.isfinite(data.values).sum() > MOST_READINGS


class JointGP:
    """With `run_term`, each run also has a smooth term of its own, for its offset or drift."""

    costly = False

    def __init__(self, task: Task, form: Form, *, run_term: bool = False) -> None:
        data, self.comparable = task.data, run_term
        self.rows, columns = np.nonzero(np.isfinite(data.values))
        inputs = np.hstack([data.parameters[self.rows], data.coordinates[self.rows, columns]])
        self.readings = Evidence(
            Design.of(inputs),
            inputs,
            data.values[self.rows, columns, None],
            form,
            None if data.groups is None else data.groups[self.rows],
            self.rows if run_term else None,
            data.coordinates.shape[-1] * run_term,
        )
        self._tried: dict[int, Hyperparameters] = {}
        self.found: list[Hyperparameters] = []

    def trials(self, held: Sequence[np.ndarray]) -> Iterator[Member]:
        others = self.readings.select(~np.isin(self.rows, np.concatenate(held)))
        found = self._tried[int(held[0][0])] = others.thinned(SAMPLE).search()
        return self.members(found, held)

    def finals(self) -> Sequence[Callable[[], Member]]:
        def final() -> Member:
            tried = self._tried.get(min(self._tried, default=0))
            self.found = [self.readings.thinned(SAMPLE).again(tried, None)]
            return next(self.members(self.found[0], [np.empty(0)]))

        return [final]

    def members(self, found: Hyperparameters, held: Sequence[np.ndarray]) -> Iterator[Member]:
        """The posterior without each set of runs, from one factorisation.

        With the readings that any set holds ordered last, only their corner of the factor has to
        be redone. The usual formula takes the inverse, which on clean data has too few digits.
        """
        used = subset(len(self.rows), MOST_READINGS)
        last = np.isin(self.rows[used], np.concatenate(held))
        used, start = used[np.argsort(last, kind="stable")], int(np.sum(~last))
        readings = self.readings.select(used)
        factor = root(readings.covariance(found), found.noise)
        head, side, corner = factor[:start, :start], factor[start:, :start], factor[start:, start:]
        white = whitened(head := np.asfortranarray(head), readings.targets[:start])
        rest = readings.targets[start:] - side @ white
        for rows in held:
            tail = np.zeros_like(rest)
            if (kept := ~np.isin(self.rows[used[start:]], rows)).any():
                own = root(corner[kept] @ corner[kept].T, 1e-6 * found.noise)
                tail[kept] = whitened(own, whitened(own, rest[kept]), back=True)
            weights = np.vstack([whitened(head, white - side.T @ tail, back=True), tail])
            centres, kernel = readings.inputs, found.kernel
            regression = Regression(kernel=kernel, centres=centres, weights=weights)
            yield JointRegression(regression=regression)
