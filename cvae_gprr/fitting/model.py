"""Fit all fields of a data set."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from functools import partial

import numpy as np
import torch

from cvae_gprr.core.devices import plain_torch, thread_limit
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.records import About
from cvae_gprr.core.scaling import FieldData, Scaler, require_snapshots
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.core.tree import Tree
from cvae_gprr.fitting.fidelity.split import Levels, narrowed
from cvae_gprr.fitting.field import fit_field
from cvae_gprr.fitting.inputs.codes import with_codes
from cvae_gprr.fitting.knees import scaler_of
from cvae_gprr.fitting.lots import lots
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.fitting.region import fit_region
from cvae_gprr.fitting.shapes import prepared
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.model import words
from cvae_gprr.model.field import FieldModel
from cvae_gprr.model.model import Model
from cvae_gprr.model.region import Region
from cvae_gprr.model.shaped import Shaped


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
    with thread_limit(1):
        ready = prepared(snapshots, settings, cells)
    snapshots, cells = ready.snapshots, ready.cells
    levels = Levels.of(snapshots, settings, meshed=cells is not None)
    columns = words.encode(snapshots.parameters, snapshots.parameter_names, snapshots.levels)
    with thread_limit(1):
        parameter_scaler = scaler_of(columns, levels.top, levels.masks[0], settings)
    coordinate_scaler = Scaler.fit(snapshots.coordinates)
    parameters = parameter_scaler.standardise(columns)
    coordinates = coordinate_scaler.standardise(snapshots.coordinates)
    inputs, gridded = None, None
    if snapshots.inputs:
        inputs, parameters, gridded = with_codes(snapshots, parameters, coordinate_scaler)
    nodes, top = np.arange(len(coordinates)) if snapshots.shared_points else None, levels.top
    scales, tables = settings.scales(snapshots.field_names), {}
    for i, name in enumerate(snapshots.field_names):
        values = snapshots.values[..., i]
        pooled = FieldData(
            parameters,
            coordinates,
            values,
            snapshots.groups,
            nodes,
            gridded,
            dense=bool(ready.shape),
        )
        tables[name], values = levels.table(pooled, i, coordinate_scaler), top.values[..., i]
        require_snapshots(tables[name], name)
        if scales[i] == "log" and len(rows := np.flatnonzero((values <= 0).any(1))):
            raise InputError(
                f"{name} cannot be fitted on its logarithm: it is {np.nanmin(values[rows[0]]):.4g} "
                f"in the run {top.describe_case(rows[0])}. Use scale auto or linear."
            )

    padding = np.isnan(top.coordinates[..., 0]).sum(-1)
    points, fields = top.points(int(padding.argmin())) if ready.points is None else ready.points, {}
    for i, (name, data) in enumerate(tables.items()):
        own = checkpoint and replace(checkpoint.part(str(i)), recovered=[])
        fields[name] = fit_field(
            name, data, settings, device, own, scale=scales[i], validate=validate, points=points
        )

    about = About(
        unmatched=ready.unmatched,
        settings=asdict(settings),
        snapshots=len(top.values),
        missing=top.missing,
        shared_points=top.shared_points,
        groups=0 if top.groups is None else len(np.unique(top.groups)),
        lots=lots(top) if top.groups is None else None,
        fidelity=None if top.fidelity is None else float(top.fidelity[0]),
    )
    vouched, region = levels.vouched(
        columns, fields.values(), partial(_region, snapshots, parameters, fields.values())
    )
    model = Model(
        list(snapshots.parameter_names),
        list(snapshots.coordinate_names),
        narrowed(parameter_scaler, columns[vouched]),
        narrowed(coordinate_scaler, top.coordinates),
        points,
        fields,
        about,
        snapshots.levels,
        region,
        cells,
        str(device),
        inputs,
    )
    return Shaped.around(model, ready.shape) if ready.shape else model


def _region(
    snapshots: Snapshots, scaled: np.ndarray, fields: Iterable[FieldModel], rows: np.ndarray
) -> Region | None:
    """Of the runs that `rows` marks. One with no reading at all has failed."""
    if not snapshots.parameter_names:
        return None
    runs, bad = snapshots.parameters, np.zeros(len(scaled), dtype=bool)
    for fitted in fields:
        for row in fitted.summary.bad_runs:
            same = np.flatnonzero((scaled == row).all(1) & rows)
            bad[same[bad[same].argmin()]] = True
    read = np.isfinite(snapshots.values).any((1, 2))
    failed = np.vstack(
        [runs[rows & ~read], *([] if snapshots.failed is None else [snapshots.failed])]
    )
    names = snapshots.parameter_names
    return fit_region(runs[rows & read], failed, runs[bad], names, snapshots.levels)
