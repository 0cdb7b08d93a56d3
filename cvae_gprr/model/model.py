"""A fitted model of all fields, in the user's units and names."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch

from cvae_gprr.core import limits
from cvae_gprr.core.decades import RATIO, spans_decades
from cvae_gprr.core.devices import plain_torch
from cvae_gprr.core.errors import ExtrapolationWarning, warn_caller
from cvae_gprr.core.parts import numbers_in
from cvae_gprr.core.prediction import LARGEST_LOG, Prediction, from_logarithm
from cvae_gprr.core.scaling import Scaler
from cvae_gprr.core.snapshots import Levels, Snapshots, describe_case, describe_ranges
from cvae_gprr.core.tree import Tree
from cvae_gprr.model import words
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.query import TOLERATED, Query
from cvae_gprr.model.region import Region


@dataclass
class Model:
    """Parameters are (S, d) and coordinates (P, m). Answers are (S, P, fields).

    A word is given as its place among its parameter's `levels`. The scaler and the fields see it as
    indicator columns.
    """

    parameter_names: Sequence[str]
    coordinate_names: Sequence[str]
    parameter_scaler: Scaler
    coordinate_scaler: Scaler
    points: np.ndarray
    """The training points, in the user's order. If runs differ, those of the one with the most."""
    fields: dict[str, FieldModel]
    about: Tree = field(default_factory=dict)
    """The settings, the size of the data and, if they came from files, how those were read."""
    levels: Levels = field(default_factory=dict)
    region: Region | None = None
    """None in files before version 3."""
    cells: Tree | None = None
    """Of the user's mesh, as `Interpolation` takes them."""

    @property
    def logarithmic(self) -> np.ndarray:
        return np.array([fitted.log for fitted in self.fields.values()])

    @property
    def spans_decades(self) -> list[bool]:
        """For each parameter. Older files do not keep their runs, so there its mean stands in."""
        if self.region is not None:
            return [spans_decades(column) for column in self.region.runs.T]
        means = words.decode(
            self.parameter_scaler.centre.numpy(), self.parameter_names, self.levels
        )
        ends = np.sort(np.abs(self.parameter_ranges()), axis=0)
        return (ends[1] >= np.maximum(RATIO * ends[0], 3 * abs(means))).tolist()

    def describe_case(self, scaled_row: np.ndarray) -> str:
        """A row of standardised columns as text, such as `k=1.6, material=steel`."""
        row = self.parameter_scaler.restore(np.asarray(scaled_row), rounded=True)
        case = words.decode(row, self.parameter_names, self.levels)
        return describe_case(self.parameter_names, case, self.levels)

    def parameter_ranges(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest training value of each. For words they mean nothing."""
        scaler, names = self.parameter_scaler, self.parameter_names
        low, high = (words.decode(x.numpy(), names, self.levels) for x in (scaler.low, scaler.high))
        return low, high

    def describe_parameters(self) -> str:
        """The range or the words of each."""
        return describe_ranges(self.parameter_names, *self.parameter_ranges(), self.levels)

    @plain_torch()
    def predict(
        self,
        parameters: np.ndarray,
        coordinates: np.ndarray,
        *,
        mean_only: bool = False,
        draws: int | None = None,
        warn: bool = True,
    ) -> Prediction:
        inputs = torch.tensor(parameters), torch.tensor(coordinates)
        if mean_only:
            return Prediction(self.mean(*inputs, draws=draws, warn=warn).numpy())
        query, columns = self._query(*inputs, warn=warn), []
        for fitted in self.fields.values():
            mean, field, noise = fitted.moments(query, draws)
            deviations = float(fitted.scaler.spread) * np.sqrt([field + noise, field])
            moments = [fitted.scaler.restore(mean), *deviations]
            columns.append(from_logarithm(*moments) if fitted.log else moments)
        mean, std, field_std = (np.stack(moment, -1) for moment in zip(*columns, strict=True))
        return Prediction(mean, std, field_std, self.logarithmic)

    def predict_at(
        self, snapshots: Snapshots, *, draws: int | None = None, warn: bool = True
    ) -> Prediction:
        """At the parameters and points of `snapshots`, laid out like their values."""
        if snapshots.shared_points:
            return self.predict(snapshots.parameters, snapshots.coordinates, draws=draws, warn=warn)
        moments = np.full((3, *snapshots.values.shape), np.nan)
        for i, row in enumerate(snapshots.parameters):
            one = self.predict(row[None], snapshots.points(i), draws=draws, warn=warn)
            present = ~np.isnan(snapshots.coordinates[i, :, 0])
            moments[:, i, present] = np.concatenate([one.mean, one.std, one.field_std])
        return Prediction(moments[0], moments[1], moments[2], self.logarithmic)

    @plain_torch()
    def mean(
        self,
        parameters: torch.Tensor,
        coordinates: torch.Tensor,
        *,
        draws: int | None = None,
        warn: bool = True,
    ) -> torch.Tensor:
        """Differentiable in both inputs."""
        query, columns = self._query(parameters, coordinates, warn=warn), []
        for fitted in self.fields.values():
            mean = fitted.mean(query, draws)
            mean = fitted.scaler.centre + fitted.scaler.spread * mean
            columns.append(mean.clamp(-LARGEST_LOG, LARGEST_LOG).exp() if fitted.log else mean)
        return torch.stack(columns, -1)

    @plain_torch()
    def sample(
        self, parameters: np.ndarray, coordinates: np.ndarray, *, draws: int, noise: bool, seed: int
    ) -> np.ndarray:
        """(draws, S, P, fields)"""
        shape = (draws, len(parameters), len(coordinates), len(self.fields))
        limits.check_shape("The sample", shape)
        query = self._query(torch.tensor(parameters), torch.tensor(coordinates), warn=True)
        rng, columns = np.random.default_rng(seed), []
        for fitted in self.fields.values():
            drawn = fitted.scaler.restore(fitted.sample(query, draws, noise, rng))
            columns.append(from_logarithm(drawn)[0] if fitted.log else drawn)
        return np.stack(columns, -1)

    def _query(self, parameters: torch.Tensor, coordinates: torch.Tensor, *, warn: bool) -> Query:
        limits.check_shape("The prediction", (len(parameters), len(coordinates), len(self.fields)))
        cases, parameters = parameters, words.encode(parameters, self.parameter_names, self.levels)
        owners = [
            self.parameter_names[i] for i, _ in words.columns(self.parameter_names, self.levels)
        ]
        overshoots, outside = [], []
        for scaler, names, table in (
            (self.parameter_scaler, owners, numbers_in(parameters)),
            (self.coordinate_scaler, self.coordinate_names, numbers_in(coordinates)),
        ):
            overshoot = scaler.overshoot(table)
            overshoots.append(np.sqrt(np.einsum("ij,ij->i", overshoot, overshoot)))
            far = overshoot.max(0) > TOLERATED
            if scaler is self.parameter_scaler:
                far |= scaler.beyond_decades(table)
            low, high = numbers_in(scaler.low), numbers_in(scaler.high)
            outside += [
                f"{names[i]} (trained on {low[i]:.6g} to {high[i]:.6g})"
                for i in np.flatnonzero(far).tolist()
            ]
        doubts = [f"Outside the training range: {', '.join(outside)}."] if outside else []
        if warn and self.region is not None:
            doubts += self.region.warnings(numbers_in(cases))
        if warn and not overshoots[1].max() > TOLERATED:
            doubts += self._off_mesh(numbers_in(coordinates))
        if warn and doubts:
            warn_caller(f"{' '.join(doubts)} Do not rely on the mean there.", ExtrapolationWarning)
        scaled = self.parameter_scaler(parameters), self.coordinate_scaler(coordinates)
        return Query(*scaled, overshoots[0], overshoots[1], coordinates, self.coordinate_scaler)

    def _off_mesh(self, points: np.ndarray) -> list[str]:
        for name, fitted in self.fields.items():
            if fitted.nodes and (outside := fitted.nodes.at(points).outside).any():
                first = describe_case(self.coordinate_names, points[outside.argmax()], {})
                count = f" ({outside.sum():,} of {len(points):,} points)" * (len(points) > 1)
                return [f"Outside the mesh, or where {name} was never read: {first}{count}."]
        return []
