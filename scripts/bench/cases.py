"""The data of the accuracy benchmark: one field each, with its split and its noise."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cvae_gprr.core.snapshots import Snapshots, from_arrays
from cvae_gprr.problems import datasets, grids
from cvae_gprr.study.main import compose

# Case -> the paper's error and the tuned recipe's targets, coarse and fine.
PAPER = {
    "morlet u noise=0.01": (0.0305, 0.010, 0.012),
    "morlet u noise=0.1": (0.0584, 0.040, 0.048),
    "morlet u noise=0.2": (0.0799, 0.070, 0.084),
    "diffusion u noise=0.01": (0.0095, 0.0015, 0.013),
    "diffusion u noise=0.15": (0.0254, 0.0075, 0.016),
    "p_laplacian u n_train=250": (0.0809, 0.040, None),
    "p_laplacian u n_train=500": (0.0392, 0.020, None),
    "p_laplacian u n_train=1000": (0.0294, 0.012, 0.025),
    "cavity vx noise=0.02": (0.0415, 0.012, None),
    "cavity vx noise=0.1": (0.0554, 0.025, None),
    "cavity vy noise=0.02": (0.0541, 0.020, None),
    "cavity vy noise=0.1": (0.0991, 0.050, None),
}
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


@dataclass(frozen=True)
class Case:
    train: Snapshots
    """With noise."""
    test: Snapshots
    fine: Snapshots | None
    noise: np.ndarray | float


def needs(name: str, data: Path) -> Path | None:
    """The folder of public data that the case reads, if any."""
    problem = name.split()[0]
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
        return Case(train, test, fine, config["noise"])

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
    return Case(noisy, everything.select(tested), None, noise)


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
