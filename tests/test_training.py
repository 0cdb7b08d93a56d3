from contextlib import nullcontext
from functools import partial
from itertools import islice

import numpy as np
import pytest
import torch
import waves
from scipy.spatial import KDTree
from scipy.stats import norm
from torch.overrides import TorchFunctionMode

from cvae_gprr import Surrogate
from cvae_gprr.core import metrics
from cvae_gprr.core.interpolation import spline
from cvae_gprr.core.snapshots import from_arrays
from cvae_gprr.fitting.model import fit_model
from cvae_gprr.fitting.recipes import Settings, load_recipe
from cvae_gprr.fitting.recognition.posterior import Encoder
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.training import batches
from cvae_gprr.fitting.training.checkpoint import Checkpoint, TrainingState
from cvae_gprr.fitting.training.loop import train
from cvae_gprr.fitting.training.losses import gaussian_nll
from cvae_gprr.fitting.training.soap import Soap
from cvae_gprr.model.form import Sites
from cvae_gprr.model.network import Network, NormalPrior
from cvae_gprr.model.predictor import Predictor


def test_the_loss_is_the_gaussian_likelihood():
    mean, variance, values = (torch.rand(4, 3).double().add(0.1).requires_grad_() for _ in range(3))
    loss = partial(gaussian_nll, batch=batches.Batch(torch.arange(4), None, values.detach()))
    expected = -torch.distributions.Normal(mean, variance.sqrt()).log_prob(values).mean()
    torch.testing.assert_close(loss(mean, variance), expected)
    assert torch.autograd.gradcheck(loss, (mean, variance))


@pytest.mark.parametrize("rows", [[4, 1], [0, 5, 5, 2, 1, 1, 1, 3]])
def test_the_encoders_divergence_is_from_the_prior_at_the_same_parameters(rows):
    rng = np.random.default_rng(0)
    parameters = 5 * rng.standard_normal((6, 2))
    encoder = Encoder(rng.standard_normal((6, 9)), parameters, [8], 3)
    mean, std, divergence = encoder(torch.tensor(rows))
    normal, own = torch.distributions.Normal, encoder.prior.trained()
    prior = normal(*(torch.tensor(f(parameters[rows])).float() for f in (own.mean, own.std)))
    torch.testing.assert_close(
        divergence, torch.distributions.kl_divergence(normal(mean, std), prior).sum(1).mean()
    )


def test_an_epoch_visits_each_reading_once():
    values = torch.arange(35.0).view(5, 7)
    values[2, 3] = torch.nan
    data = batches.Observations(torch.zeros(5, 1), torch.arange(7.0).view(1, 7, 1), values)
    epoch = list(islice(batches.point_batches(data, 10, seed=0, start=0), 4))
    assert sorted(torch.cat([b.values for b in epoch]).ravel().tolist()) == [
        i for i in range(35) if i != 17
    ]
    assert all((7 * b.rows + b.sites[:, 0, 0] == b.values[:, 0]).all() for b in epoch)


def test_weighted_points_give_an_unbiased_mean():
    values = torch.arange(4.0).expand(6, 4)
    data = batches.Observations(torch.zeros(6, 1), torch.zeros(1, 4, 1), values)
    stream = batches.grid_batches(data, (3, 50), np.array([0.4, 0.4, 0.8, 2.4]), seed=0, start=0)
    assert np.mean([(b.values * b.weights).mean() for b in islice(stream, 600)]) == pytest.approx(
        1.5, rel=0.02
    )


@pytest.mark.parametrize("older_torch", [False, True])
def test_soap_solves_an_ill_conditioned_ridge_regression(monkeypatch, older_torch):
    if older_torch:
        monkeypatch.delattr(torch, "_foreach_mm", raising=False)
    torch.manual_seed(0)
    x = torch.randn(200, 12) * torch.logspace(0, -2, 12) @ torch.linalg.qr(torch.randn(12, 12))[0]
    y, weight = x @ torch.randn(12, 5), torch.zeros(12, 5, requires_grad=True)
    optimizer = Soap([weight], penalty=0.01)
    for step in range(600):
        optimizer.param_groups[0]["lr"], weight.grad = 0.05 * (1 - step / 600), None
        (0.5 * (x @ weight - y).square().sum()).backward()
        optimizer.step()
    exact = torch.linalg.solve(x.T @ x + 0.01 * torch.eye(12), x.T @ y)
    torch.testing.assert_close(weight.detach(), exact, atol=0.01, rtol=0)


def test_monte_carlo_moments_follow_the_law_of_total_variance():
    class Quadratic(Network):
        def decode(self, latents, parameters, embedding):
            mean = parameters + latents * embedding[..., 0]
            return mean, latents**2 + 0 * mean

    parameters, points = np.array([[1.0], [4.0]]), np.linspace(1, 2, 7)[:, None]
    predictor = Predictor(NormalPrior(rank=1), Quadratic({}), 20_000)
    mean, spread, noise = predictor.moments(Sites(points))(parameters)
    np.testing.assert_allclose(mean, np.tile(parameters, 7), atol=1e-5)
    np.testing.assert_allclose(spread, np.tile(points.T, (2, 1)) ** 2, rtol=0.04)
    np.testing.assert_allclose(noise, 1, rtol=0.04)


@pytest.mark.parametrize(
    "direction", [np.eye(2), np.array([[1.0, 2.0], [0.0, 0.0]])], ids=["plane", "line"]
)
def test_splines_reproduce_linear_fields(direction):
    points, queries = np.split(np.random.default_rng(0).random((80, 2)) @ direction, [60])
    actual = spline(KDTree(points), 1 + points @ [[2.0], [3.0]], queries)
    np.testing.assert_allclose(actual, 1 + queries @ [[2.0], [3.0]], atol=1e-5)


@pytest.mark.parametrize(("recipe", "steps"), [("smoke", [150, 50]), ("tuned", 200)])
def test_the_loop_does_not_read_a_value_back_at_each_step(recipe, steps, monkeypatch):
    """On a GPU, every such read would wait for the device."""
    reads = []

    class Counter(TorchFunctionMode):
        def __torch_function__(self, function, types, args=(), kwargs=None):
            reads.append(
                function.__name__ in ("item", "__bool__", "__float__", "tolist", "nonzero")
            )
            return function(*args, **(kwargs or {}))

    def counted(plan, **options):
        reads.clear()
        with Counter():
            history = train(plan, **options)
        assert 0 < sum(reads) <= len(history) + 2 < plan.steps / 2
        return history

    monkeypatch.setattr("cvae_gprr.fitting.field.Task", partial(Task, train=counted))
    monkeypatch.setattr("cvae_gprr.fitting.field.trainer", lambda _: nullcontext(counted))
    Surrogate("cvae_gprr", recipe, options={"steps": steps}).fit(*waves.snapshots(noise=0.05))
    assert reads


def test_crps_is_its_integral():
    x = np.linspace(-20, 20, 400_001)
    integral = np.trapezoid((norm.cdf(x, scale=2) - (x > 0.7)) ** 2, x)
    assert metrics.crps(np.array([0.7]), np.array([2.0])) == pytest.approx(integral, rel=1e-3)


@pytest.mark.parametrize("saves", [7, 25])
@pytest.mark.parametrize(
    ("model", "recipe", "options"),
    [("cvae", "smoke", {}), ("discrete", "smoke", {}), ("cvae_gprr", "tuned", {"steps": 60})],
)
def test_an_interrupted_fit_resumes_to_the_same_numbers(
    model, recipe, options, saves, tmp_path, monkeypatch
):
    parameters, points, values = waves.snapshots(noise=0.05)
    two_fields = from_arrays(
        parameters, points, np.stack([values, -values], -1)[..., : 1 + (recipe == "smoke")]
    )
    fit = partial(
        fit_model, two_fields, Settings(model, load_recipe(recipe, options)), torch.device("cpu")
    )
    checkpoint, save, steps = (
        Checkpoint(tmp_path / "c.h5", "key", seconds=0),
        TrainingState.save,
        [],
    )

    def save_then_die(state, target):
        save(state, target)
        steps.append(state.step)
        if len(steps) == saves:
            raise KeyboardInterrupt

    monkeypatch.setattr(TrainingState, "save", save_then_die)
    with pytest.raises(KeyboardInterrupt):
        fit(checkpoint=checkpoint)
    resumed, straight = (m.predict(waves.NEW, points) for m in (fit(checkpoint=checkpoint), fit()))
    assert steps[saves] > steps[saves - 1]
    np.testing.assert_array_equal(resumed.mean, straight.mean)
    np.testing.assert_array_equal(resumed.std, straight.std)
