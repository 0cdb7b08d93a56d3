"""The skewed lid-driven cavity (section 4.4): published data of Berzins, Helmig, Key and Elgeti."""

import hashlib
from importlib.resources import files
from pathlib import Path

import numpy as np
import pooch
from filelock import FileLock

from cvae_gprr.core.errors import InputError
from cvae_gprr.core.progress import progress
from cvae_gprr.problems import grids

PARAMETERS = ("lx", "ly", "angle")
FIELDS = ("vx", "vy")
NODES = 100
SPLITS = {"train": 100, "test": 50, "validate": 50}
PICTURED_TESTS = [0, 8, 42]

REPOSITORY = "arturs-berzins/sniROM"
COMMIT = "de6b31d852313ec5ad40230731b3c396b2ee378d"
URL = f"https://raw.githubusercontent.com/{REPOSITORY}/{COMMIT}/"


def checksums() -> dict[str, str]:
    """The SHA-256 of each file, by its path in the repository."""
    lines = files("cvae_gprr.problems").joinpath("cavity.sha256").read_text().splitlines()
    return {name: digest for digest, name in map(str.split, lines)}


def download(folder: Path, *, url: str, registry: dict[str, str]) -> Path:
    """Fetch whatever is absent from `folder` or fails its checksum."""
    folder.mkdir(parents=True, exist_ok=True)
    store = pooch.create(path=folder, base_url=url, registry=registry)
    pooch.get_logger().setLevel("WARNING")
    try:
        with FileLock(folder / ".lock"):
            for name in progress(registry, "Fetching the cavity"):
                store.fetch(name)
    except (OSError, ValueError) as error:
        cause = "a checksum did not match" if "hash" in str(error) else type(error).__name__
        raise InputError(
            f"Could not download the cavity data ({cause}). Get https://github.com/{REPOSITORY} "
            f"at commit {COMMIT}, then pass data.path=<that folder> or copy its dataset/ folder "
            f"into {folder}."
        ) from error
    return folder


def read(root: Path, registry: dict[str, str]) -> tuple[np.ndarray, np.ndarray]:
    """Parameters (200, 3) and velocities (200, 10000, 2), in the order of `SPLITS`."""

    def content(name: str) -> bytes:
        if not (root / name).is_file():
            raise InputError(f"{root} is not a copy of {REPOSITORY}: it has no {name}.")
        data = (root / name).read_bytes()
        if name.endswith(".txt"):
            data = data.replace(b"\r\n", b"\n")  # Git may have converted the line ends.
        if hashlib.sha256(data).hexdigest() != registry[name]:
            raise InputError(f"{root / name} differs from the published file. Fetch it again.")
        return data

    parameters, values = [], []
    for split, count in SPLITS.items():
        rows = content(f"dataset/{split}/parameters.txt").decode().splitlines()
        parameters.append(np.loadtxt(rows))
        for i in range(count):
            flat = np.frombuffer(content(f"dataset/{split}/truth_{i}"), ">f8")
            values.append(flat.reshape(NODES**2, 3)[:, :2])
    return np.vstack(parameters), np.array(values, dtype=float)


def stand_in(rng: np.random.Generator, count: int, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """A closed-form vortex with the layout of `read`, for smoke runs. It solves no equation."""
    parameters = rng.uniform([1, 1, np.pi / 6], [2, 2, 5 * np.pi / 6], (count, 3))
    lx, ly, angle = parameters.T[:, :, None]
    x, y = grids.square(nodes).T
    along = np.sin(np.pi * x) ** 2 * y * (3 * y - 2)
    up = np.pi * np.sin(2 * np.pi * x) * y**2 * (1 - y) * ly / lx
    return parameters, np.stack([along + up * np.cos(angle), up * np.sin(angle)], axis=-1)


def physical(parameters: np.ndarray, coordinates: np.ndarray) -> np.ndarray:
    """Map points (M, 2) of the unit square to the parallelogram of one parameter vector."""
    lx, ly, angle = parameters
    return coordinates @ np.array([[lx, 0], [ly * np.cos(angle), ly * np.sin(angle)]])
