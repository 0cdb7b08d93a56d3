"""`cvae-gprr fit`, `predict`, `evaluate` and `info`."""

import os
from argparse import Namespace
from collections.abc import Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from cvae_gprr.core import metrics, names
from cvae_gprr.core.devices import resolve_device
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.snapshots import Snapshots, aligned
from cvae_gprr.core.tree import read_attributes
from cvae_gprr.fitting.model import fit_model
from cvae_gprr.fitting.recipes import Settings, load_recipe
from cvae_gprr.io import files, predictions, queries
from cvae_gprr.io.meshes import Mesh
from cvae_gprr.io.model_file import load_model, save_model
from cvae_gprr.io.rows import TextOptions
from cvae_gprr.io.sources import Loaded, Source, read_snapshots
from cvae_gprr.model.model import Model
from cvae_gprr.report.summary import describe_fields, describe_model

ROLES = ("parameters", "coordinates", "values")
LAYOUT = ("files", "axes", "stacked", "parameter_names", "coordinate_names", "field_names")


def fit(options: Namespace) -> None:
    rank = "auto" if options.n_pod is None else options.n_pod
    settings = Settings(options.model, load_recipe(options.recipe, {}), options.seed, rank)
    device, source = resolve_device(options.device), _source(options, {})
    report = options.report or options.output.with_suffix(".html")
    inputs = [source.data, *source.parameters, *source.coordinates, *source.values]
    _check_output(options.output, inputs)
    _check_output(report, [*inputs, str(options.output)])
    loaded = _read(source)

    model = fit_model(loaded.snapshots, settings, device, validate=True)
    # What `evaluate` can reuse: names of columns and keys, but not of this data set's files.
    given = {role: list(getattr(source, role)) for role in ROLES}
    model.about["source"] = {
        **{role: items for role, items in given.items() if not any(map(_is_file, items))},
        **{key: getattr(source, key) for key in LAYOUT},
        "missing": source.text.missing,
    }
    if loaded.mesh is not None:
        model.about["mesh"] = loaded.mesh.to_tree()
    save_model(model, options.output)
    print(describe_fields(model), flush=True)

    from cvae_gprr.report.html import write_report  # Matplotlib is slow to import.

    write_report(model, report)
    print(f"\nWrote {options.output} and {report}")


def predict(options: Namespace) -> None:
    _check_output(options.output, [str(options.model), options.parameters, options.coordinates])
    predictions.check_format(options.output)
    model = load_model(options.model, resolve_device(options.device))
    text = TextOptions(options.encoding, options.decimal)
    parameters = queries.read_columns(options.parameters, model.parameter_names, text)
    if options.coordinates is None:
        points = model.points
        mesh = Mesh.from_tree(model.about["mesh"]) if "mesh" in model.about else None
    else:
        points, mesh = queries.read_points(options.coordinates, model.coordinate_names, text)
    prediction = model.predict(parameters, points, mean_only=options.mean_only)
    labels = (model.parameter_names, model.coordinate_names, list(model.fields))
    table = predictions.Predicted(
        Snapshots(parameters, points, prediction.mean, *labels), prediction, mesh
    )
    written = predictions.write(table, options.output)
    print(f"Wrote {written}: {len(parameters):,} x {len(points):,} (parameter sets x points)")


def evaluate(options: Namespace) -> None:
    model = load_model(options.model, resolve_device(options.device))
    defaults: dict[str, Any] = {
        "parameters": model.parameter_names,
        "coordinates": model.coordinate_names,
        "values": list(model.fields),
        **model.about.get("source", {}),
    }
    if options.data is None:
        defaults |= dict.fromkeys(ROLES, ())
    snapshots = _in_model_order(_read(_source(options, defaults)), model)
    prediction = model.predict_at(snapshots)
    for i, name in enumerate(model.fields):
        values, mean, std = (x[..., i] for x in (snapshots.values, prediction.mean, prediction.std))
        if np.isnan(values).all():
            print(f"Field {name}: no readings")
            continue
        worst = np.nan_to_num(metrics.relative_errors(mean, values))
        case = zip(model.parameter_names, snapshots.parameters[worst.argmax()], strict=True)
        residuals = values - mean
        rows = {
            "error": f"{metrics.relative_error(mean, values):.4g} (relative, noise included)",
            "rms error": f"{metrics.rms(residuals):.4g}",
            "coverage": f"{metrics.coverage(residuals, std):.1%} of readings lie in the 95% bands",
            "CRPS": f"{metrics.crps(residuals, std):.4g}",
            "worst snapshot": f"{worst.max():.4g} at " + ", ".join(f"{k}={v:.6g}" for k, v in case),
        }
        print(f"Field {name}\n{aligned(rows)}")


def info(options: Namespace) -> None:
    model = load_model(options.model, torch.device("cpu"))
    header = read_attributes(options.model, ["format_version", "written_by"])
    print(
        f"{options.model}: format version {header['format_version']}, "
        f"from cvae-gprr {header['written_by']}"
    )
    print(describe_model(model))


def _source(options: Namespace, defaults: dict[str, Any]) -> Source:
    def value(key: str) -> Any:
        given = getattr(options, key)
        return defaults.get(key) if given is None else given

    return Source(
        options.data,
        value("parameters") or (),
        value("coordinates") or (),
        value("values") or (),
        **{key: value(key) for key in LAYOUT},
        text=TextOptions(options.encoding, options.decimal, value("missing")),
    )


def _read(source: Source) -> Loaded:
    loaded = read_snapshots(source)
    notes = "".join(f"\n  {'note':<17}{note}" for note in loaded.notes)
    print(f"Read\n{loaded.snapshots.describe()}{notes}\n", flush=True)
    return loaded


def _in_model_order(loaded: Loaded, model: Model) -> Snapshots:
    """Columns are matched by name. Arrays without names of their own are taken in order."""
    snapshots = loaded.snapshots

    def order(what: str, present: Sequence[str], wanted: Sequence[str], named: bool) -> list[int]:
        if set(map(names.normal, wanted)) <= set(map(names.normal, present)) or (
            named and len(wanted) > 1
        ):
            return names.locate(wanted, present, "The data", what)
        if len(present) != len(wanted):
            raise InputError(
                f"The model has {len(wanted)} {what}s, and the data have {len(present)}."
            )
        return list(range(len(wanted)))

    rows = order(
        "parameter", snapshots.parameter_names, model.parameter_names, loaded.named_parameters
    )
    axes = order("coordinate", snapshots.coordinate_names, model.coordinate_names, False)
    fields = order("field", snapshots.field_names, list(model.fields), False)
    return replace(
        snapshots,
        parameters=snapshots.parameters[:, rows],
        coordinates=snapshots.coordinates[..., axes],
        values=snapshots.values[..., fields],
    )


def _is_file(item: str) -> bool:
    return files.split_key(item)[0].is_file()


def _check_output(path: Path, inputs: Iterable[str | None]) -> None:
    """Fail now, rather than after the work, and never write over an input."""
    if any(files.split_key(item)[0].resolve() == path.resolve() for item in inputs if item):
        raise InputError(f"{path} is already in use by this command. Choose another output.")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if path.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write a file at {path}.")
