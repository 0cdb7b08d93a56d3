"""The questions put to a saved model. Each writes a table, and a picture beside it."""

import re
import shlex
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats
from tabulate import tabulate

from cvae_gprr.analysis import pictures
from cvae_gprr.analysis.improve import next_runs
from cvae_gprr.analysis.infer import infer as sample_posterior
from cvae_gprr.analysis.infer import prepare
from cvae_gprr.analysis.optimize import optimize as best_designs
from cvae_gprr.analysis.propagate import propagate as propagated
from cvae_gprr.analysis.runs import region_of
from cvae_gprr.analysis.search import goal_of
from cvae_gprr.analysis.sensitivity import sensitivity as sobol_indices
from cvae_gprr.analysis.space import Space, space_of
from cvae_gprr.cli.models import check_output
from cvae_gprr.core import checks, names
from cvae_gprr.core.devices import resolve_device
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.prediction import Prediction
from cvae_gprr.io import files
from cvae_gprr.io.mesh import point_cloud
from cvae_gprr.io.model_file import load_model
from cvae_gprr.io.reading.asked import held
from cvae_gprr.io.reading.named_arrays import TextOptions
from cvae_gprr.io.reading.requests import read_columns
from cvae_gprr.io.reading.sensors import OPTIONS, measurements
from cvae_gprr.io.writing.predictions import field_columns
from cvae_gprr.io.writing.tables import check_table, mesh_for, write_maps, write_table
from cvae_gprr.model.model import Model
from cvae_gprr.report import drawing

ROWS_SHOWN = 20
POINTS_PICTURED = 5000
"""Beyond this many, maps take time, and are made only if asked for."""


def infer(options: Namespace) -> None:
    inputs = [files.split_key(item)[0] for item in (options.readings, options.coordinates) if item]
    model, space = _start(options, inputs, options.field)
    mesh = options.field and mesh_for(model, options.field)
    reading = {key: getattr(options, key) for key in OPTIONS}
    measured = measurements(model, options.readings, options.coordinates, reading)
    experiment = prepare(model, space, measured, _noise(options.noise))
    posterior = sample_posterior(experiment, measured, options.seed)
    print(posterior.summary(), flush=True)
    if options.field:
        if model.follows_shape:
            mesh = (mesh or point_cloud(model.points, model.coordinate_names)).moved(
                posterior._moved
            )
        found, count = posterior.predict(mesh and mesh.points), len(model.fields)
        mean, std, field_std = (
            x.reshape(-1, count) for x in (found.mean, found.std, found.field_std)
        )
        by_field = Prediction(mean, std, field_std, found.logarithmic)
        columns = field_columns(list(model.fields), by_field, model.coordinate_names)
        write_maps(model, columns, mesh, options.field)
    _finish(options, posterior.samples, pictures.posterior(space, posterior.samples), options.field)


def sensitivity(options: Namespace) -> None:
    model, space = _start(options, [], options.maps)
    mesh = options.maps and mesh_for(model, options.maps)
    points = (mesh or model).points
    mapped = options.maps or (len(points) <= POINTS_PICTURED and not options.of)
    table, maps = sobol_indices(model, space, options.seed, points if mapped else None, options.of)
    rows = [
        (r.field, r.parameter, f"{r.first:.3f}", f"{r.total:.3f}", f"{error:.3f}")
        for _, own in table.groupby("field", sort=False)
        for r in own.sort_values("total", ascending=False, kind="stable").itertuples()
        for error in [max(r.first_error, r.total_error)]
    ]
    print("Shares of the variance: first by a parameter alone, total with its interactions.")
    print(tabulate(rows, [*table.columns[:4], "sampling error"], "plain", disable_numparse=True))
    if options.maps:
        write_maps(model, maps, mesh, options.maps)
    figure = pictures.sensitivity(table, maps, points, model.coordinate_names)
    _finish(options, table, figure, options.maps)


def suggest(options: Namespace) -> None:
    model, space = _start(options, [], None)
    goal = options.minimize, options.maximize, options.subject_to
    costs = _pairs("--costs", options.costs, "0=1,1=50") or None
    runs = next_runs(model, space, goal, options.count, options.seed, costs)
    print(runs.to_string(index=False, max_rows=ROWS_SHOWN))
    _finish(options, runs, pictures.design(space, runs, region_of(model)), None)


def optimize(options: Namespace) -> None:
    model, space = _start(options, [], None)
    goal = goal_of(model, options.minimize, options.maximize, options.subject_to)
    table = best_designs(model, space, goal, options.confidence, options.seed)
    print(table.to_string(index=False, float_format="{:.6g}".format))
    if len(labels := [one.label for one in goal.objectives]) > 1:
        _finish(options, table, pictures.front(table, labels, goal.signs), None)
    else:
        _finish(options, table, pictures.design(space, table, region_of(model), "best"), None)


def propagate(options: Namespace) -> None:
    model = _model(options, [options.samples] if options.samples else [], None)
    fixed = _pairs("--fixed", options.fixed, "k=2")
    given = [*(_held(model, *pair) for pair in fixed.items()), *map(_varied, options.vary or ())]
    taken = [names.in_any_unit(name, model.parameter_names) for name, _ in given]
    if twice := [name for name in taken if taken.count(name) > 1]:
        raise InputError(f"{twice[0]} is given twice.")
    if options.samples:
        rest, about = [name for name in model.parameter_names if name not in taken], model.about
        known = model.levels, about.clocks, TextOptions(), about.units
        for name, x in zip(rest, read_columns(str(options.samples), rest, *known).T, strict=True):
            given.append(
                (name, np.take(model.levels[name], x.astype(int)) if name in model.levels else x)
            )
    table = propagated(model, dict(given), options.of, options.seed)
    print(table.to_string(na_rep="", float_format="{:.4g}".format, index_names=False))
    _finish(options, table.reset_index(), pictures.scatter(table), None)


def loop(options: Namespace) -> None:
    from cvae_gprr.study.loop import loop as run_loop

    keys = "minimize maximize subject_to budget folder jobs timeout confidence model seed"
    found = run_loop(
        shlex.split(options.solver) if "{" in options.solver else options.solver,
        _bounds(options),
        coordinates=options.coordinates,
        values=options.values,
        **{key: getattr(options, key) for key in keys.split()},
    )
    failed, end = (found.runs.status != "done").sum(), "settled" if found.settled else "not settled"
    print(f"{len(found.runs)} runs, of which {failed} failed. The answer is {end}.")
    print(found.best.to_string(index=False, float_format="{:.6g}".format))
    print(f"\nWrote runs.csv, best.csv and model.h5 in {options.folder}")


def _held(model: Model, name: str, text: str) -> tuple[str, Any]:
    try:
        worded = names.in_any_unit(name, model.parameter_names) in model.levels
        return name, text if worded else float(text)
    except ValueError:
        raise InputError(f"--fixed needs a number for {name}, not {text!r}.") from None


def _varied(item: str) -> tuple[str, Any]:
    """`normal(mean, std)`, `uniform(low, high)`, or any of SciPy's with its own arguments."""
    try:
        name, kind, text = re.findall(r"^\s*(.+?)\s*=\s*(\w+)\s*\((.*)\)\s*$", item)[0]
        numbers = [float(number) for number in text.split(",")]
        if kind == "uniform":
            low, high = numbers
            return name, stats.uniform(low, high - low)
        family = getattr(stats, "norm" if kind == "normal" else kind, None)
        if isinstance(family, stats.rv_continuous | stats.rv_discrete):
            return name, family(*numbers)
    except (IndexError, TypeError, ValueError):
        pass
    raise InputError(
        "--vary needs k=normal(MEAN,STD), k=uniform(LOW,HIGH), or one of SciPy's distributions "
        f"with its arguments, such as k=lognorm(0.2,0,10), not {item!r}."
    )


def _start(options: Namespace, inputs: list[Path], extra: Path | None) -> tuple[Model, Space]:
    bounds, fixed = _bounds(options), _pairs("--fixed", options.fixed, "k=2")
    model = _model(options, inputs, extra)
    return model, space_of(model, bounds, fixed)


def _model(options: Namespace, inputs: list[Path], extra: Path | None) -> Model:
    checks.whole("--seed", options.seed, 0)
    check_table(options.output)
    taken = [options.model, *inputs, *(files.split_key(x)[0] for x in [options.inputs] if x)]
    for path in _outputs(options, extra):
        check_output(path, taken)
        taken.append(path)
    return held(load_model(options.model, str(resolve_device(options.device))), options.inputs)


def _bounds(options: Namespace) -> dict[str, Any]:
    return {
        name: [end.strip() or None for end in text.split(":")] if ":" in text else text
        for name, text in _pairs("--bounds", options.bounds, "k=1:4").items()
    }


def _finish(options: Namespace, table: pd.DataFrame, figure: Figure, extra: Path | None) -> None:
    *first, last = paths = _outputs(options, extra)
    write_table(table, paths[0])
    drawing.save(figure, paths[1])
    print(f"\nWrote {', '.join(map(str, first))} and {last}")


def _outputs(options: Namespace, extra: Path | None) -> list[Path]:
    return [options.output, options.output.with_suffix(".png"), *filter(None, [extra])]


def _pairs(flag: str, items: Sequence[str] | None, example: str) -> dict[str, str]:
    found = {}
    for item in items or ():
        pairs = re.findall(r"\s*([^=]+?)\s*=\s*([^,=]+?)\s*(?:,|$)", item)
        if not pairs or len(pairs) != item.count("=") or not re.search(r"=[^,]+,?$", item):
            raise InputError(f"{flag} needs a list such as {example}, not {item!r}.")
        for name, text in pairs:
            if name in found:
                raise InputError(f"{flag} names {name} twice.")
            found[name] = text
    return found


def _noise(text: str | None) -> Any:
    try:
        if text is None or "=" not in text:
            return text and float(text)
        return {name: float(x) for name, x in _pairs("--noise", [text], "u=0.1").items()}
    except ValueError:
        raise InputError(
            f"--noise needs a number, or a list such as u=0.1, not {text!r}."
        ) from None
