"""Files as solvers and labs write them. Each folder of the archive holds u = k (1 + x + 2y)."""

import shlex
import zipfile
from pathlib import Path

import numpy as np
import pytest
import pyvista

import cvae_gprr
from cvae_gprr.cli.parser import parse
from cvae_gprr.io.reading.read import OPTIONS

K = np.linspace(1, 2.4, 8)
MESH = "runs.csv --parameters k --values u"
LINE = f"{MESH} --coordinates x"
PLANE = f"{MESH} --coordinates x,y"
PROBES = "runs.csv --files file --parameters k --coordinates Time --values 0"
GRID = PLANE.replace("csv", "npz")

# The command's arguments, and the points of a snapshot.
READ = {
    "vtu_raw_arrays_swapped": (MESH, 16),
    "vtu_two_pieces": (MESH, 18),
    "vtu_valid_point_mask": (MESH, 16),
    "vtu_cellwise_nodes": (MESH, 16),
    "su2_vtu": (MESH, 16),
    "vtk_polydata": (MESH, 16),
    "vtp": (MESH, 16),
    "vti": (MESH, 16),
    "vtu_polyhedra": (MESH, 12),
    "pvd_series": ("series.pvd --parameters timestep --values u", 16),
    "tecplot": (PLANE, 16),
    "hdf5_scale_factor": (LINE.replace("csv", "h5"), 9),
    "missing_float32": (LINE.replace("csv", "h5") + " --missing -999.9", 9),
    "netcdf": (LINE.replace("csv", "nc"), 9),
    "matlab_struct": ("runs.mat --parameters data.k --coordinates data.x --values data.u", 9),
    "gridded_array": (GRID, 45),
    "hash_labels": (LINE, 9),
    "vtu_output_axes": (f"{MESH} --coordinates y,z", 16),
    "missing_with_exponent": (f"{PROBES} --missing -1e+300", 9),
    "openfoam_vectors": (PROBES, 9),
    "unknown_suffix": (f"{MESH} --coordinates x,y,z", 16),
    "comsol_text": ("runs.csv --parameters k --coordinates x,y --values 'u (K)'", 16),
    "comsol_sweep": ("sweep.csv --parameters k,h --coordinates x,y --values u", 16),
    "fluent_report": ("runs.csv --parameters k --coordinates flow-time --values drag", 9),
    "cfdpost_two_blocks": (
        "runs.csv --parameters k --coordinates 'X [ m ],Y [ m ]' --values 'Pressure [ Pa ]'",
        18,
    ),
    "abaqus_report": (
        "runs.csv --files file --parameters k --coordinates COORD.COOR1 --values U.U1",
        9,
    ),
    "comma_in_name": ("runs.csv --parameters k --coordinates x --values 'Stress, MPa'", 9),
    "wide_table": (LINE, 9),
    "dakota": ("dakota.dat --parameters k --values u", 9),
    "categorical": (LINE.replace(" k ", " k,material "), 9),
    "time_stamps": (f"{MESH} --coordinates time", 9),
    "complex_values": (LINE, 9),
    "failed_run_empty": (LINE, 9),
    "diverged_run": (LINE, 9),
}
# Those that need a flag, which their message must name.
REMEDIED = {
    "openfoam_probe_outside": (PROBES, 9, "--missing -1e+300"),
    "openfoam_xy": (LINE, 9, "--columns x,u"),
    "merged_cells": (LINE, 9, "--fill-down"),
    "gridded_square": (f"{GRID} --axes snapshots,points,fields", 25, "--axes snapshots,y,x"),
}
LEFT_OUT = {"missing_with_exponent": 7, "openfoam_probe_outside": 7, "failed_run_empty": 3}
MISSING = {"vtu_valid_point_mask": 17, "missing_float32": 1}


@pytest.fixture
def unpack(monkeypatch):
    def into(folder):
        with zipfile.ZipFile(Path(__file__).parent / "data" / "solver-files.zip") as archive:
            archive.extractall(
                members=[n for n in archive.namelist() if n.startswith(f"{folder}/")]
            )
        monkeypatch.chdir(folder)

    return into


def read(arguments):
    options = parse(["fit", *shlex.split(arguments)])
    return cvae_gprr.read(options.data, **{key: getattr(options, key) for key in OPTIONS})


def assert_is_the_field(folder, data, points):
    k = data.parameters.iloc[:, 0].to_numpy()
    np.testing.assert_allclose(k, np.delete(K, LEFT_OUT.get(folder, [])))
    x = data.coordinates[..., 0]
    x = {"dakota": (x - 1) / 8, "time_stamps": x / 8}.get(folder, x)
    y = data.coordinates[..., 1] if len(data.coordinate_names) > 1 else 0
    expected, values = k[:, None] * (1 + x + 2 * y), data.values[..., 0]
    if folder == "diverged_run":
        expected[3] *= 1e12
    assert values.shape == (len(k), points)
    assert np.isnan(values).sum() == MISSING.get(folder, 0)
    np.testing.assert_allclose(values, np.where(np.isnan(values), np.nan, expected), rtol=1e-6)


@pytest.mark.parametrize("folder", READ)
def test_it_is_read(unpack, folder):
    unpack(folder)
    assert_is_the_field(folder, read(READ[folder][0]), READ[folder][1])


@pytest.mark.parametrize("folder", REMEDIED)
def test_the_flag_that_the_message_names_reads_it(unpack, refused, folder):
    unpack(folder)
    arguments, points, flag = REMEDIED[folder]
    assert flag in refused("fit", arguments, "--dry-run")
    assert_is_the_field(folder, read(f"{arguments} {flag}"), points)


@pytest.mark.parametrize(
    ("folder", "text"),
    [
        ("diverged_run", "may have diverged, with u up to 3.2e+12 against 4.8 (1): k=1.6"),
        ("failed_run_empty", "runs left out (1): run3.csv has no rows of numbers"),
        ("missing_with_exponent", "missing values   9, left out"),
        ("missing_with_exponent", "having no readings (1): k=2.4 (run7/p)"),
        ("cfdpost_two_blocks", "32 lines among the data were skipped"),
        ("categorical", "k (1 to 2.4), material (brass, steel)"),
        ("time_stamps", "time is in seconds since 2024-01-05 10:00:00"),
        ("complex_values", "u_real (1 to 4.8), u_imag (-2.4 to -0.5)"),
        ("openfoam_vectors", "0_x (1 to 4.8), 0_y (constant 0), 0_z (constant 0)"),
    ],
)
def test_the_summary_says(unpack, folder, text):
    unpack(folder)
    assert text in read(READ[folder][0]).summary()


@pytest.mark.parametrize("folder", ["vtu_output_axes", "vtu_polyhedra", "vtu_cellwise_nodes"])
def test_predictions_go_back_on_the_users_mesh_and_axes(unpack, folder):
    unpack(folder)
    surrogate = cvae_gprr.Surrogate("gpr_rom", "smoke").fit(read(READ[folder][0]))
    surrogate.save("m.h5")
    out = pyvista.read(cvae_gprr.Surrogate.load("m.h5").predict_to("out.vtu", "k=1.5"))
    if folder == "vtu_output_axes":
        assert out.bounds == (0, 0, 0, 1, 0, 1)
        np.testing.assert_allclose(out["u"], 1.5 * (1 + out.points[:, 1:] @ [1, 2]), rtol=1e-2)
        return
    own = pyvista.read("run0.vtu")
    for part in ("points", "cells", "celltypes", "volume"):
        np.testing.assert_array_equal(getattr(out, part), getattr(own, part))
    np.testing.assert_allclose(out["u"], surrogate.predict([1.5], own.points).mean[0])
