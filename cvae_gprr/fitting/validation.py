"""Cross-validation by run. It knows no candidate by name."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from cvae_gprr.fitting.jobs import Workers
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.blend import Member, mean_at

FOLDS = 10
ENOUGH = 30
"""Runs on which to judge a costly candidate."""
PLENTY = 400
"""Runs on which to judge any."""


class Candidate(Protocol):
    costly: bool
    """Whether it is tried on some of the folds only."""

    def trial(self, kept: np.ndarray) -> Member:
        """A fit to some snapshots, to be judged on the others."""

    def finals(self) -> Sequence[Callable[[], Member]]:
        """Jobs that fit all snapshots. The candidate is the mean of their results."""


def folds(task: Task, *, costly: bool) -> list[np.ndarray]:
    """Disjoint sets of rows to hold out. Repeats of a run stay together.

    A costly candidate gets two folds. With few runs it leaves out two at a time, and if that is
    still too few, it does so four times.
    """
    count = task.run_count
    order = np.random.default_rng([task.settings.seed, 3]).permutation(count)
    parts = np.array_split(order, min(FOLDS, count))
    if costly and 2 * count < FOLDS * ENOUGH and count >= FOLDS:
        parts = [np.concatenate(parts[i : i + 2]) for i in range(0, FOLDS, 2)]
    wanted = -(-PLENTY // len(parts[0]))
    if costly:
        wanted = 2 if 2 * len(parts[0]) >= ENOUGH else 4
    return [np.flatnonzero(np.isin(task.runs, part)) for part in parts[: max(wanted, 2)]]


def cross_validate(
    task: Task, candidates: Mapping[str, Candidate], workers: Workers
) -> dict[str, np.ndarray]:
    """Out-of-fold predictions, laid out like `task.probe`. NaN where a run was never held out."""
    predictions = {name: np.full(task.probe.values.shape, np.nan) for name in candidates}

    def attempt(name: str, rows: np.ndarray) -> None:
        kept = np.setdiff1d(np.arange(len(task.runs)), rows)
        predictions[name][rows] = mean_at(candidates[name].trial(kept), task.probe.select(rows))

    workers.run(
        [
            partial(attempt, name, rows)
            for name, candidate in candidates.items()
            for rows in folds(task, costly=candidate.costly)
        ]
    )
    return predictions
