"""The data of the accuracy benchmark: one field each, with its split and its noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cvae_gprr.core.snapshots import Snapshots, from_arrays
from cvae_gprr.problems import datasets, grids
from cvae_gprr.study.main import compose
from scripts.bench import troubles

REAL = [
    f"{name} u"
    for name in (
        *("diamond_relief", "nbody_multifidelity", "copper_flyer_shock"),
        *("airfoil_self_noise", "aluminium_tensile", "naca64a_tunnel"),
    )
] + ["beam_geometry ux", "beam_geometry uy"]
OWN_SPLIT = ("diamond_relief", "nbody_multifidelity", "beam_geometry")
"""These keep their source's test rows. In the others, each seed tests another fifth."""
TROUBLES = [f"{name} u" for name in troubles.NAMES]
PAPER = [
    *(f"morlet u noise={noise}" for noise in (0.01, 0.1, 0.2)),
    *(f"diffusion u noise={noise}" for noise in (0.01, 0.15)),
    *(f"p_laplacian u n_train={count}" for count in (250, 500, 1000)),
    *(f"cavity {field} noise={noise}" for field in ("vx", "vy") for noise in (0.02, 0.1)),
]
SMITHERS = {
    "navier_stokes vx": ("coords", "snapshots", 0),
    "navier_stokes vy": ("coords", "snapshots", 1),
    "navier_stokes p": ("coords", "snapshots", 2),
    "airfoil p": ("coords_airfoil", "snapshots_p_airfoil", 0),
    "airfoil shear": ("coords_airfoil", "snapshots_wn_airfoil", 0),
    "thermal_block u": ("coords", "snapshots", 0),
}
PUBLIC = [f"{name} noise=10%" for name in SMITHERS if name != "thermal_block u"]
OTHER = [
    f"{name} u noise=10%"
    for name in ("twelve_parameters", "space_time", "graded_mesh", "uneven_noise")
]
CLEAN = [
    f"{name} noise=0"
    for name in (
        "morlet u",
        "cavity vx",
        "navier_stokes vx",
        "airfoil p",
        "thermal_block u",
    )
]
FEW = [
    "morlet u noise=0.1 n_train=30",
    "diffusion u noise=0.01 n_train=20",
    "cavity vx noise=0.02 n_train=20",
]
SIMULATED = [*PAPER, *PUBLIC, *OTHER, *CLEAN, *FEW]


@dataclass(frozen=True)
class Case:
    train: Snapshots
    """With noise."""
    test: Snapshots
    """With ordinary noise."""
    truth: np.ndarray | None
    """The test values without noise, where they are known."""
    fine: Snapshots | None = None


def _with_noise(
    train: Snapshots, test: Snapshots, noise: np.ndarray | float, seed: int, fine: Snapshots | None
) -> Case:
    draws = np.random.default_rng([seed, 1]).standard_normal(test.values.shape)
    return Case(train, replace(test, values=test.values + noise * draws), test.values[..., 0], fine)


def _real(problem: str, field: str, seed: int, data: Path) -> Case:
    arrays = np.load(data / "real" / f"{problem}.npz")
    values = np.atleast_3d(arrays["values"])[..., int(field == "uy")]
    everything = from_arrays(arrays["parameters"], arrays["coordinates"], values)
    tested = (
        arrays["test"] if problem in OWN_SPLIT else np.arange(len(values)) % 5 == (2 + seed) % 5
    )
    return Case(everything.select(~tested), everything.select(tested), None)


def label(name: str) -> str:
    return " ".join(word for word in name.split() if word != "u")


def needs(name: str, data: Path) -> Path | None:
    """The folder of public data that the case reads, if any."""
    problem = name.split()[0]
    if name in REAL:
        return data / "real"
    if problem == "cavity":
        return data / "skewed_cavity"
    return data / problem if name.rpartition(" ")[0] in SMITHERS else None


def overrides(name: str, seed: int, data: Path) -> list[str]:
    problem, _, *settings = name.split()
    return [
        f"experiment={problem}",
        f"seed={seed}",
        f"data.path='{data}/skewed_cavity'",
        "data.jobs=1",
        *settings,
    ]


def load(name: str, seed: int, data: Path) -> Case:
    problem, field, *_ = name.split()
    if name in REAL:
        return _real(problem, field, seed, data)
    if name in TROUBLES:
        made = troubles.make(problem, seed)
        readings = from_arrays(made.new, made.coordinates, made.readings)
        return Case(from_arrays(*made[:3]), readings, made.truth)
    if problem in ("cavity", *datasets.SOLVED):
        config = compose(overrides(name, seed, data))
        dataset = datasets.load(
            datasets.DataConfig(**config["data"]), n_train=config["n_train"], seed=seed
        )
        i = dataset.test.field_names.index(field)
        train, test, fine = (
            replace(s, values=s.values[..., i : i + 1], field_names=["u"])
            for s in (
                dataset.observed(config["n_train"], config["noise"], seed),
                dataset.on_coarse_grid(dataset.test),
                dataset.test,
            )
        )
        return _with_noise(train, test, config["noise"], seed, fine)

    rng = np.random.default_rng(seed)
    if problem in SYNTHETIC:
        everything = from_arrays(*SYNTHETIC[problem](rng))
    else:
        coordinates, values, block = SMITHERS[f"{problem} {field}"]
        p, x, u = (
            np.load(data / problem / f"{stem}.npy") for stem in ("params", coordinates, values)
        )
        everything = from_arrays(p, x.T, u.reshape(len(p), -1, x.shape[1])[:, block])
    tested = np.arange(len(everything.values)) % 5 == 2
    train = everything.select(~tested)
    noise = 0.1 * train.values.std() * name.endswith("10%")
    if problem == "uneven_noise":
        noise = noise * 10 ** (everything.coordinates[:, :1] - 0.5)
    noisy = replace(train, values=train.values + noise * rng.standard_normal(train.values.shape))
    return _with_noise(noisy, everything.select(tested), noise, seed, None)


Arrays = tuple[np.ndarray, np.ndarray, np.ndarray]


def twelve_parameters(rng: np.random.Generator) -> Arrays:
    """Three Gaussian bumps, each with its own height, width and position."""
    p, x = rng.random((500, 12)), grids.square(25)
    height, width, cx, cy = p.reshape(-1, 4, 3, 1).transpose(1, 0, 2, 3)
    cx = 0.15 + 0.3 * np.arange(3)[:, None] + 0.1 * cx
    squares = (x[:, 0] - cx) ** 2 + (x[:, 1] - 0.35 - 0.3 * cy) ** 2
    return p, x, np.sum((0.5 + height) * np.exp(-squares / (0.02 + 0.02 * width)), axis=1)


def space_time(rng: np.random.Generator) -> Arrays:
    """A pulse that travels and spreads, over millimetres and minutes."""
    p, x = rng.uniform([0.2, 0.002], [0.7, 0.01], (150, 2)), grids.square(40)
    variance = 0.002 + p[:, 1:] * x[:, 1]
    u = np.exp(-((x[:, 0] - 0.15 - p[:, :1] * x[:, 1]) ** 2) / (2 * variance)) / np.sqrt(variance)
    return p, x * [0.005, 600], u


def graded_mesh(rng: np.random.Generator) -> Arrays:
    """A boundary layer on a mesh graded 10,000 to 1, with values of order 1e-6."""
    p, x = rng.uniform([-3, 0.5], [-2, 1.5], (150, 2)), grids.square(36)
    x[:, 1] = 10 ** (4 * x[:, 1] - 4)
    layer = 1 - np.exp(-x[:, 1] / (10 ** p[:, :1] * np.sqrt(0.2 + x[:, 0])))
    return p, x, 1e-6 * layer * (1 + 0.3 * np.sin(4 * p[:, 1:] * x[:, 0]))


def uneven_noise(rng: np.random.Generator) -> Arrays:
    """A smooth wave. `load` makes its noise grow tenfold from left to right."""
    p, x = rng.uniform([1, 0], [2, 1], (150, 2)), grids.square(36)
    return p, x, np.sin(3 * p[:, :1] * x[:, 0] + p[:, 1:]) * np.cos(2 * p[:, :1] * x[:, 1])


SYNTHETIC: dict[str, Callable[[np.random.Generator], Arrays]] = {
    f.__name__: f for f in (twelve_parameters, space_time, graded_mesh, uneven_noise)
}
