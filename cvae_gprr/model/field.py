"""The fitted model of one field."""

from dataclasses import dataclass, field, replace

import numpy as np
import torch
from scipy import sparse

from cvae_gprr.core.between import Interpolation, Stencil
from cvae_gprr.core.parts import Part, is_constant, numbers_in
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.core.tree import Tree
from cvae_gprr.model.bands import Bands
from cvae_gprr.model.bands_v1 import TwinBands
from cvae_gprr.model.blend import Blend
from cvae_gprr.model.predictor import Predictor
from cvae_gprr.model.query import Query


@dataclass
class Nodes:
    """The points that all runs shared. A field is predicted there, and interpolated between."""

    interpolation: Interpolation
    rows: np.ndarray
    """(M,): the row of each in the field's basis."""
    _recent: tuple[tuple[np.ndarray, Stencil], ...] = field(default=(), repr=False)

    def at(self, points: np.ndarray) -> Stencil:
        # The tuple is replaced, never changed, so other threads cannot split one of its pairs.
        for known, stencil in self._recent:
            if np.array_equal(known, points):
                return stencil
        stencil = self.interpolation.at(points)
        self._recent = ((points.copy(), stencil), *self._recent[:1])
        return stencil


@dataclass
class FieldModel:
    """Its answers are in standard units, which `scaler` turns into the field's."""

    scaler: Scaler
    predictor: Predictor | Blend
    bands: Bands | TwinBands | None
    """None under the paper's recipe, whose variances are the predictor's own."""
    summary: Tree
    log: bool = False
    """Whether `scaler` gives the logarithm of the field, as do the sizes in `summary`."""
    nodes: Nodes | None = None

    def mean(self, query: Query, draws: int | None) -> torch.Tensor:
        """(S, P), differentiable in the parameters and the points."""
        if self.nodes is None:
            return self.predictor.mean(query.parameters, query.coordinates, draws=draws)
        points, moving = numbers_in(query.points), not is_constant(query.points)
        stencil = (
            self.nodes.interpolation.at(points, slopes=True) if moving else self.nodes.at(points)
        )
        sites, rows = self._sites(query, stencil)
        at_nodes = self.predictor.mean(query.parameters, sites, draws=draws, rows=rows)
        mean = _weighted(stencil.weights, at_nodes)
        if moving:
            steps = query.points - query.points.detach()
            for slope, step in zip(stencil.slopes(), steps.T, strict=True):
                mean = mean + step * _weighted(slope, at_nodes)
        return mean

    def moments(self, query: Query, draws: int | None) -> tuple[np.ndarray, ...]:
        """The mean, the field's variance and the noise's, each (S, P)."""
        stencil = self.nodes and self.nodes.at(query.points.numpy())
        sites, rows = self._sites(query, stencil)
        if self.bands is not None:
            mean = self.predictor.mean(query.parameters, sites, rows=rows).numpy()
            overshoot = np.zeros(len(sites)) if stencil else query.coordinate_overshoot
            own = replace(query, coordinates=sites, coordinate_overshoot=overshoot)
            field, noise = self.bands.variances(self.predictor, own)
        else:
            assert isinstance(self.predictor, Predictor)
            mean, field, noise = self.predictor.moments(
                query.parameters, sites, variances=True, draws=draws, rows=rows
            ).numpy()
        if stencil is None:
            return mean, field, noise
        field = field @ stencil.linear.T + stencil.variance(mean) + query.coordinate_doubt
        return mean @ stencil.weights.T, field, noise @ stencil.linear.T

    def sample(self, query: Query, count: int, noisy: bool, rng: np.random.Generator) -> np.ndarray:
        """(count, S, P). One draw has the same error of the field at every parameter vector."""
        mean, field, noise = self.moments(query, None)
        if self.bands is not None:
            draws = mean + np.sqrt(field) * self.bands.field_draws(query, count, rng)[:, None]
            if noisy:
                draws += np.sqrt(noise) * self.bands.noise_draws(query, count, rng)
            return draws
        assert isinstance(self.predictor, Predictor)
        stencil = self.nodes and self.nodes.at(query.points.numpy())
        sites, rows = self._sites(query, stencil)
        deviates = torch.tensor(rng.standard_normal((count, self.predictor.recognition.rank)))
        means = self.predictor.moments(
            query.parameters.repeat(count, 1),
            sites,
            variances=False,
            deviates=deviates.repeat_interleave(len(mean), 0),
            rows=rows,
        )[0].numpy()
        draws = (means @ stencil.weights.T if stencil else means).reshape(count, *mean.shape)
        return draws + np.sqrt(noise) * rng.standard_normal(draws.shape) if noisy else draws

    def _sites(
        self, query: Query, stencil: Stencil | None
    ) -> tuple[torch.Tensor, np.ndarray | None]:
        if self.nodes is None or stencil is None:
            return query.coordinates, None
        points = torch.tensor(self.nodes.interpolation.points[stencil.nodes])
        return query.scaler(points), self.nodes.rows[stencil.nodes]

    def to_tree(self) -> Tree:
        """Without the mesh's cells, which all fields share."""
        nodes = self.nodes and {
            "rows": self.nodes.rows,
            "interpolation": replace(self.nodes.interpolation, cells=None).to_tree(),
        }
        return {
            "scaler": self.scaler.to_tree(),
            "predictor": self.predictor.to_tree(),
            "bands": None if self.bands is None else self.bands.to_tree(),
            "summary": self.summary,
            "log": self.log,
            "nodes": nodes,
        }

    @classmethod
    def from_tree(
        cls, tree: Tree, points: np.ndarray, cells: Tree | None, device: torch.device
    ) -> "FieldModel":
        predictor, bands, nodes = tree["predictor"], tree["bands"], tree.get("nodes")
        if bands is not None:
            bands = Part.from_tree(bands) if "kind" in bands else TwinBands.from_tree(bands, device)
        if nodes is not None:
            interpolation = Interpolation.from_tree(nodes["interpolation"], points)
            nodes = Nodes(replace(interpolation, cells=cells), nodes["rows"])
        kind = Blend if "members" in predictor else Predictor
        scaler = Part.from_tree(tree["scaler"])
        predictor, log = kind.from_tree(predictor, device), tree.get("log", False)
        return cls(scaler, predictor, bands, tree["summary"], log, nodes)


def _weighted(weights: sparse.csr_array, values: torch.Tensor) -> torch.Tensor:
    """values @ weights.T, in operations that all of torch's kinds of derivative know."""
    if is_constant(values):
        return torch.from_numpy(np.ascontiguousarray(numbers_in(values) @ weights.T))
    entries = weights.tocoo()
    terms = values[:, entries.col] * torch.tensor(entries.data)
    total = values.new_zeros(len(values), weights.shape[0])
    return total.index_add(1, torch.tensor(entries.row).long(), terms)
