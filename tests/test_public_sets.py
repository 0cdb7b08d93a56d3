"""The builders of the public sets, on imitations of their sources' files."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from scipy.io import savemat

from scripts.public_sets import measured, simulated
from scripts.public_sets.__main__ import BUILDERS, FOLDERS, main
from scripts.public_sets.fingerprint import differing

HERE = Path()


def at(path):
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    return Path(path)


def nbody(known):
    parts = "train_{}_fidelity_0", "train_{}_fidelity_1", "test_{}"
    for kind, table in {"input": known["parameters"][:, :-1], "output": known["values"]}.items():
        for name, rows in zip(parts, np.split(table, [50, 53]), strict=True):
            np.savetxt(at(f"data/50_LR_3_HR/{name.format(kind)}.txt"), rows)
    np.savetxt("data/50_LR_3_HR/kf.txt", known["coordinates"])


def copper(known):
    study, times = "data/Cu/Cu-Flyer/Cu-Cu_Thomas_PTW_PlateImpact", known["coordinates"]
    design = pd.DataFrame(known["parameters"], columns=known["parameter_names"])
    design.to_csv(at(f"{study}/Cu-Cu_Thomas.design.ptw.1000.txt"), sep=" ", index=False)
    np.savetxt("data/Cu/Cu-Flyer/ofhc-cu-symmetric-impact.txt", known["measured"], header="time")
    for i, speeds in enumerate(known["values"], 1):
        table = np.column_stack([0 * times, times, 0 * times, speeds / 1e4])
        np.savetxt(at(f"{study}/Results/Cu-Cu_Thomas_{i:04}_YJC.000001"), table, header="Cycle")


def curves(known):
    for run, x, u in zip(known["parameters"], known["coordinates"], known["values"], strict=True):
        yield run, np.column_stack([x, u])[np.isfinite(u)]


def noise(known):
    rows = [[10**x, *run, u] for run, curve in curves(known) for x, u in curve]
    np.savetxt("airfoil_self_noise.dat", sorted(rows, key=lambda row: row[2]), delimiter="\t")


def beam(known):
    arrays = {
        "global-features": known["parameters"][:, :2],
        "real-node-coords": known["coordinates"],
        "real-node-displacement": known["values"],
    }
    parts = {"train": slice(200), "validation": slice(200, 250), "test": slice(250, None)}
    for name, array in arrays.items():
        for part, rows in parts.items():
            np.save(at(f"data/beamData/rawData/{part}/{name}.npy"), array[rows])


def goku(known):
    folder = "data/combined/matter_power_1128_Box1000_Part750_36_Box1000_Part3000_z0"
    np.savetxt(at(f"{folder}/kf.txt"), np.log10(known["coordinates"]))
    for kind, table in {"input": known["parameters"], "output": np.log10(known["values"])}.items():
        for level, rows in enumerate([(known["fidelity"] == 0) | known["test"], known["fidelity"]]):
            np.savetxt(f"{folder}/train_{kind}_fidelity_{level}.txt", table[rows > 0])


def cavity(known):
    nodes = np.sort(np.unique(known["parameters"].round(9)))[::-1]
    tables = {14: np.zeros((14, 1000)), 126: np.zeros((126, 1000))}
    for run, curve in curves(known):
        tables[len(curve)][:, abs(run[:, None] - nodes).argmin(1) @ [1, 10, 100]] = curve[:, 1]
    for size, table in tables.items():
        name = f"cavity_flow_dataset/3d_cavity_flow/Uc_tp_grid_3d_size_{size + 2}_N_10.mat"
        savemat(at(name), {"Uc": table})


def darcy(known):
    for part, rows in {"train": ~known["test"], "test": known["test"]}.items():
        x, y = (torch.tensor(known[key][rows]).view(-1, 16, 16) for key in ("inputs", "values"))
        torch.save({"x": x > 0, "y": y}, at(f"neuralop/data/datasets/data/darcy_{part}_16.pt"))


def earthquake(known):
    x, y = known["inputs"], known["values"]
    found = {"X_train": x[:10], "X_pred": x[10:], "y_train_ref": y[:10], "y_pred_ref": y[10:]}
    savemat(at("results/results_num_ag2u.mat"), found | {"time": known["coordinates"].T})


def lyman(known):
    folder = "data/sim_suites/Australia20"
    samples = dict(enumerate(known["parameters"].tolist()))
    at(f"{folder}/latin_hypercube.json").write_text(json.dumps({"samples": samples}))
    points = known["coordinates"].reshape(11, 43, 2)
    for run, time in np.ndindex(30, 11):
        for sign, share in {"plus": 1.1, "minus": 0.9}.items():
            power = share * known["values"][run].reshape(11, 43)[time]
            plain = {"k_Mpc": [0, *points[time, :, 1], 9], "p1d_Mpc": [9, *power, 9]}
            found = {
                "snapshot_data": {"z": 1 / points[time, 0, 0] - 1},
                "p1d_data": [{"scale_tau": 0.9}, plain | {"scale_tau": 1.0}],
            }
            path = at(f"{folder}/sim_pair_{run}/sim_{sign}/p1d_{time}_Ns500_wM0.05.json")
            path.write_text(json.dumps(found))


def diamond(known):
    rdata = pytest.importorskip("rdata")
    found = {}
    for letter, table in {"X": known["parameters"], "Y": known["values"]}.items():
        found |= {f"humanity.{letter}": table[:120], f"humanity.{letter}t": table[120:]}
    rdata.write_rda(at("data/humanity_model.rda"), found)


IMITATIONS = {
    "diamond_relief": diamond,
    "nbody_multifidelity": nbody,
    "copper_flyer_shock": copper,
    "airfoil_self_noise": noise,
    "beam_geometry": beam,
    "goku_multifidelity": goku,
    "heated_cavity_multifidelity": cavity,
    "darcy_permeability": darcy,
    "earthquake_response": earthquake,
    "lyman_alpha_history": lyman,
}


@pytest.mark.parametrize("name", IMITATIONS)
def test_a_set_comes_back_from_the_layout_of_its_source(name, public, capsys):
    folder = FOLDERS[BUILDERS[name]]
    known = dict(np.load(public(folder) / f"{name}.npz"))
    IMITATIONS[name](known)
    main([name, ".", "--data", "built"])
    assert "It equals the benchmark's copy." in capsys.readouterr().out
    for key, array in np.load(f"built/{folder}/{name}.npz").items():
        if array.dtype.kind != "U":
            np.testing.assert_allclose(array, known[key], rtol=1e-6, err_msg=key)


def test_runs_in_another_order_differ(public):
    known = dict(np.load(public("real") / "diamond_relief.npz"))
    known["values"][[0, 1]] = known["values"][[1, 0]]
    assert differing("diamond_relief", known) == ["values"]


def test_tensile_tests_are_sorted_thinned_and_end_at_their_greatest_strain():
    pytest.importorskip("openpyxl")
    folder = "examples/dan-msc-basic-usage"
    info = {"test_id": [*"abc"], "test_type": [*"TPT"], "temperature": [200, 20, 20]}
    pd.DataFrame(info | {"lot": [*"BAC"]}).to_excel(at(f"{folder}/info/01 prepared info.xlsx"))
    for name, strain in {"a": np.arange(799.0), "c": np.array([0.0, 1, 2, 1.5])}.items():
        table = pd.DataFrame({"Strain": strain, "Stress_MPa": 3 * strain})
        table.to_csv(at(f"{folder}/data/01 prepared data/{name}.csv"), index=False)
    found = measured.aluminium_tensile(HERE)
    assert found["parameters"].tolist() == [[20], [200]] and found["lot"].tolist() == ["C", "B"]
    np.testing.assert_array_equal(found["values"][0, :4], [0, 3, 6, np.nan])
    np.testing.assert_array_equal(found["values"][1], 6 * np.arange(400))


def test_pressures_run_round_the_nose_and_take_their_conditions_from_the_files_name():
    folder = "ASPIRE/Airfoils/NACA 64A410"
    for name in "NACA 64A410_Am2.0_M0.31_Re1.2e6_A.csv", "Old/NACA64A410_A0.0_L.csv":
        at(f"{folder}/{name}").write_text(",0.31\n1,0.38\n0.5,-0.1\n0,1.02\n0.4,-0.2\n")
    at(f"{folder}/NACA 64A410_coordinates.csv").write_text("1,0\n0.5,0.1\n0,0\n0.5,-0.04\n1,0\n")
    tunnel, outlines = measured.naca64a_tunnel(HERE), measured.aspire_airfoils(HERE)
    np.testing.assert_allclose(tunnel["parameters"], [[0.1, 0.4, -2, 0.31, 1.2]])
    np.testing.assert_allclose(outlines["parameters"], [[-2, 0.31, np.log10(1.2e6)]])
    for found in tunnel, outlines:
        assert found["coordinates"].ravel().tolist() == [1, 0.5, 0, -0.4]
        assert found["values"].tolist() == [[0.38, -0.1, 1.02, -0.2]]
    np.testing.assert_allclose(outlines["inputs"][0, ::32], [0, 0.1, 0, -0.04, 0], atol=1e-12)


def test_a_missing_source_is_named_and_a_built_set_is_never_replaced(capsys):
    name = simulated.earthquake_response.__name__
    with pytest.raises(SystemExit):
        main([name, "nowhere", "--data", "built"])
    assert "nowhere is not a whole copy" in capsys.readouterr().err
    at(f"built/more/{name}.npz").write_text("kept")
    with pytest.raises(SystemExit):
        main([name, "nowhere", "--data", "built"])
    assert "exists" in capsys.readouterr().err
