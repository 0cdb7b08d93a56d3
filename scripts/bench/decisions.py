"""`optimize`, `propagate` and the loop, on problems whose answers are known."""

import json
import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from scipy import optimize, stats

from cvae_gprr import Surrogate
from cvae_gprr.analysis.improve import improve
from cvae_gprr.analysis.space import box_of
from cvae_gprr.core.atomic import write_text
from cvae_gprr.problems.solver.dataset import design
from cvae_gprr.study.loop import asked
from scripts.bench.decision_cases import BATCH, PROBLEMS, ROUNDS, Problem, botorch_runs

RUNS_PER_PARAMETER = 6


def fitted(problem: Problem, runs: np.ndarray, model: str = "gp", **options: Any) -> Surrogate:
    solved = [problem.solve(*case) for case in runs]
    points = solved[0][0]
    values = {
        name: np.array([np.broadcast_to(fields[name], len(points)) for _, fields in solved])
        for name in solved[0][1]
    }
    parameters, axes = dict(zip(problem.bounds, runs.T, strict=True)), list("xy")[: points.ndim]
    return Surrogate(model, **options).fit(parameters, points, values, coordinate_names=axes)


def spread(problem: Problem, seed: int) -> np.ndarray:
    size = len(problem.bounds)
    unit = stats.qmc.LatinHypercube(size, rng=seed).random(RUNS_PER_PARAMETER * size)
    return stats.qmc.scale(unit, *problem.box.T)


def least(problem: Problem, outcome: Callable[[np.ndarray], np.ndarray], start: Any) -> np.ndarray:
    """By SLSQP, as one would by hand."""
    low, high = problem.box.T
    found = optimize.minimize(
        lambda unit: outcome(low + (high - low) * unit)[0],
        start,
        method="SLSQP",
        bounds=[(0, 1)] * len(low),
        constraints={"type": "ineq", "fun": lambda unit: -outcome(low + (high - low) * unit)[1:]},
    )
    return low + (high - low) * found.x


def truth(problem: Problem) -> dict[str, Any]:
    """The optimum from many starts, and the means by Sobol points from widened inputs."""
    size = len(problem.bounds)
    starts = stats.qmc.Sobol(size, rng=0).random(32)
    ends = np.array([problem.outcome(least(problem, problem.outcome, x)) for x in starts])
    normal = stats.norm.ppf(stats.qmc.Sobol(size, rng=0).random(2**16), scale=1.6)
    weights = np.prod(stats.norm.pdf(normal) / stats.norm.pdf(normal, scale=1.6), 1)
    unit = stats.norm.cdf(normal).clip(1e-15, 1 - 1e-15).T
    cases = np.transpose([x.ppf(u) for x, u in zip(problem.inputs.values(), unit, strict=True)])
    peaks = np.array([next(iter(problem.solve(*case)[1].values())).max() for case in cases])
    values = [peaks, *(peaks > limit for limit in problem.limits)]
    return {
        "optimum": ends[(ends[:, 1:] < 1e-6).all(1), 0].min(),
        "means": [np.average(x, weights=weights) for x in values],
    }


def decided(problem: Problem, seed: int, surrogate: Surrogate | None = None) -> dict[str, Any]:
    surrogate = surrogate or fitted(problem, spread(problem, seed))
    best = surrogate.optimize(**problem.goal, bounds=problem.bounds, seed=seed).iloc[0]

    def predicted(case: np.ndarray) -> np.ndarray:
        mean = np.atleast_3d(surrogate.predict(case[None], mean_only=True).mean)[0].T
        fields = dict(zip(surrogate.field_names, mean, strict=True))
        return np.array([np.mean(x) for x in problem.judge(fields)])

    case = best[list(problem.bounds)].to_numpy(float)
    by_hand = least(problem, predicted, (case - problem.box[:, 0]) / np.ptp(problem.box, axis=1))
    quantities = [problem.peak, *(f"{problem.peak} > {limit}" for limit in problem.limits)]
    found = surrogate.propagate(problem.inputs, quantities, seed=seed)
    return {
        "optimum": problem.outcome(case).tolist(),
        "by hand": problem.outcome(by_hand).tolist(),
        "means": found[["mean", "low", "high"]].to_numpy().tolist(),
    }


def looped(problem: Problem, seed: int) -> dict[str, Any]:
    """The loop's own steps, but with the solver in this process, and never stopping early."""
    runs = design(problem.box, problem.start, 0, seed)
    goal = [problem.goal.get(key) for key in ("minimize", "maximize", "subject_to")]
    for _ in range(ROUNDS):
        model = fitted(problem, runs, seed=seed, robust=False)._model
        new = improve(*asked(model, box_of(problem.bounds), goal), BATCH, seed + len(runs))
        runs = np.vstack([runs, new])
    return {"runs": runs.tolist()}


def peer(problem: Problem, seed: int) -> dict[str, Any]:
    return {"runs": botorch_runs(problem, seed).tolist()}


def timed() -> dict[str, float]:
    """On the plate at 101 x 101 points, with the model of the default fit."""
    problem = replace(PROBLEMS["plate"], solve=partial(PROBLEMS["plate"].solve, side=101))
    times = [time.process_time()]
    surrogate = fitted(problem, spread(problem, 0), "auto")
    times.append(time.process_time())
    surrogate.optimize(**problem.goal)
    times.append(time.process_time())
    surrogate.propagate(problem.inputs, [problem.peak, f"{problem.peak} > {problem.limits[-1]}"])
    times.append(time.process_time())
    return dict(zip(("fit", "optimize", "propagate"), np.diff(times).tolist(), strict=True))


def kept(output: Path, name: str, function: Callable[..., Any], *arguments: Any) -> Any:
    if not (path := output / "runs" / "decisions" / f"{name}.json").exists():
        with warnings.catch_warnings(action="ignore"):
            write_text(path, json.dumps(function(*arguments)))
    return json.loads(path.read_text("utf-8"))
