"""`cvae-gprr fit`, `predict`, `evaluate`, `report`, `export` and `info`."""

import os
from argparse import Namespace
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import cvae_gprr  # It loads `Surrogate`, and with it torch, only when asked.
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.tree import read_attributes
from cvae_gprr.io import files
from cvae_gprr.io.reading.dataset import Data
from cvae_gprr.io.reading.options import listed
from cvae_gprr.io.reading.overview import evident_roles, survey
from cvae_gprr.io.reading.read import INPUTS, OPTIONS, files_read, read, source_from


def fit(options: Namespace) -> None:
    if options.data and not (options.parameters or options.coordinates or options.values):
        vars(options).update(evident_roles(options.data, source_from(_given(options))))
    if options.data and not (options.parameters or options.coordinates or options.values):
        print(survey(options.data, source_from(_given(options))), flush=True)
        if not options.dry_run:
            raise InputError("--parameters is needed, and --values. Fill in the command above.")
        return
    if options.dry_run:
        _read(read, options)
        return
    surrogate = cvae_gprr.Surrogate(
        options.model,
        options.recipe,
        options.seed,
        device=options.device,
        n_pod="auto" if options.n_pod is None else options.n_pod,
        robust=not options.keep_outliers,
        scale=_scale(options.scale),
    )
    report = options.report or options.output.with_suffix(".html")
    inputs = files_read(options.data, _given(options))
    check_output(options.output, inputs)
    check_output(report, [*inputs, options.output])
    surrogate.fit(_read(read, options), validate=True).save(options.output)
    print(surrogate.summary().partition("\n\n")[2], flush=True)  # The data have been described.
    surrogate.report(report)
    print(f"\nWrote {options.output} and {report}")


def predict(options: Namespace) -> None:
    if not (options.parameters or options.coordinates or options.inputs):
        raise InputError(
            "--parameters is needed or, if the model has none, --coordinates or --inputs."
        )
    given = {key: value for key in INPUTS if (value := getattr(options, key))}
    used = _files(options.parameters, options.coordinates, *given.values())
    check_output(options.output, [options.model, *used])
    written = cvae_gprr.Surrogate.load(options.model, device=options.device).predict_to(
        options.output,
        options.parameters,
        options.coordinates,
        mean_only=options.mean_only,
        encoding=options.encoding,
        decimal=options.decimal,
        **given,
    )
    print(f"Wrote {written}")


def evaluate(options: Namespace) -> None:
    from cvae_gprr.report.scores import describe_scores

    surrogate = cvae_gprr.Surrogate.load(options.model, device=options.device)
    print(describe_scores(surrogate.evaluate(_read(surrogate.read, options))))


def report(options: Namespace) -> None:
    surrogate = cvae_gprr.Surrogate.load(options.model, device="cpu")
    output = options.output or options.model.with_suffix(".html")
    check_output(output, [options.model])
    surrogate.report(output)
    print(f"Wrote {output}")


def export(options: Namespace) -> None:
    surrogate = cvae_gprr.Surrogate.load(options.model, device="cpu")
    output = options.output or options.model.with_suffix(".onnx")
    check_output(output, [options.model, *_files(options.coordinates)])
    print(f"{surrogate.export(output, options.coordinates)}\nWrote {output}")


def info(options: Namespace) -> None:
    surrogate = cvae_gprr.Surrogate.load(options.model, device="cpu")
    header = read_attributes(options.model, ["format_version", "written_by"])
    print(
        f"{options.model}: format version {header['format_version']}, "
        f"from cvae-gprr {header['written_by']}"
    )
    print(surrogate.summary())


def _scale(text: str) -> str | dict[str, str]:
    if "=" not in text:
        return text
    pairs = [item.rpartition("=") for item in listed("--scale", text)]
    scales = {name.strip(): scale.strip() for name, _, scale in pairs}
    if "" in scales or len(scales) < len(pairs):
        raise InputError(f"--scale needs each field once, as in u=log,v=linear, not {text!r}.")
    return scales


def _files(*items: str | None) -> list[Path]:
    return [path for item in items if item and files.is_file(path := files.split_key(item)[0])]


def _given(options: Namespace) -> dict[str, Any]:
    return {key: getattr(options, key, None) for key in OPTIONS}


def _read(reader: Callable[..., Data], options: Namespace) -> Data:
    data = reader(options.data, **_given(options))
    print(f"Read\n{data.summary()}\n", flush=True)
    return data


def check_output(path: Path, inputs: Iterable[Path]) -> None:
    """Fail now, rather than after the work, and never write over an input."""
    if path.resolve() in map(Path.resolve, inputs):
        raise InputError(f"{path} is already in use by this command. Choose another output.")
    folder = next(parent for parent in path.resolve().parents if parent.exists())
    if path.is_dir() or not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"Cannot write a file at {path}.")
