"""Fit one field: by the paper's method, or by the tuned recipe's candidates and bands."""

import time

import numpy as np
import torch

from cvae_gprr.core import metrics
from cvae_gprr.core.devices import thread_limit
from cvae_gprr.core.scaling import FieldData, Scaler, standard_order
from cvae_gprr.core.tree import Tree
from cvae_gprr.fitting.bands.calibration import calibrate
from cvae_gprr.fitting.examples import examples
from cvae_gprr.fitting.jobs import Workers, idle_cores
from cvae_gprr.fitting.outliers import without_outliers
from cvae_gprr.fitting.recipes import MODELS, Settings, TunedRecipe
from cvae_gprr.fitting.scores import held_out
from cvae_gprr.fitting.selection import select
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.fitting.training.helpers import trainer
from cvae_gprr.fitting.validation import folds
from cvae_gprr.fitting.variants import variant
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.predictor import Predictor

LEAST_HELPED_STEPS, MOST_HELPED_VALUES = 1000, 20_000_000
"""A helper process takes seconds to start, and holds its own copies of the data."""


def fit_field(
    name: str,
    data: FieldData,
    settings: Settings,
    device: torch.device,
    checkpoint: Checkpoint | None,
    *,
    validate: bool,
) -> FieldModel:
    """`data` has standardised parameters and coordinates, and values in the field's units."""
    began, summary = time.perf_counter(), {}
    tuned = isinstance(settings.recipe, TunedRecipe) or settings.model == "gp"
    cores = idle_cores(device)
    # The tuned recipe's operations are too small to share out, so whole jobs get a core each.
    with thread_limit(1 if tuned else None):
        data = standard_order(data)
        summary["examples"] = examples(data)
        if tuned and settings.robust:
            data, summary["left_out"] = without_outliers(data)
        scaler = Scaler.fit(data.values[..., None])
        data = FieldData(data.parameters, data.coordinates, scaler.standardise(data.values))
        task = Task(name, data, settings, device, checkpoint)
        if tuned:
            fitted = _tuned(task, scaler, Workers(cores, task.stop))
        else:
            fitted = _as_in_the_paper(task, scaler, validate=validate)
    history = fitted.summary["history"]
    fitted.summary |= summary | {
        "steps": history[-1][0] if history else 0,
        "history": np.array(history).reshape(-1, 2),
        "seconds": time.perf_counter() - began + sum(checkpoint.recovered if checkpoint else []),
        "spectrum": task.modes.pod.spectrum[:500] * float(scaler.spread),
    }
    return fitted


def _tuned(task: Task, scaler: Scaler, workers: Workers) -> FieldModel:
    with trainer(_helpers(task, workers.count)) as task.train:
        chosen, spread = select(task, workers), float(scaler.spread)
    bands, parts, std = calibrate(task, chosen)
    rows, weights = np.concatenate(chosen.folds), chosen.weights
    families = dict.fromkeys(name if name in MODELS else "gp" for name in weights)
    first = chosen.blend.members[0]
    summary: Tree = {
        "model": " + ".join(families),
        "rank": first.recognition.rank if isinstance(first, Predictor) else 0,
        "history": chosen.history,
        "held_out": held_out(task, scaler, rows, chosen.mean[rows], std),
        "noise": spread * float(np.sqrt(parts.white + parts.run)),
        "run_noise": spread * float(np.sqrt(parts.run)),
        "field_error": spread * float(np.sqrt(parts.field)),
    }
    if task.settings.model in ("auto", "gp"):
        summary["reason"] = (
            "these weights gave the least error on held-out runs: "
            + ", ".join(
                f"{name} {weights.get(name, 0):.0%} (alone: rms {spread * error:.4g})"
                for name, error in sorted(chosen.errors.items(), key=lambda item: item[1])
            )
            + (chosen.note and f"; {chosen.note}")
        )
    if isinstance(first, Predictor) and len(chosen.blend.members) == 1:
        return FieldModel(scaler, first, bands, summary)
    return FieldModel(scaler, chosen.blend, bands, summary)


def _helpers(task: Task, cores: int) -> int:
    model, recipe, size = task.settings.model, task.settings.recipe, task.data.values.size
    if not isinstance(recipe, TunedRecipe) or model in ("gp", "gpr_rom"):
        return 0
    worth = size <= MOST_HELPED_VALUES and recipe.step_count(size, task.noise) >= LEAST_HELPED_STEPS
    return min(cores, len(folds(task, costly=True))) - 1 if worth else 0


def _as_in_the_paper(task: Task, scaler: Scaler, *, validate: bool) -> FieldModel:
    """One variant with its own variances. `auto` takes the better of two on one fold."""
    model, spread = task.settings.model, float(scaler.spread)
    names = ["gpr_rom", "cvae_gprr"] if model == "auto" else [model]
    fitters = {name: variant(task, name) for name in names}
    summary: Tree = {}
    if validate or model == "auto":
        rows = folds(task, costly=True)[0]
        kept, held = np.setdiff1d(np.arange(len(task.runs)), rows), task.probe.select(rows)
        moments = {n: f.trial(kept).moments_at(held, variances=True) for n, f in fitters.items()}
        errors = {name: spread * metrics.rms(m[0] - held.values) for name, m in moments.items()}
        model = min(errors, key=errors.__getitem__)
        mean, *variances = moments[model]
        summary["held_out"] = held_out(task, scaler, rows, mean, np.sqrt(sum(variances)))
        summary["noise"] = spread * float(np.sqrt(task.noise))
        if len(errors) > 1:
            figures = " against ".join(f"{x:.4g}" for x in sorted(errors.values()))
            summary["reason"] = (
                f"its error on {len(rows)} held-out snapshots is lower: rms {figures}"
            )
    predictor = fitters[model].finals()[0]()
    history = getattr(fitters[model], "history", [])
    summary |= {"model": model, "rank": predictor.recognition.rank, "history": history}
    return FieldModel(scaler, predictor, None, summary)
