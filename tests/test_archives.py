"""Arrays with and without named axes: NetCDF, HDF5, MATLAB, Parquet, and objects in memory."""

import struct
import sys
import zlib
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import scipy.io
import xarray as xr

from cvae_gprr import InputError, read

K, X, Y = np.array([1.0, 2, 3, 4]), np.linspace(0, 1, 5), np.array([0, 0.5, 2])
U = K[:, None, None] * (1 + X + 2 * Y[:, None])
GRID = xr.Dataset({"u": (("run", "y", "x"), U), "k": ("run", K)}, {"x": X, "y": Y})
LINE = {"k": K, "x": X, "u": U[:, 0]}


def assert_is_the_field(data, points=15, runs=4, atol=1e-12):
    x = dict(zip(data.coordinate_names, np.moveaxis(data.coordinates, -1, 0), strict=True))
    k = data.parameters.prod(axis=1).to_numpy()[:, None]
    assert data.values.shape == (runs, points, 1)
    np.testing.assert_allclose(data.values[..., 0], k * (1 + x["x"] + 2 * x.get("y", 0)), atol=atol)


def line(data, prefix="", **options):
    return read(
        data, parameters=f"{prefix}k", coordinates=f"{prefix}x", values=f"{prefix}u", **options
    )


@pytest.mark.parametrize(
    ("name", "engine"), [("a.nc", "scipy"), ("a.nc", "h5netcdf"), ("a.h5", "h5netcdf")]
)
def test_packed_netcdf_in_any_order_of_axes(name, engine):
    packing = {"dtype": "int16", "scale_factor": 0.001, "add_offset": 12, "_FillValue": -32768}
    dataset = GRID.transpose("x", "run", "y").copy(deep=True)
    dataset.to_netcdf(name, engine=engine, encoding={"u": packing})
    assert_is_the_field(read(name, parameters="k", values="u"), atol=1e-3)
    dataset.u[0, 0, 0] = np.nan
    dataset.to_netcdf(name, engine=engine, encoding={"u": packing})
    assert np.isnan(read(name, parameters="k", coordinates="x,y", values="u").values).sum() == 1
    with pytest.raises(InputError, match="u also varies along y"):
        line(name)


def test_datasets_with_an_axis_per_parameter_words_and_times():
    assert_is_the_field(read(GRID, parameters="k", values="u"))
    sweep = GRID.u.rename(run="k").assign_coords(k=K) * xr.DataArray([1, 3], {"h": [1, 3]})
    assert_is_the_field(read(sweep.rename("u"), parameters="h,k", values="u"), runs=8)
    times = pd.date_range("2024-01-05", periods=5, freq="h")
    timed = GRID.isel(y=0).assign_coords(x=times).assign(steel=("run", ["a", "b", "a", "b"]))
    for engine in ("scipy", "h5netcdf"):
        timed.to_netcdf("a.nc", engine=engine)
        data = read("a.nc", parameters="k,steel", values="u")
        assert data.coordinates.ravel().tolist() == [0, 3600, 7200, 10800, 14400]
        assert data.parameters.steel.tolist() == list("abab")


def test_scattered_points_with_a_vector():
    points = np.column_stack([X, X**2])
    dataset = xr.Dataset(
        {"v": (("run", "node", "axis"), K[:, None, None] * points), "k": ("run", K)},
        {"p": (("node", "axis"), points)},
    )
    data = read(dataset, parameters="k", coordinates="p", values="v")
    np.testing.assert_array_equal(data.coordinates, points)
    np.testing.assert_array_equal(data.values, dataset.v)


def test_hdf5_links_scales_and_valid_ranges():
    with h5py.File("far.h5", "w") as far, h5py.File("a.h5", "w") as file:
        far["x"], file["deep/k"], file["deep/u"] = X, K, U[:, 0]
        file["k"], file["x"] = h5py.SoftLink("/deep/k"), h5py.ExternalLink("far.h5", "x")
        file["u"], file["deep/loop"], file["gone"] = file["deep/u"], file, h5py.SoftLink("/no")
    assert_is_the_field(line("a.h5"), 5)
    with h5py.File("b.h5", "w") as file:
        file["k"], file["x"], file["u"] = K, X[:4], U[:, 0, :4].T
        for dim, name in zip(file["u"].dims, "xk", strict=True):
            dim.attach_scale(file[name])
    assert_is_the_field(line("b.h5"), 4)
    with h5py.File("b.h5", "r+") as file:
        file["u"].attrs["valid_max"] = 6.5
    assert np.isnan(line("b.h5").values).sum() == 1


@pytest.mark.parametrize("compressed", [False, True])
def test_matlab_structs_nested_and_in_arrays(compressed):
    runs = np.array(
        [(k, X, u, "ab"[i % 2]) for i, (k, u) in enumerate(zip(K, U[:, 0], strict=True))],
        [(n, "O") for n in "kxum"],
    )
    scipy.io.savemat("a.mat", {"s": {"t": LINE}, "r": runs}, do_compression=compressed)
    for prefix in ("s.t.", "r."):
        assert_is_the_field(line("a.mat", prefix), 5)
    data = read("a.mat", parameters="r.k,r.m", coordinates="s.t.x", values="r.u")
    assert data.parameters.m.tolist() == list("abab")


def test_matlab_7_3_structs_and_complex_numbers():
    with h5py.File("a.mat", "w", userblock_size=512) as file:
        file["s/k"], file["s/x"] = K[None], X[None]
        file["s/u"] = np.rec.fromarrays([U[:, 0].T, -U[:, 0].T], names="real,imag")
    data = line("a.mat", "s.")
    assert data.field_names == ["u_real", "u_imag"]
    np.testing.assert_array_equal(data.values, U[:, 0, :, None] * [1, -1])


@pytest.mark.parametrize(
    ("arrays", "parameters", "runs"),
    [
        ({"u": U}, "k", 4),
        ({"u": U.T, "x": X[None], "k": K[:, None]}, "k", 4),
        ({"u": U, **dict(zip("xy", np.meshgrid(X, Y), strict=True))}, "k", 4),
        ({"u": np.stack([U, 3 * U]), "h": [1, 3]}, "k,h", 8),
        (
            {"u": U.reshape(4, 15), "x": np.tile(X, (4, 3)), "y": np.tile(Y.repeat(5), (4, 1))},
            "k",
            4,
        ),
    ],
)
def test_grids_without_names_for_their_axes(arrays, parameters, runs):
    data = read(
        {"k": K, "x": X, "y": Y} | arrays, parameters=parameters, coordinates="x,y", values="u"
    )
    assert_is_the_field(data, runs=runs)


def test_nodes_in_time_without_names_for_their_axes():
    arrays = {"k": K, "p": np.column_stack([X, 0 * X]), "t": Y, "u": U}
    data = read(arrays, parameters="k", coordinates="p,t", values="u")
    np.testing.assert_allclose(data.values[0, :, 0], 1 + data.coordinates @ [1, 0, 2])


def save_run(name, suffix, i):
    run = GRID.isel(run=i).drop_vars("k")
    frame, arrays = run.to_dataframe().reset_index(), {"x": X, "y": Y, "u": U[i]}
    if suffix in ("h5", "bin"):
        with h5py.File(name, "w") as file:
            return file.update(arrays)
    writers = {
        "npz": lambda name: np.savez(name, **arrays),
        "npy": lambda name: np.save(name, frame[["x", "y", "u"]]),
        "mat": lambda name: scipy.io.savemat(name, arrays),
        "nc": run.to_netcdf,
        "parquet": frame.to_parquet,
        "xlsx": frame.to_excel,
    }
    return writers.get(suffix, frame.to_csv)(name)


@pytest.mark.parametrize(
    "suffix", ["npz", "h5", "mat", "nc", "parquet", "csv.gz", "zip", "xlsx", "npy", "bin"]
)
def test_any_format_may_be_the_file_of_one_run(suffix):
    for i in range(4):
        save_run(f"{i}.{suffix}", suffix, i)
    pd.DataFrame({"k": K, "file": [f"{i}.{suffix}" for i in range(4)]}).to_csv("t.csv")
    data = read(
        "t.csv",
        parameters="k",
        coordinates="x,y",
        values="u",
        columns="x,y,u" if suffix == "npy" else None,
    )
    assert_is_the_field(data)


def test_parquet_long_and_with_a_list_per_run():
    GRID.to_dataframe().to_parquet("long.parquet")
    assert_is_the_field(read("long.parquet", parameters="k", coordinates="x,y", values="u"))
    pd.DataFrame({"k": K, "x": [X] * 4, "u": list(U[:, 0])}).to_parquet("lists.parquet")
    assert_is_the_field(line("lists.parquet"), 5)


def test_compressed_arrays_are_refused_before_they_are_unpacked(monkeypatch):
    with h5py.File("a.h5", "w") as file:
        file["k"], file["x"] = K, X
        file.create_dataset("u", (10**6, 10**6), float, compression="gzip")
    Path("a.nc").write_bytes(Path("a.h5").read_bytes())
    packed = zlib.compress(struct.pack("<II", 14, 2**32 - 8))
    variable = struct.pack("<II", 15, len(packed)) + packed
    Path("a.mat").write_bytes(b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + 2 * variable)
    pd.DataFrame({"k": 1, "x": 1, "u": np.zeros(2000)}).to_parquet("a.parquet")
    monkeypatch.setattr("cvae_gprr.core.limits.MAX_VALUES", 1000)
    for name in ("a.h5", "a.nc", "a.mat", "a.parquet"):
        # The first two may stay on disk, so their size alone is no fault.
        cause = r"values \(1000000, 1000000\)" if name in ("a.h5", "a.nc") else "too large"
        with pytest.raises(InputError, match=cause):
            line(name)


@pytest.mark.parametrize(
    ("module", "extra"), [("xarray", "netcdf"), ("pyarrow.parquet", "parquet")]
)
def test_a_missing_extra_is_named(monkeypatch, module, extra):
    name = f"a.{extra.replace('netcdf', 'nc')}"
    Path(name).write_text("x")
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(InputError, match=rf"\[{extra}\] extra"):
        line(name)
