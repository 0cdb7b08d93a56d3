"""The tables and maps of the questions, as files."""

from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from cvae_gprr.core import names
from cvae_gprr.core.atomic import replacing
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.prediction import Prediction
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.io import files
from cvae_gprr.io.mesh import Mesh
from cvae_gprr.io.writing import predictions
from cvae_gprr.model.model import Model

TABLES = {".csv": ",", ".tsv": "\t"}


def check_table(path: Path) -> None:
    if files.suffix(path) not in TABLES:
        raise InputError(f"Cannot write {path}: the output must end in {' or '.join(TABLES)}.")


def write_table(table: pd.DataFrame, path: Path) -> None:
    def safe(cell: str) -> str:
        # A spreadsheet would run a word that starts like a formula.
        return "'" + cell if cell.lstrip()[:1] in tuple("=+-@") else cell

    check_table(path)
    worded = {name: table[name].map(safe) for name in table.select_dtypes(exclude="number")}
    text = "".join([*table, *(word for column in worded.values() for word in set(column))])
    with replacing(path) as scratch:
        table.assign(**worded).rename(columns=safe).to_csv(
            scratch,
            sep=TABLES[files.suffix(path)],
            index=False,
            lineterminator="\n",
            encoding="utf-8" if text.isascii() else "utf-8-sig",  # Excel needs the mark.
        )


def mesh_for(model: Model, path: Path) -> Mesh | None:
    """The mesh on which maps go to `path`, if any."""
    if files.suffix(path) not in (*TABLES, ".vtu"):
        raise InputError(f"Cannot write {path}: a field must end in .csv, .tsv or .vtu.")
    predictions.check_format(path)
    if files.suffix(path) == ".vtu" and model.about.mesh:
        return Mesh.from_tree(model.about.mesh, model.points)
    return None


def write_maps(model: Model, maps: Mapping[str, np.ndarray], mesh: Mesh | None, path: Path) -> None:
    points = (mesh or model).points
    if files.suffix(path) in TABLES:
        axes = zip(names.shown(model.coordinate_names), points.T, strict=False)
        write_table(pd.DataFrame({**dict(axes), **maps}), path)
        return
    values = np.stack(list(maps.values()), -1)[None]
    where = Snapshots(np.empty((1, 0)), points, values, [], model.coordinate_names, list(maps))
    predictions.write(predictions.Predicted(where, lambda _: Prediction(values), mesh), path)
