"""Outputs and parameters that span decades."""

import numpy as np
import pytest
import torch
import waves
from scipy.stats import lognorm, qmc

from cvae_gprr import InputError, Surrogate
from cvae_gprr.core import metrics
from cvae_gprr.core.decades import spans_decades


def rate(runs):
    return 1e9 * np.exp(-runs[:, 1] / 8.314e-3 / runs[:, 0])


@pytest.fixture(scope="module")
def arrhenius():
    """With 20 % of noise."""
    runs = [300, 60] + [500, 40] * qmc.LatinHypercube(2, seed=0).random(60)
    return Surrogate("gp").fit(
        runs, None, rate(runs) * np.random.default_rng(0).lognormal(0, 0.2, 60)
    )


NEW = [330, 63] + [440, 34] * np.random.default_rng(1).random((200, 2))


def test_rates_over_decades_are_right_to_a_few_per_cent_and_stay_positive(arrhenius):
    assert "logarithmic" in arrhenius.summary()
    found = arrhenius.predict(NEW)
    assert metrics.rms(np.log(found.mean[:, 0] / rate(NEW))) < 0.15
    low, high = found.interval()
    assert low.min() > 0
    np.testing.assert_allclose(low * high, found.mean**2)
    np.testing.assert_allclose(high, found.mean + metrics.Z95 * found.std)
    readings = rate(NEW) * np.random.default_rng(2).lognormal(0, 0.2, len(NEW))
    assert 0.9 < arrhenius.evaluate(NEW, None, readings).coverage["u"] < 0.995


def test_draws_and_gradients_follow_the_logarithm(arrhenius):
    draws = arrhenius.sample(NEW[:2], draws=20_000, noise=True)
    ends = arrhenius.predict(NEW[:2]).interval(0.9)
    np.testing.assert_allclose(np.quantile(draws, [0.05, 0.95], axis=0), ends, rtol=0.02)
    case = torch.tensor([600.0, 80.0], requires_grad=True)
    arrhenius.predict_torch(case).log().sum().backward()
    np.testing.assert_allclose(case.grad, np.array([80 / 600**2, -1 / 600]) / 8.314e-3, rtol=0.1)


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
def test_far_outside_the_answers_are_still_positive_numbers(arrhenius):
    ends = np.array(arrhenius.predict([[1e6, -1e6], [1.0, 1e6]]).interval())
    assert np.isfinite(ends).all()
    assert (ends >= 0).all()


def test_a_field_that_is_linear_over_its_decades_stays_linear():
    p, x = np.random.default_rng(0).random((30, 2)), np.geomspace(1e-6, 1, 30)
    values = p[:, :1] * x + p[:, 1:] * x**2
    assert spans_decades(values)
    assert "logarithmic" not in Surrogate("gp").fit(p, x, values).summary()


def test_the_scale_can_be_set_by_field_and_a_zero_is_named():
    p = np.linspace(1, 2, 10)
    fields = {"a": np.exp(9 * p), "b": p, "c": p - 1}
    surrogate = Surrogate("gp", scale={"a": "linear", "b": "log"}).fit(p, None, fields)
    assert surrogate.predict([1.5]).logarithmic.tolist() == [False, True, False]
    with pytest.raises(
        InputError, match="c cannot be fitted on its logarithm: it is 0 in the run p1=1"
    ):
        Surrogate("gp", scale="log").fit(p, None, fields)


@pytest.mark.parametrize(("sign", "zero"), [(1, False), (-1, False), (1, True)])
def test_a_parameter_over_twelve_decades_is_as_good_as_its_logarithm(sign, zero):
    def field(k):
        return np.sin(3 * x + np.log10(abs(k) + 1e-12 * zero) / 4)

    x, k = np.linspace(0, 1, 20), sign * 10 ** (-12 * qmc.LatinHypercube(1, seed=0).random(60))
    new = np.geomspace(k.min(), k.max(), 200)[:, None]
    k = np.vstack([k, np.zeros((int(zero), 1))])
    assert metrics.rms(Surrogate("gp").fit(k, x, field(k)).predict(new).mean - field(new)) < 1e-3


@pytest.mark.parametrize("count", [20, 2000])
def test_even_and_normal_samples_do_not_span_decades(count):
    rng = np.random.default_rng(0)
    assert not any(map(spans_decades, [*rng.random((20, count)), *rng.normal(size=(20, count))]))
    assert all(map(spans_decades, 10 ** rng.uniform(-4, 0, (20, count))))
    assert not spans_decades(waves.NEW)


def test_the_lognormal_crps_is_its_integral():
    x = np.linspace(0, 200, 400_001)
    integral = np.trapezoid((lognorm.cdf(x, 0.7, scale=2) - (x > 3)) ** 2, x)
    found = metrics.lognormal_crps(*np.array([[3.0], [2.0], [0.7]]))
    assert found == pytest.approx(integral, rel=1e-3)


X = np.linspace(0, 1, 40)


def fin(p):
    """Heat lost along a fin, which is smooth in the Biot number at zero."""
    root = np.sqrt(abs(p[:, :1]))
    return (1 + p[:, 1:]) * np.cosh(root * (1 - X)) / np.cosh(root)


def five_decades(count, seed):
    u = qmc.LatinHypercube(2, seed=seed).random(count)
    return np.column_stack([10 ** (5 * u[:, 0] - 2), u[:, 1]])


@pytest.mark.parametrize(("sign", "unit"), [(1, 1), (-1, 1e-30)])
def test_a_field_smooth_at_zero_does_better_than_on_the_parameters_logarithm(sign, unit):
    p, new = five_decades(60, 0), five_decades(200, 1)
    new = new[((p.min(0) < new) & (new < p.max(0))).all(1)]
    values = np.stack([unit * fin(p), np.ones((60, 40))], -1)
    ours = Surrogate("gp").fit(p * [sign, 1], X, values)
    logs, new_logs = (np.column_stack([np.log(x[:, 0]), x[:, 1]]) for x in (p, new))
    by_hand = Surrogate("gp").fit(logs, X, fin(p)).predict(new_logs).mean
    error = ours.predict(new * [sign, 1]).mean[..., 0] / unit - fin(new)
    assert metrics.rms(error) < 0.7 * metrics.rms(by_hand - fin(new))
    with pytest.warns(UserWarning, match="Outside the training range: p1"):
        ours.predict([[sign * 1e-3, 0.5]])


def test_a_feature_among_the_small_values_keeps_the_logarithm():
    def field(p):
        pocket = np.exp(-8 * (np.log10(p[:, :1]) + 1.3) ** 2)
        return fin(p) + 0.2 * pocket * X

    p, new = five_decades(60, 0), np.array([[0.05, 0.5]])
    error = Surrogate("gp").fit(p, X, field(p)).predict(new).mean - field(new)
    assert abs(error).max() < 0.01


def test_a_bad_run_does_not_hide_behind_a_knee():
    p, new = five_decades(40, 0), np.array([[0.05, 0.5], [3, 0.3], [80, 0.8]])
    values = fin(p)
    values[7] *= 3
    surrogate = Surrogate("gp").fit(p, X, values)
    assert "1 left out" in surrogate.summary()
    assert abs(surrogate.predict(new).mean - fin(new)).max() < 1e-3
