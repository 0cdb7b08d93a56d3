"""Speeds as ratios: each is timed in turns with its reference, on one thread."""

import itertools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import onnxruntime
import scipy.linalg
import scipy.optimize
import torch
from torch import nn

from cvae_gprr import Surrogate
from cvae_gprr.core.atomic import write_text
from cvae_gprr.core.devices import thread_limit
from cvae_gprr.core.snapshots import Snapshots
from cvae_gprr.fitting.recipes import PaperRecipe, recipe_from
from cvae_gprr.fitting.recognition.gp import fit_gaussian_processes
from cvae_gprr.fitting.recognition.pod import pod
from cvae_gprr.fitting.recognition.posterior import FixedPosterior
from cvae_gprr.fitting.training import plans
from cvae_gprr.fitting.training.batches import Observations
from cvae_gprr.fitting.training.loop import train
from cvae_gprr.fitting.training.weights import Trainable, relu_weights
from cvae_gprr.model.network import PointwiseNetwork
from cvae_gprr.paper.timing import side_by_side
from cvae_gprr.problems import datasets, diffusion
from cvae_gprr.study import environment
from cvae_gprr.study.main import compose

STEPS = 100
DOLFINX_TIMER = """
import sys
from cvae_gprr.problems import diffusion
for _ in sys.stdin:
    diffusion.solve(diffusion.PICTURED[0], nodes=101, backend="dolfinx")
    print(flush=True)
"""


def run(output: Path, dolfinx_python: Path) -> None:
    config = compose(["experiment=diffusion"])
    dataset = datasets.load(datasets.DataConfig(**config["data"]), n_train=600, seed=0)
    snapshots = dataset.observed(600, 0.01, 0)
    with thread_limit(1):
        results = {
            "training_step": {
                width: training_step(config, snapshots, width) for width in (100, 200)
            },
            "gp_stage": gp_stage(snapshots),
            "prediction": prediction(snapshots, dataset.pictured, dolfinx_python),
            "paper_run_memory_mb": paper_run_memory(),
            "environment": environment.describe(torch.device("cpu")),
        }
    write_text(output / "speed.json", json.dumps(results, indent=1) + "\n")


def _paper_plan(recipe: PaperRecipe, rank: int, snapshots: Snapshots) -> plans.Plan:
    arrays = (snapshots.parameters, snapshots.coordinates[None], snapshots.values[..., 0])
    data = Observations(*(torch.tensor((a - a.mean()) / a.std()).float() for a in arrays))
    latents = np.random.default_rng(0).standard_normal((len(data.values), rank))
    inputs = rank + data.parameters.shape[1] + data.sites.shape[2]
    network = Trainable(PointwiseNetwork(relu_weights([inputs, *[recipe.width] * recipe.depth, 2])))
    return plans.paper(recipe, FixedPosterior(latents, 0.01 * abs(latents)), network, data)


def _stepper(plan: plans.Plan) -> Callable[[], Any]:
    """`STEPS` more steps of the project's loop per call, on one continuing stream of batches."""
    stream = plan.batches(seed=0, start=0)
    step = partial(train, replace(plan, steps=STEPS, batches=lambda **_: stream), seed=0)
    step()
    return step


def paper_training_seconds(config: dict[str, Any], snapshots: Snapshots) -> float:
    """The paper recipe's processor time for a step, now, times its step count."""
    recipe = recipe_from(config["recipe"])
    assert isinstance(recipe, PaperRecipe)
    plan = _paper_plan(recipe, config["n_pod"], snapshots)
    steps, began = _stepper(plan), time.process_time()
    steps()
    return (time.process_time() - began) / STEPS * plan.steps


def training_step(config: dict[str, Any], snapshots: Snapshots, width: int) -> dict[str, float]:
    recipe, rank = PaperRecipe(**config["recipe"] | {"width": width}), config["n_pod"]
    sizes = list(itertools.pairwise([rank + 5, *[width] * 4, 2]))
    network = nn.Sequential(*[m for size in sizes for m in (nn.Linear(*size), nn.ReLU())][:-1])
    optimizer = torch.optim.Adam(network.parameters(), lr=1e-4)
    rows = snapshots.values.size
    columns = (
        torch.randn(rows, rank),
        torch.rand(rows, rank) / 100,
        torch.randn(rows, 5),
        torch.randn(rows),
    )
    batches = iter(torch.randperm(rows).split(1000))

    def textbook() -> None:
        for index in itertools.islice(batches, STEPS):
            mean, std, inputs, values = (column[index] for column in columns)
            optimizer.zero_grad()
            out = network(torch.cat([mean + std * torch.randn_like(std), inputs], 1))
            nn.functional.gaussian_nll_loss(
                out[:, 0], values, nn.functional.softplus(out[:, 1])
            ).backward()
            optimizer.step()

    weight, hidden, result = (
        torch.randn(width, width),
        torch.randn(width, 1000),
        torch.empty(width, 1000),
    )
    products = round(3 * STEPS * sum(a * b for a, b in sizes) / width**2)

    def matrix_products() -> None:
        for _ in range(products):
            torch.mm(weight, hidden, out=result)

    ours = _stepper(_paper_plan(recipe, rank, snapshots))
    seconds = side_by_side({"ours": ours, "textbook": textbook, "products": matrix_products}, 7)
    return {f"{name}_ms": 1000 * value / STEPS for name, value in seconds.items()}


def gp_stage(snapshots: Snapshots) -> dict[str, float]:
    x = (snapshots.parameters - snapshots.parameters.mean(0)) / snapshots.parameters.std(0)
    latents = pod(snapshots.values[..., 0], rank=20).coefficients

    def ours() -> None:
        fit_gaussian_processes(x, latents)

    def direct() -> None:
        for target in latents.T:
            _scipy_gp(x, target / target.std())

    return side_by_side({"ours_s": ours, "scipy_s": direct}, 1)


def _scipy_gp(x: np.ndarray, y: np.ndarray) -> None:
    """L-BFGS on the marginal likelihood, with analytic gradients and LAPACK's Cholesky routines."""
    squares = (x.T[:, :, None] - x.T[:, None]) ** 2

    def loss(logs: np.ndarray) -> tuple[float, np.ndarray]:
        rates, (signal, noise) = np.exp(-2 * logs[:-2]), np.exp(logs[-2:])
        gram = signal * np.exp(-0.5 * np.tensordot(rates, squares, 1))
        factor = scipy.linalg.cholesky(gram + noise * np.eye(len(y)), lower=True)
        weights = scipy.linalg.cho_solve((factor, True), y)
        lower = scipy.linalg.lapack.dpotri(factor, lower=True)[0]
        slope = lower + np.tril(lower, -1).T - np.outer(weights, weights)
        product = slope * gram
        gradient = [
            *(rates * np.tensordot(squares, product, 2)),
            product.sum(),
            noise * slope.trace(),
        ]
        return (0.5 * y @ weights + np.log(factor.diagonal()).sum()) / len(y), 0.5 * np.array(
            gradient
        ) / len(y)

    bounds = [(-4.6, 6.9)] * x.shape[1] + [(-9, 9), (-16, 3)]
    start = np.r_[np.zeros(x.shape[1] + 1), -3]
    scipy.optimize.minimize(
        loss, start, jac=True, bounds=bounds, options={"ftol": 1e-6, "gtol": 1e-4}
    )


def prediction(snapshots: Snapshots, pictured: Snapshots, dolfinx_python: Path) -> dict[str, Any]:
    """The default model, fitted in full: its members and its reduced basis follow from the fit."""
    surrogate = Surrogate(device="cpu")
    surrogate.fit(snapshots.parameters, snapshots.coordinates, snapshots.values)
    case, points, turn = pictured.parameters, pictured.coordinates, itertools.count(1)

    def repeated(call: Callable[[], Any]) -> Callable[[], Any]:
        call()
        return lambda: [call() for _ in range(10)]

    with tempfile.TemporaryDirectory() as folder:
        surrogate.export(path := Path(folder, "model.onnx"), points)
        options = onnxruntime.SessionOptions()
        options.intra_op_num_threads = 1
        session = onnxruntime.InferenceSession(path, options)
    (exported,) = json.loads(session.get_modelmeta().custom_metadata_map["fields"])
    table = surrogate._model.at(points).fields["u"].mean.table
    batch = np.random.default_rng(0).choice(snapshots.parameters, 1000)
    calls: dict[str, Callable[[], Any]] = {
        "product_ms": repeated(partial(np.dot, np.ones(len(table)), table)),
        "batch_ms": lambda: surrogate.predict(batch, points, mean_only=True),
        "batch_product_ms": partial(np.dot, np.ones((len(batch), len(table))), table),
        "mean_only_ms": repeated(lambda: surrogate.predict(case, points, mean_only=True)),
        "onnx_ms": repeated(lambda: session.run(None, {"parameters": case})),
        "skfem_ms": repeated(lambda: diffusion.solve(case[0], nodes=101)),
    }
    with ExitStack() as stack:
        if dolfinx_python.exists():
            command = [str(dolfinx_python), "-c", DOLFINX_TIMER]
            solver: Any = stack.enter_context(
                subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
            )
            calls["dolfinx_ms"] = repeated(
                lambda: solver.stdin.write(b"\n") and solver.stdout.readline()
            )
        seconds = side_by_side(calls, 9)
    moved = repeated(
        lambda: surrogate.predict(case, points * (1 - 1e-6 * next(turn)), mean_only=True)
    )
    seconds |= side_by_side({"mean_only_new_mesh_ms": moved}, 3)
    for key in ("batch_ms", "batch_product_ms"):  # Per field, and the others are for ten.
        seconds[key] *= 10 / len(batch)
    return {name: 100 * value for name, value in seconds.items()} | {
        "model": surrogate._model.fields["u"].summary.model,
        "rank": len(table),
        "onnx_error": exported["error"],
    }


def paper_run_memory() -> dict[str, int]:
    """Runs of the two largest problems, with few steps: memory does not grow with them."""
    peaks = {}
    for experiment, steps in (("diffusion", "[200]"), ("p_laplacian", "[100,50,50]")):
        with tempfile.TemporaryDirectory() as folder:
            settings = [
                f"experiment={experiment}",
                f"recipe.steps={steps}",
                "model.test_draws=1",
                "recipe.draws=1",
            ]
            command = [
                sys.executable,
                "-m",
                "cvae_gprr",
                "run",
                *settings,
                f"hydra.run.dir={folder}",
            ]
            subprocess.run(command, check=True, capture_output=True)
            peaks[experiment] = json.loads(Path(folder, "metrics.json").read_text())[
                "peak_memory_mb"
            ]
    return peaks
