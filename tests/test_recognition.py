import tracemalloc

import numpy as np
import pytest
import waves
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, ConstantKernel, WhiteKernel

from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.recognition import gp
from cvae_gprr.fitting.recognition.decomposition import decompose, noise_ceiling
from cvae_gprr.fitting.recognition.pod import pod


@settings(derandomize=True, deadline=None, database=None, max_examples=40)
@given(st.integers(4, 30), st.integers(3, 30), st.integers(0, 999))
def test_pod_is_the_truncated_svd(count, points, seed):
    snapshots = np.random.default_rng(seed).standard_normal((count, points))
    before, result = snapshots.copy(), pod(snapshots, rank=3)
    u, s, vt = np.linalg.svd(snapshots - snapshots.mean(0), full_matrices=False)
    np.testing.assert_allclose(
        result.coefficients @ result.modes, u[:, :3] * s[:3] @ vt[:3], atol=1e-8
    )
    np.testing.assert_allclose(result.modes @ result.modes.T, np.eye(3), atol=1e-12)
    np.testing.assert_array_equal(snapshots, before)


@pytest.mark.parametrize("tolerance", [0.3, 0.03, 0.003])
def test_the_tolerance_gives_the_least_sufficient_rank(tolerance):
    values = waves.snapshots()[2]

    def error(result):
        centred = values - result.mean
        return np.linalg.norm(centred - result.coefficients @ result.modes) / np.linalg.norm(
            centred
        )

    rank = len(pod(values, tolerance=tolerance).modes)
    assert error(pod(values, rank=rank)) <= tolerance < error(pod(values, rank=rank - 1))


def test_pod_forms_no_matrix_of_points_by_points():
    values = np.random.default_rng(0).random((10, 20_000))
    tracemalloc.start()
    pod(values, rank=3)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 5 * values.nbytes


@pytest.mark.parametrize("shape", [(60, 400), (400, 60), (200, 200)])
def test_rank_and_noise_are_found(shape):
    rng = np.random.default_rng(0)
    values = rng.standard_normal((shape[0], 5)) @ rng.standard_normal((5, shape[1]))
    data = FieldData(
        rng.random((shape[0], 1)),
        rng.random((shape[1], 1)),
        values + 0.3 * rng.standard_normal(shape),
    )
    result = decompose(data, rank=None, tolerance=None)
    assert len(result.pod.modes) == 5
    assert noise_ceiling(result, data) == pytest.approx(0.09, rel=0.06)


@pytest.mark.parametrize("shape", [(30, 12), (12, 30), (14, 14)])
def test_the_noise_of_a_small_matrix_is_not_understated(shape):
    data = FieldData(*waves.snapshots(*shape, noise=0.2))
    assert 0.03 < noise_ceiling(decompose(data, rank=None, tolerance=None), data) < 0.06


def test_gaps_are_filled_from_the_modes():
    parameters, points, values = waves.snapshots(60, 60)
    gappy = np.where(np.random.default_rng(0).random(values.shape) < 0.2, np.nan, values)
    filled = decompose(FieldData(parameters, points, gappy), rank=None, tolerance=None).matrix
    assert np.sqrt(np.mean((filled - values) ** 2)) < 0.01


def regression(count):
    rng = np.random.default_rng(0)
    x = rng.uniform(-2, 2, (count, 2))
    return x, 5 * np.sin(2 * x[:, 0]) * np.cos(x[:, 1]) + 0.1 * rng.standard_normal(count)


def reference(fitted, **options):
    scale = fitted.outputscales.item()
    kernel = ConstantKernel(scale) * RBF(fitted.lengthscales[0])
    return GaussianProcessRegressor(
        kernel + WhiteKernel(scale * fitted.noise_ratios.item()), alpha=0, **options
    )


@pytest.mark.parametrize(("count", "tolerance"), [(200, 1e-7), (900, 1e-7), (2100, 1e-3)])
def test_the_posterior_is_scikit_learns(count, tolerance):
    (x, y), new = regression(count), np.random.default_rng(1).uniform(-2, 2, (600, 2))
    fitted = gp.fit_gaussian_processes(x, y[:, None], sample=200)
    assert (len(fitted.centres) < count) == (count > gp.LARGEST_EXACT)
    mean, std = reference(fitted, optimizer=None).fit(x, y).predict(new, return_std=True)
    std = np.sqrt(std**2 - (fitted.outputscales * fitted.noise_ratios).item())
    np.testing.assert_allclose(fitted.mean(new)[:, 0], mean, atol=tolerance)
    np.testing.assert_allclose(fitted.std(new)[:, 0], std, atol=tolerance)


def test_the_hyperparameters_maximise_the_marginal_likelihood():
    x, y = regression(120)
    fitted = gp.fit_gaussian_processes(x, y[:, None])
    ours, polished = (reference(fitted, optimizer=o).fit(x, y) for o in (None, "fmin_l_bfgs_b"))
    assert ours.log_marginal_likelihood_value_ > polished.log_marginal_likelihood_value_ - 0.01


def test_left_out_deviations_match_a_refit():
    x, y = regression(40)
    fitted = gp.fit_gaussian_processes(x, y[:, None])
    std = reference(fitted, optimizer=None).fit(x[1:], y[1:]).predict(x[:1], return_std=True)[1]
    expected = std[0] ** 2 - (fitted.outputscales * fitted.noise_ratios).item()
    assert fitted.left_out_std()[0, 0].item() ** 2 == pytest.approx(expected)


def test_a_parameter_with_few_values_gets_a_long_lengthscale():
    rng = np.random.default_rng(0)
    x = np.column_stack([rng.uniform(-2, 2, 200), rng.integers(-1, 3, 200)])
    y = np.sin(15 * x[:, 0]) * (1 + 0.1 * x[:, 1]) + 0.01 * rng.standard_normal(200)
    assert gp.fit_gaussian_processes(x, y[:, None]).lengthscales[0, 1] > 2


@pytest.mark.parametrize("count", [2000, 2001])
def test_far_from_the_data_the_deviation_is_the_priors(count):
    x, y = regression(count)
    fitted = gp.condition(x, y[:, None], np.ones((1, 2)), np.array([1e-3]))
    assert fitted.std(x[:1] + 100).item() == pytest.approx(fitted.outputscales.item() ** 0.5)
