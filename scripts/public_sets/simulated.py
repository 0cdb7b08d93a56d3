"""Sets that come from simulations. Each function takes the root of its source's repository."""

import json
from pathlib import Path

import numpy as np
import torch
from scipy.io import loadmat

from scripts.public_sets.layout import Arrays, padded, runs


def diamond_relief(source: Path) -> Arrays:
    import rdata

    found = rdata.read_rda(source / "data/humanity_model.rda")
    x, y = (np.vstack([found[f"humanity.{k}"], found[f"humanity.{k}t"]]) for k in "XY")
    return runs(x.astype(float), np.arange(2.0, 7), y, len(found["humanity.Yt"]))


def nbody_multifidelity(source: Path) -> Arrays:
    folder = source / "data/50_LR_3_HR"
    parts = ["train_{}_fidelity_0.txt", "train_{}_fidelity_1.txt", "test_{}.txt"]
    x, y = ([np.loadtxt(folder / p.format(k), ndmin=2) for p in parts] for k in ("input", "output"))
    fine = np.repeat([0, 1, 1], list(map(len, x)))
    wavenumbers = np.loadtxt(folder / "kf.txt")
    return runs(np.column_stack([np.vstack(x), fine]), wavenumbers, np.vstack(y), len(x[2]))


def copper_flyer_shock(source: Path) -> Arrays:
    folder, times = source / "data/Cu/Cu-Flyer", np.linspace(0.7, 1.6, 451)
    study = folder / "Cu-Cu_Thomas_PTW_PlateImpact"
    table = np.loadtxt(study / "Cu-Cu_Thomas.design.ptw.1000.txt", str)
    names, design = table[0], table[1:].astype(float)
    files = [study / f"Results/Cu-Cu_Thomas_{i + 1:04}_YJC.000001" for i in range(len(design))]
    speeds = [np.interp(times, *np.loadtxt(file, usecols=(1, 3)).T) for file in files]
    measured = np.loadtxt(folder / "ofhc-cu-symmetric-impact.txt")
    values = 1e4 * np.array(speeds)  # From centimetres per microsecond.
    return runs(design, times, values, measured=measured, parameter_names=names)


def beam_geometry(source: Path) -> Arrays:
    parts = [source / "data/beamData/rawData" / part for part in ("train", "validation", "test")]
    materials, nodes, moves = (
        [np.load(part / f"{name}.npy") for part in parts]
        for name in ("global-features", "real-node-coords", "real-node-displacement")
    )
    points = np.vstack(nodes)
    parameters = np.hstack([np.vstack(materials), np.ptp(points, axis=1)])
    return runs(parameters, points, np.vstack(moves), len(nodes[2]))


def goku_multifidelity(source: Path) -> Arrays:
    folder = source / "data/combined/matter_power_1128_Box1000_Part750_36_Box1000_Part3000_z0"
    x, y = (
        [np.loadtxt(folder / f"train_{kind}_fidelity_{level}.txt") for level in (0, 1)]
        for kind in ("input", "output")
    )
    tested = np.arange(len(x[1])) % 5 == 2
    alone = ~np.isclose(x[0][:, None], x[1][tested], rtol=1e-5, atol=0).all(2).any(1)
    return runs(
        np.vstack([x[0][alone], x[1]]),
        10 ** np.loadtxt(folder / "kf.txt"),
        10 ** np.vstack([y[0][alone], y[1]]),
        fidelity=np.repeat([0, 1], [alone.sum(), len(tested)]),
        test=np.r_[np.zeros(alone.sum(), bool), tested],
    )


def heated_cavity_multifidelity(source: Path) -> Arrays:
    """The source has a run for each node of a Gauss rule, at each of two sizes."""
    folder = source / "cavity_flow_dataset/3d_cavity_flow"
    nodes = np.polynomial.legendre.leggauss(10)[0][::-1]
    order = np.random.default_rng(0).permutation(1000)
    levels = {16: order[:200], 128: np.r_[order[:10], order[200:400]]}
    curves = [
        np.column_stack([(np.arange(len(profile)) + 0.5) / len(profile), profile])
        for size, rows in levels.items()
        for profile in loadmat(folder / f"Uc_tp_grid_3d_size_{size}_N_10.mat")["Uc"].T[rows]
    ]
    digits = np.concatenate(list(levels.values()))[:, None] // [1, 10, 100] % 10
    fidelity = np.repeat([0, 1], [200, 210])
    return runs(nodes[digits], *padded(curves, repeat=False), 200, fidelity=fidelity)


def darcy_permeability(source: Path) -> Arrays:
    folder = source / "neuralop/data/datasets/data"
    parts = [torch.load(folder / f"darcy_{k}_16.pt", weights_only=True) for k in ("train", "test")]
    x, y = (torch.cat([part[k] for part in parts]).flatten(1).float().numpy() for k in "xy")
    grid = np.indices((16, 16)).reshape(2, -1).T / 16
    return _driven(x, grid, y, len(parts[1]["y"]))


def earthquake_response(source: Path) -> Arrays:
    found = loadmat(source / "results/results_num_ag2u.mat")
    x, y = (
        np.vstack([found[name].reshape(len(found[name]), -1) for name in names])
        for names in (("X_train", "X_pred"), ("y_train_ref", "y_pred_ref"))
    )
    return _driven(x, found["time"].reshape(-1, 1), y, len(found["X_pred"]))


def _driven(inputs: np.ndarray, points: np.ndarray, values: np.ndarray, tested: int) -> Arrays:
    none = np.zeros((len(values), 0))
    return runs(none, points, values, tested, inputs=inputs, input_coordinates=points)


def lyman_alpha_history(source: Path) -> Arrays:
    """Eleven times by 43 wavenumbers, as the mean of each pair of runs."""
    folder = source / "data/sim_suites/Australia20"
    design = json.loads((folder / "latin_hypercube.json").read_text())["samples"]

    def spectrum(run: int, sign: str, time: int) -> np.ndarray:
        path = folder / f"sim_pair_{run}/sim_{sign}/p1d_{time}_Ns500_wM0.05.json"
        found = json.loads(path.read_text())
        plain = next(x for x in found["p1d_data"] if x["scale_tau"] == 1)
        scale = np.full(43, 1 / (1 + found["snapshot_data"]["z"]))
        return np.column_stack([scale, plain["k_Mpc"][1:44], plain["p1d_Mpc"][1:44]])

    count = range(len(design))
    table = np.mean(
        [
            [np.vstack([spectrum(run, sign, time) for time in range(11)]) for run in count]
            for sign in ("plus", "minus")
        ],
        0,
    )
    return runs(np.array([design[str(run)] for run in count]), table[0, :, :2], table[..., 2])
