"""Fit all fields of a data set."""

from dataclasses import asdict, replace

import numpy as np
import torch

from cvae_gprr.core.devices import plain_torch
from cvae_gprr.core.scaling import FieldData, Scaler, require_snapshots
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.fitting.field import fit_field
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.model import words
from cvae_gprr.model.model import Model


@plain_torch()
def fit_model(
    snapshots: Snapshots,
    settings: Settings,
    device: torch.device,
    *,
    validate: bool = False,
    checkpoint: Checkpoint | None = None,
) -> Model:
    """Fit each field on its own. `validate` asks even the paper's recipe for held-out scores."""
    cases = torch.tensor(np.ascontiguousarray(snapshots.parameters))
    columns = words.encode(cases, snapshots.parameter_names, snapshots.levels).numpy()
    parameter_scaler, coordinate_scaler = map(Scaler.fit, (columns, snapshots.coordinates))
    parameters = parameter_scaler.standardise(columns)
    coordinates = coordinate_scaler.standardise(snapshots.coordinates)
    for i, name in enumerate(snapshots.field_names):
        require_snapshots(parameters, snapshots.values[..., i], name)

    fields = {}
    scales = settings.scales(snapshots.field_names)
    for i, name in enumerate(snapshots.field_names):
        values, log = snapshots.values[..., i], scales[i] == "log"
        data = FieldData(parameters, coordinates, np.log(values) if log else values)
        own = checkpoint and replace(checkpoint.part(str(i)), recovered=[])
        fields[name] = fit_field(name, data, settings, device, own, validate=validate)
        fields[name].log = log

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
        snapshots.levels,
    )
