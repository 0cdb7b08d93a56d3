"""What each recipe feeds the training loop.

Under the tuned recipe, a batch is 64 snapshots at the same 32 or 64 points, so that each is encoded
once. Points are drawn more often where the field is steep, and weighted back. The loss is the
squared error in units of the noise, balanced between snapshots, with a Gaussian prior on the
weights that acts more on fewer or noisier data. SOAP runs for 500 to 6,000 steps, with warm-up and
linear decay. Without its clipping, one large snapshot can stall training. The `discrete` likelihood
and the `cvae` encoder and prior keep their ReLU layers.
"""

from bisect import bisect_right
from functools import partial

import numpy as np
import torch
from torch import nn

from cvae_gprr.fitting.recipes import PaperRecipe, TunedRecipe
from cvae_gprr.fitting.training.batches import (
    Observations,
    grid_batches,
    point_batches,
    snapshot_batches,
)
from cvae_gprr.fitting.training.loop import Plan
from cvae_gprr.fitting.training.losses import BalancedSquares, Objective, gaussian_nll
from cvae_gprr.fitting.training.soap import Soap
from cvae_gprr.fitting.training.weights import Trainable
from cvae_gprr.model.network import DiscreteNetwork

WARM_UP_STEPS = 100
LEAST_NOISE = 1e-6
"""The tuned loss is in units of the noise variance, so clean data need a floor."""


def paper(
    recipe: PaperRecipe, posterior: nn.Module, likelihood: Trainable, data: Observations
) -> Plan:
    objective = Objective(posterior, likelihood, data, gaussian_nll)
    batches = snapshot_batches if isinstance(likelihood.part, DiscreteNetwork) else point_batches
    ends = recipe.stage_ends(objective.observations)
    return Plan(
        objective=objective,
        optimizer=torch.optim.Adam(objective.parameters(), fused=True),
        batches=partial(batches, data, recipe.batch_size),
        steps=ends[-1],
        learning_rate=lambda step: recipe.learning_rates[bisect_right(ends, step)],
    )


def tuned(
    recipe: TunedRecipe,
    posterior: nn.Module,
    likelihood: Trainable,
    data: Observations,
    *,
    noise: float,
    density: np.ndarray,
    length: float,
    rate: float,
) -> Plan:
    """Maximum a posteriori weights. `length` and `rate` scale the steps and the learning rate."""
    loss = BalancedSquares(len(data.values), max(noise, LEAST_NOISE)).to(data.values.device)
    objective = Objective(posterior, likelihood, data, loss)
    trial = recipe.step_count(len(data.values), objective.observations, noise)
    steps = max(1, round(length * trial))
    warm_up, peak = min(WARM_UP_STEPS, steps / 5), rate * recipe.learning_rate
    if isinstance(likelihood.part, DiscreteNetwork):
        batches = partial(snapshot_batches, data, recipe.batch_snapshots)
    else:
        batches = partial(grid_batches, data, recipe.batch_shape(noise), density)
    return Plan(
        objective=objective,
        optimizer=Soap(
            objective.parameters(), penalty=recipe.weight_prior / objective.observations
        ),
        batches=batches,
        steps=steps,
        learning_rate=lambda step: peak * min((step + 1) / warm_up, 1 - step / steps),
    )
