"""What a model has kept of its training runs, in the user's units."""

from typing import NamedTuple

import numpy as np

from cvae_gprr.analysis.space import Range, space_of
from cvae_gprr.core.scaling import subset
from cvae_gprr.fitting.region import fit_region
from cvae_gprr.model import words
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.bands_v1 import TwinBands
from cvae_gprr.model.covariates import Novelty
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.gp import GaussianProcesses
from cvae_gprr.model.kernel import Kernel
from cvae_gprr.model.model import Model
from cvae_gprr.model.region import Region

MOST_INPUTS = 2048


class HeldOut(NamedTuple):
    """A run's readings less the prediction that was made without it."""

    case: np.ndarray
    points: np.ndarray
    residuals: np.ndarray
    stds: np.ndarray


def held_out(model: Model, name: str) -> list[HeldOut]:
    """None are kept in version 1 files, or under the paper's recipe."""
    field, runs = model.fields[name], []
    if not isinstance(field.bands, Bands):
        return []
    stored, spread = field.bands.residuals, float(field.scaler.spread)
    points = model.coordinate_scaler.restore(stored.coordinates)
    for i, case in enumerate(restored(model, stored.cases)):
        values, stds = (spread * x[i].astype(float) for x in (stored.values, stored.stds))
        if (seen := np.isfinite(values) & (stds > 0)).any():
            own = points if points.ndim == 2 else points[i]
            runs.append(HeldOut(case, own[seen], values[seen], stds[seen]))
    return runs


def region_of(model: Model) -> Region:
    """For a file that has none, that of the runs which its fields keep."""
    if model.region is not None:
        return model.region
    runs, fields = training_runs(model), model.fields.values()
    none = runs[:0]
    left_out = [f.summary.left_out.runs for f in fields if f.summary.left_out]
    bad = np.unique(np.vstack([none, *(restored(model, x) for x in left_out)]), axis=0)
    return fit_region(np.vstack([runs, bad]), none, bad, model.parameter_names, model.levels)


def training_runs(model: Model) -> np.ndarray:
    """(D, d), without repeats. Empty for an old model that has neither GPs nor bands."""
    if model.region is not None:
        return np.unique(model.region.runs, axis=0)
    tables = [restored(model, _inputs(field)) for field in model.fields.values()]
    return np.unique(np.vstack(tables), axis=0)


def restored(model: Model, scaled: np.ndarray) -> np.ndarray:
    """Standardised columns (D, columns) as parameters (D, d)."""
    rows = model.parameter_scaler.restore(scaled) if len(scaled) else scaled
    cases = [words.decode(row, model.parameter_names, model.levels) for row in rows]
    return np.reshape(cases, (-1, len(model.parameter_names)))


def error_of(field: FieldModel) -> float:
    """As a share of the field's deviation."""
    return (field.summary.field_error or 0.0) * float(field.scaler.gain)


def novelty_of(model: Model, field: FieldModel) -> Novelty:
    """The bands' GP or, without one, a GP that takes all parameters as equally important."""
    if isinstance(field.bands, Bands):
        return field.bands.novelty
    scaler, axes, runs = model.parameter_scaler, space_of(model).axes, training_runs(model)
    owners = [axes[i] for i, _ in words.columns(model.parameter_names, model.levels)]
    bends = [np.log(a.high / a.low) if isinstance(a, Range) and a.log else 0.0 for a in owners]
    low, high = scaler(scaler.low), scaler(scaler.high)
    kernel = Kernel(
        low=low,
        span=np.where(high > low, high - low, 1),
        bends=np.array(bends) * (scaler.knees == 0),  # Or the scaler has bent it already.
        rates=np.full((1, len(low)), 3 / len(low) ** 0.5),
        amplitudes=np.ones(1),
        trend=0.0,
        smoothness=1.5,
    )
    inputs = model.scaled(runs[subset(len(runs), MOST_INPUTS)])
    return Novelty(kernel=kernel, inputs=inputs, nugget=1e-6)


def _inputs(field: FieldModel) -> np.ndarray:
    if isinstance(field.bands, Bands):
        return field.bands.novelty.inputs
    if isinstance(recognition := getattr(field.predictor, "recognition", None), GaussianProcesses):
        return recognition.inputs
    if isinstance(field.bands, TwinBands):
        return field.bands.field.log_factor.inputs
    return np.empty((0, 0))
