"""Fit one field: try the candidates on held-out snapshots, choose, fit to all, calibrate."""

import time

import numpy as np

from cvae_gprr.core import metrics
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.core.tree import Tree
from cvae_gprr.fitting.bands.calibration import calibrate
from cvae_gprr.fitting.fitters import Fitter, Task, fitter_for
from cvae_gprr.fitting.recipes import TunedRecipe
from cvae_gprr.fitting.validation import Trial, choose, mean_field_at, run_trial
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.field import FieldModel

UNBEATABLE = 1e-3
"""A held-out error, as a share of the field's deviation, that no network here gets below."""
EXAMPLE_POINTS = 4000


def fit_field(task: Task, scaler: Scaler, *, validate: bool) -> FieldModel:
    """The tuned recipe and `auto` hold snapshots out whatever `validate` says: they need to."""
    began = time.perf_counter()
    model, tuned = task.settings.model, isinstance(task.settings.recipe, TunedRecipe)
    summary: Tree = {}
    trial = None
    if model == "auto":
        model, summary["reason"], fitter, trial = _contest(task, scaler, variances=not tuned)
    else:
        fitter = fitter_for(task, model)
        if tuned or validate:
            trial = run_trial(task, fitter, variances=not tuned)
    predictor, bands = fitter.final(), None
    if trial is not None:
        std = trial.std
        if std is None:
            bands, std = calibrate(task, fitter, predictor, trial)
        summary["held_out"] = _held_out(task, scaler, trial, std)
        summary |= _deviations(task, scaler, bands)
    recovered = sum(task.checkpoint.recovered) if task.checkpoint else 0
    summary |= {
        "model": model,
        "rank": predictor.recognition.rank,
        "steps": fitter.history[-1][0] if fitter.history else 0,
        "seconds": time.perf_counter() - began + recovered,
        "history": np.array(fitter.history).reshape(-1, 2),
        "spectrum": task.decomposition.pod.spectrum[:500] * float(scaler.spread),
    }
    return FieldModel(scaler, predictor, bands, summary)


def _contest(task: Task, scaler: Scaler, *, variances: bool) -> tuple[str, str, Fitter, Trial]:
    fitters = {"gpr_rom": fitter_for(task, "gpr_rom")}
    trials = {"gpr_rom": run_trial(task, fitters["gpr_rom"], variances=variances)}
    error = float(np.sqrt(trials["gpr_rom"].squared_errors(task.data).mean()))
    if error < UNBEATABLE:
        model = "gpr_rom"
        reason = f"its held-out error is {error:.1e} of the field's deviation, beyond any network"
    else:
        fitters["cvae_gprr"] = fitter_for(task, "cvae_gprr")
        trials["cvae_gprr"] = run_trial(task, fitters["cvae_gprr"], variances=variances)
        model, reason = choose(task, trials["gpr_rom"], trials["cvae_gprr"], float(scaler.spread))
    return model, reason, fitters[model], trials[model]


def _deviations(task: Task, scaler: Scaler, bands: Bands | None) -> Tree:
    """Root mean square levels over the training snapshots, in the field's units."""
    if bands is None:
        variances = {"noise": task.noise}
    else:
        variances = {
            name: profile.by_point.mean() * profile.by_case(task.data.parameters).mean()
            for name, profile in (("noise", bands.noise), ("field_error", bands.field))
        }
    return {name: float(scaler.spread) * float(np.sqrt(v)) for name, v in variances.items()}


def _held_out(task: Task, scaler: Scaler, trial: Trial, std: np.ndarray) -> Tree:
    """Scores against the held-out readings, noise and all, and the best and the worst snapshot."""
    data, offset, spread = task.data.select(trial.rows), float(scaler.centre), float(scaler.spread)
    values, mean, baseline = (
        offset + spread * x for x in (data.values, trial.mean, mean_field_at(task, trial.rows))
    )
    residuals, std = values - mean, spread * std
    errors = np.nan_to_num(metrics.relative_errors(mean, values))
    cases = {}
    for name, i in (("best", int(errors.argmin())), ("worst", int(errors.argmax()))):
        shown = np.flatnonzero(np.isfinite(values[i]))
        shown = np.sort(np.random.default_rng(0).permutation(shown)[:EXAMPLE_POINTS])
        cases[name] = {
            "error": float(errors[i]),
            "scaled_parameters": data.parameters[i],
            "scaled_coordinates": data.points(i)[shown],
            "readings": np.stack([values[i], mean[i], std[i]])[:, shown],
        }
    # Smoothing the noise out of the mean field gains up to 1 / D, which is no skill.
    margin = 0.995 - min(2 / len(task.data.values), 0.2)
    return {
        "snapshots": len(values),
        "error": metrics.relative_error(mean, values),
        "mean_field_error": metrics.relative_error(baseline, values),
        "beats_mean_field": spread == 0
        or np.nanmean(residuals**2) < margin * np.nanmean((values - baseline) ** 2),
        "coverage": metrics.coverage(residuals, std),
        "calibration": metrics.coverage_curve(residuals, std),
        "cases": cases,
    }
