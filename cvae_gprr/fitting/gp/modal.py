"""Gaussian processes on the POD coefficients of runs that share their points."""

from collections.abc import Callable, Iterator, Sequence
from itertools import chain, pairwise, repeat
from typing import Any

import numpy as np

from cvae_gprr.fitting.gp.hyperparameters import Design, Evidence, Form, Hyperparameters
from cvae_gprr.fitting.gp.posterior import regress
from cvae_gprr.fitting.recognition.decomposition import Decomposition
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.fidelity import Corrected
from cvae_gprr.model.form import Member
from cvae_gprr.model.predictor import Predictor
from cvae_gprr.model.regression import ModalRegressions, Regression

SAMPLE = 500
"""The most snapshots that fit the hyperparameters."""


class ModalGP:
    """One kernel for all modes or, with `by_mode`, for modes 1, 2, 3-4, 5-8 and so on."""

    costly = False

    def __init__(self, task: Task, form: Form, *, by_mode: bool = False) -> None:
        self.task, self.form, self.by_mode = task, form, by_mode
        self.comparable = not by_mode
        """Whether it has one kernel, whose loss can be set against that of others."""
        self.design = Design.of(task.data.parameters)
        self._tried: dict[int, list[Hyperparameters]] = {}
        self.found: list[Hyperparameters] = []

    def trials(self, held: Sequence[np.ndarray]) -> Iterator[Member]:
        others = self.task.without(np.concatenate(held))
        found = self._search(others, self.task.modes_of(others))
        self._tried[int(held[0][0])] = found
        for kept in map(self.task.without, held):
            yield self._member(found, kept, self.task.modes_of(kept))

    def finals(self) -> Sequence[Callable[[], Member]]:
        def final() -> Member:
            rows = np.arange(len(self.task.data.values))
            self.found = self._search(
                rows, self.task.modes, self._tried.get(min(self._tried, default=0), [])
            )
            return self._member(self.found, rows, self.task.modes)

        return [final]

    def _bands(self, rank: int, most: int | None = None) -> list[slice]:
        firsts = [0] + [2**i for i in range((rank - 1).bit_length())] * self.by_mode
        return [slice(*ends) for ends in pairwise([*firsts[:most], rank])]

    def _evidence(self, rows: np.ndarray, modes: Decomposition, band: slice) -> Evidence:
        data = self.task.data
        groups = None if data.groups is None else data.groups[rows]
        latents = modes.latents[:, band]
        return Evidence(self.design, data.parameters[rows], latents, self.form, groups)

    def _search(
        self, rows: np.ndarray, modes: Decomposition, tried: Sequence[Hyperparameters] = ()
    ) -> list[Hyperparameters]:
        found: list[Hyperparameters] = []
        for band, known in zip(
            self._bands(len(modes.pod.modes)), chain(tried, repeat(None)), strict=False
        ):
            evidence = self._evidence(rows, modes, band).thinned(SAMPLE)
            found.append(evidence.again(known, found[-1] if found else None))
        return found

    def _member(
        self, found: Sequence[Hyperparameters], rows: np.ndarray, modes: Decomposition
    ) -> Member:
        bands = self._bands(len(modes.pod.modes), len(found))
        recognition = ModalRegressions(
            regressions=[
                regress(one, self._evidence(rows, modes, band))
                for band, one in zip(bands, found, strict=False)
            ],
            firsts=[band.start for band in bands],
            rank=len(modes.pod.modes),
        )
        return Predictor(recognition, modes.basis, draws=0)


def merged(members: Sequence[Member], weights: Sequence[float]) -> tuple[list[Member], list[float]]:
    """The same blend, with these GPs as one member, so that it holds and applies one basis."""
    others, other_weights, firsts = [], [], []
    regressions: list[tuple[Any, float]] = []
    pairs: list[tuple[Any, float]] = list(zip(members, weights, strict=True))
    if leaning := [pair for pair in pairs if isinstance(pair[0], Corrected)]:
        pairs = [pair for pair in pairs if pair not in leaning]
        pairs.append((Corrected.blend(*zip(*leaning, strict=True)), sum(w for _, w in leaning)))
    for member, weight in pairs:
        if not (isinstance(member, Predictor) and isinstance(member.recognition, ModalRegressions)):
            others.append(member)
            other_weights.append(weight)
            continue
        basis, rank = member.likelihood, member.recognition.rank
        firsts += member.recognition.firsts
        regressions += [(one, weight) for one in member.recognition.regressions]
    if not regressions:
        return others, other_weights
    share = 1 - sum(other_weights)
    scaled = [
        Regression(kernel=one.kernel, centres=one.centres, weights=one.weights * (weight / share))
        for one, weight in regressions
    ]
    recognition = ModalRegressions(regressions=scaled, firsts=firsts, rank=rank)
    return [Predictor(recognition, basis, draws=0), *others], [share, *other_weights]
