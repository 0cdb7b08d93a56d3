"""Cross-validation by run or by group. It knows no candidate by name.

Each fold has its own modes and filled gaps. Two folds (up to five, from 240 runs) share one search
for hyperparameters, on the runs that are in neither. A network is trained twice without a tenth of
the runs (a fifth, below 150), or up to four times to be tried on 30. Each then goes on for 30 %
more steps on all runs.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import Protocol

import numpy as np

from cvae_gprr.fitting.jobs import Workers
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.form import Member

FOLDS = 10
ENOUGH = 30
"""Runs on which to judge a costly candidate."""
PLENTY, TUNING = 400, 120
"""Runs on which to judge any, and from which to find its hyperparameters."""
PARTS = 5
"""Of the judged runs, for the check: each is scored with weights and bands from the others."""


class Candidate(Protocol):
    costly: bool
    """Whether it is tried on some of the folds only."""

    def trials(self, held: Sequence[np.ndarray]) -> Iterator[Member]:
        """A fit without each set of rows. What the fits share comes from rows in none of them."""

    def finals(self) -> Sequence[Callable[[], Member]]:
        """Jobs that fit all snapshots. The candidate is the mean of their results."""


def folds(task: Task, *, costly: bool) -> list[np.ndarray]:
    """Disjoint sets of rows to hold out. A group, or the repeats of a run, stay together.

    A costly candidate gets two folds. With few runs it leaves out two at a time, and if that is
    still too few, it does so up to four times.
    """
    count = task.group_count
    order = np.random.default_rng([task.settings.seed, 3]).permutation(count)
    parts = np.array_split(order, min(FOLDS, count))
    if costly and 2 * count < FOLDS * ENOUGH and count >= FOLDS:
        parts = [np.concatenate(parts[i : i + 2]) for i in range(0, FOLDS, 2)]
    wanted = -(-PLENTY // len(parts[0]))
    if costly:
        wanted = min(4, -(-ENOUGH // len(parts[0])))
    return [np.flatnonzero(np.isin(task.groups, part)) for part in parts[: max(wanted, 2)]]


def blocks(task: Task, *, costly: bool) -> list[list[np.ndarray]]:
    """The folds, in sets that share their hyperparameters: more runs can spare more."""
    parts = folds(task, costly=costly)
    size = int(np.clip(FOLDS * (1 - TUNING / task.group_count), 2, FOLDS // 2))
    size = 1 if costly or task.group_count < FOLDS else size
    return [parts[i : i + size] for i in range(0, len(parts), size)]


def cross_validate(
    task: Task, candidates: Mapping[str, Candidate], workers: Workers
) -> dict[str, np.ndarray]:
    """Out-of-fold predictions, as `task.judged` gives them. NaN where a run was never held out."""
    shape = len(task.groups), task.probe.values.shape[1] + len(task.cells)
    predictions = {name: np.full(shape, np.nan) for name in candidates}

    def attempt(name: str, held: list[np.ndarray]) -> None:
        for rows, member in zip(held, candidates[name].trials(held), strict=True):
            predictions[name][rows] = task.judged(member, rows)

    workers.run(
        [
            partial(attempt, name, held)
            for name, candidate in candidates.items()
            for held in blocks(task, costly=candidate.costly)
        ]
    )
    return predictions


def parts_of(groups: np.ndarray) -> list[np.ndarray]:
    """Masks that deal some rows into `PARTS`, by their groups."""
    part = np.unique(groups, return_inverse=True)[1] % PARTS
    return [part == i for i in range(part.max() + 1)]
