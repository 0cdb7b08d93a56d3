"""Train the operator that filters the inputs around each point."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import torch

from cvae_gprr.core.devices import in_single
from cvae_gprr.core.grid import Grid
from cvae_gprr.core.scaling import subset
from cvae_gprr.fitting.recipes import TunedRecipe
from cvae_gprr.fitting.recognition.posterior import FixedPosterior
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.training import plans
from cvae_gprr.fitting.training.batches import Observations
from cvae_gprr.fitting.training.stopping import require_gain, underfits
from cvae_gprr.fitting.training.weights import Trainable, drawn, seeded
from cvae_gprr.fitting.variants import STAGES
from cvae_gprr.model.form import Member, mean_at
from cvae_gprr.model.local import LocalNetwork, LocalOperator, levels_of

WIDTH, MOST_NODES, MOST_SIDE = 24, 400, 128
STEPS, RUNS, POINTS, RATE = 400, 16, 256, 0.5
"""Of a trial and its batches, and its learning rate as a share of the recipe's."""


class LocalFitter:
    costly = True

    def __init__(self, task: Task, rival: np.ndarray) -> None:
        """`rival` is another model's out-of-fold prediction of `task.probe`."""
        data, recipe = task.data, task.settings.recipe
        assert data.inputs is not None and isinstance(recipe, TunedRecipe)
        self.task, self.rival, self.inputs = task, rival, data.inputs
        steps = STEPS if recipe.steps == "auto" else recipe.steps
        points = min(POINTS, data.values.shape[1])
        self.recipe = replace(recipe, steps=steps, batch_snapshots=RUNS, batch_points=points)
        self._trials: dict[int, LocalOperator] = {}

    def trials(self, held: Sequence[np.ndarray]) -> Iterator[Member]:
        task, inputs = self.task, self.inputs
        coarse = replace(inputs.grid, shape=[min(n, MOST_SIDE) for n in inputs.grid.shape])
        for rows in held:
            number, kept = 1_000_003 * (1 + int(rows[0])), task.without(rows)
            with seeded(task.settings.seed + number):
                network = _network(coarse.coarser(MOST_NODES), len(inputs.values), inputs.columns)
            found = LocalOperator(network, inputs.grid, inputs.columns)
            tables = [task.probe.select(x) for x in (rows, kept[subset(len(kept), len(rows))])]
            for stage in ("trial", "further"):
                found = self._fit(stage, number, kept, found)
                errors = [mean_at(found, data, in_single) - data.values for data in tables]
                require_gain(errors[0], self.rival[rows] - tables[0].values)
                if task.settings.recipe.steps != "auto" or not underfits(*errors):
                    break
            self._trials[number] = found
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
            rate=RATE * rate,
        )
        task.train(
            plan,
            seed=task.settings.seed + number + list(STAGES).index(stage),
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
