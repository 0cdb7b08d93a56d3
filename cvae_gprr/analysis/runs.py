"""The parameters of the training runs, as far as a model has kept them."""

import numpy as np

from cvae_gprr.model import words
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.gp import GaussianProcesses
from cvae_gprr.model.model import Model


def training_runs(model: Model) -> np.ndarray:
    """(D, d), without repeats. Empty for a model that has neither GPs nor bands."""
    tables = [restored(model, _inputs(field)) for field in model.fields.values()]
    return np.unique(np.vstack(tables), axis=0)


def restored(model: Model, scaled: np.ndarray) -> np.ndarray:
    """Standardised columns (D, columns) as parameters (D, d)."""
    rows = model.parameter_scaler.restore(scaled) if len(scaled) else scaled
    cases = [words.decode(row, model.parameter_names, model.levels) for row in rows]
    return np.reshape(cases, (-1, len(model.parameter_names)))


def _inputs(field: FieldModel) -> np.ndarray:
    if isinstance(field.bands, Bands):
        return field.bands.novelty.inputs.numpy()
    if isinstance(recognition := getattr(field.predictor, "recognition", None), GaussianProcesses):
        return recognition.inputs.numpy()
    if field.bands is not None:
        return field.bands.field.log_factor.inputs.numpy()
    return np.empty((0, 0))
