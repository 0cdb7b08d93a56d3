"""Fit one field: recognition first, then the likelihood."""

import time
from bisect import bisect_right
from functools import partial
from typing import Any

import numpy as np
import torch

from cvae_gprr.field import FieldModel
from cvae_gprr.likelihood.basis import PodBasis
from cvae_gprr.likelihood.network import DiscreteNetwork, PointwiseNetwork
from cvae_gprr.recipes import VARIANTS
from cvae_gprr.recognition.gp import fit_gaussian_processes
from cvae_gprr.recognition.pod import pod
from cvae_gprr.recognition.posterior import Encoder, FixedPosterior
from cvae_gprr.recognition.prior import NormalPrior
from cvae_gprr.training.batches import Observations, point_batches, snapshot_batches
from cvae_gprr.training.loop import Objective, Schedule, train
from cvae_gprr.training.losses import gaussian_nll


def fit_field(parameters: Any, coordinates: Any, values: Any, *, model: str, recipe: Any, n_pod: Any, pod_tolerance: Any, seed: int, device: Any, checkpoint: Any) -> FieldModel:
    began = time.perf_counter()
    variant = VARIANTS[model]
    offset, scale = float(values.mean()), float(values.std())
    values = (values - offset) / scale
    basis = pod(values, rank=None if n_pod == "auto" else n_pod, tolerance=pod_tolerance, max_rank=40)
    rank = len(basis.modes)
    latent_scale = float(basis.coefficients[:, 0].std())
    if variant.recognition == "gp":
        recognition = fit_gaussian_processes(parameters, torch.tensor(basis.coefficients / latent_scale))
    else:
        recognition = NormalPrior(rank=rank)
    summary = {"model": model, "rank": rank, "steps": 0, "history": np.empty((0, 2))}
    if variant.likelihood == "basis":
        likelihood = PodBasis.fit(coordinates.numpy(), values, basis, latent_scale)
        summary["seconds"] = time.perf_counter() - began
        return FieldModel(recognition, likelihood, offset, scale, 0, summary)
    hidden = [recipe.width] * recipe.depth
    inputs = rank + parameters.shape[1]
    torch.manual_seed(seed)
    if variant.likelihood == "discrete":
        likelihood, batches = DiscreteNetwork(inputs=inputs, hidden=hidden, points=coordinates), snapshot_batches
    else:
        likelihood, batches = PointwiseNetwork(inputs=inputs + coordinates.shape[1], hidden=hidden), point_batches
    if variant.recognition == "encoder":
        posterior = Encoder(torch.tensor(values), parameters, hidden, rank)
    else:
        posterior = FixedPosterior(recognition.mean(parameters), recognition.std(parameters))
    data = Observations(parameters.float(), coordinates.float()[None], torch.tensor(values).float())
    objective = Objective(posterior, likelihood, data, gaussian_nll)
    ends = recipe.stage_ends(values.size)
    seconds = time.perf_counter() - began
    state = train(
        objective,
        torch.optim.Adam(objective.parameters(), fused=True),
        partial(batches, data, recipe.batch_size),
        Schedule(ends[-1], lambda step: recipe.learning_rates[bisect_right(ends, step)]),
        seed=seed,
        checkpoint=checkpoint,
    )
    summary |= {"steps": state.step, "history": np.array(state.history), "seconds": seconds + state.seconds}
    return FieldModel(recognition, likelihood.requires_grad_(False), offset, scale, recipe.draws, summary)
