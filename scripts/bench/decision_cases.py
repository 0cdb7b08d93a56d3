"""Design problems whose answers are known, and BoTorch's loop on their scalar quantities."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np
from scipy import stats
from scipy.interpolate import RBFInterpolator

from cvae_gprr.problems.solver.dataset import design
from scripts.bench import shape_cases

Fields = dict[str, Any]
BATCH, ROUNDS = 2, 5


@dataclass(frozen=True)
class Problem:
    solve: Callable[..., tuple[np.ndarray, Fields]]
    bounds: dict[str, tuple[float, float]]
    goal: dict[str, Any]
    """The arguments of `optimize`."""
    judge: Callable[[Fields], list[float]]
    """Without the package: the objective to minimise, and margins that must not be positive."""
    inputs: dict[str, Any]
    peak: str
    limits: tuple[float, ...]
    """Of the `peak`, for the chances that `propagate` is asked for."""
    meshed: Callable[..., Any] | None = None
    """A solver of `shape_cases`, which gives the runs. `solve` then has its smoothed peak alone."""

    @property
    def box(self) -> np.ndarray:
        return np.array(list(self.bounds.values()))

    @property
    def start(self) -> int:
        return 2 * len(self.bounds) + 2

    def outcome(self, case: Any) -> np.ndarray:
        return self.judged(case, self.solve(*case)[1])

    def judged(self, case: Any, fields: Fields) -> np.ndarray:
        known = dict(zip(self.bounds, case, strict=True))
        return np.array([np.mean(x) for x in self.judge(fields | known)])


def beam(root: float, middle: float, tip: float) -> tuple[np.ndarray, Fields]:
    """A steel cantilever of 1 m by 20 mm under a load at its tip and along it. Heights in mm."""
    x = np.linspace(0, 1, 61)
    height = root * (1 - x) ** 2 + 2 * middle * x * (1 - x) + tip * x**2
    moment = 1000 * (1500 * (1 - x) + 1000 * (1 - x) ** 2)
    return x, {"stress": 6 * moment / (20 * height**2), "mass": 0.157 * (root + middle + tip) / 3}


def plate(
    left: float, right: float, gap: float, cooling: float, side: int = 21
) -> tuple[np.ndarray, Fields]:
    """-laplace(T) + cooling T = two heaters of unequal width, with cold edges. By sine series."""
    x, k = np.linspace(0, 1, side), np.pi * np.arange(1, 25)

    def heater(power: float, centre: float, width: float) -> np.ndarray:
        blur = np.exp(-0.5 * (k * width) ** 2)
        return 1200 * power * np.outer(blur * np.sin(k * centre), blur * np.sin(k / 2))

    source = heater(left, 0.5 - gap / 2, 0.06) + heater(right, 0.5 + gap / 2, 0.09)
    sines = np.sin(np.outer(x, k))
    values = sines @ (source / (k[:, None] ** 2 + k**2 + cooling)) @ sines.T
    return np.stack(np.meshgrid(x, x, indexing="ij"), -1).reshape(-1, 2), {"T": values.ravel()}


def _heated(fields: Fields) -> list[float]:
    grid = fields["T"].reshape(21, 21)
    mean = np.trapezoid(np.trapezoid(grid, dx=0.05), dx=0.05)
    return [-mean, grid.max() / 100 - 1, grid[10, 10] / 70 - 1]


@cache
def _bracket_peak() -> RBFInterpolator:
    """A cubic through the logarithms of 256 solves. It averages away the scatter of meshing."""
    rng, box = np.random.default_rng(0), np.array(list(shape_cases.CASES["bracket"][2].values()))
    cases = stats.qmc.scale(stats.qmc.Sobol(4, rng=rng).random(256), *box.T)
    peaks = [shape_cases.bracket(rng, *case)[1].max() for case in cases]
    return RBFInterpolator(np.log(cases), np.log(peaks), smoothing=1e6, degree=3)


def bracket(*case: float) -> tuple[np.ndarray, Fields]:
    return np.zeros(1), {"u": np.exp(_bracket_peak()(np.log(np.clip([case], 1e-3, None))))}


def _light(x: Fields) -> list[float]:
    area = x["leg"] + x["arm"] * (x["reach"] - x["leg"]) + 0.2146 * x["fillet"] ** 2
    return [area, x["u"].max() / 8 - 1, 1 - x["reach"] / 0.9]


PROBLEMS = {
    "beam": Problem(
        beam,
        {"root": (40, 80), "middle": (20, 70), "tip": (8, 40)},
        {"minimize": "mass", "subject_to": ["max(stress) <= 250"]},
        lambda fields: [fields["mass"], fields["stress"].max() / 250 - 1],
        {"root": stats.norm(60, 3), "middle": stats.norm(42, 4), "tip": stats.uniform(14, 12)},
        "max(stress)",
        (240, 300),
    ),
    "plate": Problem(
        plate,
        {"left": (0.4, 1.6), "right": (0.4, 1.6), "gap": (0.2, 0.7), "cooling": (1, 20)},
        {"maximize": "mean(T)", "subject_to": ["max(T) <= 100", "T(x=0.5, y=0.5) <= 70"]},
        _heated,
        {
            "left": stats.norm(0.9, 0.1),
            "right": stats.norm(1.0, 0.1),
            "gap": stats.uniform(0.35, 0.2),
            "cooling": stats.lognorm(0.2, scale=8),
        },
        "max(T)",
        (92, 114),
    ),
    "bracket": Problem(
        bracket,
        shape_cases.CASES["bracket"][2],
        {"minimize": "integral(1 + 0 * u)", "subject_to": ["max(u) <= 8", "reach >= 0.9"]},
        _light,
        {
            "leg": stats.norm(0.3, 0.015),
            "arm": stats.norm(0.3, 0.015),
            "reach": stats.uniform(0.85, 0.1),
            "fillet": stats.norm(0.075, 0.008),
        },
        "max(u)",
        (10, 12),
        shape_cases.bracket,
    ),
}


def botorch_runs(problem: Problem, seed: int) -> np.ndarray:
    """The runs of constrained qLogEI, from the loop's own first runs and in batches of its size.

    The GPs are told that there is no noise.
    """
    import torch
    from botorch.acquisition.logei import qLogExpectedImprovement
    from botorch.acquisition.objective import GenericMCObjective
    from botorch.fit import fit_gpytorch_mll
    from botorch.models import SingleTaskGP
    from botorch.optim import optimize_acqf
    from gpytorch.mlls import ExactMarginalLogLikelihood

    torch.manual_seed(seed)
    low, high = problem.box.T
    runs = design(problem.box, problem.start, 0, seed)
    outcomes = np.array([problem.outcome(case) for case in runs])
    cube = torch.tensor([[0.0], [1.0]], dtype=torch.float64).expand(2, len(low))
    for _ in range(ROUNDS):
        x, y = torch.tensor((runs - low) / (high - low)), torch.tensor(outcomes)
        feasible = (outcomes[:, 1:] <= 0).all(1)
        best = outcomes[feasible, 0].min() if feasible.any() else outcomes[:, 0].max()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            model = SingleTaskGP(x, y, 1e-6 * y.var(0).expand_as(y))
            fit_gpytorch_mll(ExactMarginalLogLikelihood(model.likelihood, model))
            gain = qLogExpectedImprovement(
                model,
                -best,
                objective=GenericMCObjective(lambda y, X=None: -y[..., 0]),  # type: ignore[misc, unused-ignore]
                constraints=[lambda y, i=i: y[..., i] for i in range(1, y.shape[1])],  # type: ignore[misc, unused-ignore]
            )
            unit = optimize_acqf(gain, cube, BATCH, num_restarts=8, raw_samples=256)[0].numpy()
        new = low + (high - low) * unit
        runs = np.vstack([runs, new])
        outcomes = np.vstack([outcomes, [problem.outcome(case) for case in new]])
    return runs
