"""Predictions as CSV, npz, HDF5 or VTU, in the user's units and names."""

import csv
import io
import shutil
import tempfile
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any
from xml.sax.saxutils import quoteattr

import h5py
import numpy as np

from cvae_gprr.core import names
from cvae_gprr.core.atomic import replacing
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.prediction import Prediction
from cvae_gprr.core.progress import progress
from cvae_gprr.core.snapshots import BAND_SUFFIXES, Snapshots
from cvae_gprr.io import files
from cvae_gprr.io.mesh import Mesh, point_cloud, write_vtu
from cvae_gprr.model.model import Model

FORMATS = (".csv", ".tsv", ".npz", ".h5", ".hdf5", ".vtu")
END_SUFFIXES = ("_low", "_high", "_field_low", "_field_high")
_ROWS_AT_ONCE = 50_000
VALUES_AT_ONCE = 2**22


@dataclass(frozen=True)
class Predicted:
    """It is worked out a few cases at a time, so that many designs need no more memory than one."""

    where: Snapshots
    """Its values are not used."""
    predict: Callable[[slice], Prediction]
    mesh: Mesh | None
    moved: Callable[[slice, np.ndarray], np.ndarray] | None = None
    """Where points (P, m) lie in some of the cases, if they move."""

    def blocks(self) -> Iterator[tuple[slice, dict[str, np.ndarray]]]:
        """The columns (S, P) of some cases: any coordinates that move, and then the fields."""
        where, count = self.where, len(self.where.parameters)
        taken = [*where.parameter_names, *where.coordinate_names]
        height = max(1, VALUES_AT_ONCE // (len(where.coordinates) * len(where.field_names)))
        for start in progress(range(0, count, height), "Predicting"):
            rows = slice(start, min(start + height, count))
            fields = field_columns(where.field_names, self.predict(rows), taken)
            yield (
                rows,
                (self._axes(self.moved(rows, where.coordinates)) if self.moved else {}) | fields,
            )

    @property
    def still(self) -> dict[str, np.ndarray]:
        """Each coordinate (P,), unless they move."""
        return {} if self.moved else self._axes(self.where.coordinates)

    def _axes(self, points: np.ndarray) -> dict[str, np.ndarray]:
        shown = names.shown(self.where.coordinate_names)
        return {name: points[..., i] for i, name in enumerate(shown)}


def of(
    model: Model, cases: np.ndarray, points: np.ndarray, mesh: Mesh | None, mean_only: bool
) -> Predicted:
    def predict(rows: slice) -> Prediction:
        return model.of(rows).predict(cases[rows], points, mean_only=mean_only)

    def moved(rows: slice, own: np.ndarray) -> np.ndarray:
        return model.moved(cases[rows], own)

    if moving := points is model.points and model.follows_shape:
        model.check_shapes(cases)
    labels = model.parameter_names, model.coordinate_names, list(model.fields)
    where = Snapshots(cases, points, np.empty(0), *labels, model.levels)
    return Predicted(where, predict, mesh, moved if moving else None)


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
            _write_archive(predicted, scratch)
        elif suffix in (".h5", ".hdf5"):
            _write_hdf5(predicted, scratch)
        else:
            _write_table(predicted, scratch, "," if suffix == ".csv" else "\t")
    return path


def _write_archive(predicted: Predicted, path: Path) -> None:
    """Not by np.savez, whose own keywords would clash with a column called `file`."""
    shape = len(predicted.where.parameters), len(predicted.where.coordinates)
    with ExitStack() as stack:
        archive, parts = stack.enter_context(zipfile.ZipFile(path, "w")), dict[str, Any]()
        for name, array in (predicted.where.parameter_columns() | predicted.still).items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, array)
        for _, columns in predicted.blocks():
            for name, block in columns.items():
                if name not in parts:  # An archive takes one member at a time.
                    parts[name] = stack.enter_context(tempfile.TemporaryFile(dir=path.parent))
                    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
                    np.lib.format.write_array_header_1_0(parts[name], header)
                parts[name].write(block.astype("<f8").tobytes())
        for name, part in parts.items():
            part.seek(0)
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                shutil.copyfileobj(part, member)


def _write_hdf5(predicted: Predicted, path: Path) -> None:
    def added(name: str, **options: Any) -> Any:
        # A slash, as in m/s, would open a group. U+2215 looks the same.
        (found := file.create_dataset(name.replace("/", "\u2215"), **options)).attrs["name"] = name
        return found

    shape, tables = (len(predicted.where.parameters), len(predicted.where.coordinates)), {}
    with h5py.File(path, "w", track_order=True) as file:
        for name, x in (predicted.where.parameter_columns() | predicted.still).items():
            added(name, data=x.astype(h5py.string_dtype()) if x.dtype.kind == "U" else x)
        for rows, columns in predicted.blocks():
            for name, block in columns.items():
                if name not in tables:
                    tables[name] = added(name, shape=shape, dtype=float)
                tables[name][rows] = block


def _write_table(predicted: Predicted, path: Path, delimiter: str) -> None:
    def cells(items: Iterable[Any]) -> str:
        # A spreadsheet would run a word that starts like a formula.
        safe = [
            "'" + x if isinstance(x, str) and x.lstrip()[:1] in tuple("=+-@") else x for x in items
        ]
        line = io.StringIO()
        csv.writer(line, delimiter=delimiter, lineterminator="\n").writerow(safe)
        return line.getvalue()

    where, still, blocks = predicted.where, predicted.still, predicted.blocks()
    given, first = where.parameter_columns(), next(blocks)
    header = cells([*given, *still, *first[1]])
    cases = [cells(case) for case in zip(*(x.tolist() for x in given.values()), strict=True)]
    # Excel needs the byte-order mark to recognise UTF-8.
    encoding = "utf-8" if "".join([header, *cases]).isascii() else "utf-8-sig"
    if not given and len(where.parameters) > 1:  # Nothing else would tell the cases apart.
        header, cases = f"case{delimiter}{header}", [f"{i}\n" for i in range(len(where.parameters))]
    # The inputs keep every digit, so that they can be matched to the user's own.
    template = delimiter.join(["%r"] * len(still) + ["%.12g"] * len(first[1])) + "\n"
    with path.open("w", encoding=encoding, newline="") as file:
        file.write(header)
        for rows, columns in chain([first], blocks):
            for i in range(rows.stop - rows.start):
                lead = cases[rows.start + i][:-1].replace("%", "%%") + delimiter if cases else ""
                own = [*still.values(), *(column[i] for column in columns.values())]
                for start in range(0, len(where.coordinates), _ROWS_AT_ONCE):
                    block = np.column_stack([x[start : start + _ROWS_AT_ONCE] for x in own])
                    file.write((lead + template) * len(block) % tuple(block.ravel().tolist()))


def _cases(predicted: Predicted) -> Iterator[tuple[int, dict[str, np.ndarray]]]:
    for rows, columns in predicted.blocks():
        fields = {k: x for k, x in columns.items() if k not in predicted.where.coordinate_names}
        for i in range(rows.stop - rows.start):
            yield rows.start + i, {name: x[i] for name, x in fields.items()}


def _write_meshes(predicted: Predicted, path: Path) -> Path:
    """A file for each case and time, collected by time if that is a coordinate, or else by case."""
    where, moved = predicted.where, predicted.moved
    mesh = predicted.mesh or point_cloud(where.coordinates, where.coordinate_names)
    grid, count, parameters = mesh.grid(), len(where.parameters), where.parameter_columns()
    collections: dict[Path, list[tuple[float, Path]]] = {}
    # No file is replaced until all are written.
    with ExitStack() as stack:
        for i, fields in _cases(predicted):
            if moved:
                grid = mesh.moved(lambda x, rows=slice(i, i + 1): moved(rows, x)[0]).grid()  # type: ignore[misc]
            own = path.with_stem(f"{path.stem}_{i:04d}") if count > 1 else path
            for j, rows in enumerate(mesh.frames()):
                if mesh.times is None:
                    collection, entry = path, (i, own)
                else:
                    collection = own
                    entry = mesh.times[j], own.with_stem(f"{own.stem}_t{j:04d}")
                columns = {name: array[rows] for name, array in fields.items()}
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
