from pathlib import Path

import h5py
import meshio
import numpy as np
import pandas as pd
import pytest
import scipy.io
import waves

import cvae_gprr
from cvae_gprr import InputError
from cvae_gprr.problems import grids

P, X, U = waves.snapshots(7, 12)
P, U = P[np.argsort(P[:, 0])], U[np.argsort(P[:, 0])]


def read(data, parameters, coordinates, values, **options):
    roles = {"parameters": parameters, "coordinates": coordinates, "values": values}
    return cvae_gprr.read(data, **roles, **options).snapshots


def read_table(table, **options):
    table.to_csv("t.csv", index=False)
    return read("t.csv", "a,b", "x", "u", **options)


def read_arrays(p, x, u, **options):
    np.savez("d.npz", p=p, x=x, u=u)
    return read("d.npz", "p", "x", "u", **options)


def assert_is_the_data(snapshots, values=U[..., None]):
    for actual, expected in zip(
        (snapshots.parameters, snapshots.coordinates, snapshots.values), (P, X, values), strict=True
    ):
        np.testing.assert_array_equal(actual, expected)


def test_rows_in_any_order():
    assert_is_the_data(read_table(waves.long_table(P, X, U).sample(frac=1, random_state=0)))


def test_absent_rows_empty_cells_and_markers_are_missing_not_zero():
    table = waves.long_table(P, X, U)
    table.loc[3, "u"], table.loc[5, "u"] = np.nan, -999
    snapshots = read_table(table.drop(index=20), missing=-999)
    assert snapshots.missing == 3
    assert np.flatnonzero(np.isnan(snapshots.values)).tolist() == [3, 5, 20]


def test_repeated_runs_are_snapshots_whatever_the_order():
    table = pd.concat([waves.long_table(P, X, U), waves.long_table(P[:1], X, U[:1] + 1)])
    one, other = read_table(table), read_table(table[::-1])
    np.testing.assert_array_equal(one.values, other.values)
    assert one.values.shape == (8, 12, 1)
    np.testing.assert_allclose(one.values[:2, :, 0].sum(0), 2 * U[0] + 1)


def test_parameters_that_change_with_every_row_are_refused():
    with pytest.raises(InputError, match="No two rows share their parameters"):
        read_table(waves.long_table(P, X, U).assign(b=lambda t: t.x))


def test_a_doubled_node_is_a_point_not_a_run():
    assert read_table(
        waves.long_table(P, X[[0, *range(12)]], U[:, [0, *range(12)]])
    ).values.shape == (7, 13, 1)


def test_runs_with_their_own_points():
    table = waves.long_table(P, X, U).iloc[:-2].assign(x=lambda t: t.x + t.a / 100)
    snapshots = read_table(table[::-1])
    assert (snapshots.coordinates.shape, snapshots.missing) == ((7, 12, 1), 0)
    np.testing.assert_array_equal(snapshots.points(6)[:, 0], table.x[-10:])
    np.testing.assert_array_equal(snapshots.values[6, :10, 0], U[6, :10])


def test_every_container():
    arrays = {"p": P, "x": X, "u": U}
    for name, array in arrays.items():
        np.save(name, array)
        np.savetxt(f"{name}.txt", array)
    np.savez("d.npz", **arrays)
    np.savez("long.npz", **waves.long_table(P, X, U))
    scipy.io.savemat("old.mat", arrays | {"x": X.T})
    with h5py.File("d.h5", "w") as plain, h5py.File("new.mat", "w", userblock_size=512) as matlab:
        for name, array in arrays.items():
            plain[f"set/{name}"] = array
            matlab.create_dataset(name, data=array.T).attrs["MATLAB_class"] = np.bytes_("double")
    for name in ("d.npz", "old.mat", "new.mat"):
        assert_is_the_data(read(name, "p", "x", "u", axes=["snapshots", "points"]))
    assert_is_the_data(read("d.h5", "set/p", "/set/x", "set/u"))
    assert_is_the_data(read("long.npz", "a,b", "x", "u"))
    assert_is_the_data(read(None, "p.npy", "x.txt", "old.mat:u"))
    assert_is_the_data(read(None, "p.txt", "x.npy", "u.txt"))


def test_transposed_arrays():
    assert_is_the_data(read_arrays(P.T, X.T, U.T))


def test_a_square_matrix_needs_a_flag():
    with pytest.raises(InputError, match="--axes snapshots,points or --axes points,snapshots"):
        read_arrays(P, X[:7], U[:, :7])
    turned = read_arrays(P, X[:7], U[:, :7].T, axes=["points", "snapshots"])
    np.testing.assert_array_equal(turned.values[..., 0], U[:, :7])


def test_stacked_fields_are_told_by_smoothness_or_asked_for():
    fields = np.stack([U, 50 + U], -1)
    assert_is_the_data(read_arrays(P, X, fields.reshape(7, 24)), fields)
    assert_is_the_data(read_arrays(P, X, np.hstack([U, 50 + U])), fields)
    rough = np.random.default_rng(0).random((7, 24))
    with pytest.raises(InputError, match="--stacked"):
        read_arrays(P, X, rough)
    np.testing.assert_array_equal(
        read_arrays(P, X, rough, stacked="blocks").values[..., 1], rough[:, 12:]
    )


@pytest.mark.parametrize(
    ("name", "coordinates", "values", "shape"),
    [
        ("navier_stokes", "coords", ["snapshots"], (500, 1639, 3)),
        (
            "airfoil",
            "coords_airfoil",
            ["snapshots_p_airfoil", "snapshots_wn_airfoil"],
            (100, 448, 2),
        ),
        ("thermal_block", "coords", ["snapshots"], (8, 304, 1)),
    ],
)
def test_the_public_sets_load_as_they_are(public, name, coordinates, values, shape):
    p, x, *u = (str(public(name) / f"{stem}.npy") for stem in ("params", coordinates, *values))
    snapshots = read(None, p, x, ",".join(u))
    assert snapshots.values.shape == shape
    np.testing.assert_array_equal(snapshots.values[..., 0], np.load(u[0])[:, : shape[1]])


def test_one_csv_per_run():
    Path("runs").mkdir()
    for i, row in enumerate(U):
        pd.DataFrame({"U": row, "x": X[:, 0]})[:: (-1) ** i].to_csv(f"runs/{i}.csv", index=False)
    pd.DataFrame({"file": [f"runs\\{i}.csv" for i in range(7)], "a": P[:, 0], "b": P[:, 1]}).to_csv(
        "t.csv"
    )
    assert_is_the_data(read("t.csv", "a,b", "x", "u"))
    Path("runs/3.csv").unlink()
    data = cvae_gprr.read("t.csv", parameters="a,b", coordinates="x", values="u")
    np.testing.assert_array_equal(data.values[..., 0], np.delete(U, 3, 0))
    assert "runs left out (1): No file runs/3.csv" in data.notes
    Path("runs").rename("elsewhere")
    with pytest.raises(InputError, match=r"No file runs/0\.csv"):
        read("t.csv", "a,b", "x", "u")


@pytest.mark.parametrize("suffix", ["vtu", "vtk"])
@pytest.mark.parametrize("on_cells", [False, True])
def test_one_mesh_per_run_and_back(cli, suffix, on_cells):
    points, cells = np.pad(grids.square(4), ((0, 0), (0, 1))), grids.cells(4, triangles=True)
    sites = points[cells].mean(1) if on_cells else points
    for a in range(1, 7):
        data = {"cell_data": {"v": [a * sites]}} if on_cells else {"point_data": {"v": a * sites}}
        meshio.write(f"{a}.{suffix}", meshio.Mesh(points, [("triangle", cells)], **data))
    Path("t.csv").write_text("a,mesh\n" + "".join(f"{a},{a}.{suffix}\n" for a in range(1, 7)))
    cli("fit t.csv --parameters a --values v --model gpr_rom --recipe smoke")
    cli("predict model.h5 --parameters a=2.5 -o out.vtu")
    out = meshio.read("out.vtu")
    np.testing.assert_array_equal(out.cells[0].data, cells)
    np.testing.assert_allclose(
        out.cell_data["v_y"][0] if on_cells else out.point_data["v_y"], 2.5 * sites[:, 1], atol=1e-3
    )


def test_nothing_is_unpickled():
    with pytest.raises(InputError, match="pickled"):
        read_arrays(np.array([{}, {}]), X, U)


def test_huge_input_is_refused_from_its_header():
    with Path("u.npy").open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (10**6, 10**6)}
        )
    with h5py.File("u.h5", "w") as file:
        file.create_dataset("u", (10**6, 10**6), float, chunks=True)
    Path("u.vtu").write_text('<VTKFile><Piece NumberOfPoints="9000000000">')
    causes = {"u.npy": "greater than file size", "u.h5": "too large", "u.vtu": "too large"}
    for name, cause in causes.items():
        with pytest.raises(InputError, match=cause):
            read(None, name, name, name)


@pytest.mark.parametrize(
    "suffix",
    [
        "npy",
        "npz",
        "h5",
        "mat",
        "vtu",
        "vtk",
        "xlsx",
        "nc",
        "parquet",
        "pvd",
        "xdmf",
        "e",
        "msh",
        "vti",
    ],
)
def test_a_foreign_file_is_named(suffix):
    Path(f"d.{suffix}").write_text("not what the suffix says")
    with pytest.raises(InputError, match=f"d.{suffix} cannot be read"):
        read(None, *[f"d.{suffix}"] * 3)
