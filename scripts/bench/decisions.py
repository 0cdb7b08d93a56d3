"""`optimize`, `propagate` and the loop, on problems whose answers are known."""

import json
import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize, stats

from cvae_gprr import Surrogate
from cvae_gprr.analysis.improve import improve
from cvae_gprr.analysis.space import box_of
from cvae_gprr.core.atomic import write_text
from cvae_gprr.problems.solver.dataset import design
from cvae_gprr.study.loop import asked
from scripts.bench import shape_cases
from scripts.bench.costs import table
from scripts.bench.decision_cases import BATCH, PROBLEMS, ROUNDS, Problem, botorch_runs
from scripts.bench.kept import kept
from scripts.bench.targets import each

RUNS_PER_PARAMETER, SEEDS, FEWER_SEEDS = 6, 20, 10


def fitted(problem: Problem, runs: np.ndarray, model: str = "gp", **options: Any) -> Surrogate:
    if problem.meshed:
        made = []
        for case in runs:  # A run is meshed alike each time that it is asked for.
            mesh, u = problem.meshed(np.random.default_rng(int(1e9 * case.sum())), *case)
            known = dict(zip(problem.bounds, case, strict=True))
            made.append(shape_cases.Run(known, mesh.p.T, mesh.t.T, u))
        return Surrogate(model, **options).fit(shape_cases.as_data(made))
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
        return problem.judged(case, fields)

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


def _regret(problem: Problem, runs: list[list[float]], optimum: float) -> float:
    """Of the best feasible run, as a share of the optimum. With none, it is one."""
    outcomes = np.array([problem.outcome(case) for case in runs])
    best = outcomes[(outcomes[:, 1:] <= 1e-9).all(1), 0].min(initial=optimum + abs(optimum))
    return (best - optimum) / abs(optimum)


def run(output: Path, problems: Sequence[str] = (*PROBLEMS,)) -> None:
    rows = []
    for name in problems:
        problem = PROBLEMS[name]
        known = kept(output, f"{name} truth", truth, problem)
        for seed in range(FEWER_SEEDS if problem.meshed else SEEDS):
            row = kept(output, f"{name} decided {seed}", decided, problem, seed)
            for key, method in (("loop", looped), ("BoTorch", peer)):
                runs = kept(output, f"{name} {key} {seed}", method, problem, seed)["runs"]
                row[key] = _regret(problem, runs, known["optimum"])
            rows.append({"problem": name, "seed": seed, "truth": known} | row)
    found = {"trials": rows, "seconds": kept(output, "decisions timed", timed)}
    write_text(output / "decisions.json", json.dumps(found) + "\n")


def decisions(found: dict[str, Any]) -> list[str]:
    rows = []
    for trial in found["trials"]:
        best, true = trial["truth"]["optimum"], np.array(trial["truth"]["means"])
        _, low, high = np.transpose(trial["means"])
        rows.append(
            {key: trial[key] for key in ("problem", "loop", "BoTorch")}
            | {key: max(trial[key][1:]) <= 1e-6 for key in ("optimum", "by hand")}
            | {"excess": (trial["optimum"][0] - best) / abs(best)}
            | {"held": np.mean((low <= true) & (true <= high))}
            | {f"true {i}": x for i, x in enumerate(true)}
            | {f"width {i}": x for i, x in enumerate((high - low) / true)}
        )
    trials, seconds = pd.DataFrame(rows).groupby("problem", sort=False), found["seconds"]
    means, medians = trials.mean(), trials.median()
    times = pd.Series({key: seconds[key] / seconds["fit"] for key in ("optimize", "propagate")})
    summary = [
        each("Optima at 95 % confidence that are feasible", means.optimum, 0.9, 1, ".0%"),
        each("Their objective over the true optimum, median", medians.excess, 0, 0.08, ".1%"),
        each("Intervals of `propagate` that hold the truth", means.held, 0.88, 0.99, ".0%"),
        each("The loop's median regret over BoTorch's", medians.loop / medians.BoTorch, 0, 0.5),
        each("Time on 10,201 points over that of the default fit", times, 0, 1),
    ]
    listing = [
        {
            "Problem": name,
            "Seeds": str(trials.size()[name]),
            "Feasible by hand": f"{means['by hand'][name]:.0%}",
            "Width of the mean's interval": f"{x['width 0']:.1%}",
            "Chances, and their widths": ", ".join(
                f"{x[f'true {i}']:.2g} ({x[f'width {i}']:.0%})" for i in (1, 2)
            ),
            "Regret": f"{x.loop:.2%}",
            "BoTorch's": f"{x.BoTorch:.2%}",
        }
        for name, x in medians.iterrows()
    ]
    return [
        "## Decisions",
        f"`model=gp` on {RUNS_PER_PARAMETER} runs per parameter. By hand is SLSQP on the predicted "
        "mean. A width is the median, as a share of the true value. Both loops start from the same "
        f"runs and add {ROUNDS} batches of {BATCH}, and regret is that of the best feasible run. "
        "BoTorch has constrained qLogEI on the exact quantities. The bracket is meshed afresh for "
        "each of our runs, and its truth is a cubic through 256 solves.",
        table(summary),
        table(listing),
    ]
