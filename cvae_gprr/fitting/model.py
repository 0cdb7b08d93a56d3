"""Fit all fields of a data set."""

from collections.abc import Iterable
from dataclasses import asdict, replace

import numpy as np
import torch

from cvae_gprr.core.devices import plain_torch
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.records import About
from cvae_gprr.core.scaling import FieldData, Scaler, require_snapshots
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.core.tree import Tree
from cvae_gprr.fitting.field import fit_field
from cvae_gprr.fitting.inputs.codes import with_codes
from cvae_gprr.fitting.lots import lots
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.fitting.region import fit_region
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.model import words
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.model import Model
from cvae_gprr.model.region import Region


@plain_torch()
def fit_model(
    snapshots: Snapshots,
    settings: Settings,
    device: torch.device,
    *,
    validate: bool = False,
    checkpoint: Checkpoint | None = None,
    cells: Tree | None = None,
) -> Model:
    """Fit each field on its own. `validate` asks even the paper's recipe for held-out scores."""
    columns = words.encode(snapshots.parameters, snapshots.parameter_names, snapshots.levels)
    parameter_scaler = Scaler.fit(columns, decades=settings.tuned)
    coordinate_scaler = Scaler.fit(snapshots.coordinates)
    parameters = parameter_scaler.standardise(columns)
    coordinates = coordinate_scaler.standardise(snapshots.coordinates)
    inputs, gridded = None, None
    if snapshots.inputs:
        inputs, parameters, gridded = with_codes(
            snapshots, parameters, coordinates, coordinate_scaler, settings
        )
    nodes = np.arange(len(coordinates)) if (shared := snapshots.shared_points) else None
    scales, tables = settings.scales(snapshots.field_names), {}
    for i, name in enumerate(snapshots.field_names):
        values = snapshots.values[..., i]
        tables[name] = FieldData(parameters, coordinates, values, snapshots.groups, nodes, gridded)
        require_snapshots(tables[name], name)
        if scales[i] == "log" and len(rows := np.flatnonzero((values <= 0).any(1))):
            raise InputError(
                f"{name} cannot be fitted on its logarithm: it is {np.nanmin(values[rows[0]]):.4g} "
                f"in the run {snapshots.describe_case(rows[0])}. Use scale auto or linear."
            )

    padding = np.isnan(snapshots.coordinates[..., 0]).sum(-1)
    points, fields = snapshots.points(int(padding.argmin())), {}
    for i, (name, data) in enumerate(tables.items()):
        own = checkpoint and replace(checkpoint.part(str(i)), recovered=[])
        fields[name] = fit_field(
            name, data, settings, device, own, scale=scales[i], validate=validate, points=points
        )

    about = About(
        settings=asdict(settings),
        snapshots=len(parameters),
        missing=snapshots.missing,
        shared_points=shared,
        groups=0 if snapshots.groups is None else len(np.unique(snapshots.groups)),
        lots=lots(snapshots) if snapshots.groups is None else None,
    )
    return Model(
        list(snapshots.parameter_names),
        list(snapshots.coordinate_names),
        parameter_scaler,
        coordinate_scaler,
        points,
        fields,
        about,
        snapshots.levels,
        _region(snapshots, parameters, fields.values()),
        cells,
        str(device),
        inputs,
    )


def _region(
    snapshots: Snapshots, scaled: np.ndarray, fields: Iterable[FieldModel]
) -> Region | None:
    """A run with no reading at all has failed."""
    if not snapshots.parameter_names:
        return None
    runs, bad = snapshots.parameters, np.zeros(len(scaled), dtype=bool)
    for fitted in fields:
        for row in fitted.summary.bad_runs:
            same = np.flatnonzero((scaled == row).all(1))
            bad[same[bad[same].argmin()]] = True
    read = np.isfinite(snapshots.values).any((1, 2))
    failed = np.vstack([runs[~read], *([] if snapshots.failed is None else [snapshots.failed])])
    names = snapshots.parameter_names
    return fit_region(runs[read], failed, runs[bad], names, snapshots.levels)
