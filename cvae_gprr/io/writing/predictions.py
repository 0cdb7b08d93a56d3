"""Predictions as CSV, npz, HDF5 or VTU, in the user's units and names."""

import csv
import io
import zipfile
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.atomic import replacing
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.prediction import Prediction
from cvae_gprr.core.snapshots import BAND_SUFFIXES, Snapshots
from cvae_gprr.io import files
from cvae_gprr.io.mesh import Mesh, point_cloud, write_vtu

FORMATS = (".csv", ".tsv", ".npz", ".h5", ".hdf5", ".vtu")
END_SUFFIXES = ("_low", "_high", "_field_low", "_field_high")
_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Predicted:
    where: Snapshots
    prediction: Prediction
    mesh: Mesh | None

    @cached_property
    def fields(self) -> dict[str, np.ndarray]:
        """Each (S, P)."""
        inputs = [*self.where.parameter_names, *self.where.coordinate_names]
        return field_columns(self.where.field_names, self.prediction, inputs)

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Each parameter (S,), each coordinate (P,), and the fields."""
        where = self.where
        return {
            **where.parameter_columns(),
            **dict(zip(names.shown(where.coordinate_names), where.coordinates.T, strict=False)),
            **self.fields,
        }


def field_columns(
    fields: Sequence[str], prediction: Prediction, taken: Sequence[str] = ()
) -> dict[str, np.ndarray]:
    """`u`, `u_std` and `u_field_std` for each field `u`, from arrays with an axis of fields.

    The bands of a field on a logarithmic scale are not symmetric, so it gets their ends too.
    """
    parts, ends = {"": prediction.mean}, {}
    logarithmic = np.broadcast_to(prediction.logarithmic, len(fields))
    if prediction.std is not None:
        parts |= zip(BAND_SUFFIXES, (prediction.std, prediction.field_std), strict=True)
        if logarithmic.any():
            both = *prediction.interval(), *prediction.interval(noise=False)
            ends = dict(zip(END_SUFFIXES, both, strict=True))
    columns = {}
    for i, name in enumerate(fields):
        for suffix, part in (parts | ends if logarithmic[i] else parts).items():
            if name + suffix in columns or (suffix in ends and name + suffix in taken):
                raise InputError(
                    f"The name {name + suffix!r} would stand for two columns of a prediction."
                )
            columns[name + suffix] = part[..., i]
    return columns


def check_format(path: Path) -> None:
    if files.suffix(path) not in FORMATS:
        raise InputError(f"Cannot write {path}: the output must end in {', '.join(FORMATS)}.")
    if files.suffix(path) == ".vtu":
        files.optional("pyvista", "mesh")


def write(predicted: Predicted, path: Path) -> Path:
    """Returns the file to open, which for several VTU files is their ParaView collection."""
    check_format(path)
    suffix = files.suffix(path)
    if suffix == ".vtu":
        return _write_meshes(predicted, path)
    with replacing(path) as scratch:
        if suffix == ".npz":
            # Not np.savez, whose own keywords would clash with a column called `file`.
            with zipfile.ZipFile(scratch, "w") as archive:
                for name, array in predicted.arrays.items():
                    with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                        np.save(member, array)
        elif suffix in (".h5", ".hdf5"):
            with h5py.File(scratch, "w", track_order=True) as file:
                for name, array in predicted.arrays.items():
                    # A slash, as in m/s, would open a group. U+2215 looks the same.
                    data = array.astype(h5py.string_dtype()) if array.dtype.kind == "U" else array
                    file.create_dataset(name.replace("/", "\u2215"), data=data).attrs["name"] = name
        else:
            _write_table(predicted, scratch, "," if suffix == ".csv" else "\t")
    return path


def _write_table(predicted: Predicted, path: Path, delimiter: str) -> None:
    def cells(items: Iterable[Any]) -> str:
        # A spreadsheet would run a word that starts like a formula.
        safe = [
            "'" + x if isinstance(x, str) and x.lstrip()[:1] in tuple("=+-@") else x for x in items
        ]
        line = io.StringIO()
        csv.writer(line, delimiter=delimiter, lineterminator="\n").writerow(safe)
        return line.getvalue()

    where, fields = predicted.where, predicted.fields.values()
    points = where.coordinates[:, : len(names.shown(where.coordinate_names))]
    columns = (column.tolist() for column in where.parameter_columns().values())
    header, cases = cells(predicted.arrays), [cells(case) for case in zip(*columns, strict=True)]
    # Excel needs the byte-order mark to recognise UTF-8.
    encoding = "utf-8" if "".join([header, *cases]).isascii() else "utf-8-sig"
    # The inputs keep every digit, so that they can be matched to the user's own.
    template = delimiter.join(["%r"] * points.shape[1] + ["%.12g"] * len(fields)) + "\n"
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(header)
        for i, case in enumerate(cases):
            line = case[:-1].replace("%", "%%") + delimiter + template
            for start in range(0, len(points), _ROWS_AT_ONCE):
                rows = slice(start, start + _ROWS_AT_ONCE)
                block = np.column_stack([points[rows], *(f[i, rows] for f in fields)])
                file.write(line * len(block) % tuple(block.ravel().tolist()))


def _write_meshes(predicted: Predicted, path: Path) -> Path:
    """A file for each case and time, collected by time if that is a coordinate, or else by case."""
    where, fields = predicted.where, predicted.fields
    mesh = predicted.mesh or point_cloud(where.coordinates, where.coordinate_names)
    grid, count, parameters = mesh.grid(), len(where.parameters), where.parameter_columns()
    collections: dict[Path, list[tuple[float, Path]]] = {}
    # No file is replaced until all are written.
    with ExitStack() as stack:
        for i in range(count):
            own = path.with_stem(f"{path.stem}_{i:04d}") if count > 1 else path
            for j, rows in enumerate(mesh.frames()):
                if mesh.times is None:
                    collection, entry = path, (i, own)
                else:
                    collection = own
                    entry = mesh.times[j], own.with_stem(f"{own.stem}_t{j:04d}")
                columns = {name: array[i, rows] for name, array in fields.items()}
                numbers = {
                    k: np.full(len(rows), v[i])
                    for k, v in parameters.items()
                    if k not in where.levels
                }
                words = {name: str(parameters[name][i]) for name in where.levels}
                scratch = stack.enter_context(replacing(entry[1]))
                write_vtu(scratch, grid, columns | numbers, words, mesh.on_cells)
                collections.setdefault(collection.with_suffix(".pvd"), []).append(entry)
        if count == 1 and mesh.times is None:
            return path
        for target, entries in collections.items():
            lines = [
                f'<DataSet timestep="{t}" file={quoteattr(file.name)}/>' for t, file in entries
            ]
            text = ['<VTKFile type="Collection"><Collection>', *lines, "</Collection></VTKFile>\n"]
            stack.enter_context(replacing(target)).write_text("\n".join(text), "utf-8")
    return next(iter(collections))
