"""Gaussian processes on the POD coefficients of runs that share their points."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import torch

from cvae_gprr.core.scaling import subset
from cvae_gprr.fitting.gp.hyperparameters import Design, Evidence, Form, Hyperparameters
from cvae_gprr.fitting.gp.posterior import regress
from cvae_gprr.fitting.recognition.decomposition import Decomposition
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.blend import Member
from cvae_gprr.model.predictor import Predictor
from cvae_gprr.model.regression import ModalRegressions, Regression

SEARCHED, REFINED = 250, 500
"""The most snapshots on which hyperparameters are searched for, and then refined."""
REFITTED = 150
"""Up to this many runs, each fold has its own hyperparameters. Those of all runs would flatter a
flexible kernel."""


class ModalGP:
    """One kernel for all modes or, with `by_mode`, for modes 1, 2, 3-4, 5-8 and so on."""

    costly = False

    def __init__(self, task: Task, form: Form, *, by_mode: bool = False) -> None:
        self.task, self.form = task, form
        self.parameters = torch.tensor(task.data.parameters)
        self.design, latents = Design.of(self.parameters), task.modes.latents
        rank = latents.shape[1]
        self.firsts = [0] + [2**i for i in range((rank - 1).bit_length())] * by_mode
        self.found: list[Hyperparameters] = []
        for band in self._bands(rank):
            evidence = self._evidence(self.parameters, latents[:, band], SEARCHED)
            found = evidence.search(self.found[-1] if self.found else None)
            if len(latents) > SEARCHED:
                found = self._evidence(self.parameters, latents[:, band]).refine(found)
            self.found.append(found)

    def trial(self, kept: np.ndarray) -> Member:
        modes, parameters, found = self.task.modes_of(kept), self.parameters[kept], self.found
        if self.task.run_count <= REFITTED:
            pairs = zip(self._bands(len(modes.pod.modes)), found, strict=False)
            found = [self._evidence(parameters, modes.latents[:, b]).refine(f) for b, f in pairs]
        return self._member(found, parameters, modes)

    def finals(self) -> Sequence[Callable[[], Member]]:
        return [lambda: self._member(self.found, self.parameters, self.task.modes)]

    def _bands(self, rank: int) -> list[slice]:
        return [slice(*ends) for ends in pairwise([*(i for i in self.firsts if i < rank), rank])]

    def _evidence(
        self, parameters: torch.Tensor, latents: torch.Tensor, most: int = REFINED
    ) -> Evidence:
        rows = subset(len(parameters), most)
        return Evidence(self.design, parameters[rows], latents[rows], self.form)

    def _member(
        self, found: Sequence[Hyperparameters], parameters: torch.Tensor, modes: Decomposition
    ) -> Member:
        latents = modes.latents
        bands = self._bands(latents.shape[1])
        recognition = ModalRegressions(
            regressions=[
                regress(one, parameters, latents[:, band])
                for band, one in zip(bands, found, strict=False)
            ],
            firsts=[band.start for band in bands],
            rank=latents.shape[1],
        )
        return Predictor(recognition, modes.basis, draws=0)


def merged(members: Sequence[Member], weights: Sequence[float]) -> tuple[list[Member], list[float]]:
    """The same blend, with these GPs as one member, so that it holds and applies one basis."""
    others, other_weights, firsts = [], [], []
    regressions: list[tuple[Any, float]] = []
    for member, weight in zip(members, weights, strict=True):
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
