"""The default GPs and the stacking, against scikit-learn, SciPy and closed forms."""

import math

import numpy as np
import pytest
import scipy.optimize
import waves
from sklearn.gaussian_process import GaussianProcessRegressor, kernels

from cvae_gprr import Surrogate
from cvae_gprr.core import metrics
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.candidates import cheap
from cvae_gprr.fitting.gp import posterior
from cvae_gprr.fitting.gp.hyperparameters import Design, Evidence, Form
from cvae_gprr.fitting.gp.joint import JointGP
from cvae_gprr.fitting.recipes import Settings, load_recipe
from cvae_gprr.fitting.stacking import stack
from cvae_gprr.fitting.task import Task
from cvae_gprr.fitting.validation import folds
from cvae_gprr.fitting.variants import NetworkFitter, variant
from cvae_gprr.model.form import mean_at
from cvae_gprr.model.kernel import warp


def task_of(*arrays):
    return Task("u", FieldData(*arrays), Settings("gp", load_recipe("tuned", {})), "cpu")


def evidence(form, count=50, **options):
    rng = np.random.default_rng(0)
    x = rng.random((count, 2))
    y = np.sin(4 * x[:, :1]) * x[:, 1:] + 0.02 * rng.standard_normal((count, 1))
    return Evidence(Design.of(x), x, y, form, **options)


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("smoothness", [1.5, 2.5, math.inf])
def test_the_posterior_mean_is_scikit_learns(smoothness, sparse, monkeypatch):
    if sparse:
        monkeypatch.setattr(posterior, "LARGEST_EXACT", 10)  # Every row is then a centre.
    problem = evidence(Form([smoothness], flexible=False))
    found, new = problem.search(), waves.NEW
    lengths = found.kernel.span / found.kernel.rates[0]
    kernel = 1 + kernels.Matern(lengths, nu=smoothness)
    reference = GaussianProcessRegressor(kernel, alpha=found.noise, optimizer=None)
    reference.fit(problem.inputs, problem.targets)
    ours = posterior.regress(found, problem)(new)
    np.testing.assert_allclose(ours[:, 0], reference.predict(new), atol=1e-4)


@pytest.mark.parametrize("smoothness", [1.5, 2.5, math.inf])
def test_fitting_and_prediction_have_one_kernel(smoothness):
    problem = evidence(Form([smoothness], terms=2))
    found, x = problem.search(), problem.inputs
    gram = problem.covariance(found)
    np.testing.assert_allclose(found.kernel(x, x), gram)
    np.testing.assert_allclose(found.kernel.diagonal(x), gram.diagonal())


@pytest.mark.parametrize("smoothness", [1.5, 2.5, math.inf])
def test_the_gradient_is_the_losss(smoothness):
    rows = np.arange(50)
    problem = evidence(Form(terms=2), groups=rows // 10, runs=rows // 5, coordinates=1)
    vector = problem._prior[0] + 0.3
    numeric = scipy.optimize.approx_fprime(vector, lambda v: problem._loss(v, smoothness)[0], 1e-6)
    np.testing.assert_allclose(problem._loss(vector, smoothness)[1], numeric, rtol=1e-3, atol=1e-5)


def test_a_warp_can_be_the_logarithm_and_is_found_from_the_design():
    x = np.logspace(-1, 3, 60)[:, None]
    design = Design.of(np.hstack([x, np.log(x)]))
    assert design.bends.tolist() == pytest.approx([math.log(1e4), 0], abs=0.5)
    warped = warp(np.log([1e4]))((x - 0.1) / (1000 - 0.1))
    np.testing.assert_allclose(warped[:, 0], np.linspace(-0.5, 0.5, 60), atol=1e-9)


def test_a_parameter_that_spans_decades_needs_no_logarithm_by_hand():
    parameters, points, values = waves.snapshots(40)
    cases, new = (np.column_stack([1e4 ** p[:, 0], p[:, 1]]) for p in (parameters, waves.NEW))
    mean = Surrogate("gp").fit(cases, points, values).predict(new).mean
    assert metrics.relative_error(mean, waves.wave(waves.NEW, points)) < 2e-3


def test_a_joint_trial_is_the_posterior_without_the_held_out_runs():
    rng = np.random.default_rng(0)
    parameters, points = rng.random((12, 2)), rng.random((12, 8, 1))
    values = waves.wave(parameters, points) + 0.05 * rng.standard_normal((12, 8))
    task = task_of(parameters, points, values)
    gp = JointGP(task, Form([1.5]), run_term=True)
    found, kept = gp.readings.search(), slice(3 * 8, None)
    gram = gp.readings.covariance(found) + found.noise * np.eye(12 * 8)
    weights = np.linalg.solve(gram[kept, kept], values.ravel()[kept])
    held = mean_at(next(gp.members(found, [np.arange(3), np.array([5, 7])])), task.data)[:3]
    np.testing.assert_allclose(held.ravel(), gram[: 3 * 8, kept] @ weights, atol=1e-6)


@pytest.mark.parametrize("model", ["gp", "gpr_rom", "cvae_gprr"])
@pytest.mark.parametrize("layout", ["shared", "gaps", "own"])
def test_a_trial_does_not_depend_on_the_runs_that_it_holds_out(layout, model, monkeypatch):
    """The noise's ceiling only scales a network's loss, and the density only draws its batches."""
    monkeypatch.setattr(Task, "noise", 1e-3)
    monkeypatch.setattr(NetworkFitter, "_density", np.ones(20))
    rng, held, means = np.random.default_rng(0), np.arange(3), []
    parameters, points = (
        rng.random((14, 2)),
        rng.random((14, 20, 1) if layout == "own" else (20, 1)),
    )
    values = waves.wave(parameters, points) + 0.02 * rng.standard_normal((14, 20))
    values[rng.random(values.shape) < 0.2 * (layout == "gaps")] = np.nan
    settings = Settings(model, load_recipe("tuned", {"steps": 5}), n_pod=3)
    for factor in (1, -3):
        values[held] *= factor
        task = Task("u", FieldData(parameters, points, values.copy()), settings)
        candidates = cheap(task).values() if model == "gp" else [variant(task, model)]
        means.append([task.judged(next(one.trials([held])), held) for one in candidates])
    np.testing.assert_allclose(*means, atol=1e-6)


def test_a_joint_gp_keeps_its_digits_on_clean_data():
    rng = np.random.default_rng(0)
    parameters, points = rng.random((50, 1)), rng.random((50, 6, 1))
    task = task_of(parameters, points, np.exp(parameters * points[..., 0]))
    gp = JointGP(task, Form([math.inf]))
    for member in (gp.finals()[0](), *gp.trials([np.arange(5)])):
        assert metrics.rms(mean_at(member, task.data) - task.data.values) < 1e-5


@pytest.mark.parametrize("costly", [False, True])
@pytest.mark.parametrize("count", [3, 12, 200])
def test_folds_are_disjoint_and_keep_near_repeats_together(count, costly):
    rng = np.random.default_rng(0)
    parameters = np.repeat(rng.random((count, 3)), 3, 0) + 1e-5 * rng.random((3 * count, 3))
    parts = folds(task_of(parameters, np.zeros((1, 1)), parameters[:, :1]), costly=costly)
    rows = np.concatenate(parts)
    assert len(set(rows)) == len(rows) >= 3 * count / (5 if costly else 1)
    assert all(len(part) == 3 * len(set(part // 3)) < 3 * count for part in parts)


def test_stacking_gives_the_inverse_variance_weights():
    rng = np.random.default_rng(0)
    values = rng.standard_normal((60, 200))
    a, b = (values + size * rng.standard_normal(values.shape) for size in (1, 2))
    rivals = {"a": a, "b": b, "worse a": values + 3 * (a - values)}
    assert stack(values, rivals) == pytest.approx({"a": 0.8, "b": 0.2}, abs=0.02)
    rivals["b"][20:] = np.nan
    assert stack(values, rivals) == pytest.approx({"a": 0.8, "b": 0.2}, abs=0.03)


def test_a_network_is_stopped_if_it_overfits_and_not_if_it_is_only_slow():
    rng = np.random.default_rng(0)
    parameters, points = rng.random((24, 12)), np.linspace(0, 1, 20)[:, None]
    values = waves.wave(parameters[:, :2], points) + 0.005 * rng.standard_normal((24, 20))
    overfitted, slow = (
        Surrogate(options={"steps": steps}).fit(parameters, points, values) for steps in (400, 4)
    )
    assert "was stopped" in overfitted.summary()
    assert "a trial of the network added nothing" in slow.summary()


@pytest.mark.parametrize("model", ["auto", "gpr_rom"])
@pytest.mark.parametrize(("count", "size"), [(3, 1), (3, 20), (25, 1)])
def test_three_runs_or_one_point_still_give_a_model(count, size, model):
    parameters, points, _ = waves.snapshots(count, size)
    values = waves.wave(parameters, points + 0.5)
    surrogate = Surrogate(model, options={"steps": 20}).fit(parameters, points, values)
    prediction = surrogate.predict(parameters)
    assert metrics.rms(prediction.mean - values) < (0.02 if count > 3 else 0.5) * metrics.rms(
        values
    )
    assert (prediction.std >= prediction.field_std).all()
    assert (prediction.field_std > 0).all()
