"""Fit one field: by the paper's method, or by the tuned recipe's candidates and bands."""

import threading
import time
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from cvae_gprr.core import metrics
from cvae_gprr.core.between import Interpolation
from cvae_gprr.core.devices import thread_limit
from cvae_gprr.core.records import Summary
from cvae_gprr.core.scaling import FieldData, Scaler, standard_order
from cvae_gprr.fitting.bands.calibration import calibrate
from cvae_gprr.fitting.examples import examples
from cvae_gprr.fitting.fidelity.recursion import fit_cheaper, help_of
from cvae_gprr.fitting.jobs import Workers, idle_cores
from cvae_gprr.fitting.outliers import without_outliers
from cvae_gprr.fitting.recipes import VARIANTS, Settings, TunedRecipe
from cvae_gprr.fitting.reduction import compact
from cvae_gprr.fitting.scale import prefers_logarithm
from cvae_gprr.fitting.scores import held_out
from cvae_gprr.fitting.selection import Selection, select
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.fitting.training.helpers import trainer
from cvae_gprr.fitting.validation import folds
from cvae_gprr.fitting.variants import variant
from cvae_gprr.model.field import FieldModel, Nodes
from cvae_gprr.model.form import Function, Sites, at_readings
from cvae_gprr.model.predictor import Predictor

SIGNAL_MODES = 32
LEAST_HELPED_STEPS, MOST_HELPED_VALUES = 500, 20_000_000
"""A helper process takes seconds to start, and holds its own copies of the data."""


def fit_field(
    name: str,
    data: FieldData,
    settings: Settings,
    device: torch.device,
    checkpoint: Checkpoint | None,
    *,
    scale: str,
    validate: bool,
    points: np.ndarray,
) -> FieldModel:
    """`data` has standardised parameters and coordinates, and values in the field's units.

    `points` are the model's, in the user's units.
    """
    began, left_out = time.perf_counter(), None
    tuned, workers = settings.tuned, Workers(idle_cores(device), threading.Event())
    # The tuned recipe's operations are too small to share out, so whole jobs get a core each.
    with thread_limit(1 if tuned else None):
        data = standard_order(data)
        log = scale == "log"
        if scale == "auto" and tuned:
            log = prefers_logarithm(Task(name, data, settings), workers)
        data = replace(data, values=np.log(data.values)) if log else data
        kept = examples(data)
        if tuned and settings.robust:
            data, left_out = without_outliers(data, sampled=settings.sampled)
        scaler = Scaler.of_field(data.values)
        data = replace(data, values=scaler.standardise(data.values))
        task = Task(name, data, settings, device, checkpoint, workers.stop)
        if tuned:
            fitted = _tuned(task, scaler, log, workers)
        else:
            fitted = _as_in_the_paper(task, scaler, log, validate=validate)
    # The paper's networks take the coordinates as they come, and `discrete` takes no others.
    if data.nodes is not None and (
        settings.model != "discrete" if tuned else fitted.summary.model == "gpr_rom"
    ):
        fitted.nodes = _nodes(data.nodes, task.modes.signal, points)
    fitted.summary = replace(
        fitted.summary,
        examples=kept,
        left_out=left_out,
        seconds=time.perf_counter() - began + sum(checkpoint.recovered if checkpoint else []),
        spectrum=task.modes.pod.spectrum[:500] * float(scaler.spread),
    )
    return fitted


def _nodes(read: np.ndarray, signal: np.ndarray, points: np.ndarray) -> Nodes:
    rows = np.full(len(points), -1, np.int32)
    rows[read] = np.arange(len(read))
    signal = np.where(rows[:, None] < 0, np.nan, signal[rows, :SIGNAL_MODES])
    return Nodes(rows, Interpolation.of(points, signal).signal)


def _selected(workers: Workers, task: Task) -> Selection:
    with trainer(_helpers(task, workers.count)) as task.train:
        return select(task, workers)


def _tuned(task: Task, scaler: Scaler, log: bool, workers: Workers) -> FieldModel:
    task.cheaper = fit_cheaper(task, task.data.cheaper, log, partial(_selected, workers))
    chosen, spread = _selected(workers, task), float(scaler.spread)
    bands, parts, std = calibrate(task, chosen)
    rows, weights = np.concatenate(chosen.folds), chosen.weights
    families = dict.fromkeys("gp" if "GP" in name else name for name in weights)
    first, mean = chosen.blend.members[0], task.at_probe(chosen.mean)[rows]
    alone = ", ".join(
        f"{name} {weights.get(name, 0):.0%} (alone: rms {spread * error:.4g})"
        for name, error in sorted(chosen.errors.items(), key=lambda item: item[1])
    )
    reason = f"these weights gave the least error on held-out runs: {alone}; {chosen.note}"
    summary = Summary(
        model=" + ".join(families),
        rank=first.recognition.rank if isinstance(first, Predictor) else 0,
        reason="" if task.settings.model in VARIANTS else reason.rstrip("; "),
        history=np.reshape(chosen.history, (-1, 2)),
        held_out=held_out(task, scaler, rows, mean, std, log=log, white=parts.white),
        noise=spread * float(np.sqrt(parts.white + parts.run)),
        run_noise=spread * float(np.sqrt(parts.run)),
        field_error=spread * float(np.sqrt(parts.field)),
    )
    predictor = chosen.blend if task.data.inputs else compact(task, chosen.blend, bands)
    helped = None if task.data.ties is None else help_of(task, chosen, scaler, log)
    return FieldModel(scaler, predictor, bands, summary, log, cheaper=helped)


def _helpers(task: Task, cores: int) -> int:
    model, recipe, size = task.settings.model, task.settings.recipe, task.data.values.size
    if not isinstance(recipe, TunedRecipe) or model in ("gp", "gpr_rom"):
        return 0
    steps = recipe.step_count(len(task.data.values), size, task.noise)
    worth = size <= MOST_HELPED_VALUES and steps >= LEAST_HELPED_STEPS
    return min(cores, len(folds(task, costly=True))) - 1 if worth else 0


def _as_in_the_paper(task: Task, scaler: Scaler, log: bool, *, validate: bool) -> FieldModel:
    """One variant with its own variances. `auto` takes the better of two on one fold."""
    model, spread = task.settings.model, float(scaler.spread)
    names = ["gpr_rom", "cvae_gprr"] if model == "auto" else [model]
    fitters = {name: variant(task, name) for name in names}
    summary = Summary()
    if validate or model == "auto":
        rows = folds(task, costly=True)[0]
        trials, held = (
            {n: next(f.trials([rows])) for n, f in fitters.items()},
            task.probe.select(rows),
        )
        moments = {
            name: at_readings(partial(_moments, trial), held) for name, trial in trials.items()
        }
        errors = {name: spread * metrics.rms(m[0] - held.values) for name, m in moments.items()}
        model = min(errors, key=errors.__getitem__)
        mean, *variances = moments[model]
        summary.held_out = held_out(
            task, scaler, rows, mean, np.sqrt(sum(variances)), log=log, white=task.noise
        )
        summary.noise = spread * float(np.sqrt(task.noise))
        if len(errors) > 1:
            figures = " against ".join(f"{x:.4g}" for x in sorted(errors.values()))
            summary.reason = f"its error on {len(rows)} held-out snapshots is lower: rms {figures}"
    predictor = fitters[model].finals()[0]()
    history = getattr(fitters[model], "history", [])
    summary.model, summary.rank = model, predictor.recognition.rank
    summary.history = np.reshape(history, (-1, 2))
    return FieldModel(scaler, predictor, None, summary, log)


def _moments(predictor: Predictor, sites: Sites) -> Function:
    return predictor.moments(replace(sites, draws=min(predictor.draws, 16)))
