"""The training loop of every variant and recipe."""

import math
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError
from dataclasses import dataclass

import torch
from torch import nn

from cvae_gprr.core.devices import keep_memory_mapped
from cvae_gprr.core.errors import ConvergenceError
from cvae_gprr.core.progress import progress
from cvae_gprr.fitting.training.batches import Batch
from cvae_gprr.fitting.training.checkpoint import Checkpoint, TrainingState

# The paper's interval. The device is synchronised once per entry of the history.
LOG_EVERY = 200


@dataclass(frozen=True)
class Plan:
    objective: nn.Module
    """Maps a batch and a random generator to the loss."""
    optimizer: torch.optim.Optimizer
    batches: Callable[..., Iterator[Batch]]
    """Takes `seed` and `start`, the number of the first step."""
    steps: int
    learning_rate: Callable[[int], float]


@torch.enable_grad()
def train(
    plan: Plan,
    *,
    seed: int,
    label: str = "Training",
    checkpoint: Checkpoint | None = None,
    stop: threading.Event | None = None,
    halfway: Callable[[], None] | None = None,
) -> list[tuple[int, float]]:
    """Train, going on from the checkpoint if one fits. Returns pairs of a step and a mean loss.

    Setting `stop` ends it with an error, and so may `halfway`, which is called once.
    """
    objective, optimizer = plan.objective, plan.optimizer
    weights = list(objective.parameters())
    device = weights[0].device
    state = TrainingState(objective, optimizer, torch.Generator(device).manual_seed(seed), [])
    if checkpoint is not None:
        state.restore(checkpoint)
    keep_memory_mapped()
    stream = plan.batches(seed=seed, start=state.step)
    interval = max(1, min(LOG_EVERY, plan.steps // 20))
    saved = state.seconds
    with progress(None, label, plan.steps, done=state.step) as bar:
        while state.step < plan.steps:
            if stop is not None and stop.is_set():
                raise CancelledError
            began = time.perf_counter()
            steps = range(state.step, min(state.step + interval, plan.steps))
            total = weights[0].new_zeros(())
            for step in steps:
                for group in optimizer.param_groups:
                    group["lr"] = plan.learning_rate(step)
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
                    "Lower the recipe's learning rate."
                )
            if halfway is not None and steps.start < plan.steps / 2 <= steps.stop:
                halfway()
            state.history.append((steps.stop, mean))
            state.seconds += time.perf_counter() - began
            bar.set_postfix(loss=f"{mean:.4g}", refresh=False)
            bar.update(len(steps))
            if checkpoint is not None and (
                state.seconds - saved >= checkpoint.seconds or state.step == plan.steps
            ):
                state.save(checkpoint)
                saved = state.seconds
    return state.history
