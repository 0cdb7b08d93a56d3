"""NetCDF files, xarray's Datasets, and the CF conventions, through xarray."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from cvae_gprr.core import limits
from cvae_gprr.io import files
from cvae_gprr.io.reading.formats.arrays import Entry
from cvae_gprr.io.reading.formats.objects import unit_in
from cvae_gprr.io.reading.large.arrays import sliced

_PACKING = {"scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}
CF_ATTRIBUTES = _PACKING | {"valid_min", "valid_max", "valid_range", "units", "calendar"}


def is_netcdf(path: Path) -> bool:
    """Of a file that is HDF5, as NetCDF 4 is."""
    with files.reading(path, "an archive of arrays"), h5py.File(path, "r") as file:
        return "_NCProperties" in file.attrs


def open_netcdf(path: Path) -> dict[str, Entry]:
    def load(group: str, name: str) -> Any:
        with _groups(path) as groups:
            variable = groups[group].variables[name]
            limits.check_array(f"{path}:{name}", variable.shape, variable.dtype.itemsize)
            return _values(variable)

    entries = {}
    with _groups(path) as groups:
        for group, dataset in groups.items():
            for name, entry in entries_of(dataset).items():
                if name in dataset.variables:
                    read = partial(_piece, path.absolute(), group, name)
                    pieces = sliced(dataset.variables[name], read, portable=True)
                    entry = replace(entry, load=partial(load, group, name), sliced=pieces)
                entries[f"{group}/{name}".lstrip("/")] = entry
    return entries


def entries_of(dataset: Any) -> dict[str, Entry]:
    """The variables, and the count along each dimension that has none."""
    entries = {}
    for name, variable in dataset.variables.items():
        dims = tuple(map(str, variable.dims))
        entries[str(name)] = Entry(
            variable.shape,
            partial(_values, variable),
            None if any(dim.startswith("phony_dim") for dim in dims) else dims,
            dims == (name,) and variable.dtype.kind not in "OSU",
            unit_in(variable),
            sliced(variable, partial(_values, variable)),
        )
    for dim, size in dataset.sizes.items():
        entries.setdefault(str(dim), Entry((size,), partial(np.arange, size), (str(dim),)))
    return entries


def decoded(values: np.ndarray, attributes: Mapping[str, Any]) -> np.ndarray:
    """Unpacked, with NaN for what is filled or outside the valid range, and times as stamps."""
    attrs = {key: _scalar(value) for key, value in attributes.items() if key in CF_ATTRIBUTES}
    if values.dtype.kind not in "iuf":
        return values
    stored = values
    if _PACKING & set(attrs) or " since " in str(attrs.get("units")):
        xarray = files.optional("xarray", "netcdf")
        dims = [f"axis{i}" for i in range(values.ndim)]
        dataset = xarray.Dataset({"v": (dims, values, attrs)})
        decode = partial(xarray.decode_cf, dataset, decode_timedelta=False)
        with warnings.catch_warnings(action="ignore"):
            try:
                values = decode(decode_times=xarray.coders.CFDatetimeCoder(False)).v.values
            except (ValueError, OverflowError):  # A model's own calendar stays in its own units.
                values = decode(decode_times=False).v.values
    ends = attrs.get("valid_min", -np.inf), attrs.get("valid_max", np.inf)
    low, high = attrs.get("valid_range", ends)
    if values.dtype.kind == "M" or "_Unsigned" in attrs or (low, high) == (-np.inf, np.inf):
        return values
    # CF gives the range in the stored type. Some writers give it unpacked, as floats.
    unpacked = np.asarray(low if np.isfinite(low) else high).dtype.kind == "f"
    judged = values if unpacked and stored.dtype.kind != "f" else stored
    return np.where((judged < low) | (judged > high), np.nan, values)


def _piece(path: Path, group: str, name: str, index: Any) -> np.ndarray:
    with _groups(path) as groups:
        return _values(groups[group].variables[name], index)


def _values(variable: Any, index: Any = None) -> np.ndarray:
    variable = variable if index is None else variable[index]
    attributes = dict(variable.attrs)
    if {"scale_factor", "add_offset"} & set(variable.encoding):  # xarray has unpacked it.
        return variable.values
    return decoded(np.array(variable.values), attributes)


def _scalar(value: Any) -> Any:
    value = value.ravel()[0] if isinstance(value, np.ndarray) and value.size == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else value


@contextmanager
def _groups(path: Path) -> Iterator[dict[str, Any]]:
    """Opened without reading any array."""
    xarray = files.optional("xarray", "netcdf")
    raw = dict.fromkeys(
        ("mask_and_scale", "decode_times", "decode_timedelta", "create_default_indexes"), False
    )
    with files.reading(path, "NetCDF"):
        if h5py.is_hdf5(path):
            files.optional("h5netcdf", "netcdf")
            groups = xarray.open_groups(path, engine="h5netcdf", phony_dims="sort", **raw)
        else:
            groups = {"/": xarray.open_dataset(path, engine="scipy", **raw)}
        try:
            yield groups
        finally:
            for dataset in groups.values():
                dataset.close()
