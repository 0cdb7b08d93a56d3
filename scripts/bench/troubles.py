"""Closed-form cases, each with one trouble that real data have. `make(name, seed)` gives a Case."""

from typing import Any, NamedTuple

import numpy as np
from scipy.stats import qmc

TARGETS = {
    "white": 0.006,
    "spikes": 0.0065,
    "bad_runs": 0.007,
    "drift": 0.026,
    "near_repeats": 0.002,
    "clean": 0.00013,
    "clean_bad": 0.0003,
    "few": 0.01,
    "thirty": 0.006,
    "decades": 0.0007,
    "shock": 0.025,
    "resonance": 0.0006,
    "waves": 0.12,
}
"""The mean relative error to reach."""
NAMES = list(TARGETS)
BAD_RUNS = [5, 41]


class Case(NamedTuple):
    parameters: np.ndarray
    coordinates: np.ndarray
    values: np.ndarray
    new: np.ndarray
    truth: np.ndarray  # At `new`, without noise.
    readings: np.ndarray  # At `new`, with ordinary noise: no spikes and no bad runs.


def plate(p: np.ndarray, x: np.ndarray) -> np.ndarray:
    squares = (x[:, 0] - 0.3 - 0.4 * p[:, :1]) ** 2 + (x[:, 1] - 0.3 - 0.4 * p[:, 1:2]) ** 2
    return (1 + p[:, 2:3]) * np.exp(-squares / 0.08) + 0.5 * x[:, 0]


def thirty(p: np.ndarray, x: np.ndarray) -> np.ndarray:
    mixing = np.random.default_rng(1).standard_normal((30, 3)) * 0.7 ** np.arange(30)[:, None]
    return plate(0.5 + 0.5 * np.tanh((p - 0.5) @ mixing), x)


def layer(p: np.ndarray, x: np.ndarray) -> np.ndarray:
    peclet = p[:, :1]
    return (1 + p[:, 1:]) * (
        x.T - (np.exp((x.T - 1) * peclet) - np.exp(-peclet)) / (1 - np.exp(-peclet))
    )


def shock(p: np.ndarray, x: np.ndarray) -> np.ndarray:
    a, b, c = p.T[..., None]
    return np.where(
        0.35 + 0.4 * a + 0.1 * b**2 > x.T, 1 + b * np.sin(3 * x.T) + c * x.T, 0.3 * c + 0.2 * x.T
    )


def resonance(p: np.ndarray, x: np.ndarray) -> np.ndarray:
    stiffness, mass, damping = p.T[..., None]
    response = np.zeros(1, dtype=complex)
    for k, base in enumerate((1, 2.7, 5.3, 8.8)):
        natural = base * np.sqrt(stiffness / (1 + mass * np.sin(k + 1) ** 2))
        response = response + (-1) ** k / (natural**2 - x.T**2 + 2j * damping * natural * x.T)
    return 20 * np.log10(abs(response))


def waves(p: np.ndarray, x: np.ndarray) -> np.ndarray:
    cycles, amplitude, decay = p.T[..., None]
    return amplitude * np.exp(-decay * x.T) * np.sin(2 * np.pi * cycles * x.T)


def make(name: str, seed: int = 0) -> Case:
    rng = np.random.default_rng(seed)
    side = np.linspace(0, 1, 20)
    square = np.stack(np.meshgrid(side, side, indexing="ij"), -1).reshape(-1, 2)
    designs: dict[str, tuple[Any, ...]] = {
        "few": (plate, square, 15, [0] * 3, 1),
        "near_repeats": (plate, square, 20, [0] * 3, 1),
        "thirty": (thirty, square, 120, [0] * 30, 1),
        "decades": (layer, np.linspace(0, 1, 200)[:, None], 60, [-1, 0], [3, 1]),
        "shock": (shock, np.linspace(0, 1, 256)[:, None], 100, [0] * 3, 1),
        "resonance": (
            resonance,
            np.linspace(0.2, 10, 400)[:, None],
            100,
            [0.8, 0, 0.01],
            [1.2, 0.3, 0.03],
        ),
        "waves": (waves, np.linspace(0, 1, 500)[:, None], 100, [15, 1, 0], [25, 2, 2]),
    }
    field, x, count, low, high = designs.get(name, (plate, square, 80, [0] * 3, 1))
    span = np.subtract(high, low)
    p = low + span * qmc.LatinHypercube(len(low), seed=seed).random(count)
    new = low + span * (0.02 + 0.96 * rng.random((200, len(low))))
    if name == "decades":
        p[:, 0], new[:, 0] = 10 ** p[:, 0], 10 ** new[:, 0]
    if name == "near_repeats":
        p = np.repeat(p, 5, 0) + 1e-4 * rng.standard_normal((5 * count, 3))
    clean, truth = field(p, x), field(new, x)

    def noise(shape: tuple[int, ...]) -> np.ndarray:
        if name == "drift":
            levels, modes = np.linalg.eigh(np.exp(-0.5 * ((x[:, None] - x) ** 2).sum(-1) / 0.3**2))
            smooth = rng.standard_normal(shape) @ (modes * np.sqrt(levels.clip(0))).T
            return (
                0.07 * smooth
                + 0.05 * rng.standard_normal((shape[0], 1))
                + 0.05 * rng.standard_normal(shape)
            )
        level = {
            "white": 0.1,
            "spikes": 0.1,
            "bad_runs": 0.1,
            "waves": 0.05,
            "near_repeats": 0.01,
        }.get(name, 0)
        return level * rng.standard_normal(shape)

    values, readings = (u + clean.std() * noise(u.shape) for u in (clean, truth))
    if name == "spikes":
        values += (
            (rng.random(values.shape) < 0.01)
            * rng.choice([-1, 1], values.shape)
            * 10
            * values.std()
        )
    if name in ("bad_runs", "clean_bad"):
        values[BAD_RUNS] *= [[0], [3]] if name == "bad_runs" else [[0.7], [1.5]]
    return Case(p, x, values, new, truth, readings)
