"""`cvae-gprr fit`, `predict`, `evaluate` and `info`."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path

from cvae_gprr.core.devices import resolve_device
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.core.tree import read_attributes
from cvae_gprr.io import files, predictions, queries
from cvae_gprr.io.data import Data
from cvae_gprr.io.meshes import Mesh
from cvae_gprr.io.model_file import load_model
from cvae_gprr.io.reading import read
from cvae_gprr.io.rows import TextOptions
from cvae_gprr.report.scores import describe_scores
from cvae_gprr.surrogate import Surrogate

ROLES = ("parameters", "coordinates", "values")
LAYOUT = ("files", "axes", "stacked", "parameter_names", "coordinate_names", "field_names")


def fit(options: Namespace) -> None:
    surrogate = Surrogate(
        options.model,
        options.recipe,
        options.seed,
        device=options.device,
        n_pod="auto" if options.n_pod is None else options.n_pod,
        robust=not options.keep_outliers,
    )
    report = options.report or options.output.with_suffix(".html")
    inputs = [options.data, *(item for role in ROLES for item in getattr(options, role) or ())]
    _check_output(options.output, inputs)
    _check_output(report, [*inputs, str(options.output)])
    surrogate.fit(_read(read, options), validate=True).save(options.output)
    print(surrogate.summary().partition("\n\n")[2], flush=True)
    surrogate.report(report)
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
    surrogate = Surrogate.load(options.model, device=options.device)
    print(describe_scores(surrogate.evaluate(_read(surrogate.read, options))))


def info(options: Namespace) -> None:
    surrogate = Surrogate.load(options.model, device="cpu")
    header = read_attributes(options.model, ["format_version", "written_by"])
    print(
        f"{options.model}: format version {header['format_version']}, "
        f"from cvae-gprr {header['written_by']}"
    )
    print(surrogate.summary())


def _read(reader: Callable[..., Data], options: Namespace) -> Data:
    keys = (*ROLES, *LAYOUT, "missing", "encoding", "decimal")
    data = reader(options.data, **{key: getattr(options, key) for key in keys})
    print(f"Read\n{data.summary()}\n", flush=True)
    return data


def _check_output(path: Path, inputs: Iterable[str | None]) -> None:
    """Fail now, rather than after the work, and never write over an input."""
    if any(files.split_key(item)[0].resolve() == path.resolve() for item in inputs if item):
        raise InputError(f"{path} is already in use by this command. Choose another output.")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if path.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write a file at {path}.")
