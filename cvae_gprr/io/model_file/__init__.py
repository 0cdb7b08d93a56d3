"""The model file: one HDF5 file of plain arrays. `docs/formats.md` has the promises.

Arrays are data sets, whole numbers are attributes, and other values are attributes that hold JSON.
A part is its `kind` and its `arguments`, which may be parts too. A table may be marked `lazy`.

    format, format_version, written_by    "cvae-gprr model", 3, and the package's version
    parameter_names, coordinate_names, field_names
    levels        Per parameter, its words, or none for a number.
    parameter_scaler, coordinate_scaler
                  Centres, gains, training ranges, and the knees of logarithms. A parameter of two
                  words has one column, and one of more has a column per word.
    points        In single precision if that is exact. Scalar outputs have one, named "(none)".
    region        All runs, the failed ones, and the limits of the region that they fill.
    cells         Of the mesh, for interpolation, or null.
    inputs        The modes of each, or null.
    shape         The common mesh with its motion, the grid of an outline, or null.
    about         Settings, counts, units, how the files were read, and any time stamps' range.
    about/mesh    The bare mesh as VTU bytes, and where on it the values lie.
    fields/<i>    A part, with these arguments:
      scaler, log   The field's centre and gain, and whether they are of its logarithm.
      predictor     A `recognition` and a `likelihood`, or a blend of `members` with `weights`.
      bands         The variances, and held-out residuals of up to 200 runs at 1,000 points.
      nodes         Where it was read and is smooth. Null if the predictor takes any coordinates.
      cheaper       What lower fidelities did for it, or null.
      summary       Loss, spectrum, scores, what was left out, and up to 150,000 training readings.
"""

import importlib
import pkgutil
from pathlib import Path

import h5py
import numpy as np

from cvae_gprr import __version__
from cvae_gprr import model as package
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.parts import restored, stored
from cvae_gprr.core.records import About
from cvae_gprr.core.tree import read_attributes, read_tree, write_tree
from cvae_gprr.io import files
from cvae_gprr.io.model_file.migration import migrated
from cvae_gprr.model.model import Model
from cvae_gprr.model.region import Region
from cvae_gprr.model.shaped import Shaped

FORMAT = "cvae-gprr model"
FORMAT_VERSION = 3


def save_model(model: Model, path: Path) -> None:
    tree = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "parameter_names": list(model.parameter_names),
        "levels": [list(model.levels.get(name, ())) for name in model.parameter_names],
        "coordinate_names": list(model.coordinate_names),
        "field_names": list(model.fields),
        "parameter_scaler": model.parameter_scaler.to_tree(),
        "coordinate_scaler": model.coordinate_scaler.to_tree(),
        "points": _narrowed(model.points),
        # By position: a user's name may hold characters that HDF5 gives a meaning.
        "fields": {str(i): fitted.to_tree() for i, fitted in enumerate(model.fields.values())},
        "about": vars(model.about),
        "region": model.region and model.region.to_tree(),
        "cells": model.cells,
        "inputs": stored(model.inputs),
        "shape": stored(model.shape) if isinstance(model, Shaped) else None,
    }
    write_tree(path, tree)


def _narrowed(points: np.ndarray) -> np.ndarray:
    """In single precision if that loses nothing, as for most meshes."""
    with np.errstate(over="ignore"):
        single = points.astype(np.float32)
    return single if np.array_equal(single, points) else points


def load_model(path: Path, device: str = "cpu") -> Model:
    for module in pkgutil.iter_modules(package.__path__):  # So that every kind of part is known.
        importlib.import_module(f"{package.__name__}.{module.name}")
    with files.reading(path, "a model, being truncated or damaged"):
        header = read_attributes(path, ["format", "format_version"]) if h5py.is_hdf5(path) else {}
        if header.get("format") != FORMAT:
            raise InputError(f"{path} is not a cvae-gprr model file.")
        if header["format_version"] > FORMAT_VERSION:
            raise InputError(
                f"{path} has format version {header['format_version']}, which is newer than this "
                f"cvae-gprr can read ({FORMAT_VERSION}). Upgrade cvae-gprr."
            )
        tree = read_tree(path)
        tree = migrated(tree) if header["format_version"] < FORMAT_VERSION else tree
        levels = zip(tree["parameter_names"], tree["levels"], strict=False)
        fields = {name: tree["fields"][str(i)] for i, name in enumerate(tree["field_names"])}
        model = Model(
            parameter_names=tree["parameter_names"],
            coordinate_names=tree["coordinate_names"],
            parameter_scaler=restored(tree["parameter_scaler"]),
            coordinate_scaler=restored(tree["coordinate_scaler"]),
            points=np.asarray(tree["points"], float),
            fields={name: restored(field) for name, field in fields.items()},
            about=About.among(tree["about"]),
            levels={name: words for name, words in levels if words},
            region=tree["region"] and Region.from_tree(tree["region"]),
            cells=tree["cells"],
            device=str(device),
            inputs=restored(tree.get("inputs")),
        )
        return Shaped.around(model, restored(tree["shape"])) if tree.get("shape") else model
