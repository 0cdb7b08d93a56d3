"""`cvae-gprr infer`, `sensitivity` and `suggest`. Each writes a table, and a picture beside it."""

import re
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure
from tabulate import tabulate

from cvae_gprr.analysis import pictures
from cvae_gprr.analysis.infer import infer as sample_posterior
from cvae_gprr.analysis.infer import prepare
from cvae_gprr.analysis.runs import region_of
from cvae_gprr.analysis.sensitivity import sensitivity as sobol_indices
from cvae_gprr.analysis.space import Space, space_of
from cvae_gprr.analysis.suggest import suggest as next_runs
from cvae_gprr.cli.models import check_output
from cvae_gprr.core import checks
from cvae_gprr.core.devices import resolve_device
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.prediction import Prediction
from cvae_gprr.io import files
from cvae_gprr.io.model_file import load_model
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
    mapped = options.maps or len(points) <= POINTS_PICTURED
    table, maps = sobol_indices(model, space, options.seed, points if mapped else None)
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
    runs = next_runs(model, space, options.count, options.seed)
    print(runs.to_string(index=False, max_rows=ROWS_SHOWN))
    _finish(options, runs, pictures.design(space, runs, region_of(model)), None)


def _start(options: Namespace, inputs: list[Path], extra: Path | None) -> tuple[Model, Space]:
    checks.whole("--seed", options.seed, 0)
    check_table(options.output)
    taken = [options.model, *inputs]
    for path in _outputs(options, extra):
        check_output(path, taken)
        taken.append(path)
    bounds = {
        name: [end.strip() or None for end in text.split(":")] if ":" in text else text
        for name, text in _pairs("--bounds", options.bounds, "k=1:4").items()
    }
    fixed = _pairs("--fixed", options.fixed, "k=2")
    model = load_model(options.model, str(resolve_device(options.device)))
    return model, space_of(model, bounds, fixed)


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
