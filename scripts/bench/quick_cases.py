"""The cases of the quick benchmark. The seed draws the noise, and rotates or draws the split."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from cvae_gprr.core.snapshots import Snapshots, from_arrays
from scripts.bench import cases, troubles
from scripts.bench.cases import Case

SAMPLED = [
    f"{name} n={count}"
    for name, counts in {
        "diamond_relief": (15, 30, 60),
        "nbody_multifidelity": (15, 25, 40),
        "copper_flyer_shock": (15, 30, 60),
        "airfoil_self_noise": (15, 30, 60),
        "naca64a_tunnel": (15, 30, 60),
        "aluminium_tensile": (30,),
        "beam_geometry": (30,),
    }.items()
    for count in counts
]
"""So many runs of a real set train, and up to `MOST_TESTED` of the others test."""
GROUPED = ["lots", "aluminium_tensile by lot", "aspire_airfoils by airfoil"]
LYMAN = "lyman_alpha_history"
REAL = [
    "diamond_relief u",
    "nbody_multifidelity u",
    "airfoil_self_noise u",
    "naca64a_tunnel u",
    LYMAN,
]
TROUBLES = [f"{name} u" for name in ("white", "drift", "clean_bad", "few", "decades", "shock")]
POOR = ["pure_noise", "hidden_parameter"]
DEFAULT = [*REAL, *TROUBLES, "ten_parameters"]
"""These get the default model, and the others `model=gp`."""
WHOLE = [*REAL, "copper_flyer_shock u"]
PLAN = [
    *((name, "auto") for name in DEFAULT),
    *((name, "gp") for name in [WHOLE[-1], *SAMPLED, *GROUPED, "wall_mesh", *POOR]),
]
FEW, PUBLIC = [*SAMPLED, *GROUPED, "ten_parameters"], [*WHOLE, *SAMPLED, *GROUPED[1:]]
WITH_RELEASE = [*DEFAULT, WHOLE[-1]]
OTHER = [name for name in WITH_RELEASE if name != LYMAN]
WITH_TEXTBOOK = [*SAMPLED, LYMAN, "decades u"]
MOST_TESTED = 100


def needs(name: str, data: Path) -> Path | None:
    problem = name.split()[0]
    if problem in MADE_UP or problem in troubles.NAMES:
        return None
    return data / ("more" if problem in ("lyman_alpha_history", "aspire_airfoils") else "real")


def load(name: str, seed: int, data: Path) -> Case:
    problem, rng = name.split()[0], np.random.default_rng(seed)
    if problem in MADE_UP:
        return MADE_UP[problem](rng)
    if name.endswith(" u"):
        return cases.load(name, seed, data)
    arrays = dict(np.load(f"{needs(name, data)}/{problem}.npz"))
    parameters, values = arrays["parameters"], np.atleast_3d(arrays["values"])[..., -1]
    if "inputs" in arrays:  # The outline, as six POD coefficients.
        centred = arrays["inputs"] - arrays["inputs"].mean(0)
        modes = np.linalg.svd(centred, full_matrices=False)[2][:6]
        parameters = np.hstack([parameters, centred @ modes.T])
    runs = from_arrays(parameters, arrays["coordinates"], values)
    if name in GROUPED:
        groups = np.unique(arrays["lot" if "lot" in arrays else "group"], return_inverse=True)[1]
        return _split(replace(runs, groups=groups), groups % 4 == seed % 4)
    if name not in SAMPLED:  # Seed 0 has the source's own split.
        return _split(runs, np.roll(arrays["test"], seed))
    if problem == "nbody_multifidelity":
        runs = from_arrays(parameters[:50, :-1], arrays["coordinates"], values[:50])
    order, count = rng.permutation(len(runs.values)), int(name.partition("=")[2])
    return Case(runs.select(order[:count]), runs.select(order[count:][:MOST_TESTED]), None)


def _split(runs: Snapshots, tested: np.ndarray) -> Case:
    return Case(runs.select(~tested), runs.select(tested), None)


def lots(rng: np.random.Generator) -> Case:
    """Ten lots of six specimens. A lot has two measured properties, and an effect of its own."""
    groups, x = np.repeat(np.arange(60), 6), np.linspace(0, 1, 40)
    p = np.column_stack([rng.random((60, 2))[groups], rng.random(len(groups))])
    own = 0.1 * rng.standard_normal((60, 2))[groups]
    u = (1 + p[:, :1] + own[:, :1]) * np.tanh((2 + 2 * p[:, 1:2]) * x) - p[:, 2:] * x**2
    u += own[:, 1:] * x + 0.01 * rng.standard_normal(u.shape)
    return _split(replace(from_arrays(p, x, u), groups=groups), groups >= 10)


def ten_parameters(rng: np.random.Generator) -> Case:
    """25 runs, with every parameter active."""
    p, x = rng.random((225, 10)), np.linspace(0, 1, 40)
    a, b, c = ((p - 0.5) @ rng.standard_normal((10, 3)) / 2).T[..., None]
    u = (2 + a) * np.sin(3 * x + b) + c**2 * x + 0.01 * rng.standard_normal((225, 40))
    return _split(from_arrays(p, x, u), np.arange(225) >= 25)


def wall_mesh(rng: np.random.Generator) -> Case:
    """A boundary layer on cells up to 3,000 times as long as thick, tested between the nodes."""
    grid = np.meshgrid(np.linspace(0, 1, 30), np.r_[0, np.geomspace(1e-5, 0.5, 34)])
    nodes = np.column_stack([axis.ravel() for axis in grid])
    probes = np.column_stack([rng.random(500), 10 ** rng.uniform(-5, -0.5, 500)])

    def runs(count: int, x: np.ndarray) -> Snapshots:
        p = rng.uniform([10, 2e-4], [20, 5e-4], (count, 2))
        return from_arrays(p, x, p[:, :1] * np.tanh(x[:, 1] / (p[:, 1:] * np.sqrt(0.5 + x[:, 0]))))

    return Case(runs(30, nodes), runs(30, probes), None)


def pure_noise(rng: np.random.Generator) -> Case:
    runs = from_arrays(
        rng.random((60, 3)), np.linspace(0, 1, 40), 1 + rng.standard_normal((60, 40))
    )
    return _split(runs, np.arange(60) >= 40)


def hidden_parameter(rng: np.random.Generator) -> Case:
    """The table lacks the parameter that matters most."""
    p, x = rng.random((60, 3)), np.linspace(0, 1, 40)
    u = (1 + 2 * p[:, 2:]) * np.sin(3 * x + 0.5 * p[:, :1]) + 0.5 * p[:, 1:2] * x
    return _split(from_arrays(p[:, :2], x, u), np.arange(60) >= 40)


MADE_UP = {f.__name__: f for f in (lots, ten_parameters, wall_mesh, pure_noise, hidden_parameter)}
