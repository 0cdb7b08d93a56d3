"""Arrays in npy, npz, HDF5 and MATLAB files. Sizes are checked first, and nothing is unpickled."""

import zipfile
from pathlib import Path
from typing import IO

import h5py
import numpy as np
import scipy.io
import scipy.sparse

from cvae_gprr.core import limits, names
from cvae_gprr.core.errors import InputError
from cvae_gprr.core.snapshots import real_array
from cvae_gprr.io import files


def read_npy(path: Path) -> np.ndarray:
    with files.reading(path, "a NumPy array"), path.open("rb") as file:
        return _npy(file, str(path))


def read_key(path: Path, key: str | None) -> tuple[str, np.ndarray]:
    """One array of an archive, with its name. Without a key the archive must hold just one."""
    present = keys(path)
    if key is None and len(present) != 1:
        raise InputError(
            f"{path} holds {len(present)} arrays ({', '.join(present[:12])}). Name one, as in "
            f"{path.name}:KEY."
        )
    name = present[
        0 if key is None else names.locate([key.lstrip("/")], present, str(path), "array")[0]
    ]
    what = f"{path}:{name}"
    with files.reading(path, "an archive of arrays"):
        if files.suffix(path) == ".npz":
            with zipfile.ZipFile(path) as archive, archive.open(f"{name}.npy") as file:
                return name, _npy(file, what)
        if not h5py.is_hdf5(path):
            shapes = {entry[0]: entry[1] for entry in scipy.io.whosmat(path)}
            limits.check_shape(what, shapes[name])
            array = scipy.io.loadmat(path, variable_names=[name])[name]
            if array.dtype.kind == "O":
                raise InputError(f"{what} is a cell array. Save it as a numeric matrix.")
            return name, real_array(
                what, array.toarray() if scipy.sparse.issparse(array) else array
            )
        with h5py.File(path, "r") as file:
            dataset = file[name]
            limits.check_shape(what, dataset.shape)
            if dataset.attrs.get("MATLAB_class") in (b"char", b"cell", b"string"):
                raise InputError(f"{what} is text or a cell array, not a numeric matrix.")
            array = real_array(what, dataset[()])
            # MATLAB 7.3 files list their axes in reverse.
            matlab = "MATLAB_class" in dataset.attrs or files.suffix(path) == ".mat"
            return name, array.T if matlab else array


def keys(path: Path) -> list[str]:
    with files.reading(path, "an archive of arrays"):
        if files.suffix(path) == ".npz":
            with zipfile.ZipFile(path) as archive:
                return [name.removesuffix(".npy") for name in archive.namelist()]
        if files.suffix(path) == ".mat" and not h5py.is_hdf5(path):
            return [name for name, *_ in scipy.io.whosmat(path)]
        with h5py.File(path, "r") as file:
            found: list[str] = []
            file.visit(found.append)
            return [n for n in found if isinstance(file[n], h5py.Dataset) and n[0] != "#"]


def _npy(file: IO[bytes], what: str) -> np.ndarray:
    old = np.lib.format.read_magic(file) == (1, 0)
    read_header = (
        np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
    )
    shape, _, dtype = read_header(file)
    if dtype.kind not in "biuf":
        pickled = " Objects are pickled, which is unsafe to read." if dtype.hasobject else ""
        raise InputError(f"{what} holds {dtype.name}, not real numbers.{pickled}")
    limits.check_shape(what, shape)
    file.seek(0)
    return real_array(what, np.lib.format.read_array(file, allow_pickle=False))
