"""`fit_model` for data of any size."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import torch

from cvae_gprr.core import limits
from cvae_gprr.core.devices import thread_limit
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.lazy import ends_of, gaps_of
from cvae_gprr.core.scaling import Scaler, on_grid, subset
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.fitting.jobs import idle_cores
from cvae_gprr.fitting.model import fit_model
from cvae_gprr.fitting.recipes import Settings
from cvae_gprr.fitting.streaming.field import lifted
from cvae_gprr.fitting.streaming.lift import Field
from cvae_gprr.fitting.streaming.whole import Whole
from cvae_gprr.model.model import Model

FOR_GP, FOR_NETWORK, VALUES = 8000, 32_000, 8_000_000
"""Points to draw, and the values that they may hold. The modes' error grows as runs over points,
and a network knows only what it has seen."""


def fit_any(
    snapshots: Snapshots, settings: Settings, device: torch.device, **options: Any
) -> Model:
    """Large data are fitted on points drawn from the whole field, and then carried to all."""
    values: Any = snapshots.values
    count, size, _ = values.shape
    obstacle = _obstacle(snapshots, settings)
    if obstacle and values.size > limits.MAX_VALUES:
        raise InputError(
            f"{obstacle} needs all values in memory: {values.size:,}, where the limit is "
            f"{limits.MAX_VALUES:,}. Do without it, or use fewer snapshots or points."
        )
    if obstacle or not limits.is_large(values.shape):
        return fit_model(replace(snapshots, values=np.asarray(values)), settings, device, **options)

    points, gaps, lows = snapshots.coordinates, gaps_of(values), ends_of(values)[:, 0]
    scales = dict(zip(snapshots.field_names, settings.scales(snapshots.field_names), strict=True))
    for name, low in zip(scales, lows.T, strict=True):
        if (low <= 0).any() and scales[name] == "log":
            raise InputError(
                f"{name} cannot be fitted on its logarithm: it is {np.nanmin(low):.4g} in the run "
                f"{snapshots.describe_case(int(np.nanargmin(low)))}. Use scale auto or linear."
            )
        scales[name] = "linear" if (low <= 0).any() else scales[name]
    wanted = FOR_GP if settings.model in ("gp", "gpr_rom") else FOR_NETWORK
    filled = max(1 - gaps.min(0).max() / size, 1e-9)  # A field may cover a small part of the mesh.
    drawn = subset(size, int(min(wanted / filled, max(VALUES // count, limits.LARGE_POINTS // 4))))

    whole = partial(Whole, points, Scaler.fit(points[drawn]), drawn, settings.robust)
    threads, runs = idle_cores(torch.device("cpu")), np.arange(count)
    with thread_limit(1):
        cases = Scaler.fit(snapshots.parameters)(snapshots.parameters)
        sample = [
            whole(Field(values, runs, i, threads), cases).without_spikes(drawn)[0]
            for i in range(len(scales))
        ]
    some = replace(snapshots, coordinates=points[drawn], values=np.stack(sample, -1))
    sampled = replace(settings, scale=scales, sampled=True)
    model, fields = fit_model(some, sampled, device, **options), {}
    cases = on_grid(model.scaled(snapshots.parameters))
    for i, (name, fitted) in enumerate(model.fields.items()):
        good = _good(cases, gaps[:, i] < size, fitted.summary.bad_runs, sample[i])
        groups = None if snapshots.groups is None else snapshots.groups[good]
        own = whole(Field(values, good, i, threads), cases[good], groups)
        with thread_limit(1):
            fields[name] = lifted(name, fitted, own, sampled, has_gaps=gaps[good, i].any())
    stored = model.about.settings | {"scale": settings.scale, "sampled": False}
    return replace(
        model,
        points=points,
        coordinate_scaler=replace(model.coordinate_scaler, low=points.min(0), high=points.max(0)),
        fields=fields,
        about=replace(model.about, missing=int(gaps.sum()), settings=stored),
    )


def _obstacle(snapshots: Snapshots, settings: Settings) -> str:
    found = {
        f"recipe={settings.recipe.name}": not settings.tuned,
        "model=discrete": settings.model == "discrete",
        "A mesh that differs by run": not snapshots.shared_points or snapshots.cells,
        "A fit with inputs": snapshots.inputs,
        "A fit with fidelities": snapshots.fidelity is not None,
    }
    return next((text for text, applies in found.items() if applies), "")


def _good(cases: np.ndarray, read: np.ndarray, bad: np.ndarray, sample: np.ndarray) -> np.ndarray:
    """The runs that the fit has kept. Of the repeats of a bad run, it is the most unlike."""
    good = read & np.isfinite(sample).any(1)
    for row in bad:
        distances = np.where(good, np.linalg.norm(cases - row, axis=1), np.inf)
        near = np.argsort(distances)[: np.sum(distances == 0) + 2]
        with np.errstate(over="ignore"):
            unlike = np.nansum(abs(sample[near] - np.ma.median(sample[near], 0)), 1)
        good[near[np.argmax(np.where(distances[near] == 0, unlike, -1))]] = False
    return np.flatnonzero(good)
