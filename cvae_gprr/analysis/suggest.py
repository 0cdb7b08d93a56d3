"""The runs that would lower a surrogate's error most.

Each is the candidate that most reduces a GP's posterior variance, averaged over the parameters
(Cohn's criterion), given the runs so far and those chosen before it. A GP's variance does not know
where a problem is hard, so it is weighted by how far the nearby held-out runs exceeded theirs.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import torch
from scipy.spatial import KDTree
from scipy.stats import qmc

from cvae_gprr.analysis.runs import training_runs
from cvae_gprr.analysis.space import Range, Space, space_of
from cvae_gprr.core import checks, limits
from cvae_gprr.core.devices import plain_torch
from cvae_gprr.core.errors import InputError, warn_caller
from cvae_gprr.core.interpolation import nearest
from cvae_gprr.core.progress import progress
from cvae_gprr.core.scaling import subset
from cvae_gprr.model import words
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.covariates import Novelty, nearby_weights
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.kernel import Kernel
from cvae_gprr.model.model import Model

CANDIDATES, MOST_RUNS = 2048, 1000
MOST_FIELDS = 6
"""Those with the largest errors decide. Each needs a matrix over the candidates."""


@dataclass
class Doubt:
    """About one field, over the candidates."""

    covariance: np.ndarray
    weights: np.ndarray
    nugget: float

    def gains(self) -> np.ndarray:
        explained = np.einsum("i,ij,ij->j", self.weights, self.covariance, self.covariance)
        return explained / (self.covariance.diagonal().clip(0) + self.nugget)

    def observe(self, row: int) -> None:
        column = self.covariance[row].copy()
        self.covariance -= np.outer(column, column / (max(column[row], 0) + self.nugget))


@plain_torch()
def suggest(model: Model, space: Space, count: int, seed: int) -> pd.DataFrame:
    checks.whole("count", count, 1)
    limits.check_count("runs at once", count, MOST_RUNS)
    runs = training_runs(model)
    cases, whole = _candidates(space, runs, seed)
    scaled = _scaled(model, cases)
    distances = KDTree(_scaled(model, runs)).query(scaled)[0] if len(runs) else np.ones(len(cases))
    if (available := distances > 1e-6).sum() < count:
        raise InputError(
            f"Only {available.sum():,} new runs lie within these bounds, not {count:,}. A "
            "parameter that was a whole number in every run stays one."
        )
    fields = sorted(model.fields.values(), key=_error, reverse=True)[:MOST_FIELDS]
    if not isinstance(fields[0].bands, Bands):
        lacks = "its held-out errors" if len(runs) else "its runs, which these may repeat"
        warn_caller(
            f"This model does not keep {lacks}. Refit it with this version and the default recipe "
            "for better suggestions.",
            UserWarning,
        )
    doubts, chosen = [_doubt(model, field, runs, scaled) for field in fields], []
    for _ in progress(range(count), "Choosing runs"):
        gains = sum(doubt.gains() for doubt in doubts)
        chosen.append(row := int(np.where(available, gains, -1).argmax()))
        available[row] = False
        for doubt in doubts:
            doubt.observe(row)
    return space.table(cases[chosen]).astype(dict.fromkeys(whole, int))


def _candidates(space: Space, runs: np.ndarray, seed: int) -> tuple[np.ndarray, list[str]]:
    """Distinct cases that fill the space, and the parameters that are whole numbers."""
    cases, whole = space.cases(qmc.Sobol(len(space.free), rng=seed).random(CANDIDATES)), []
    for axis, column, seen in zip(space.axes, cases.T, runs.T, strict=True):
        if isinstance(axis, Range) and _are_whole(seen):
            low, high = np.ceil(axis.low), np.floor(axis.high)
            if -1e15 < low <= high < 1e15:
                column[:] = column.round().clip(low, high)
                whole.append(axis.name)
    return np.unique(cases, axis=0), whole


def _are_whole(values: np.ndarray) -> bool:
    """A model keeps its runs to about 1e-8 of their deviation."""
    return len(values) > 0 and abs(values - values.round()).max() <= 1e-7 * values.std()


def _scaled(model: Model, cases: np.ndarray) -> np.ndarray:
    columns = words.encode(torch.tensor(cases), model.parameter_names, model.levels)
    return model.parameter_scaler(columns).numpy()


def _error(field: FieldModel) -> float:
    return field.summary.get("field_error", 0.0) * float(field.scaler.gain)


def _doubt(model: Model, field: FieldModel, runs: np.ndarray, scaled: np.ndarray) -> Doubt:
    bands = field.bands
    gp = bands.novelty if isinstance(bands, Bands) else _plain_gp(model, runs)
    eye, candidates = torch.eye(len(gp.inputs), dtype=torch.float64), torch.tensor(scaled)
    root = torch.linalg.cholesky(gp.kernel(gp.inputs, gp.inputs) + gp.nugget * eye)
    cross = torch.linalg.solve_triangular(root, gp.kernel(gp.inputs, candidates), upper=False)
    covariance = (gp.kernel(candidates, candidates) - cross.T @ cross).numpy()
    if not isinstance(bands, Bands):
        weights = np.ones(len(scaled)) if bands is None else bands.field.by_case(scaled)
        return Doubt(covariance, weights, gp.nugget)

    judged, left_out = bands.judged.numpy(), 1 / torch.cholesky_inverse(root).diagonal().numpy()
    own = nearest(gp.places(gp.inputs.numpy()), judged, 1)[1][:, 0]
    excess = np.sqrt(bands.field.sizes.exp().numpy() / left_out[own])
    around, nearness = nearby_weights(judged, gp.places(scaled), bands.softness)
    return Doubt(covariance, np.average(excess[around], 1, nearness) ** 2, gp.nugget)


def _plain_gp(model: Model, runs: np.ndarray) -> Novelty:
    """One that takes all parameters as equally important, and so spreads the runs evenly."""
    scaler, axes = model.parameter_scaler, space_of(model).axes
    owners = [axes[i] for i, _ in words.columns(model.parameter_names, model.levels)]
    bends = [np.log(a.high / a.low) if isinstance(a, Range) and a.log else 0.0 for a in owners]
    low, high = scaler(scaler.low), scaler(scaler.high)
    kernel = Kernel(
        low=low,
        span=torch.where(high > low, high - low, 1),
        bends=low.new_tensor(bends),
        rates=low.new_full((1, len(low)), 3 / len(low) ** 0.5),
        amplitudes=low.new_ones(1),
        trend=0.0,
        smoothness=1.5,
    )
    inputs = _scaled(model, runs[subset(len(runs), CANDIDATES)])
    return Novelty(kernel=kernel, inputs=torch.tensor(inputs), nugget=1e-6)
