"""The tuned recipe's mean: try the candidates, weigh them, and fit the useful ones to all runs."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from cvae_gprr.core import metrics
from cvae_gprr.fitting.candidates import cheap, costly
from cvae_gprr.fitting.gp.hyperparameters import Hyperparameters
from cvae_gprr.fitting.gp.joint import thins
from cvae_gprr.fitting.gp.modal import merged
from cvae_gprr.fitting.jobs import Workers
from cvae_gprr.fitting.stacking import blended, stack
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.training.stopping import Hopeless
from cvae_gprr.fitting.validation import cross_validate, folds, parts_of
from cvae_gprr.fitting.variants import variant
from cvae_gprr.model.form import Blend, Member

UNBEATABLE = 1e-3
"""A typical run's error, as a share of the field's deviation, that no network here gets below.
One may still beat a GP that left most readings out."""
DOMINANT = 0.9
"""A network that has this much of the weight leaves no room for the next."""


@dataclass(frozen=True)
class Selection:
    blend: Blend
    weights: dict[str, float]
    errors: dict[str, float]
    """Each candidate's root mean square residual, on the runs that all were tried on."""
    predictions: dict[str, np.ndarray]
    """Each candidate's, out of fold."""
    note: str
    """Why the network was not judged, if so."""
    history: list[tuple[int, float]]
    """The loss of a network, if one is used."""
    folds: list[np.ndarray]
    """Those that `mean` covers."""
    mean: np.ndarray
    """Each run as `task.judged` gives it, from fits and weights in which it had no part."""
    rough: Member
    rough_mean: np.ndarray
    likeliest: Hyperparameters
    """The best single kernel for the whole field. It tells the bands what is near a run."""


def select(task: Task, workers: Workers) -> Selection:
    model, values = task.settings.model, task.probe.values
    task.prepare()
    candidates: dict[str, Any] = cheap(task)
    rough = list(candidates)[-1]
    if model not in ("auto", "gp"):
        candidates = {model: variant(task, model), rough: candidates[rough]}
    predictions = cross_validate(task, candidates, workers)

    def weighed(rivals: dict[str, np.ndarray], left_out: Any = ()) -> dict[str, float]:
        if model not in ("auto", "gp"):
            return {model: 1.0}
        return stack(values, {n: task.at_probe(x) for n, x in rivals.items()}, task.noise, left_out)

    first, note = dict(predictions), ""
    weights = weighed(predictions)
    for name, make in costly(task).items() if model == "auto" else ():
        rival = task.at_probe(blended(weights, predictions))
        if metrics.typical(rival - values) <= UNBEATABLE and not thins(task.data):
            note = "the others leave a network nothing to gain"
            break
        if any(candidates[one].costly and share > DOMINANT for one, share in weights.items()):
            break
        try:
            predictions |= cross_validate(task, network := {name: make(rival)}, workers)
            candidates, weights = candidates | network, weighed(predictions)
        except Hopeless as reason:
            note = str(reason)

    comparable = [name for name, one in candidates.items() if getattr(one, "comparable", False)]
    wanted = dict.fromkeys([*weights, *comparable])
    jobs = [(name, job) for name in wanted for job in candidates[name].finals()]
    names, members = [name for name, _ in jobs], workers.run([job for _, job in jobs])
    used = [i for i, name in enumerate(names) if name in weights]
    shares = [weights[names[i]] / names.count(names[i]) for i in used]
    # A costly candidate has been tried on few runs. If it is the minor part, the GPs' errors on the
    # others tell the bands more than they mislead them.
    major = sum(weight for name, weight in weights.items() if candidates[name].costly) > 0.5
    judged, mean = folds(task, costly=major), np.full_like(predictions[rough], np.nan)
    rows = np.concatenate(judged)
    for part in (rows[mask] for mask in parts_of(task.groups[rows])):
        for rivals in (predictions, first):
            if len(todo := part[np.isnan(mean[part]).all(1)]):
                mean[todo] = blended(weighed(rivals, part), {n: x[todo] for n, x in rivals.items()})
    everywhere = np.isfinite(sum(map(task.at_probe, predictions.values())))
    return Selection(
        blend=Blend(*merged([members[i] for i in used], shares)),
        weights=weights,
        errors={
            name: metrics.rms((task.at_probe(x) - values)[everywhere])
            for name, x in predictions.items()
        },
        predictions=predictions,
        note=note,
        history=next(
            (h for name in weights if (h := getattr(candidates[name], "history", []))), []
        ),
        folds=judged,
        mean=mean,
        rough=members[names.index(rough)],
        rough_mean=task.at_probe(predictions[rough]),
        likeliest=min(
            (candidates[name].found[0] for name in comparable),
            key=lambda found: found.loss,
        ),
    )
