"""Gaussian processes that lean on a cheaper level g, whose latents are z.

All are u = rho g + delta. In Kennedy and O'Hagan's (2000) form, delta is a GP on the parameters. In
the nonlinear one (Perdikaris et al., 2017) it also takes z, or z alone. Or one GP is fitted to the
runs of both levels, with the level as an input.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.cheaper import Cheaper, tied, ties_of
from cvae_gprr.fitting.gp.hyperparameters import Design, Evidence, Form
from cvae_gprr.fitting.gp.joint import JointGP
from cvae_gprr.fitting.gp.modal import SAMPLE, ModalGP
from cvae_gprr.fitting.gp.posterior import root, whitened
from cvae_gprr.fitting.recognition.pod import pod
from cvae_gprr.fitting.task import Task
from cvae_gprr.model.fidelity import Corrected, Decoded, OnColumns
from cvae_gprr.model.form import Member, Sites, mean_at

ROUNDS = 3
"""Of rho and delta's kernel in turn."""


def forms(task: Task) -> dict[str, "TwoLevelGP"]:
    if (cheaper := task.cheaper) is None:
        return {}
    rho, size = cache(lambda rows: _rho(task, cheaper, list(rows))), task.data.parameters.shape[1]
    x, z = np.arange(size), size + 1 + cheaper.inputs
    found = {
        "Kennedy-O'Hagan GP": TwoLevelGP(task, cheaper, rho, x),
        "nonlinear two-level GP": TwoLevelGP(task, cheaper, rho, np.r_[x, z]),
        "GP on the cheap field": TwoLevelGP(task, cheaper, rho, z),
    }
    # With more, the sample that fits its kernel would hold too few runs of the top level.
    if len(task.groups) + len(cheaper.runs.values) <= SAMPLE:
        found["GP with the level as input"] = TwoLevelGP(task, cheaper, rho, np.r_[x, size], True)
    return found


@dataclass(frozen=True)
class TwoLevelGP:
    task: Task
    cheaper: Cheaper
    rho: Callable[[tuple[int, ...]], float]
    """From some rows."""
    columns: np.ndarray
    """Those of `Latents.extended` that the GP takes."""
    pooled: bool = False
    costly = False

    def trials(self, held: Sequence[np.ndarray]) -> Iterator[Member]:
        data, rho = self._data(self.task.without(np.concatenate(held)))
        sets = [self.task.data.select(rows) for rows in held]
        members = self._gp(data).trials([np.flatnonzero(tied(data, ties_of(x))) for x in sets])
        for one, member in zip(sets, members, strict=True):
            yield self._member(self.cheaper.without(one), rho, member)

    def finals(self) -> Sequence[Callable[[], Member]]:
        def final() -> Member:
            data, rho = self._data(np.arange(len(self.task.groups)))
            return self._member(self.cheaper, rho, self._gp(data).finals()[0]())

        return [final]

    def _member(self, cheaper: Cheaper, rho: float, member: Member) -> Member:
        return Corrected(cheaper.latents, cheaper.basis, rho, OnColumns(member, self.columns))

    def _data(self, rows: np.ndarray) -> tuple[FieldData, float]:
        """What the GP is to learn at all runs, and the rho that goes with it, from `rows` alone."""
        task, cheaper, rho = self.task, self.cheaper, self.rho(tuple(rows.tolist()))
        if self.pooled:
            return _pooled(task, cheaper, rho, rows), 0.0
        inputs = cheaper.latents.extended(task.data.parameters)
        data = replace(task.data, parameters=inputs, inputs=None)
        left = data.values - rho * mean_at(Decoded(cheaper.basis), data)
        return replace(data, parameters=inputs[:, self.columns], values=left), rho

    def _gp(self, data: FieldData) -> ModalGP | JointGP:
        settings = replace(self.task.settings, n_pod="auto", pod_tolerance=None)
        task = Task(self.task.name, data, settings)
        return ModalGP(task, Form()) if data.shared_points else JointGP(task, Form([2.5]))


def _both(task: Task, cheaper: Cheaper) -> tuple[np.ndarray, np.ndarray]:
    """The cheaper field at the top level's runs and common points, less its mean, and its modes."""
    modes = cheaper.basis.columns(Sites(task.modes.points))[2:]
    return cheaper.latents.extended(task.data.parameters)[:, -len(modes) :] @ modes, modes


def _rho(task: Task, cheaper: Cheaper, rows: list[int]) -> float:
    """By generalised least squares, under the kernel that suits what it leaves."""
    x, pair = task.data.parameters, (task.modes.matrix, _both(task, cheaper)[0])
    top, low = (y[rows][:, task.common] - y[rows][:, task.common].mean(0) for y in pair)
    rho, found = np.vdot(top, low) / (np.vdot(low, low) + 1e-300), None
    for _ in range(ROUNDS):
        left = pod(top - rho * low).coefficients
        evidence = Evidence(Design.of(x), x[rows], left, Form([2.5]))
        found = evidence.refine(found) if found else evidence.search()
        factor = root(evidence.covariance(found), found.noise)
        a, b = whitened(factor, top), whitened(factor, low)
        rho = np.vdot(a, b) / (np.vdot(b, b) + 1e-300)
    return float(rho)


def _pooled(task: Task, cheaper: Cheaper, rho: float, rows: np.ndarray) -> FieldData:
    """The runs of both levels, the cheaper ones scaled and shifted to match the top's `rows`."""
    (low, modes), top = _both(task, cheaper), task.modes
    runs = cheaper.runs.select(~tied(cheaper.runs, cheaper.hidden))
    values = rho * runs.values @ modes + (top.matrix - rho * low)[rows].mean(0)
    level = np.repeat([0.0, -1.0], [len(low), len(values)])
    return FieldData(
        np.column_stack([np.vstack([task.data.parameters, runs.parameters]), level]),
        top.points,
        np.vstack([np.where(top.gaps, np.nan, top.matrix), values]),
        ties=np.r_[task.data.ties, runs.ties],
    )
