"""What the readers share: format by suffix, optional packages, and one kind of failure."""

import importlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from cvae_gprr.core.errors import InputError

TEXT = (".csv", ".tsv", ".txt", ".dat", ".tab", ".prn", ".asc", ".out", ".xy")
WORKBOOKS = (".xlsx", ".xlsm")
ARCHIVES = (".npz", ".h5", ".hdf5", ".hdf", ".mat")
MESHES = (".vtu", ".vtk")
KNOWN = (*TEXT, *WORKBOOKS, ".npy", *ARCHIVES, *MESHES)


def suffix(path: Path | str) -> str:
    return Path(path).suffix.lower()


def split_key(text: str) -> tuple[Path, str | None]:
    """`runs.mat:U` -> (runs.mat, U). The key names an array, a sheet or a column."""
    head, _, key = text.rpartition(":")
    if suffix(head) in KNOWN and not Path(text).exists():
        return Path(head).expanduser(), key
    return Path(text).expanduser(), None


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Report any failure of a third-party parser as a fault of the file."""
    if not path.is_file():
        raise InputError(
            f"{path} is a folder, not a file." if path.is_dir() else f"No file {path}."
        )
    try:
        yield
    except (InputError, MemoryError):
        raise
    except (Exception, SystemExit) as error:
        cause = (str(error).splitlines() or ["it is damaged or in another format"])[0][:200].rstrip(
            "."
        )
        raise InputError(f"{path} cannot be read as {kind}: {cause}.") from error


def optional(module: str, extra: str, package: str | None = None) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"This needs the [{extra}] extra of cvae-gprr: pip install {package or module}"
        ) from None
