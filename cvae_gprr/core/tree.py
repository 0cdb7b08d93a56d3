"""Nested dictionaries of arrays and plain values in HDF5, with checksums and no pickle.

A dictionary is a group, an array is a data set, a whole number is an attribute, and anything
else is an attribute that holds JSON.
"""

import contextlib
import json
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cvae_gprr.core.atomic import replacing

Tree = dict[str, Any]

# What h5py and json raise on a truncated, corrupted or foreign file.
DAMAGE = (OSError, KeyError, ValueError, TypeError, RuntimeError)


def write_tree(path: Path, tree: Tree) -> None:
    # From the 1.10 format on, HDF5 checksums its own metadata too.
    with replacing(path) as scratch, h5py.File(scratch, "w", libver=("v110", "v110")) as file:
        _write(file, tree)


def read_tree(path: Path) -> Tree:
    with h5py.File(path, "r") as file:
        return _read(file)


def read_attributes(path: Path, keys: list[str]) -> Tree:
    """Those of these top-level plain values that are there as `write_tree` writes them."""
    found = {}
    with h5py.File(path, "r") as file:
        for key in set(keys) & set(file.attrs):
            with contextlib.suppress(ValueError, TypeError):
                found[key] = _decode(file.attrs[key])
    return found


def _write(group: h5py.Group, tree: Tree) -> None:
    for key, value in tree.items():
        if isinstance(value, dict):
            _write(group.create_group(key), value)
        elif isinstance(value, np.ndarray):
            group.create_dataset(key, data=value, fletcher32=bool(value.ndim and value.size))
        elif type(value) is int:
            group.attrs[key] = value
        else:
            # Fixed-length text stays inside the checksummed metadata.
            group.attrs[key] = np.bytes_(json.dumps(value, default=lambda scalar: scalar.item()))


def _read(group: h5py.Group) -> Tree:
    tree = {key: _decode(value) for key, value in group.attrs.items()}
    for key in group:
        item = group[key]
        tree[key] = _read(item) if isinstance(item, h5py.Group) else item[...]
    return tree


def _decode(value: Any) -> Any:
    return int(value) if isinstance(value, np.integer) else json.loads(value)
