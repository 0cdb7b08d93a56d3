"""A model inside other people's programs: optimisers, threads, and torch's global settings."""

import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
import scipy.optimize
import torch
import waves

from cvae_gprr import ExtrapolationWarning, InputError, Surrogate

STORED = Path(__file__).parent / "data"
KINDS = {
    "tuned": ("cvae_gprr", "tuned", {"steps": 100}, 0.05),
    "auto": ("auto", "tuned", {"steps": 100}, 0.0),
    "clean basis": ("gpr_rom", "tuned", {}, 0.0),
    "paper": ("cvae_gprr", "smoke", {}, 0.05),
    "cvae": ("cvae", "smoke", {}, 0.05),
}


def fit(kind):
    model, recipe, options, noise = KINDS[kind]
    return Surrogate(model, recipe, options=options).fit(*waves.snapshots(noise=noise))


@pytest.fixture(scope="module", params=KINDS)
def fitted(request):
    return fit(request.param)


def test_scipys_optimisers_find_the_parameters_with_default_steps(fitted):
    target = fitted.predict([0.6, 0.4], mean_only=True).mean[0]

    def residuals(parameters):
        return fitted.predict(parameters, mean_only=True).mean[0] - target

    found = scipy.optimize.least_squares(residuals, [0.5, 0.5]).x
    np.testing.assert_allclose(found, [0.6, 0.4], atol=1e-5)
    for method in ("BFGS", "L-BFGS-B", "SLSQP"):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr("cvae_gprr.model.model.TOLERATED", np.inf)
            found = scipy.optimize.minimize(
                lambda p: np.mean(residuals(p) ** 2), [0.5, 0.5], method=method
            ).x
        np.testing.assert_allclose(found, [0.6, 0.4], atol=5e-3)


def test_a_default_step_in_a_coordinate_shows_the_slope(fitted):
    point = torch.tensor([0.52], dtype=torch.float64, requires_grad=True)
    fitted.predict_torch([0.6, 0.4], point).sum().backward()
    slope = scipy.optimize.approx_fprime(
        [0.52], lambda x: fitted.predict([0.6, 0.4], x).mean.item()
    )
    np.testing.assert_allclose(slope, point.grad, rtol=1e-3)


def test_threads_on_two_meshes_get_their_own_answers(fitted):
    meshes = [np.linspace(0.1, 0.9, 20), np.linspace(0.2, 0.7, 20)]

    def answer(i):
        prediction = fitted.predict([0.5, 0.5], meshes[i % 2])
        return np.array([prediction.mean, prediction.std])

    expected, interval = [answer(0), answer(1)], sys.getswitchinterval()
    sys.setswitchinterval(1e-6)
    try:
        with ThreadPoolExecutor(4) as pool:
            answers = list(pool.map(answer, range(100)))
    finally:
        sys.setswitchinterval(interval)
    np.testing.assert_array_equal(answers, expected * 50)


def test_a_mesh_that_another_thread_stores_mid_call_is_not_used(monkeypatch):
    surrogate, equal = Surrogate.load(STORED / "v1-pointwise.h5"), np.array_equal
    expected = surrogate.predict([0.5, 0.5], [0.2, 0.3, 0.4]).mean

    def interrupted(a, b):
        monkeypatch.undo()
        surrogate.predict([0.5, 0.5], [0.7, 0.8, 0.9])
        return equal(a, b)

    monkeypatch.setattr(np, "array_equal", interrupted)
    np.testing.assert_array_equal(surrogate.predict([0.5, 0.5], [0.2, 0.3, 0.4]).mean, expected)


@pytest.mark.parametrize("transform", [torch.func.jacrev, torch.func.jacfwd])
@pytest.mark.parametrize("argument", [0, 1])
def test_jacobians_after_inference_mode(fitted, transform, argument):
    inputs = [torch.tensor(x, dtype=torch.float64) for x in ([0.6, 0.4], [0.21, 0.52, 0.77])]
    with torch.inference_mode():
        fitted.predict(*inputs)
    jacobian = transform(fitted.predict_torch, argument)(*inputs)
    expected = torch.autograd.functional.jacobian(fitted.predict_torch, tuple(inputs))[argument]
    torch.testing.assert_close(jacobian, expected)
    assert jacobian.abs().max() > 0.1
    assert np.isfinite(fitted.predict(*inputs).std).all()


def test_gradients_reach_tensors_in_lists_and_dictionaries(fitted):
    both, a = torch.tensor([0.5, 0.25], requires_grad=True), torch.tensor(0.5, requires_grad=True)
    (expected,) = torch.autograd.grad(fitted.predict_torch(both).sum(), both)
    for given in ([a, 0.25], [[a, torch.tensor(0.25)]], {"p2": 0.25, "p1": a}):
        (gradient,) = torch.autograd.grad(fitted.predict_torch(given).sum(), a)
        torch.testing.assert_close(gradient, expected[0])
    with pytest.raises(InputError, match="do not fit"):
        fitted.predict_torch([a, both])


@contextmanager
def float64_by_default():
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


@pytest.mark.parametrize("kind", ["tuned", "cvae"])
def test_torchs_global_settings_change_nothing(kind):
    expected = fit(kind).predict(waves.NEW)
    for setting in (float64_by_default(), torch.device("meta"), torch.inference_mode()):
        with setting:
            fit(kind).save("m.h5")
            surrogate = Surrogate.load("m.h5")
            found = surrogate.predict(waves.NEW)
            assert surrogate.sample(waves.NEW).shape == (1, *expected.mean.shape)
            np.testing.assert_array_equal(surrogate.predict_torch(waves.NEW), expected.mean)
        np.testing.assert_array_equal([found.mean, found.std], [expected.mean, expected.std])


@pytest.mark.parametrize(
    ("recipe", "options", "steps"),
    [
        ("tuned", {"steps": np.int64(30), "learning_rate": np.float32(0.01)}, 39),
        ("smoke", {"epochs": [2, 1]}, 9),
        ("smoke", {"steps": np.array([5, 2]), "learning_rates": (1e-2, 1e-3)}, 7),
    ],
)
def test_settings_are_obeyed_in_any_kind_of_number(recipe, options, steps):
    surrogate = Surrogate("cvae_gprr", recipe, np.int64(1), n_pod=np.int32(2), options=options)
    surrogate.fit(*waves.snapshots(noise=0.05)).save("m.h5")
    assert f"rank 2, {steps} steps" in Surrogate.load("m.h5").summary()


def test_the_warning_points_at_the_callers_line(fitted):
    for call in (fitted.predict, fitted.sample, fitted.predict_torch):
        with pytest.warns(ExtrapolationWarning) as caught:
            call([2.0, 0.5])
        assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("value", [-0.5, 1e-5])
def test_below_a_range_of_decades_is_outside_it(value):
    parameters, points, values = waves.snapshots()
    parameters[:, 0] = np.logspace(-3, 3, len(parameters))
    surrogate = Surrogate("gpr_rom", "smoke").fit(parameters, points, values)
    with pytest.warns(ExtrapolationWarning, match="p1"):
        surrogate.predict([value, 0.5])
