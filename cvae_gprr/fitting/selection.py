"""The tuned recipe's mean: try the candidates, weigh them, and fit the useful ones to all runs."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from cvae_gprr.core import metrics
from cvae_gprr.fitting.gp.hyperparameters import Form, Hyperparameters
from cvae_gprr.fitting.gp.joint import JointGP
from cvae_gprr.fitting.gp.modal import ModalGP, merged
from cvae_gprr.fitting.jobs import Workers
from cvae_gprr.fitting.stacking import blended, stack
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.training.stopping import Hopeless
from cvae_gprr.fitting.validation import Candidate, cross_validate, folds
from cvae_gprr.fitting.variants import NetworkFitter, variant
from cvae_gprr.model.blend import Blend, Member

UNBEATABLE = 1e-3
"""An out-of-fold error, as a share of the field's deviation, that no network here gets below."""
TWO_SCALE, SMOOTH = "two-scale GP", "smooth GP"
ROUGH = "rough GP"
"""This candidate is always tried: the bands learn from it how much of a run is noise."""


@dataclass(frozen=True)
class Selection:
    blend: Blend
    weights: dict[str, float]
    errors: dict[str, float]
    """Each candidate's root mean square residual, on the runs that all were tried on."""
    note: str
    """Why the network was not judged, if so."""
    history: list[tuple[int, float]]
    """The loss of a network, if one is used."""
    folds: list[np.ndarray]
    """Those that `mean` covers."""
    mean: np.ndarray
    """The blend's prediction out of fold, laid out like `task.probe`."""
    rough: Member
    rough_mean: np.ndarray
    likeliest: Hyperparameters
    """The best single kernel for the whole field. It tells the bands what is near a run."""


def select(task: Task, workers: Workers) -> Selection:
    model, values = task.settings.model, task.probe.values
    task.prepare()
    makers = _gps(task)
    if model not in ("auto", "gp"):
        makers = {model: partial(variant, task, model), ROUGH: makers[ROUGH]}
    candidates: dict[str, Any] = dict(zip(makers, workers.run(list(makers.values())), strict=True))
    predictions = cross_validate(task, candidates, workers)
    weights = stack(values, predictions, task.noise) if model in ("auto", "gp") else {model: 1.0}
    rival, note = blended(weights, predictions), ""
    if model == "auto":
        note = "the GPs leave a network nothing to gain"
        if metrics.rms(rival - values) > UNBEATABLE:
            network = {"cvae_gprr": NetworkFitter(task, "cvae_gprr", rival)}
            try:
                predictions |= cross_validate(task, network, workers)
                candidates, weights, note = (
                    candidates | network,
                    stack(values, predictions, task.noise),
                    "",
                )
            except Hopeless:
                note = "the network was far behind halfway, and was stopped"

    finals = {name: candidates[name].finals() for name in weights}
    shares = [weights[name] / len(jobs) for name, jobs in finals.items() for _ in jobs]
    members = workers.run([job for jobs in finals.values() for job in jobs])
    # A costly candidate has been tried on few runs. If it is the minor part, the GPs' errors on the
    # others tell the bands more than they mislead them.
    costly = sum(weight for name, weight in weights.items() if candidates[name].costly) > 0.5
    mean = blended(weights, predictions)
    comparable = (TWO_SCALE, SMOOTH, ROUGH) if task.data.shared_points else (ROUGH,)
    kernels = [candidates[name].found[0] for name in comparable if name in candidates]
    everywhere = np.isfinite(sum(predictions.values()))
    return Selection(
        blend=Blend(*merged(members, shares)),
        weights=weights,
        errors={name: metrics.rms((x - values)[everywhere]) for name, x in predictions.items()},
        note=note,
        history=next(
            (h for name in weights if (h := getattr(candidates[name], "history", []))), []
        ),
        folds=folds(task, costly=costly),
        mean=mean if costly else np.where(np.isnan(mean), rival, mean),
        rough=candidates[ROUGH].finals()[0](),
        rough_mean=predictions[ROUGH],
        likeliest=min(kernels, key=lambda found: found.loss),
    )


def _gps(task: Task) -> dict[str, Callable[[], Candidate]]:
    """The slowest first."""
    rough, smooth = Form([1.5], flexible=False), Form([math.inf], flexible=False)
    if not task.data.shared_points:
        return {
            TWO_SCALE: partial(JointGP, task, Form([2.5], terms=2)),
            ROUGH: partial(JointGP, task, Form([1.5]), run_term=True),
        }
    return {
        "GP per mode": partial(ModalGP, task, Form(), by_mode=True),
        TWO_SCALE: partial(ModalGP, task, Form(terms=2)),
        SMOOTH: partial(ModalGP, task, smooth),
        ROUGH: partial(ModalGP, task, rough),
    }
