"""A fitted model of all fields, in the user's units and names."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace

import numpy as np
import torch

from cvae_gprr import limits
from cvae_gprr.errors import ExtrapolationWarning
from cvae_gprr.field import FieldModel, Query
from cvae_gprr.fitting.field import fit_field
from cvae_gprr.fitting.fitters import Task
from cvae_gprr.io.tree import Tree
from cvae_gprr.prediction import Prediction
from cvae_gprr.recipes import Settings
from cvae_gprr.scaling import FieldData, Scaler, require_snapshots, standard_order
from cvae_gprr.snapshots import Snapshots
from cvae_gprr.training.checkpoint import Checkpoint

WARN_BEYOND = 0.01
"""As a fraction of the training range, whose ends a random sample never quite reaches."""


@dataclass
class Model:
    parameter_names: Sequence[str]
    coordinate_names: Sequence[str]
    parameter_scaler: Scaler
    coordinate_scaler: Scaler
    points: np.ndarray
    """The training points, in the user's order. If runs differ, those of the one with the most."""
    fields: dict[str, FieldModel]
    about: Tree = field(default_factory=dict)
    """The settings, the size of the data and, from the command line, how the files were read."""

    def query(
        self, parameters: torch.Tensor, coordinates: torch.Tensor, *, warn: bool = True
    ) -> Query:
        limits.check_shape("The prediction", (len(parameters), len(coordinates), len(self.fields)))
        overshoots, outside = [], []
        for scaler, names, table in (
            (self.parameter_scaler, self.parameter_names, parameters),
            (self.coordinate_scaler, self.coordinate_names, coordinates),
        ):
            overshoot = scaler.overshoot(table.detach().numpy())
            overshoots.append(np.sqrt(np.einsum("ij,ij->i", overshoot, overshoot)))
            if warn and overshoots[-1].max() > WARN_BEYOND:
                outside += [
                    f"{names[i]} (trained on {scaler.low[i]:.6g} to {scaler.high[i]:.6g})"
                    for i in np.flatnonzero(overshoot.max(0) > WARN_BEYOND).tolist()
                ]
        if outside:
            message = (
                f"Outside the training range: {', '.join(outside)}. Do not rely on the mean there."
            )
            warnings.warn(message, ExtrapolationWarning, stacklevel=4)
        return Query(
            self.parameter_scaler(parameters), self.coordinate_scaler(coordinates), *overshoots
        )

    @torch.no_grad()
    def predict(
        self,
        parameters: np.ndarray,
        coordinates: np.ndarray,
        *,
        mean_only: bool = False,
        draws: int | None = None,
        warn: bool = True,
    ) -> Prediction:
        """Arrays of shape (S, P, fields)."""
        query = self.query(torch.tensor(parameters), torch.tensor(coordinates), warn=warn)
        if mean_only:
            return Prediction(np.stack([f.mean(query, draws) for f in self.fields.values()], -1))
        moments = [fitted.predict(query, draws) for fitted in self.fields.values()]
        return Prediction(*(np.stack(moment, -1) for moment in zip(*moments, strict=True)))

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
        return Prediction(*moments)


def fit_model(
    snapshots: Snapshots,
    settings: Settings,
    device: torch.device,
    *,
    validate: bool = False,
    checkpoint: Checkpoint | None = None,
) -> Model:
    """Fit each field on its own. `validate` asks even the paper's recipe for held-out scores."""
    parameter_scaler, coordinate_scaler = map(
        Scaler.fit, (snapshots.parameters, snapshots.coordinates)
    )
    parameters = parameter_scaler.standardise(snapshots.parameters)
    coordinates = coordinate_scaler.standardise(snapshots.coordinates)
    for i, name in enumerate(snapshots.field_names):
        require_snapshots(parameters, snapshots.values[..., i], name)

    fields = {}
    for i, name in enumerate(snapshots.field_names):
        values = snapshots.values[..., i : i + 1]
        scaler = Scaler.fit(values)
        data = standard_order(
            FieldData(parameters, coordinates, scaler.standardise(values)[..., 0])
        )
        own = checkpoint and replace(checkpoint.part(str(i)), recovered=[])
        fields[name] = fit_field(Task(name, data, settings, device, own), scaler, validate=validate)

    padding = np.isnan(snapshots.coordinates[..., 0]).sum(-1)
    about = {
        "settings": asdict(settings),
        "snapshots": len(parameters),
        "missing": snapshots.missing,
        "shared_points": snapshots.shared_points,
    }
    return Model(
        list(snapshots.parameter_names),
        list(snapshots.coordinate_names),
        parameter_scaler,
        coordinate_scaler,
        snapshots.points(int(padding.argmin())),
        fields,
        about,
    )
