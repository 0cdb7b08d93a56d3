import numpy as np
import pandas as pd
import pytest
import torch
import waves
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from waves import NEW, wave

from cvae_gprr import ExtrapolationWarning, InputError, Surrogate
from cvae_gprr.core import metrics
from cvae_gprr.fitting.recipes import VARIANTS

NOISE = 0.05 + 0.25 * np.linspace(0, 1, 120)


@pytest.fixture(scope="module")
def fitted():
    """The defaults, on noise that grows sixfold from left to right."""
    return Surrogate().fit(*waves.snapshots(80, 120, NOISE))


def error(surrogate, points=None):
    truth = wave(NEW, surrogate.coordinates if points is None else points)
    return metrics.relative_error(surrogate.predict(NEW, points).mean, truth)


def test_on_noisy_data_auto_takes_the_network_and_wins(fitted):
    assert "cvae_gprr" in fitted.summary()
    assert error(fitted) < 0.6 * error(Surrogate("gpr_rom").fit(*waves.snapshots(80, 120, NOISE)))


def test_the_cvae_predicts_from_its_prior():
    """Its decoder reads the wave from the latents, so the prior must follow the parameters."""
    options = {"steps": [1500, 200, 100], "width": 32, "depth": 2, "draws": 32, "batch_size": 300}
    surrogate = Surrogate("cvae", "paper", n_pod=3, options=options)
    assert error(surrogate.fit(*waves.snapshots(40, 100, 0.01))) < 0.15


def test_the_bands_hold_where_noise_varies_in_space(fitted):
    prediction, truth = fitted.predict(NEW), wave(NEW, fitted.coordinates)
    readings = truth + NOISE * np.random.default_rng(1).standard_normal((20, *truth.shape))
    for half in (slice(60), slice(60, None)):
        assert (
            0.93
            < metrics.coverage((readings - prediction.mean)[..., half], prediction.std[:, half])
            < 0.97
        )
    assert metrics.coverage(truth - prediction.mean, prediction.field_std) > 0.88
    assert 0.5 < metrics.rms(prediction.field_std) / metrics.rms(truth - prediction.mean) < 2


def test_outside_the_range_bands_widen_with_a_warning(fitted):
    inside = fitted.predict([0.5, 0.5])
    with pytest.warns(ExtrapolationWarning, match="p1"):
        outside = fitted.predict([1.5, 0.5])
    with pytest.warns(ExtrapolationWarning, match="x"):
        beyond = fitted.predict([0.5, 0.5], [1.3])
    assert min(outside.field_std.min(), beyond.field_std.min()) > 3 * inside.field_std.max()


def test_mean_only_and_torch_give_the_same_mean(fitted):
    mean, quick = fitted.predict(NEW).mean, fitted.predict(NEW, mean_only=True)
    assert quick.std is None
    np.testing.assert_allclose(quick.mean, mean, atol=1e-12)
    np.testing.assert_allclose(fitted.predict_torch(torch.tensor(NEW)), mean, atol=1e-12)


@pytest.mark.parametrize("model", ["cvae_gprr", "gpr_rom"])
def test_gradients_are_the_fields(fitted, model):
    surrogate = fitted if model == "cvae_gprr" else Surrogate(model).fit(*waves.snapshots(40, 60))
    parameters, point = (
        torch.tensor([0.5, 0.5], requires_grad=True),
        torch.tensor([0.55], requires_grad=True),
    )
    surrogate.predict_torch(parameters, point).sum().backward()
    phase = 4.5 * 0.55
    np.testing.assert_allclose(
        parameters.grad, [1.5 * 3 * 0.55 * np.cos(phase), np.sin(phase)], rtol=0.15
    )
    np.testing.assert_allclose(point.grad, 1.5 * 4.5 * np.cos(phase), rtol=0.15)


@pytest.mark.parametrize("recipe", ["tuned", "smoke"])
def test_draws_have_the_predicted_spread(fitted, recipe):
    surrogate = (
        fitted
        if recipe == "tuned"
        else Surrogate("gpr_rom", recipe).fit(*waves.snapshots(noise=0.1))
    )
    prediction = surrogate.predict(NEW[:2])
    for noise, std in ((False, prediction.field_std), (True, prediction.std)):
        draws = surrogate.sample(NEW[:2], draws=3000, noise=noise)
        np.testing.assert_allclose(draws.std(0), std, rtol=0.08)
        assert (abs(draws.mean(0) - prediction.mean) < 0.1 * std).all()


def test_on_clean_data_auto_is_the_gp_and_answers_anywhere():
    surrogate = Surrogate().fit(*waves.snapshots(60, 80))
    assert error(surrogate) == error(Surrogate("gp").fit(*waves.snapshots(60, 80))) < 1e-4
    assert error(surrogate, np.random.default_rng(0).random((50, 1))) < 1e-3


@pytest.mark.parametrize(("most", "tried"), [(3500, False), (500, True)])
def test_a_network_is_tried_where_the_gps_leave_readings_out(most, tried, monkeypatch):
    monkeypatch.setattr("cvae_gprr.fitting.gp.joint.MOST_READINGS", most)
    rng = np.random.default_rng(0)
    parameters, points = rng.random((30, 1)), rng.random((30, 20, 1))
    values = np.sin(points[..., 0] + parameters)
    summary = Surrogate(options={"steps": 10}).fit(parameters, points, values).summary()
    assert ("nothing to gain" not in summary) == tried


def test_eight_snapshots(public):
    p, x, u = (
        np.load(public("thermal_block") / f"{name}.npy")
        for name in ("params", "coords", "snapshots")
    )
    prediction = Surrogate(options={"steps": 200}).fit(p, x, u).predict(p.mean(0), 0.9 * x)
    assert u.min() < prediction.mean.min() < prediction.mean.max() < u.max()
    assert (prediction.std >= prediction.field_std).all()
    assert (prediction.field_std > 0).all()


@pytest.mark.parametrize("model", ["cvae_gprr", "gpr_rom"])
@pytest.mark.parametrize("kind", ["gaps", "own points"])
def test_missing_readings_and_own_points(kind, model):
    rng = np.random.default_rng(0)
    parameters, points, values = waves.snapshots(40, 50)
    if kind == "own points":
        points = rng.random((40, 50, 1))
        values = wave(parameters, points)
    values = np.where(
        rng.random(values.shape) < 0.3, np.nan, values + 0.02 * rng.standard_normal(values.shape)
    )
    surrogate = Surrogate(model, options={"steps": 400}).fit(parameters, points, values)
    assert error(surrogate, np.linspace(0.05, 0.95, 30)[:, None]) < 0.04
    assert f"{np.isnan(values).sum()}" in surrogate.summary()


@pytest.mark.parametrize("model", VARIANTS)
def test_the_tuned_recipe_trains_every_variant(model):
    surrogate = Surrogate(model, options={"steps": 150}).fit(*waves.snapshots(noise=0.05))
    assert error(surrogate) < 0.25


def test_pure_noise_is_called_no_better_than_the_mean_field(fitted):
    parameters, points, values = waves.snapshots(30, 40)
    noise = np.random.default_rng(0).standard_normal(values.shape)
    assert (
        "no better than the mean field"
        in Surrogate(options={"steps": 100}).fit(parameters, points, noise).summary()
    )
    assert "no better" not in fitted.summary()


@pytest.mark.parametrize("model", ["auto", "cvae_gprr"])
def test_constant_parameters_coordinates_and_fields(model):
    parameters, points, values = waves.snapshots()
    padded = [
        np.pad(array, ((0, 0), (0, 1)), constant_values=0.1) for array in (parameters, points)
    ]
    surrogate = Surrogate(model, options={"steps": 150}).fit(
        *padded, np.stack([values, 0 * values + 7], -1)
    )
    prediction = surrogate.predict(padded[0])
    assert metrics.relative_error(prediction.mean[..., 0], values) < 0.1
    assert (prediction.mean[..., 1] == 7).all()
    assert (prediction.std[..., 1] == 0).all()
    assert "no better" not in surrogate.summary()


@settings(derandomize=True, deadline=None, database=None, max_examples=4, phases=[Phase.generate])
@given(
    st.integers(0, 999),
    st.sampled_from(["cvae_gprr", "gpr_rom"]),
    st.floats(-9, 9),
    st.floats(-50, 50),
)
def test_row_order_and_units_do_not_change_what_is_learned(seed, model, exponent, offset):
    parameters, points, values = waves.snapshots(16, 20, 0.05, seed)
    rng, scale = np.random.default_rng(seed), 10**exponent
    rows, columns = rng.permutation(16), rng.permutation(20)

    def convert(array):
        return scale * (array + offset)

    make = Surrogate(model, options={"steps": 40}).fit
    plain = make(parameters, points, values).predict(parameters)
    other = make(
        *map(convert, (parameters[rows], points[columns], values[rows][:, columns]))
    ).predict(convert(parameters), convert(points))
    np.testing.assert_allclose(other.mean / scale - offset, plain.mean, atol=1e-8)
    np.testing.assert_allclose(other.std / scale, plain.std, atol=1e-8)


def test_points_that_are_repeated_for_each_run_are_shared():
    repeated = np.broadcast_to(X.reshape(1, -1, 1), (*U.shape, 1))
    means = [Surrogate("gp").fit(P, points, U).predict(NEW).mean for points in (X, repeated)]
    np.testing.assert_array_equal(*means)


def test_a_fit_leaves_inputs_and_global_state_alone():
    arrays, state = waves.snapshots(noise=0.1), torch.get_rng_state()
    with torch.no_grad():
        Surrogate("cvae_gprr", "smoke").fit(*arrays)
    assert torch.equal(state, torch.get_rng_state())
    assert all(map(np.array_equal, arrays, waves.snapshots(noise=0.1)))


def test_named_columns_are_matched_in_any_order():
    parameters, points, values = waves.snapshots()
    surrogate = Surrogate("gpr_rom").fit(
        pd.DataFrame(parameters, columns=["a", "b"]), points, values
    )
    swapped = surrogate.predict({"B": NEW[:, 1], "a": NEW[:, 0]})
    np.testing.assert_array_equal(swapped.mean, surrogate.predict(NEW).mean)


P, X, U = waves.snapshots()


@pytest.mark.parametrize(
    ("arrays", "cause"),
    [
        ((P[1:], X, U), "shapes do not fit"),
        ((P, X, U.T), "shapes do not fit"),
        ((P * [1, np.nan], X, U), r"parameters\[0, 1\] is nan"),
        ((P, X, U + np.inf), r"values\[0, 0, 0\] is inf"),
        ((P, X, U.astype(str)), "real numbers"),
        ((P[:2], X, U[:2]), "at least 3 snapshots"),
        ((P, X, U * np.nan), "field u has 0"),
        ((P, X, np.broadcast_to(0.0, (10**5, 10**5))), "Too many snapshots"),
    ],
)
def test_bad_arrays_are_refused(arrays, cause):
    with pytest.raises(InputError, match=cause):
        Surrogate().fit(*arrays)


def test_bad_questions_are_refused():
    with pytest.raises(InputError, match="not been fitted"):
        Surrogate().predict(NEW)
    discrete = Surrogate("discrete", "smoke").fit(P, X, U)
    with pytest.raises(InputError, match="needs rows of 2"):
        discrete.predict([1, 2, 3])
    with pytest.raises(InputError, match="training points only"):
        discrete.predict(NEW, [0.123])
