"""Train the operator that filters the inputs around each point."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from cvae_gprr.core.devices import in_single
from cvae_gprr.core.grid import Grid
from cvae_gprr.fitting.recipes import TunedRecipe
from cvae_gprr.fitting.recognition.posterior import FixedPosterior
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.training import plans
from cvae_gprr.fitting.training.batches import Observations
from cvae_gprr.fitting.training.stopping import require_gain
from cvae_gprr.fitting.training.weights import Trainable, drawn, seeded
from cvae_gprr.model.form import Member, mean_at
from cvae_gprr.model.local import LocalNetwork, LocalOperator, levels_of

WIDTH, MOST_NODES = 24, 576
BATCH = {"batch_snapshots": 16, "batch_points": 256}
STEPS = 400
STAGES = {"trial": (1.0, 1.0), "final": (0.4, 0.4)}
"""The steps and the peak learning rate, as shares of a trial's."""


class LocalFitter:
    costly = True

    def __init__(self, task: Task, rival: np.ndarray) -> None:
        """`rival` is another model's out-of-fold prediction of `task.probe`."""
        data, recipe = task.data, task.settings.recipe
        assert data.inputs is not None and isinstance(recipe, TunedRecipe)
        self.task, self.rival, self.inputs = task, rival, data.inputs
        steps = STEPS if recipe.steps == "auto" else recipe.steps
        self.recipe = replace(recipe, steps=steps, **BATCH)  # type: ignore[arg-type]
        self.history: list[tuple[int, float]] = []
        self._trials: dict[int, LocalOperator] = {}

    def trials(self, held: Sequence[np.ndarray]) -> Iterator[Member]:
        task, inputs = self.task, self.inputs
        for rows in held:
            with seeded(task.settings.seed + (number := 1_000_003 * (1 + int(rows[0])))):
                network = _network(
                    inputs.grid.coarser(MOST_NODES), len(inputs.values), inputs.columns
                )
            start = LocalOperator(network, inputs.grid, inputs.columns)
            found = self._trials[number] = self._fit("trial", number, task.without(rows), start)
            data = task.probe.select(rows)
            require_gain(
                mean_at(found, data, in_single) - data.values, self.rival[rows] - data.values
            )
            yield found

    def finals(self) -> Sequence[Callable[[], Member]]:
        rows = np.arange(len(self.task.groups))
        return [partial(self._fit, "final", n, rows, x) for n, x in sorted(self._trials.items())]

    def _fit(
        self, stage: str, number: int, rows: np.ndarray, start: LocalOperator
    ) -> LocalOperator:
        task, data = self.task, self.task.data.select(rows)
        inputs, points = [x[rows] for x in self.inputs.values], np.nan_to_num(data.places)
        sites = np.concatenate([points, start.inputs_at(points, *inputs)], -1)
        arrays = data.parameters[:, : start.columns], sites, data.values
        resident = Observations(*(torch.tensor(a).float().to(task.device) for a in arrays))
        latents, (length, rate) = start.latents(*inputs), STAGES[stage]
        plan = plans.tuned(
            self.recipe,
            FixedPosterior(latents, 0 * latents).to(task.device),
            likelihood := Trainable(start.network).to(task.device),
            resident,
            noise=task.noise,
            density=np.ones(data.values.shape[1]),
            length=length,
            rate=rate,
        )
        task.train(
            plan,
            seed=task.settings.seed + number + (stage == "final"),
            label=f"{task.name}: {stage} fit of the operator",
            checkpoint=task.checkpoint and task.checkpoint.part(f"operator-{stage}{number}"),
            stop=task.stop,
        )
        return replace(start, network=likelihood.trained())


def _network(grid: Grid, inputs: int, parameters: int) -> LocalNetwork:
    def layer(count: int, gain: float = 1.0, outputs: int = WIDTH) -> np.ndarray:
        return drawn(count + 1, outputs, gain)

    size = len(grid.shape)
    weights = {
        "lift": layer(inputs),
        "nodes": grid.points @ drawn(size, WIDTH, 1.0).T,
        "here": layer(inputs),
        "place": layer(size, 0.3),
        "first": layer(WIDTH, 1.5),
        "second": layer(WIDTH, 1.5),
        "last": layer(2 * WIDTH, 0.1, 1),
    } | ({"case": layer(parameters)} if parameters else {})
    for i, level in enumerate(levels_of(grid)):
        around, children = (WIDTH * rows.shape[2] for rows in level[:2])
        weights[f"down.{i}"], weights[f"pool.{i}"] = layer(around), layer(children, 1.5)
        weights[f"spread.{i}"], weights[f"up.{i}"] = layer(WIDTH), layer(around, 0.5)
    return LocalNetwork(weights, grid)
