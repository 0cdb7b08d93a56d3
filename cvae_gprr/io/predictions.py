"""Predictions as CSV, npz, HDF5 or VTU, in the user's units and names."""

import csv
import zipfile
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np

from cvae_gprr.core.atomic import replacing
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.prediction import Prediction
from cvae_gprr.core.snapshots import BAND_SUFFIXES, Snapshots
from cvae_gprr.io import files, meshes

FORMATS = (".csv", ".tsv", ".npz", ".h5", ".hdf5", ".vtu")
_ROWS_AT_ONCE = 50_000


@dataclass(frozen=True)
class Predicted:
    where: Snapshots
    prediction: Prediction
    mesh: meshes.Mesh | None

    @property
    def fields(self) -> dict[str, np.ndarray]:
        """`u`, `u_std` and `u_field_std` for each field `u`, each (S, P)."""
        parts = (self.prediction.mean, self.prediction.std, self.prediction.field_std)
        return {
            name + suffix: part[..., i]
            for i, name in enumerate(self.where.field_names)
            for suffix, part in zip(("", *BAND_SUFFIXES), parts, strict=True)
            if part is not None
        }

    @property
    def arrays(self) -> dict[str, np.ndarray]:
        """Each parameter (S,), each coordinate (P,), and the fields."""
        where = self.where
        return {
            **dict(zip(where.parameter_names, where.parameters.T, strict=True)),
            **dict(zip(where.coordinate_names, where.coordinates.T, strict=True)),
            **self.fields,
        }


def check_format(path: Path) -> None:
    if files.suffix(path) not in FORMATS:
        raise InputError(f"Cannot write {path}: the output must end in {', '.join(FORMATS)}.")
    if files.suffix(path) == ".vtu":
        files.optional("meshio", "mesh")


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
                    file.create_dataset(name.replace("/", "\u2215"), data=array).attrs["name"] = (
                        name
                    )
        else:
            _write_table(predicted, scratch, "," if suffix == ".csv" else "\t")
    return path


def _write_table(predicted: Predicted, path: Path, delimiter: str) -> None:
    where, fields = predicted.where, predicted.fields.values()
    # A spreadsheet would run a name that starts like a formula.
    header = ["'" * name.lstrip().startswith(tuple("=+-@")) + name for name in predicted.arrays]
    # Excel needs the byte-order mark to recognise UTF-8.
    encoding = "utf-8" if "".join(header).isascii() else "utf-8-sig"
    # The inputs keep every digit, so that they can be matched to the user's own.
    template = delimiter.join(["%r"] * len(where.coordinate_names) + ["%.12g"] * len(fields)) + "\n"
    with path.open("w", encoding=encoding, newline="") as file:
        csv.writer(file, delimiter=delimiter, lineterminator="\n").writerow(header)
        for i, case in enumerate(where.parameters.tolist()):
            line = delimiter.join([*map(repr, case), template])
            for start in range(0, len(where.coordinates), _ROWS_AT_ONCE):
                rows = slice(start, start + _ROWS_AT_ONCE)
                block = np.column_stack([where.coordinates[rows], *(f[i, rows] for f in fields)])
                file.write(line * len(block) % tuple(block.ravel().tolist()))


def _write_meshes(predicted: Predicted, path: Path) -> Path:
    where = predicted.where
    mesh, count = predicted.mesh or meshes.point_cloud(where.coordinates), len(where.parameters)
    targets = (
        [path.with_stem(f"{path.stem}_{i:04d}") for i in range(count)] if count > 1 else [path]
    )
    # No file is replaced until all are written.
    with ExitStack() as stack:
        for i, target in enumerate(targets):
            columns = {name: array[i] for name, array in predicted.fields.items()}
            for name, value in zip(where.parameter_names, where.parameters[i], strict=True):
                columns[name] = np.full(len(where.coordinates), value)
            meshes.write_vtu(stack.enter_context(replacing(target)), mesh, columns)
        if count == 1:
            return path
        entries = [
            f'<DataSet timestep="{i}" file={quoteattr(t.name)}/>' for i, t in enumerate(targets)
        ]
        lines = ['<VTKFile type="Collection"><Collection>', *entries, "</Collection></VTKFile>\n"]
        stack.enter_context(replacing(path.with_suffix(".pvd"))).write_text(
            "\n".join(lines), "utf-8"
        )
    return path.with_suffix(".pvd")
