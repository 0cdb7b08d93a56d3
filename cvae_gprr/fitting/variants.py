"""How each variant is fitted to all of a field's snapshots, or to some of them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import nn

from cvae_gprr.core.devices import in_single
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.scaling import FieldData, subset
from cvae_gprr.fitting.features import coordinate_features, sampling_density
from cvae_gprr.fitting.recipes import LITTLE_NOISE, VARIANTS, PaperRecipe, TunedRecipe
from cvae_gprr.fitting.recognition import gp
from cvae_gprr.fitting.recognition.decomposition import signal_of
from cvae_gprr.fitting.recognition.posterior import Encoder, FixedPosterior
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.training import plans
from cvae_gprr.fitting.training.batches import Observations
from cvae_gprr.fitting.training.stopping import require_gain, require_hope, underfits
from cvae_gprr.fitting.training.weights import Trainable, modulated, relu_weights, seeded
from cvae_gprr.fitting.validation import ENOUGH
from cvae_gprr.model.form import mean_at
from cvae_gprr.model.gp import GaussianProcesses
from cvae_gprr.model.network import DiscreteNetwork, Network, NormalPrior, PointwiseNetwork
from cvae_gprr.model.predictor import Predictor

STAGES = {"trial": (1.0, 1.0), "further": (1.3, 0.7), "final": (0.3, 0.3)}
"""The tuned recipe's steps and peak learning rate, as shares of a trial's."""


def _fit_gps(task: Task, rows: np.ndarray | slice, latents: np.ndarray) -> GaussianProcesses:
    recipe = task.settings.recipe
    sample = recipe.gp_sample if isinstance(recipe, TunedRecipe) else gp.LARGEST_EXACT
    return gp.fit_gaussian_processes(task.data.parameters[rows], latents, sample=sample)


class BasisFitter:
    """GPR-ROM."""

    def __init__(self, task: Task) -> None:
        self.task, self.costly = task, task.group_count > ENOUGH

    def trials(self, held: Sequence[np.ndarray]) -> Iterator[Predictor]:
        for kept in map(self.task.without, held):
            modes = self.task.modes_of(kept, len(self.task.decomposition.pod.modes))
            yield Predictor(_fit_gps(self.task, kept, modes.latents), modes.basis, draws=0)

    def finals(self) -> Sequence[Callable[[], Predictor]]:
        task, modes = self.task, self.task.decomposition
        return [lambda: Predictor(_fit_gps(task, slice(None), modes.latents), modes.basis, draws=0)]


class _Latents(NamedTuple):
    """Of all snapshots, in modes that come from some of them, as do the GPs' hyperparameters."""

    values: np.ndarray
    signal: np.ndarray
    gps: GaussianProcesses | None


class _Trained(NamedTuple):
    likelihood: Network
    posterior: nn.Module
    latents: _Latents
    history: list[tuple[int, float]]


class NetworkFitter:
    """The four variants with a likelihood network."""

    costly = True

    def __init__(self, task: Task, model: str, rival: np.ndarray | None = None) -> None:
        """`rival` is another model's out-of-fold prediction of `task.probe`."""
        self.rival = rival
        self.task, self.variant, self.recipe = task, VARIANTS[model], task.settings.recipe
        if self.variant.likelihood == "discrete" and not task.data.shared_points:
            raise InputError("The discrete model needs the same points in every run.")
        self._trials: dict[int, _Trained] = {}
        self.rank = len(task.decomposition.pod.modes)
        if isinstance(self.recipe, TunedRecipe) and task.settings.rank is None:
            automatic = task.settings.pod_tolerance is None
            self.rank = min(self.rank, self.recipe.max_latents) if automatic else self.rank
        self.history: list[tuple[int, float]] = []
        """Of the first final network, its trial included."""

    def trials(self, held: Sequence[np.ndarray]) -> Iterator[Predictor]:
        """The first row that a trial leaves out tells it from the others."""
        for rows in held:
            number, kept = 1 + int(rows[0]), self.task.without(rows)
            predictor, trained = self._fit("trial", number, kept)
            tables = self._compared(kept)
            errors = _errors(predictor, *tables)
            clean = self.task.noise < LITTLE_NOISE and self.recipe.steps == "auto"
            if clean and underfits(*errors):
                predictor, trained = self._fit("further", number, kept, trained)
                errors = _errors(predictor, *tables)
            if self.rival is not None:
                require_gain(errors[0], self.rival[rows] - tables[0].values)
            self._trials[number] = trained
            yield predictor

    def finals(self) -> Sequence[Callable[[], Predictor]]:
        """Fits to all snapshots. Under the tuned recipe, each trial goes on to become one."""
        numbers = sorted(self._trials) if isinstance(self.recipe, TunedRecipe) else [0]
        return [partial(self._final, number, number == numbers[0]) for number in numbers]

    def _compared(self, kept: np.ndarray) -> list[FieldData]:
        """The runs that are held out, and as many of the others."""
        held = self.task.without(kept)
        return [self.task.probe.select(x) for x in (held, kept[subset(len(kept), len(held))])]

    def _final(self, number: int, first: bool) -> Predictor:
        rows, start = np.arange(len(self.task.groups)), self._trials.get(number)
        predictor, trained = self._fit("final", number, rows, start)
        if first:
            self.history = trained.history
        return predictor

    def _fit(
        self, stage: str, number: int, rows: np.ndarray, start: _Trained | None = None
    ) -> tuple[Predictor, _Trained]:
        task, recipe = self.task, self.recipe
        data = task.data if stage == "final" else task.data.select(rows)
        seed = (
            3 * task.settings.seed
            + {"final": 0, "trial": 1, "further": 2}[stage]
            + 1_000_003 * number
        )
        parameters = data.parameters
        latents = start.latents if start else self._latents(rows)
        recognition = self._recognition(latents, parameters)
        with seeded(seed):
            likelihood = Trainable(start.likelihood if start else self._likelihood(latents, seed))
            posterior = self._posterior(recognition, parameters, rows)
        if start:
            posterior.load_state_dict(start.posterior.state_dict())

        coordinates = np.nan_to_num(data.coordinates).reshape(-1, *data.coordinates.shape[-2:])
        arrays = (data.parameters, coordinates, data.values)
        resident = Observations(
            *(torch.tensor(a, dtype=torch.float32).to(task.device) for a in arrays)
        )
        likelihood.to(task.device)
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
                length=STAGES[stage][0],
                rate=STAGES[stage][1],
            )
        checkpoint = task.checkpoint and task.checkpoint.part(f"{stage}{number or ''}")
        label = f"{task.name}: {stage} fit"
        halfway = None
        if stage == "trial" and self.rival is not None:
            tables = self._compared(rows)
            errors = partial(_errors_so_far, recognition, likelihood, *tables)
            halfway = partial(
                require_hope, errors, self.rival[task.without(rows)] - tables[0].values
            )
        history = task.train(
            plan, seed=seed, label=label, checkpoint=checkpoint, stop=task.stop, halfway=halfway
        )
        if start:
            history = start.history + [(start.history[-1][0] + i, loss) for i, loss in history]
        draws = recipe.draws if isinstance(recipe, PaperRecipe) else 0
        prior: Any = posterior.prior.trained() if isinstance(posterior, Encoder) else recognition
        network = likelihood.trained()
        return Predictor(prior, network, draws), _Trained(network, posterior, latents, history)

    def _latents(self, rows: np.ndarray) -> _Latents:
        task, whole = self.task, self.task.decomposition
        values, signal = whole.latents, whole.signal
        if len(rows) < len(values):
            modes = task.modes_of(rows, len(whole.pod.modes))
            coefficients = (whole.matrix[:, task.common] - modes.pod.mean) @ modes.pod.modes.T
            coefficients[rows] = modes.pod.coefficients
            values = np.pad(coefficients, ((0, 0), (0, self.rank))) / modes.latent_scale
            # The modes are known at the probed points only, and the features need them at all.
            probed = len(modes.points) < len(signal)
            signal = signal_of(whole.matrix[rows], modes.pod) if probed else modes.signal
        values, gps = values[:, : self.rank], None
        if self.variant.recognition == "gp" and self.rank:
            gps = _fit_gps(task, rows, values[rows])
        return _Latents(values, signal, gps)

    def _recognition(
        self, latents: _Latents, parameters: np.ndarray
    ) -> GaussianProcesses | NormalPrior:
        if (gps := latents.gps) is None:
            return NormalPrior(rank=self.rank)
        if len(parameters) == len(gps.inputs):
            return gps
        return gp.condition(parameters, latents.values, gps.lengthscales, gps.noise_ratios)

    def _posterior(
        self,
        recognition: GaussianProcesses | NormalPrior,
        parameters: np.ndarray,
        rows: np.ndarray,
    ) -> nn.Module:
        if self.variant.recognition == "encoder" and self.rank:
            snapshots = self.task.decomposition.matrix[rows]
            return Encoder(
                snapshots, parameters, [self.recipe.width] * self.recipe.depth, self.rank
            )
        if isinstance(recognition, GaussianProcesses) and isinstance(self.recipe, TunedRecipe):
            # As uncertain as they will be at new parameters, lest the network trust them too much.
            return FixedPosterior(recognition.mean(parameters), recognition.left_out_std())
        return FixedPosterior(recognition.mean(parameters), recognition.std(parameters))

    def _likelihood(self, latents: _Latents, seed: int) -> Network:
        recipe, decomposition = self.recipe, self.task.decomposition
        points, n_parameters = decomposition.points, self.task.data.parameters.shape[1]
        hidden, inputs = [recipe.width] * recipe.depth, self.rank + n_parameters
        if self.variant.likelihood == "discrete":
            return DiscreteNetwork(relu_weights([inputs, *hidden, 2 * len(points)]), points)
        if isinstance(recipe, PaperRecipe):
            return PointwiseNetwork(relu_weights([inputs + points.shape[1], *hidden, 2]))
        rng = np.random.default_rng(seed)
        features = coordinate_features(points, latents.signal, recipe.ridges, rng)
        return modulated(self.rank, n_parameters, recipe.width, recipe.depth, *features)

    @cached_property
    def _density(self) -> np.ndarray:
        if not self.task.data.shared_points:
            return np.ones(self.task.data.values.shape[1])
        return sampling_density(self.task.decomposition.points, self.task.decomposition.signal)


def _errors(network: Predictor, *tables: FieldData) -> list[np.ndarray]:
    network = replace(network, draws=min(network.draws, 2))
    return [mean_at(network, data, in_single) - data.values for data in tables]


def _errors_so_far(recognition: Any, likelihood: Trainable, *tables: FieldData) -> list[np.ndarray]:
    return _errors(Predictor(recognition, likelihood.trained()), *tables)


def variant(task: Task, model: str) -> BasisFitter | NetworkFitter:
    linear = VARIANTS[model].likelihood == "basis"
    return BasisFitter(task) if linear else NetworkFitter(task, model)
