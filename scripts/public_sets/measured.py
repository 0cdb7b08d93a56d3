"""Sets that come from experiments. Each function takes the root of its source's repository."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from scripts.public_sets.layout import Arrays, padded, runs

SECTIONS = {"64A006": (0.06, 0), "64A010": (0.1, 0), "64A406": (0.06, 0.4), "64A410": (0.1, 0.4)}
"""The thickness and the design lift of each."""
CONDITIONS = re.compile(r"_A(m?[\d.]+) *_M([\d.]+) *_Re([\d.]+e\d+)")


def airfoil_self_noise(source: Path) -> Arrays:
    table = np.loadtxt(source / "airfoil_self_noise.dat")
    settings, run = np.unique(table[:, 1:5], axis=0, return_inverse=True)
    readings = np.column_stack([np.log10(table[:, 0]), table[:, 5]])
    return runs(settings, *padded([readings[run == i] for i in np.unique(run)], repeat=True))


def aluminium_tensile(source: Path) -> Arrays:
    """A curve is thinned to 400 readings, and ends at its greatest strain."""
    folder = source / "examples/dan-msc-basic-usage"
    tests = pd.read_excel(folder / "info/01 prepared info.xlsx").query("test_type == 'T'")
    tests, curves = tests.sort_values(["temperature", "lot"]), []
    for name in tests.test_id:
        table = pd.read_csv(folder / f"data/01 prepared data/{name}.csv")
        rows = np.unique(np.linspace(0, len(table) - 1, 400).astype(int))
        curve = table[["Strain", "Stress_MPa"]].to_numpy()[rows]
        curves.append(curve[: curve[:, 0].argmax() + 1])
    temperatures = tests[["temperature"]].to_numpy(float)
    return runs(temperatures, *padded(curves, repeat=True), lot=tests.lot.to_numpy(str))


def naca64a_tunnel(source: Path) -> Arrays:
    found = [
        ([*section, angle, mach, reynolds / 1e6], curve)
        for name, section in SECTIONS.items()
        for (angle, mach, reynolds), curve in _pressures(source / f"ASPIRE/Airfoils/NACA {name}")
    ]
    parameters, curves = zip(*found, strict=True)
    return runs(np.array(parameters), *padded(curves, repeat=True))


def aspire_airfoils(source: Path) -> Arrays:
    """Up to 20 runs of each airfoil that has an outline. Every fifth airfoil is a test."""
    angles, rng, found = np.linspace(0, 2 * np.pi, 129), np.random.default_rng(0), []
    places = (1 + np.cos(angles)) / 2 * np.where(angles > np.pi, -1, 1)
    for folder in sorted((source / "ASPIRE/Airfoils").iterdir()):
        outlines, tests = sorted(folder.rglob("*oordinates.csv")), _pressures(folder)
        if outlines and tests:
            outline = _round_the_nose(outlines[0])
            heights = np.interp(places, *outline[outline[:, 0].argsort(kind="stable")].T)
            for i in np.sort(rng.permutation(len(tests))[:20]):
                (angle, mach, reynolds), curve = tests[i]
                found.append(([angle, mach, np.log10(reynolds)], curve, heights, folder.name))
    parameters, curves, inputs, names = zip(*found, strict=True)
    return runs(
        np.array(parameters),
        *padded(curves, repeat=False),
        inputs=np.array(inputs),
        input_coordinates=places[:, None],
        group=np.array(names),
        test=np.unique(names, return_inverse=True)[1] % 5 == 4,
    )


def _pressures(folder: Path) -> list[tuple[list[float], np.ndarray]]:
    """The angle, the Mach and Reynolds numbers, and the curve of each file that names them."""
    return [
        ([float(x.replace("m", "-")) for x in named.groups()], _round_the_nose(path))
        for path in sorted(folder.rglob("*.csv"))
        if (named := CONDITIONS.search(path.name))
    ]


def _round_the_nose(path: Path) -> np.ndarray:
    """(n, 2), from a table that runs along the upper side and back. The lower gets negative x."""
    table = pd.read_csv(path, header=None, usecols=[0, 1]).apply(pd.to_numeric, errors="coerce")
    curve = table.dropna().to_numpy(float, copy=True)
    curve[curve[:, 0].argmin() + 1 :, 0] *= -1
    return curve
