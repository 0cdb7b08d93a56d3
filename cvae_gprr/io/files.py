"""What the readers share: format by suffix, optional packages, and one kind of failure."""

import importlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from cvae_gprr.core.errors import InputError

_PACKAGES = {"mesh": "pyvista meshio", "netcdf": "xarray h5netcdf", "parquet": "pyarrow"}
_PIECES = (".vtu", ".vtp", ".vti", ".vtr", ".vts")
SUFFIXES = {
    "text": (".csv", ".tsv", ".txt", ".dat", ".tab", ".prn", ".asc", ".out", ".xy"),
    "compressed": (".gz", ".bz2", ".xz", ".zip"),
    "workbook": (".xlsx", ".xlsm"),
    "parquet": (".parquet", ".pq"),
    "npy": (".npy",),
    "npz": (".npz",),
    "hdf5": (".h5", ".hdf5", ".hdf"),
    "matlab": (".mat",),
    "netcdf": (".nc", ".nc4", ".cdf"),
    "zarr": (".zarr",),
    "vtk xml": (*_PIECES, *(f".p{piece[1:]}" for piece in _PIECES), ".vtm", ".vtmb"),
    "vtk": (".vtk",),
    "pvd": (".pvd",),
    "xdmf": (".xdmf", ".xmf"),
    "exodus": (".e", ".exo", ".ex2", ".exii"),
    "gmsh": (".msh",),
    "tecplot": (".tec",),
}
FORMATS = {suffix: name for name, suffixes in SUFFIXES.items() for suffix in suffixes}


def suffix(path: Path | str) -> str:
    return Path(path).suffix.lower()


def is_file(path: Path | str) -> bool:
    """False for text that cannot be a file's name, on which `Path.is_file` raises."""
    exists = os.path.isdir if suffix(path) == ".zarr" else os.path.isfile
    return exists(os.path.expanduser(path))  # noqa: PTH111


def expanded(path: str | os.PathLike[str]) -> Path:
    """With `~` as the home folder. `Path.expanduser` raises on a name such as `~$book.xlsx`."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def split_key(text: str) -> tuple[Path, str | None]:
    """`runs.mat:U` -> (runs.mat, U). The key names an array, a sheet or a block."""
    head, _, key = text.rpartition(":")
    if (suffix(head) in FORMATS or is_file(head)) and not is_file(text):
        return expanded(head), key
    return expanded(text), None


def require(path: Path) -> None:
    if not is_file(path):
        folder = os.path.isdir(path)  # noqa: PTH112
        raise InputError(f"{path} is a folder, not a file." if folder else f"No file {path}.")


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Report any failure of a third-party parser as a fault of the file."""
    require(path)
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        cause = (str(error).splitlines() or ["it is damaged or in another format"])[0][:200]
        raise InputError(f"{path} cannot be read as {kind}: {cause.rstrip('.')}.") from error


def optional(module: str, extra: str, package: str | None = None) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        package = package or _PACKAGES.get(extra, module)
        raise InputError(
            f"This needs the [{extra}] extra of cvae-gprr: pip install {package}"
        ) from None
