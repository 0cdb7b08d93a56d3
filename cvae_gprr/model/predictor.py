"""A recognition model and a likelihood together, in standard units."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import torch

from cvae_gprr.core.devices import has_float64, keep_memory_mapped
from cvae_gprr.core.parts import Part, is_constant
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.basis import PodBasis
from cvae_gprr.model.gp import GaussianProcesses
from cvae_gprr.model.modulated import ModulatedNetwork
from cvae_gprr.model.network import DiscreteNetwork, Network
from cvae_gprr.model.priors import ConditionalPrior, NormalPrior
from cvae_gprr.model.regression import ModalRegressions

ROWS_ON_CPU, ROWS_ON_GPU = 2**13, 2**18
"""Network rows at once."""
POINTS = 65_536
"""Points embedded at once. The last two blocks are kept: the caller's mesh, and the bands'."""


@dataclass
class Predictor:
    recognition: GaussianProcesses | NormalPrior | ConditionalPrior | ModalRegressions
    likelihood: ModulatedNetwork | Network | PodBasis
    draws: int
    """Latent draws per prediction. With none, the likelihood is taken at the latents' mean."""
    _recent: tuple[tuple[torch.Tensor, torch.Tensor], ...] = field(default=(), repr=False)

    def __post_init__(self) -> None:
        # In float32, the small steps with which optimisers take differences would be lost.
        if isinstance(self.likelihood, Network):
            device = next(self.likelihood.parameters()).device
            self.likelihood.to(device if has_float64(device) else "cpu").double()
        self.recognition.double()

    def mean(
        self, parameters: torch.Tensor, coordinates: torch.Tensor, **options: Any
    ) -> torch.Tensor:
        return self.moments(parameters, coordinates, variances=False, **options)[0]

    def moments(
        self,
        parameters: torch.Tensor,
        coordinates: torch.Tensor,
        *,
        variances: bool,
        draws: int | None = None,
        deviates: torch.Tensor | None = None,
        rows: np.ndarray | None = None,
    ) -> torch.Tensor:
        """(1 or 3, S, P): the mean and, if asked, its variance over the latents and the noise's.

        These are the Monte Carlo formulas of the paper's section 3.3, in blocks of bounded size.
        With standard normal `deviates` (S, k), each row is instead the mean at one latent draw.
        `rows` say which of a basis's points the coordinates are.
        """
        keep_memory_mapped()
        linear = isinstance(self.likelihood, PodBasis)
        mean = self.recognition.mean(parameters)
        spread = deviates is not None or (variances if linear else self.draws > 0)
        std = self.recognition.std(parameters) if spread else torch.zeros_like(mean)
        count = (draws or self.draws) if self.draws else 1
        if deviates is not None:
            mean, count = mean + std * deviates, 1
        noise = antithetic(count, mean.shape[1]) if count > 1 else torch.zeros_like(mean[:1])
        result = parameters.new_empty(3 if variances else 1, len(parameters), len(coordinates))
        for start in range(0, len(coordinates), POINTS):
            some = slice(start, start + POINTS)
            embedding = self.embed(coordinates[some], None if rows is None else rows[some])
            room = ROWS_ON_CPU if embedding.is_cpu else ROWS_ON_GPU
            whole = linear or isinstance(self.likelihood, DiscreteNetwork)
            width = len(embedding) if whole else min(len(embedding), max(1, room // count))
            height = max(1, (32 * room if whole else room) // (count * width))
            for i in range(0, len(parameters), height):
                cases = slice(i, i + height)
                for j in range(0, len(embedding), width):
                    points = embedding[j : j + width]
                    if isinstance(self.likelihood, PodBasis):
                        block = self.likelihood.moments(mean[cases], std[cases], points)
                    else:
                        latents = mean[cases] + std[cases] * noise[:, None]
                        block = _monte_carlo(self.likelihood, latents, parameters[cases], points)
                    columns = slice(start + j, start + j + len(points))
                    result[:, cases, columns] = torch.stack(block[: len(result)]).cpu()
        return result

    def moments_at(self, data: FieldData, *, variances: bool = False) -> np.ndarray:
        """`moments` at the parameters and points of `data`, NaN where it has no reading."""
        parameters = torch.tensor(data.parameters)
        if data.shared_points:
            cases = [(parameters, data.coordinates)]
        else:
            cases = [(row[None], data.points(i)) for i, row in enumerate(parameters)]
        draws = min(self.draws, 16)
        moments = [
            self.moments(p, torch.tensor(x), variances=variances, draws=draws) for p, x in cases
        ]
        return np.where(np.isnan(data.values), np.nan, torch.cat(moments, 1).numpy())

    def to_tree(self) -> Tree:
        parts = {"recognition": self.recognition, "likelihood": self.likelihood}
        return {name: part.to_tree() for name, part in parts.items()} | {"draws": self.draws}

    @classmethod
    def from_tree(cls, tree: Tree, device: torch.device) -> "Predictor":
        likelihood = Part.from_tree(tree["likelihood"])
        if isinstance(likelihood, Network) and has_float64(device):
            likelihood.to(device)
        return cls(Part.from_tree(tree["recognition"]), likelihood, tree["draws"])

    def embed(self, coordinates: torch.Tensor, rows: np.ndarray | None = None) -> torch.Tensor:
        """All that the likelihood works out from the points alone, a row for each."""
        if rows is not None and isinstance(self.likelihood, PodBasis):
            return self.likelihood.table[rows]
        constant = is_constant(coordinates)
        # The tuple is replaced, never changed, so other threads cannot split one of its pairs.
        for points, embedding in self._recent:
            if constant and torch.equal(points, coordinates):
                return embedding
        if isinstance(self.likelihood, PodBasis):
            embedding = self.likelihood.embed(coordinates)
        else:
            sites = self.likelihood.sites(coordinates).to(next(self.likelihood.parameters()).device)
            embedding = torch.cat([self.likelihood.embed(block) for block in sites.split(4096)])
        if constant:
            self._recent = ((coordinates.clone(), embedding), *self._recent[:1])
        return embedding


def _monte_carlo(
    network: Network, latents: torch.Tensor, parameters: torch.Tensor, embedding: torch.Tensor
) -> tuple[torch.Tensor, torch.Tensor, torch.Tensor]:
    draws, count, _ = latents.shape
    inputs = (latents.flatten(0, 1), parameters.repeat(draws, 1))
    drawn, cases = (x.to(embedding.device) for x in inputs)
    outputs = network.decode(drawn, cases, embedding[None])
    mean, noise = (output.reshape(draws, count, -1) for output in outputs)
    if draws == 1:
        return mean[0], torch.zeros_like(mean[0]), noise[0]
    centre = mean.mean(0)
    return centre, (mean - centre).square().mean(0), noise.mean(0)


def antithetic(count: int, rank: int) -> torch.Tensor:
    """Standard normal draws (count, rank) in pairs of opposite sign.

    They are the same at every call and, by NumPy's promise for `RandomState`, in every version, so
    a saved model always gives the same prediction.
    """
    half = np.random.RandomState(0).standard_normal((-(-count // 2), rank))
    return torch.tensor(np.stack([half, -half], axis=1).reshape(-1, rank)[:count])
