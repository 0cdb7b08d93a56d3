"""Reading runs that have meshes of their own, a fidelity, or curves and fields as inputs."""

from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import pyvista
import scipy.io
import xarray as xr
from numpy.testing import assert_array_equal as same

from cvae_gprr import InputError, read
from cvae_gprr.core.records import Origin
from cvae_gprr.io.reading.arguments import as_data
from cvae_gprr.io.reading.dataset import in_order_of
from cvae_gprr.io.reading.read import read_like
from cvae_gprr.io.reading.requests import as_inputs
from cvae_gprr.study import custom

RNG = np.random.default_rng(0)
K, LEVEL = np.array([1.0, 1, 2, 2, 3]), np.array([0.0, 1, 0, 1, 0])
T, OWN = np.linspace(0, 3, 7), np.linspace(0, 3, 14)
U, LOAD, FINE = (RNG.integers(1, 999, (5, n)) / 8 for n in (7, 7, 14))
ARRAYS = {"k": K, "level": LEVEL, "t": T, "s": OWN, "u": U, "load": LOAD, "fine": FINE}
LONG = pd.DataFrame(
    {"run": np.arange(5).repeat(7), "k": K.repeat(7), "level": LEVEL.repeat(7), "t": np.tile(T, 5),
     "u": U.ravel(), "load": LOAD.ravel()}
)  # fmt: skip
DATASET = xr.Dataset(
    {"k": ("run", K), "level": ("run", LEVEL), "u": (("run", "t"), U),
     "load": (("t", "run"), LOAD.T), "fine": (("run", "s"), FINE)},
    {"t": T, "s": OWN},
)  # fmt: skip
ROLES = {"coordinates": "t", "values": "u"}


def wide():
    columns = {"k": K, "level": LEVEL}
    for name, points in (("u", T), ("load", T), ("fine", OWN)):
        columns |= {f"{name}({t!r})": ARRAYS[name][:, i] for i, t in enumerate(points.tolist())}
    return pd.DataFrame(columns)


def written(name):
    if name.endswith(".npz"):
        np.savez(name, **ARRAYS)
    elif name.endswith(".mat"):
        scipy.io.savemat(name, {key: array.T for key, array in ARRAYS.items()})
    elif name.endswith(".h5"):
        with h5py.File(name, "w") as file:
            file.update(ARRAYS)
    elif name.endswith(".nc"):
        DATASET.to_netcdf(name, engine="scipy")
    elif name == "runs.csv":
        for i, run in LONG.groupby("run"):
            run[["t", "u", "load"]].to_csv(f"{i}.csv", index=False)
        files = [f"{i}.csv" for i in range(5)]
        pd.DataFrame({"k": K, "level": LEVEL, "file": files}).to_csv(name, index=False)
    else:
        (LONG if name == "long.csv" else wide()).to_csv(name, index=False)
    return name


def arrays(parameters=K, coordinates=T, values=U, **more):
    labels = {"field_names": None}
    return as_data(read, parameters, (None, coordinates, values), labels, {}, **more).snapshots


def meshes(sizes, parameters=None):
    grids = []
    for i, (size, width) in enumerate(sizes):
        grid = pyvista.Plane(i_size=width, i_resolution=size, j_resolution=2).triangulate()
        grid = pyvista.UnstructuredGrid(grid)
        grid.clear_data()
        grid["u"] = grid.points[:, 0] + 2.0 * i
        grid.save(f"{i}.vtu")
        grids.append(grid)
    files = [f"{i}.vtu" for i in range(len(sizes))]
    pd.DataFrame({**(parameters or {}), "file": files}).to_csv("runs.csv", index=False)
    return grids


FILES = ["a.npz", "a.mat", "a.h5", "a.nc", "long.csv", "wide.csv", "runs.csv"]


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("parameters", ["k", None])
def test_a_fidelity_and_an_input_in_every_layout(name, parameters):
    level = parameters and "level"
    data = read(written(name), parameters=parameters, fidelity=level, inputs="load", **ROLES)
    runs = data.snapshots
    assert (runs.parameter_names, runs.field_names) == (["k"] * bool(parameters), ["u"])
    same(runs.values[..., 0], U)
    same(runs.fidelity, level and LEVEL)
    same(runs.inputs["load"].values, LOAD)
    same(runs.inputs["load"].coordinates, T[:, None])
    assert runs.inputs["load"].aligned
    assert "load (" in data.summary()
    assert "repeat" not in data.summary()
    assert ("0 (3 runs), 1 (2 runs)" in data.summary()) == bool(level)
    same(as_inputs(name, None, {"load": T[:, None]}, ["t"], data.about)["load"].values, LOAD)


@pytest.mark.parametrize(
    ("name", "points", "aligned"),
    [("a.npz", {"fine": "s"}, True), ("a.mat", "fine=s", True), ("a.nc", None, False),
     ("wide.csv", None, True)],
)  # fmt: skip
def test_an_input_on_points_of_its_own(name, points, aligned):
    data = read(written(name), inputs="load,fine", input_coordinates=points, **ROLES)
    fine = data.snapshots.inputs["fine"]
    same(fine.values, FINE)
    same(fine.coordinates[:, 0], OWN)
    assert (fine.aligned, data.snapshots.inputs["load"].aligned) == (aligned, True)
    again = as_inputs(name, None, dict.fromkeys(["fine", "load"], T[:, None]), ["t"], data.about)
    same(again["fine"].coordinates, fine.coordinates)
    same(again["fine"].values, FINE)


@pytest.mark.parametrize("source", [ARRAYS, DATASET.drop_vars("s")])
def test_an_input_of_scalar_outputs_lies_on_its_index(source):
    fine = read(source, values="k", inputs="fine").snapshots.inputs["fine"]
    same(fine.values, FINE)
    same(fine.coordinates[:, 0], np.arange(14))
    assert not fine.aligned
    assert not arrays(None, None, K, inputs={"fine": FINE}).inputs["fine"].aligned


def test_files_for_each_array():
    for name, array in ARRAYS.items():
        np.save(name, array)
    roles = {"coordinates": "t.npy", "values": "u.npy", "fidelity": "level.npy"}
    runs = read(**roles, inputs="fine.npy", input_coordinates="s.npy").snapshots
    same(runs.fidelity, LEVEL)
    same(runs.inputs["fine"].values, FINE)
    found = as_inputs("fine.npy", "s.npy", {"other": T[:, None]})["other"]
    same(found.coordinates[:, 0], OWN)


def test_an_input_of_a_field_in_space_and_time_may_be_a_history():
    data = DATASET.assign(u=DATASET.u * xr.DataArray([1, 2], {"x": [0.0, 1]}))
    load = read(data, parameters="k", values="u", inputs="load").snapshots.inputs["load"]
    same(load.values, LOAD)
    assert not load.aligned


def test_one_run_on_a_labelled_grid_is_one_input():
    data = DATASET[["u", "load"]] * xr.DataArray([1, 2], {"x": [0.0, 1]})
    found = read(data.transpose("run", ...), values="u", inputs="load")
    load = found.snapshots.inputs["load"]
    data.isel(run=3).to_netcdf("one.nc", engine="scipy")
    one = as_inputs("one.nc", None, {"load": load.coordinates}, ["t", "x"], found.about)["load"]
    same(one.values, load.values[3:4])
    same(one.coordinates, load.coordinates)


def test_runs_of_a_long_table_are_never_mixed():
    shuffled = LONG.sample(frac=1, random_state=0)
    with pytest.raises(InputError, match=r"cannot be told apart.*--groups"):
        read(shuffled, parameters="k", inputs="load", **ROLES)
    runs = read(shuffled, inputs="load", groups="run", **ROLES).snapshots
    same(runs.inputs["load"].values, LOAD)
    same(runs.values[..., 0], U)
    about = read(LONG, groups="run", inputs="load", **ROLES).about
    for table in (shuffled, LONG.drop(columns="run")):
        same(read_like(about, [[], ["t"], ["u"]], table, {}).values[..., 0], U)


def test_levels_may_differ_in_points_and_need_no_column_when_scored():
    table = LONG[(LONG.level == 1) | (LONG.t < 1)]
    data = read(table, parameters="k,level", fidelity="level", **ROLES)
    same(data.snapshots.fidelity, LEVEL)
    same((~np.isnan(data.values)).sum((1, 2)), [2, 7, 2, 7, 2])
    labels = [["k"], ["t"], ["u"]]
    same(read_like(data.about, labels, table, {}).snapshots.fidelity, LEVEL)
    top = table[table.level == 1].drop(columns="level")
    assert read_like(data.about, labels, top, {}).snapshots.fidelity is None


def test_a_failed_run_takes_its_fidelity_and_inputs_along():
    values = np.where(np.arange(5)[:, None] == 1, np.nan, U)
    filed = read(ARRAYS | {"u": values}, parameters="k", fidelity="level", inputs="load", **ROLES)
    for runs in (filed.snapshots, arrays(values=values, fidelity=LEVEL, inputs={"load": LOAD})):
        same(runs.fidelity, np.delete(LEVEL, 1))
        same(runs.inputs["load"].values, np.delete(LOAD, 1, 0))
        same(runs.failed, [[1.0]])


def test_arrays_in_python():
    frame = pd.DataFrame({"level": LEVEL, "k": K}, index=list("abcde"))
    inputs = {"load": pd.DataFrame(LOAD, frame.index)[::-1], "f": np.stack([FINE, -FINE], -1)}
    runs = arrays(frame, fidelity="level", inputs=inputs, input_coordinates={"f": OWN + 2})
    assert (runs.parameter_names, list(runs.inputs)) == (["k"], ["load", "f1", "f2"])
    assert [one.aligned for one in runs.inputs.values()] == [True, False, False]
    same(runs.fidelity, LEVEL)
    same(runs.inputs["load"].values, LOAD)
    same(runs.inputs["f2"].values, -FINE)
    each = np.tile(OWN, (5, 1))[..., None]
    runs = arrays(None, inputs={"f": FINE}, input_coordinates=each)
    assert runs.parameters.shape == (5, 0)
    same(runs.select(slice(2)).inputs["f"].coordinates, each[:2])
    for name, aligned in (("t", True), ("frequency", False)):
        runs = arrays(K, {"t": T}, inputs={"f": FINE}, input_coordinates=pd.DataFrame({name: OWN}))
        assert runs.inputs["f"].aligned == aligned


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"parameters": None}, "--parameters is needed"),
        ({"fidelity": list("ababa")}, "not a, b. Number the levels"),
        ({"fidelity": np.array([0, 1, np.inf, 0, 1])}, "finite numbers"),
        ({"fidelity": [0, 1]}, "fidelity has 2 labels"),
        ({"inputs": LOAD}, "dictionary"),
        ({"inputs": {"f": FINE}}, "the 7 points expected.*input_coordinates"),
        ({"inputs": {"f": LOAD[:3]}}, "3 rows, for 5 runs"),
        ({"inputs": {"f": LOAD * np.inf}}, r"input f\[0, 0\] is inf"),
        ({"inputs": {"f": LOAD * np.nan}}, "no value in run 1"),
        ({"inputs": {"u": LOAD}}, "cannot be a field"),
        ({"inputs": {"f": LOAD}, "input_coordinates": OWN}, "does not fit its coordinates"),
        ({"inputs": {"f": LOAD}, "input_coordinates": {"g": T}}, "'g', which is not among"),
    ],
)
def test_arrays_that_are_refused(more, message):
    with pytest.raises(InputError, match=message):
        arrays(**more)


@pytest.mark.parametrize(
    ("source", "options", "message"),
    [
        (ARRAYS, {"inputs": "fine"}, "input fine.*input_coordinates"),
        (ARRAYS, {"inputs": "lode"}, "no array 'lode'"),
        (ARRAYS, {"inputs": "u"}, "cannot be a field"),
        (ARRAYS, {"inputs": "level"}, "input level"),
        (ARRAYS, {"inputs": {"load": LOAD}}, "must be names"),
        (ARRAYS, {"input_coordinates": "s"}, "none of --inputs"),
        (ARRAYS, {"parameters": None}, "--parameters is needed"),
        (
            LONG.assign(level=np.where(LONG.level, "fine", "coarse")),
            {"fidelity": "level"},
            "Number",
        ),
        (pd.DataFrame({"k": K, "0": K, "1": K}), {"inputs": "load"}, "input load"),
    ],
)
def test_files_that_are_refused(source, options, message):
    with pytest.raises(InputError, match=message):
        read(source, **{"parameters": "k", **ROLES, **options})


def test_the_inputs_of_a_prediction():
    wanted = {"load": T[:, None], "f_x": OWN[:, None], "f_y": OWN[:, None]}
    vector = np.stack([FINE[0], -FINE[0]], -1)
    found = as_inputs({"f": vector, "load": LOAD}, None, wanted)
    assert list(found) == list(wanted)
    same(found["f_y"].values, np.tile(-FINE[0], (5, 1)))
    same(as_inputs({"load": FINE[0]}, OWN, {"load": T[:, None]})["load"].coordinates[:, 0], OWN)
    Path("one.csv").write_text("load\n" + "\n".join(map(str, LOAD[0])))
    same(as_inputs("one.csv", None, {"load": T[:, None]}, ["t"])["load"].values, LOAD[:1])
    assert as_inputs(None, None, {}) == {}
    pd.DataFrame({"y": -T, "x": T}).to_csv("points.csv", index=False)
    found = as_inputs({"load": LOAD}, "points.csv", {"load": np.ones((9, 2))}, ["x", "y"])
    same(found["load"].coordinates, np.column_stack([T, -T]))
    pd.DataFrame({"t [ms]": T, "load": LOAD[0]}).to_csv("fast.csv", index=False)
    with pytest.raises(InputError, match="ms"):
        as_inputs("fast.csv", None, {"load": T[:, None]}, ["t"], Origin(units={"t": "s"}))
    for given, message in [
        (None, "needs the input load"),
        ({"load": LOAD}, "needs the input f_x, f_y"),
        ({"lode": LOAD}, "no input 'lode'"),
        ({"load": FINE, "f": vector}, "load has shape"),
        ({"load": LOAD * np.inf, "f": vector}, "load.* is inf"),
        ({"load": LOAD, "f_x": FINE[:2], "f_y": FINE[:2]}, "differ in their number of runs"),
    ]:
        with pytest.raises(InputError, match=message):
            as_inputs(given, None, wanted)


def test_each_run_keeps_the_cells_of_its_mesh(cli):
    grids = meshes([(2, 1), (3, 1), (4, 2), (2, 1), (5, 3)])
    grids[1]["u"] = np.full(grids[1].n_points, np.nan)
    grids.pop(1).save("1.vtu")
    data = read("runs.csv")
    labels = [[], ["y", "x", "z"], ["u"]]
    turned = in_order_of(read_like(data.about, labels, "runs.csv", {}), *labels, {}, Origin())
    assert data.snapshots.parameters.shape == turned.parameters.shape == (4, 0)
    for runs, axes in ((data.snapshots, [0, 1, 2]), (turned, [1, 0, 2])):
        for row, grid in enumerate(grids):
            corners = runs.points(row)[runs.cells[row]["blocks"]["triangle"]]
            same(corners, grid.points[grid.cells_dict[5]][..., axes])
    assert "varying by run" in cli("fit runs.csv --dry-run")
    same(read_like(data.about, labels, "0.vtu", {}).values[0, :, 0], grids[0]["u"])


def test_one_mesh_in_any_numbering_is_shared_and_needs_parameters():
    grid = meshes([(3, 1)] * 3, {"k": [1, 2, 4]})[1]
    order = RNG.permutation(grid.n_points)
    other = pyvista.UnstructuredGrid({5: np.argsort(order)[grid.cells_dict[5]]}, grid.points[order])
    other["u"] = grid["u"][order]
    other.save("1.vtu")
    data = read("runs.csv")
    assert (data.snapshots.cells, data.snapshots.parameter_names) == (None, ["k"])
    same(data.coordinates, data.mesh.points)
    same(data.values[1, :, 0], grid["u"])
    with pytest.raises(InputError, match="--parameters is needed"):
        read("runs.csv", values="u")


def test_a_column_that_counts_the_runs_is_not_taken_for_a_parameter(refused):
    meshes([(2, 1), (3, 2), (4, 3)], {"number": [1, 2, 3]})
    assert "--parameters is needed" in refused("fit runs.csv")
    meshes([(2, 1), (3, 2), (4, 3)], {"Run": [1, 2, 3], "k": [1, 2, 4]})
    assert list(read("runs.csv").parameters) == ["k"]


@pytest.mark.parametrize("cell", ["", "#DIV/0!", "about 1.5"])
@pytest.mark.parametrize("roles", [{}, {"parameters": "k", "values": "u"}])
def test_a_damaged_first_run_is_neither_a_header_nor_a_row_of_units(cell, roles):
    meshes([(2, 1), (3, 2), (4, 3), (5, 3)], {"k": [cell, 2.5, 3, 5]})
    with pytest.raises(InputError, match="row 2, column 'k'"):
        read("runs.csv", **roles)


def test_a_cell_array_drives_a_point_array():
    grids = meshes([(3, 1)] * 3)
    for i, grid in enumerate(grids):
        grid.cell_data["k"] = RNG.random((grid.n_cells, 2))
        grid.save(f"{i}.vtu")
    data = read("runs.csv", inputs="k")
    k = data.snapshots.inputs["k_y"]
    same(k.values, [grid["k"][:, 1] for grid in grids])
    np.testing.assert_allclose(k.coordinates, grids[0].cell_centers().points, atol=1e-6)
    assert k.aligned
    wanted = dict.fromkeys(["k_x", "k_y"], k.coordinates)
    same(as_inputs("2.vtu", None, wanted, "xyz", data.about)["k_y"].values, k.values[2:])


def test_an_experiment_tests_only_the_greatest_fidelity():
    roles = ["file", written("a.npz"), "k", "t", "u", *[None] * 6, 0.2]
    dataset = custom.load(custom.FileConfig(*roles, fidelity="level"), n_train=None, seed=0)
    same(dataset.test.fidelity, [1])
    assert len(dataset.pool.values) == 3
    assert dataset.test.parameters[0, 0] not in dataset.pool.parameters


@pytest.mark.parametrize(
    ("name", "flags", "expected"),
    [
        ("goku_multifidelity", "--fidelity fidelity", "1 (36 runs)"),
        ("heated_cavity_multifidelity", "--fidelity fidelity", "1 (210 runs)"),
        ("darcy_permeability", "--inputs inputs", "at 256 points\n"),
        ("earthquake_response", "--inputs inputs", "at 1,001 points\n"),
        ("aspire_airfoils", "--inputs inputs --input-coordinates input_coordinates --groups group",
         "at 129 points\n"),
    ],
)  # fmt: skip
def test_public_sets(public, cli, name, flags, expected):
    roles = "--parameters parameters --coordinates coordinates --values values --dry-run"
    assert expected in cli("fit", public("more") / f"{name}.npz", roles, flags)
