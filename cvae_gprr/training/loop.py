"""The training loop of every variant and recipe."""

import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import torch
from torch import nn
from tqdm import tqdm

from cvae_gprr.errors import ConvergenceError
from cvae_gprr.training.batches import Batch, Observations
from cvae_gprr.training.checkpoint import Checkpoint, TrainingState

# The paper's interval. The device is synchronised once per entry of the history.
LOG_EVERY = 200


class Objective(nn.Module):
    """The negative ELBO per observation, from one draw of the latents per row of a batch."""

    def __init__(
        self,
        posterior: nn.Module,
        likelihood: nn.Module,
        data: Observations,
        loss: Callable[..., torch.Tensor],
    ) -> None:
        super().__init__()
        self.posterior, self.likelihood, self.data, self.loss = posterior, likelihood, data, loss
        self.points_per_snapshot = int(data.values.isfinite().sum()) / len(data.values)

    def forward(self, batch: Batch, generator: torch.Generator) -> torch.Tensor:
        mean, std, divergence = self.posterior(batch.rows)
        noise = torch.randn(mean.shape, generator=generator, device=mean.device)
        parameters = self.data.parameters.index_select(0, batch.rows)
        moments = self.likelihood(torch.addcmul(mean, std, noise), parameters, batch.sites)
        losses = self.loss(*moments, batch.values)
        if batch.observed is None:
            loss = losses.mean()
        else:
            loss = (losses * batch.observed).sum() / batch.observed.sum().clamp(min=1)
        return loss if divergence is None else loss + divergence / self.points_per_snapshot


@dataclass(frozen=True)
class Schedule:
    steps: int
    learning_rate: Callable[[int], float]


def train(
    objective: nn.Module,
    optimizer: torch.optim.Optimizer,
    batches: Callable[..., Iterator[Batch]],
    schedule: Schedule,
    *,
    seed: int,
    label: str = "Training",
    checkpoint: Checkpoint | None = None,
) -> TrainingState:
    """Minimise `objective` over `batches(seed=, start=)`, going on from a checkpoint if one fits."""
    weights = list(objective.parameters())
    device = weights[0].device
    state = TrainingState(objective, optimizer, torch.Generator(device).manual_seed(seed), [])
    if checkpoint is not None:
        state.restore(checkpoint)
    keep_memory_mapped()
    stream = batches(seed=seed, start=state.step)
    interval = max(1, min(LOG_EVERY, schedule.steps // 20))
    saved = state.seconds
    with tqdm(None, label, schedule.steps, False, initial=state.step, disable=None) as bar:
        while state.step < schedule.steps:
            began = time.perf_counter()
            steps = range(state.step, min(state.step + interval, schedule.steps))
            total = torch.zeros((), device=device)
            for step in steps:
                for group in optimizer.param_groups:
                    group["lr"] = schedule.learning_rate(step)
                for weight in weights:
                    weight.grad = None
                loss = objective(next(stream), state.generator)
                loss.backward()
                optimizer.step()
                total += loss.detach()
            mean = total.item() / len(steps)
            if not math.isfinite(mean):
                raise ConvergenceError(
                    f"Training diverged: the loss was {mean} by step {steps.stop}. "
                    "Lower recipe.learning_rates."
                )
            state.history.append((steps.stop, mean))
            state.seconds += time.perf_counter() - began
            bar.set_postfix(loss=f"{mean:.4g}", refresh=False)
            bar.update(len(steps))
            if checkpoint is not None and (
                state.seconds - saved >= checkpoint.seconds or state.step == schedule.steps
            ):
                state.save(checkpoint)
                saved = state.seconds
    return state


def keep_memory_mapped() -> None:
    """Stop glibc from returning each step's activations to the system, which can double its time.

    Freeing one large block raises the thresholds that it uses for that (see mallopt(3)).
    """
    torch.empty(30 * 2**20, dtype=torch.uint8)
