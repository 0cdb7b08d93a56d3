"""How the parts of each variant are fitted to all of a field's snapshots, or to some of them."""

from copy import deepcopy
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import torch
from torch import nn

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.parts import seeded
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.features import coordinate_features, sampling_density
from cvae_gprr.fitting.recipes import VARIANTS, PaperRecipe, Settings, TunedRecipe
from cvae_gprr.fitting.recognition import gp
from cvae_gprr.fitting.recognition.decomposition import Decomposition, decompose, noise_ceiling
from cvae_gprr.fitting.recognition.posterior import Encoder, FixedPosterior
from cvae_gprr.fitting.training import plans
from cvae_gprr.fitting.training.batches import Observations
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.fitting.training.loop import train
from cvae_gprr.model.gp import GaussianProcesses
from cvae_gprr.model.modulated import ModulatedNetwork
from cvae_gprr.model.network import DiscreteNetwork, Network, PointwiseNetwork
from cvae_gprr.model.predictor import Predictor
from cvae_gprr.model.priors import NormalPrior

# The lengths of the tuned recipe's later stages, as shares of the first.
FINAL_SHARE, TWIN_SHARE = 0.3, 0.35
FINAL_RATE = 0.3
"""The final stage's peak learning rate, as a share of the first's."""


@dataclass
class Task:
    """One field to fit, and what all variants fitted to it share."""

    name: str
    data: FieldData
    settings: Settings
    device: torch.device
    checkpoint: Checkpoint | None = None

    def decompose(self, data: FieldData) -> Decomposition:
        rank = self.settings.rank
        if rank is not None and data is not self.data:
            rank = min(rank, len(data.values) - 1)
        return decompose(data, rank=rank, tolerance=self.settings.pod_tolerance)

    @cached_property
    def decomposition(self) -> Decomposition:
        return self.decompose(self.data)

    @cached_property
    def noise(self) -> float:
        """The ceiling on the noise variance."""
        return noise_ceiling(self.decomposition, self.data)

    def fit_gps(self, data: FieldData, latents: torch.Tensor) -> GaussianProcesses:
        recipe = self.settings.recipe
        sample = recipe.gp_sample if isinstance(recipe, TunedRecipe) else gp.LARGEST_EXACT
        return gp.fit_gaussian_processes(torch.tensor(data.parameters), latents, sample=sample)


@dataclass
class BasisFitter:
    """GPR-ROM. Its three fits differ only in their data."""

    task: Task
    history: list[tuple[int, float]] = field(default_factory=list)

    def trial(self, rows: np.ndarray) -> Predictor:
        return self.twin(self.task.data.select(rows), rows)

    def final(self) -> Predictor:
        return self._fit(self.task.data, self.task.decomposition)

    def twin(self, data: FieldData, rows: np.ndarray) -> Predictor:
        return self._fit(data, self.task.decompose(data))

    def _fit(self, data: FieldData, decomposition: Decomposition) -> Predictor:
        recognition = self.task.fit_gps(data, decomposition.latents)
        return Predictor(recognition, decomposition.basis(), draws=0)


class NetworkFitter:
    """The four variants with a likelihood network.

    The modes, the GPs' hyperparameters and the coordinate features come from all snapshots. Every
    posterior and every weight of a trial comes from the trial's rows alone.
    """

    def __init__(self, task: Task, model: str) -> None:
        self.task, self.variant, self.recipe = task, VARIANTS[model], task.settings.recipe
        if self.variant.likelihood == "discrete" and not task.data.shared_points:
            raise InputError("The discrete model needs the same points in every run.")
        self.history: list[tuple[int, float]] = []
        self._trial: tuple[Network, nn.Module] | None = None
        self.rank = len(task.decomposition.pod.modes)
        if isinstance(self.recipe, TunedRecipe) and task.settings.rank is None:
            automatic = task.settings.pod_tolerance is None
            self.rank = min(self.rank, self.recipe.max_latents) if automatic else self.rank
        self.latents = task.decomposition.latents[:, : self.rank]
        self.gps = None
        if self.variant.recognition == "gp" and self.rank:
            self.gps = task.fit_gps(task.data, self.latents)

    def trial(self, rows: np.ndarray) -> Predictor:
        """A fit to `rows`, to be judged on the others."""
        return self._fit("trial", self.task.data.select(rows), rows)

    def final(self) -> Predictor:
        """A fit to all snapshots. The tuned recipe goes on from its trial."""
        data = self.task.data
        start = self._trial if isinstance(self.recipe, TunedRecipe) else None
        if start is None:
            self.history.clear()
        return self._fit("final", data, np.arange(len(data.values)), start)

    def twin(self, data: FieldData, rows: np.ndarray) -> Predictor:
        """A short fit, from other initial weights, to `data`: simulated values for `rows`."""
        return self._fit("twin", data, rows)

    def _fit(
        self,
        stage: str,
        data: FieldData,
        rows: np.ndarray,
        start: tuple[Network, nn.Module] | None = None,
    ) -> Predictor:
        task, recipe = self.task, self.recipe
        seed = 3 * task.settings.seed + ("final", "trial", "twin").index(stage)
        parameters = torch.tensor(data.parameters)
        recognition = self._recognition(parameters, rows)
        with seeded(seed):
            likelihood = deepcopy(start[0]).float() if start else self._likelihood(seed)
            posterior = self._posterior(recognition, parameters, rows)
        if start:
            posterior.load_state_dict(start[1].state_dict())

        coordinates = np.nan_to_num(data.coordinates).reshape(-1, *data.coordinates.shape[-2:])
        arrays = (data.parameters, coordinates, data.values)
        resident = Observations(
            *(torch.tensor(a, dtype=torch.float32).to(task.device) for a in arrays)
        )
        likelihood.to(task.device).requires_grad_(True)
        posterior.to(task.device)
        if isinstance(recipe, PaperRecipe):
            plan = plans.paper(recipe, posterior, likelihood, resident)
        else:
            plan = plans.tuned(
                recipe,
                posterior,
                likelihood,
                resident,
                noise=task.noise,
                density=self._density,
                length=FINAL_SHARE if start else TWIN_SHARE if stage == "twin" else 1.0,
                rate=FINAL_RATE if start else 1.0,
            )
        checkpoint = task.checkpoint and task.checkpoint.part(stage)
        history = train(plan, seed=seed, label=f"{task.name}: {stage} fit", checkpoint=checkpoint)
        if stage == "trial":
            self._trial = likelihood, posterior
        if stage != "twin":
            done = self.history[-1][0] if self.history else 0
            self.history += [(done + step, loss) for step, loss in history]
        draws = recipe.draws if isinstance(recipe, PaperRecipe) else 0
        likelihood.requires_grad_(False)
        if isinstance(posterior, Encoder):
            return Predictor(
                deepcopy(posterior.prior).cpu().requires_grad_(False), likelihood, draws
            )
        return Predictor(recognition, likelihood, draws)

    def _recognition(
        self, parameters: torch.Tensor, rows: np.ndarray
    ) -> GaussianProcesses | NormalPrior:
        if self.gps is None:
            return NormalPrior(rank=self.rank)
        if len(rows) == len(self.latents):
            return self.gps
        hyperparameters = (self.gps.lengthscales, self.gps.noise_ratios)
        return gp.condition(parameters, self.latents[rows], *hyperparameters)

    def _posterior(
        self,
        recognition: GaussianProcesses | NormalPrior,
        parameters: torch.Tensor,
        rows: np.ndarray,
    ) -> nn.Module:
        if self.variant.recognition == "encoder" and self.rank:
            snapshots = torch.tensor(self.task.decomposition.matrix[rows])
            return Encoder(
                snapshots, parameters, [self.recipe.width] * self.recipe.depth, self.rank
            )
        if isinstance(recognition, GaussianProcesses) and isinstance(self.recipe, TunedRecipe):
            # As uncertain as they will be at new parameters, lest the network trust them too much.
            return FixedPosterior(recognition.mean(parameters), recognition.left_out_std())
        return FixedPosterior(recognition.mean(parameters), recognition.std(parameters))

    def _likelihood(self, seed: int) -> Network:
        recipe, decomposition = self.recipe, self.task.decomposition
        points, n_parameters = decomposition.points, self.task.data.parameters.shape[1]
        hidden, inputs = [recipe.width] * recipe.depth, self.rank + n_parameters
        if self.variant.likelihood == "discrete":
            return DiscreteNetwork(inputs=inputs, hidden=hidden, points=torch.tensor(points))
        if isinstance(recipe, PaperRecipe):
            return PointwiseNetwork(inputs=inputs + points.shape[1], hidden=hidden)
        rng = np.random.default_rng(seed)
        return ModulatedNetwork(
            rank=self.rank,
            n_parameters=n_parameters,
            width=recipe.width,
            depth=recipe.depth,
            **coordinate_features(points, decomposition.signal, recipe.ridges, rng),
        )

    @cached_property
    def _density(self) -> np.ndarray:
        if not self.task.data.shared_points:
            return np.ones(self.task.data.values.shape[1])
        return sampling_density(self.task.decomposition.points, self.task.decomposition.signal)


Fitter = BasisFitter | NetworkFitter


def fitter_for(task: Task, model: str) -> Fitter:
    return (
        BasisFitter(task) if VARIANTS[model].likelihood == "basis" else NetworkFitter(task, model)
    )
