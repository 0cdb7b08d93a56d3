"""The GPU path: on an imitation, on mocks and, where there is one, on a real GPU."""

import os
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from pathlib import Path

import numpy as np
import pytest
import torch
import waves
from second_device import CPU, DEVICE, second_device
from torch.optim.optimizer import register_optimizer_step_post_hook

from cvae_gprr import Surrogate
from cvae_gprr.core.metrics import relative_error
from cvae_gprr.core.snapshots import from_arrays
from cvae_gprr.fitting.model import fit_model
from cvae_gprr.fitting.recipes import MODELS, VARIANTS, Settings, load_recipe
from cvae_gprr.fitting.training.checkpoint import Checkpoint
from cvae_gprr.io.model_file import save_model
from cvae_gprr.study import console, gpus, run

KINDS = ("cuda", "mps")
NETWORKS = [name for name, variant in VARIANTS.items() if variant.likelihood != "basis"]
TINY = {"width": 4, "depth": 1}
PARAMETERS, POINTS, VALUES = waves.snapshots(count=12, size=16, noise=0.05)
VALUES[3, 5] = np.nan
SNAPSHOTS = from_arrays(PARAMETERS, POINTS, VALUES)
NEW = PARAMETERS[:3] / 2 + PARAMETERS[3:6] / 2


@pytest.fixture(autouse=True)
def _let_tiny_networks_finish(monkeypatch):
    monkeypatch.setattr("cvae_gprr.fitting.training.stopping.HOPELESS", np.inf)
    monkeypatch.setattr("cvae_gprr.fitting.training.stopping.BEHIND", np.inf)


def settings(model, recipe, steps):
    length = steps if recipe == "tuned" else [steps // 2] * 2
    return Settings(model, load_recipe(recipe, TINY | {"steps": length}), n_pod=1)


@contextmanager
def steps_on(gpu, *, interrupt_at=None):
    """A list that gains the GPU's count of waits at each optimiser step taken on it."""
    waits = []

    def note(optimizer, *_):
        if optimizer.param_groups[0]["params"][0].device == DEVICE:
            waits.append(gpu.waits.copy())
            if len(waits) == interrupt_at:
                raise KeyboardInterrupt

    with register_optimizer_step_post_hook(note):
        yield waits


def answers(surrogate, device=CPU):
    """The three moments of a prediction, the differentiable mean, and its gradient."""
    prediction, inputs = surrogate.predict(NEW), torch.tensor(NEW, dtype=torch.float32)
    inputs = inputs.to(device).requires_grad_()
    mean = surrogate.predict_torch(inputs)
    assert mean.is_cuda == inputs.is_cuda
    mean.sum().backward()
    tensors = [tensor.detach().cpu().numpy() for tensor in (mean, inputs.grad)]
    return np.hstack([prediction.mean, prediction.std, prediction.field_std, *tensors])


@cache
def answers_on_the_cpu(model, recipe):
    save_model(fit_model(SNAPSHOTS, settings(model, recipe, 6), CPU), Path("cpu.h5"))
    return answers(Surrogate.load("cpu.h5", device="cpu"))


def test_the_imitation_keeps_a_gpus_rules():
    with second_device("mps") as gpu:
        x = torch.ones(3).to(DEVICE)
        with pytest.raises(RuntimeError, match="two devices"):
            x + torch.ones(3)
        with pytest.raises(RuntimeError, match="two devices"):
            torch.ones(3)[x.long()]
        with pytest.raises(RuntimeError, match="generator"):
            torch.randn(3, device=DEVICE, generator=torch.Generator())
        with pytest.raises(RuntimeError, match="generator"):
            torch.randn(3, generator=torch.Generator(DEVICE))
        with pytest.raises(TypeError, match="float64"):
            x.double()
        assert (2 * x).sum().item() == x[torch.tensor([0, 1])].cpu().sum() + 4 == 6
        assert gpu.waits == {"to the device": 2, "to the host": 1, "read": 1}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    ("model", "recipe"),
    [(m, r) for m in MODELS for r in ("smoke", "tuned") if m != "gp"],
)
def test_a_resumed_fit_on_the_imitation_answers_as_the_cpus_does(model, recipe, kind):
    expected, checkpoint = answers_on_the_cpu(model, recipe), Checkpoint(Path("c.h5"), "key", 0)
    fit = partial(fit_model, SNAPSHOTS, settings(model, recipe, 6), DEVICE, checkpoint=checkpoint)
    with second_device(kind) as gpu:
        if model != "gpr_rom":
            with pytest.raises(KeyboardInterrupt), steps_on(gpu, interrupt_at=4):
                fit()
            assert any(Path().glob("c*.h5"))
        fitted = fit()
        np.testing.assert_allclose(
            fitted.predict(NEW, POINTS).mean[..., 0], expected[:, :16], atol=1e-4
        )
        save_model(fitted, Path("m.h5"))
        before = gpu.operations
        Surrogate.load("m.h5", device=kind).predict(NEW)
        if model in NETWORKS:
            assert (gpu.operations > before) == (kind == "cuda")
        loaded = answers(Surrogate.load("m.h5", device=kind), DEVICE)
    np.testing.assert_allclose(loaded, expected, atol=1e-4)
    np.testing.assert_allclose(answers(Surrogate.load("m.h5", device="cpu")), loaded, atol=1e-6)


@pytest.mark.parametrize("recipe", ["smoke", "tuned"])
def test_a_resumed_fit_does_not_repeat_its_steps(recipe):
    fit = partial(fit_model, SNAPSHOTS, settings("normal_prior", recipe, 6), DEVICE)
    checkpoint = Checkpoint(Path("c.h5"), "key", 0)
    with second_device("cuda") as gpu:
        with steps_on(gpu) as straight:
            fit()
        with pytest.raises(KeyboardInterrupt), steps_on(gpu, interrupt_at=4):
            fit(checkpoint=checkpoint)
        with steps_on(gpu) as resumed:
            fit(checkpoint=checkpoint)
    assert len(resumed) == len(straight) - 3


@pytest.mark.parametrize(("recipe", "most"), [("smoke", 0), ("tuned", 2)])
@pytest.mark.parametrize("model", NETWORKS)
def test_a_step_does_not_wait_for_the_device(model, recipe, most):
    """Each step here is a whole epoch. SOAP alone goes to the host and back, once in 20 steps."""
    with (
        second_device("cuda") as gpu,
        steps_on(gpu, interrupt_at=30) as waits,
        pytest.raises(KeyboardInterrupt),
    ):
        fit_model(SNAPSHOTS, settings(model, recipe, 4000), DEVICE)
    assert (waits[29] - waits[9]).total() <= most


JOBLIB = {"_target_": "JoblibLauncher"}
LOCAL = {"_target_": "submitit_launcher.LocalLauncher", "gpus_per_node": None}


def pretend_gpus(monkeypatch, count):
    monkeypatch.setattr(torch.cuda, "is_available", lambda: count > 0)
    monkeypatch.setattr(torch.cuda, "device_count", lambda: count)


@pytest.mark.parametrize("device", ["auto", "cuda"])
@pytest.mark.parametrize("launcher", [JOBLIB, LOCAL])
def test_running_jobs_are_spread_over_the_gpus(monkeypatch, launcher, device):
    pretend_gpus(monkeypatch, 3)
    job = partial(gpus.own_gpu, launcher, device, Path("runs"))
    with ExitStack() as long, ExitStack() as short:
        taken = [stack.enter_context(job()) for stack in (long, short, long, long)]
        assert taken == ["cuda:0", "cuda:1", "cuda:2", "cuda:0"]
        short.close()
        assert long.enter_context(job()) == "cuda:1"


@pytest.mark.parametrize(
    ("launcher", "device", "count"),
    [
        (JOBLIB, "cuda:1", 2),
        (JOBLIB, "cpu", 2),
        (JOBLIB, "auto", 0),
        ({"_target_": "submitit_launcher.SlurmLauncher"}, "auto", 2),
        ({"_target_": "BasicLauncher"}, "auto", 2),
    ],
)
def test_other_jobs_keep_their_device(monkeypatch, launcher, device, count):
    pretend_gpus(monkeypatch, count)
    with gpus.own_gpu(launcher, device, Path("runs")) as taken:
        assert taken == device


@pytest.mark.parametrize("visible", [None, "2,3"])
def test_submitits_local_jobs_see_the_gpus_that_the_sweep_saw(monkeypatch, visible):
    monkeypatch.delenv(gpus.VISIBLE, raising=False)
    if visible:
        monkeypatch.setenv(gpus.VISIBLE, visible)
    for name, value in (gpus.hand_down() | {gpus.VISIBLE: ""}).items():
        monkeypatch.setenv(name, value)
    with gpus.own_gpu(LOCAL | {"gpus_per_node": 0}, "cpu", Path()):
        assert os.environ[gpus.VISIBLE] == ""
    with gpus.own_gpu(LOCAL, "cpu", Path()):
        assert os.environ.get(gpus.VISIBLE) == visible


def test_a_sweeps_job_runs_on_the_gpu_that_is_free(cli, monkeypatch):
    pretend_gpus(monkeypatch, 2)
    monkeypatch.setattr(run, "run", lambda config, _: config["device"])
    monkeypatch.setattr(console, "conclude", lambda _, device: print("ran on", device))
    with gpus.own_gpu(JOBLIB, "auto", Path("outputs/runs")):
        assert "ran on cuda:1" in cli("run -m hydra/launcher=joblib hydra.launcher.n_jobs=1")


PRESENT = {"cuda": torch.cuda.is_available(), "mps": torch.backends.mps.is_available()}


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("recipe", ["smoke", "tuned"])
@pytest.mark.parametrize("model", MODELS)
def test_a_real_gpu_is_as_accurate_as_the_cpu(model, recipe, kind):
    if not PRESENT[kind]:
        pytest.skip(f"needs a {kind} GPU")
    data = waves.snapshots(noise=0.05)
    truth = waves.wave(waves.NEW, data[1])
    fits = [Surrogate(model, recipe, device=device).fit(*data) for device in (kind, "cpu")]
    error, cpus = (relative_error(fit.predict(waves.NEW).mean, truth) for fit in fits)
    assert error < 1.5 * cpus  # The two draw different latents while they train.
    fits[0].save("m.h5")
    np.testing.assert_allclose(
        answers(Surrogate.load("m.h5", device="cpu")), answers(fits[0], kind), atol=1e-6
    )
