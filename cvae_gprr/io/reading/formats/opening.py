"""Which reader a file gets: by its suffix, or else by how it begins."""

import re
import zipfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from cvae_gprr.core.errors import InputError
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats import arrays, frames, hdf5, labelled, matlab, objects, stores
from cvae_gprr.io.reading.formats.meshes import sizes
from cvae_gprr.io.reading.formats.meshes.contents import READERS as MESHES
from cvae_gprr.io.reading.formats.meshes.contents import MeshContents
from cvae_gprr.io.reading.formats.text.table import TextTable
from cvae_gprr.io.reading.named_arrays import Contents, EmptyError, Log, TextOptions

ARCHIVES = {
    "npz": arrays.open_npz,
    "hdf5": hdf5.open_hdf5,
    "matlab": matlab.open_matlab,
    "netcdf": labelled.open_netcdf,
    "zarr": stores.open_zarr,
}

_BEGINNINGS = {
    "hdf5": rb"\x89HDF",
    "netcdf": rb"CDF[\x01\x02\x05]",
    "matlab": rb"MATLAB \d\.\d MAT-file",
    "npy": rb"\x93NUMPY",
    "parquet": rb"PAR1\x15",
    "vtk": rb"# vtk DataFile",
    "gmsh": rb"\$MeshFormat",
    "pvd": rb"\s*<.*<VTKFile[^>]*type=.Collection|\s*<VTKFile[^>]*type=.Collection",
    "vtk xml": rb"\s*(<.*)?<VTKFile",
    "xdmf": rb"\s*(<.*)?<Xdmf",
    "tecplot": rb"(?i)(.*\n)?\s*VARIABLES\s*=.*\n\s*ZONE\b",
    "unknown": rb"(?i)\s*(<\?xml|<!doctype|<html|\[?\s*\{\s*\")|%PDF|#!TDV|(.*\n)?FoamFile\s",
}


def format_of(path: Path) -> str:
    """A key of `files.SUFFIXES`. Text may have any suffix."""
    named = files.FORMATS.get(files.suffix(path))
    files.require(path)
    if named == "zarr":
        return named
    with path.open("rb") as file:
        start = file.read(2**13)
    if not start.strip(b"\xef\xbb\xbf \t\r\n") and path.stat().st_size < 2**13:
        raise EmptyError(f"{path} has no rows of numbers: it is empty.")
    if named not in (None, "text"):
        return named
    if start.startswith(b"PK\3\4") and zipfile.is_zipfile(path):
        return "workbook" if b"[Content_Types]" in start or b"xl/" in start else "npz"
    found = (name for name, pattern in _BEGINNINGS.items() if re.match(pattern, start, re.DOTALL))
    if files.suffix(path) in (".xls", ".ods"):
        raise InputError(f"{path}: this format is not supported. Save it as .xlsx or .csv.")
    if (name := next(found, "text")) == "unknown":
        raise InputError(f"{path} is in an unknown format. Export it as CSV, VTK or HDF5.")
    return name


def open_contents(
    data: Any, options: TextOptions, log: Log, wanted: Sequence[str] = ()
) -> Contents:
    """Of a file, `file:key`, a data frame, a Dataset or a dictionary.

    The `wanted` names help to tell a table's header from the text above it.
    """
    if not isinstance(data, str):
        return _in_memory(data, options, log)
    path, key = files.split_key(data)
    name = format_of(path)
    if name in MESHES:
        return MeshContents(path, name, key, log)
    if name in ("text", "compressed", "workbook"):
        return TextTable(path, options, log, wanted, key, workbook=name == "workbook")
    if name == "parquet":
        return frames.open_parquet(path, options, log)
    if name == "npy":
        return arrays.open_npy(path, options, log)
    if name == "hdf5" and labelled.is_netcdf(path):
        name = "netcdf"
    return arrays.Archive(str(path), ARCHIVES[name](path), options, log, group=key)


def parts_of(path: Path) -> list[Path]:
    """The other files that a mesh or a series is kept in."""
    kind = format_of(path)
    if kind not in ("vtk xml", "pvd", "xdmf"):
        return []
    return sizes.heavy_files(path) if kind == "xdmf" else sizes.check_xml(path, series=True)[0][1:]


def _in_memory(data: Any, options: TextOptions, log: Log) -> Contents:
    data = objects.as_source(data)
    if hasattr(data, "to_dataset") and not hasattr(data, "data_vars"):
        data = data.to_dataset(name=data.name or "u")
    if hasattr(data, "data_vars"):
        return arrays.Archive("The Dataset", labelled.entries_of(data), options, log)
    if hasattr(data, "iloc") and hasattr(data, "columns"):
        return frames.open_frame(data, options, log)
    if hasattr(data, "keys"):
        entries = {str(key): arrays.entry_of(data[key]) for key in data}
        return arrays.Archive("The dictionary", entries, options, log)
    raise InputError(
        f"Expected a file, a data frame, a Dataset or a dictionary, not {type(data).__name__}. "
        "Arrays go in three: parameters, coordinates and values."
    )
