"""What a record keeps for the paper's figures, so that they can be drawn without the model."""

import numpy as np

from cvae_gprr.core.prediction import Prediction
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.model.basis import PodBasis
from cvae_gprr.model.model import Model
from cvae_gprr.model.predictor import Predictor
from cvae_gprr.problems import datasets
from cvae_gprr.study.config import RunConfig


def figure_arrays(
    config: RunConfig,
    dataset: datasets.Dataset,
    observed: Snapshots,
    model: Model,
    prediction: Prediction,
) -> dict[str, np.ndarray]:
    """`prediction` is that of the data set's pictured cases."""
    arrays = {
        "parameters": dataset.pictured.parameters,
        "mean": prediction.mean.astype(np.float32),
        "std": prediction.std.astype(np.float32),
    }
    if config.data.name == "morlet" and config.settings.model == "gpr_rom":
        arrays |= _first_latent(model, dataset, observed.values[..., 0])
    return arrays


def _first_latent(
    model: Model, dataset: datasets.Dataset, noisy: np.ndarray
) -> dict[str, np.ndarray]:
    """For the paper's Figure 3.3: the first latent of the Morlet snapshots with n = 3."""
    field = model.fields["u"]
    assert isinstance(field.predictor, Predictor)
    assert isinstance(field.predictor.likelihood, PodBasis)
    table = field.predictor.likelihood.table
    spread, length = float(field.scaler.spread), np.linalg.norm(table[:, 2])
    mean, mode = float(field.scaler.centre) + spread * table[:, 0], table[:, 2] / length
    pool = dataset.on_coarse_grid(dataset.pool.select(slice(len(noisy))))
    rows = np.flatnonzero(pool.parameters[:, 1] == 3)
    rows = rows[np.argsort(pool.parameters[rows, 0])]
    inputs, gps = (
        model.parameter_scaler(pool.parameters[rows]),
        field.predictor.recognition,
    )
    return {
        "latent_f": pool.parameters[rows, 0],
        "latent_observed": (noisy[rows] - mean) @ mode,
        "latent_true": (pool.values[rows, :, 0] - mean) @ mode,
        "latent_mean": spread * length * gps.mean(inputs)[:, 0],
        "latent_std": spread * length * gps.std(inputs)[:, 0],
    }
