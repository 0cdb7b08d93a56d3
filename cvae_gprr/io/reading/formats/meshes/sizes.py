"""What a mesh file says of its size, checked before VTK takes that much memory."""

import math
import mmap
import re
from collections.abc import Iterator
from contextlib import contextmanager
from html import unescape
from pathlib import Path

import h5py
import scipy  # It loads its submodules when they are first used.

from cvae_gprr.core import limits
from cvae_gprr.core.errors import InputError
from cvae_gprr.io import files

DEEPEST = 5
"""Of files that name files."""


def check_xml(path: Path, depth: int = 0, *, series: bool = False) -> tuple[list[Path], int]:
    """Returns the files that make up the mesh, and the number of their values."""
    if depth > DEEPEST:
        raise InputError(f"{path} names itself as one of its parts.")
    found, values, size, total = [path], 0, 0, 0
    with _mapped(path) as content:
        for tag in re.finditer(rb"<(\w+)([^<>]*)>", content):
            if tag[1] == b"AppendedData":
                break
            given = dict(
                re.findall(r"""(\w+)\s*=\s*["']([^"']*)""", tag[2].decode(errors="replace"))
            )
            if extent := given.get("Extent") or given.get("WholeExtent"):
                ends = list(map(int, extent.split()))
                size = math.prod(b - a + 1 for a, b in zip(ends[::2], ends[1::2], strict=True))
            elif tag[1] == b"Piece":
                size = max(
                    (int(n) for k, n in given.items() if k.startswith("NumberOf")), default=0
                )
            total += size * (tag[1] == b"Piece")
            limits.check_shape(str(path), (max(size, total), 3))
            if tag[1] in (b"DataArray", b"Array"):
                tuples = int(given.get("NumberOfTuples", size))
                values += tuples * int(given.get("NumberOfComponents") or 1)
            if name := given.get("Source") or given.get("file"):
                part = beside(path, unescape(name))
                legacy = files.suffix(part) == ".vtk"
                parts, count = ([part], 0) if legacy else check_xml(part, depth + 1)
                found, values = found + parts, values + count
            limits.check_bytes(path, 0 if series else 8 * values)
    return found, values


def heavy_files(path: Path) -> list[Path]:
    """The HDF5 files of an XDMF file."""
    named = re.findall(r">\s*([^<>]+?):/?[^<>:]*<", path.read_text(errors="replace"))
    return [beside(path, name) for name in dict.fromkeys(named)]


def check_legacy(path: Path) -> None:
    counts = rb"(?im)^(?:POINTS|CELLS|POLYGONS|LINES|VERTICES|POINT_DATA|CELL_DATA|DIMENSIONS)"
    with _mapped(path) as content:
        for match in re.finditer(counts + rb"((?:[ \t]+\d+)+)", content):
            numbers = list(map(int, match[1].split()))
            limits.check_shape(str(path), numbers if len(numbers) == 3 else (numbers[0], 3))
            limits.check_bytes(path, 8 * max(numbers))
        for match in re.finditer(rb"(?m)^[^\s\d]\S{0,255} (\d+) (\d+) [a-z]\w+\s*$", content):
            limits.check_shape(str(path), (int(match[1]), int(match[2])))


def check_exodus(path: Path) -> None:
    limits.check_bytes(path, path.stat().st_size)
    if h5py.is_hdf5(path):
        with h5py.File(path, "r") as file:
            sizes = [len(file[name]) for name in file if name.startswith(("num_nodes", "num_el"))]
    else:
        with scipy.io.netcdf_file(path) as file:
            sizes = [n for name, n in file.dimensions.items() if n and name.startswith("num_")]
    limits.check_shape(str(path), (max(sizes, default=0), 3))


def beside(path: Path, name: str) -> Path:
    """A file that `path` names, perhaps as Windows writes it."""
    return path.parent / name.strip().replace("\\", "/")


@contextmanager
def _mapped(path: Path) -> Iterator[mmap.mmap]:
    with files.reading(path, "a mesh"), path.open("rb") as file:
        limits.check_bytes(path, path.stat().st_size)
        yield mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
