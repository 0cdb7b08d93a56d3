"""Spikes, bad runs and noise that belongs to a run, on closed forms."""

import numpy as np
import pytest
import waves

from cvae_gprr import Surrogate
from cvae_gprr.core import metrics
from cvae_gprr.core.scaling import FieldData
from cvae_gprr.fitting.bands.components import Misses, split
from cvae_gprr.fitting.bands.regression import fit_powers
from cvae_gprr.fitting.outliers import without_outliers
from cvae_gprr.problems import morlet
from scripts.bench import troubles


def left_out(parameters, points, values):
    parameters = (parameters - parameters.mean(0)) / parameters.std(0)
    found = without_outliers(FieldData(parameters, points, values))[1]
    runs = [int(np.flatnonzero((parameters == row).all(1))[0]) for row in found.runs]
    return runs, found.spike_values


@pytest.mark.parametrize("seed", [3, 4])
@pytest.mark.parametrize("name", troubles.NAMES)
def test_bad_runs_are_found_and_fronts_and_peaks_are_not(name, seed):
    runs, spikes = left_out(*troubles.make(name, seed)[:3])
    assert runs == (troubles.BAD_RUNS if "bad" in name else [])
    assert (len(spikes) > 0) == (name == "spikes")


@pytest.mark.parametrize("name", ["clean", "white", "decades", "waves"])
def test_runs_that_stopped_early_are_not_bad(name):
    case = troubles.make(name, 3)
    case.values[[4, 30], len(case.coordinates) // 2 :] = np.nan
    assert left_out(*case[:3])[0] == []


@pytest.mark.parametrize("seed", [1, 3])
def test_the_spikes_found_are_those_put_in(seed):
    """On seed 1, five spikes have others close by in most of their nearest runs."""
    white, spiked = troubles.make("white", seed), troubles.make("spikes", seed)
    runs, found = left_out(*spiked[:3])
    assert runs == []
    assert set(found) == set(spiked.values[spiked.values != white.values])


@pytest.mark.parametrize("noise", [0, 0.01])
def test_no_wavelet_is_called_bad(noise):
    rng = np.random.default_rng(0)
    parameters = morlet.draw(rng, 300)
    values = morlet.solve(parameters, nodes=501) + noise * rng.standard_normal((300, 501))
    runs, spikes = left_out(parameters, morlet.times(501)[:, None], values)
    assert (runs, len(spikes)) == ([], 0)


@pytest.mark.parametrize("factor", [0, 1e12, 1e200])
def test_a_bad_run_is_named_and_costs_nothing(factor):
    parameters, points, values = waves.snapshots(30, noise=0.01)
    values[7] *= factor
    values[3, 11] += 9
    Surrogate("gpr_rom").fit(parameters, points, values, parameter_names=["a", "b"]).save("m.h5")
    surrogate = Surrogate.load("m.h5")
    assert (
        f"1 left out, which the others contradict: a={parameters[7, 0]:.6g}" in surrogate.summary()
    )
    assert (
        f"1 left out, from 1 runs: {values[3, 11]:.4g} at x={points[11, 0]:.6g}"
        in surrogate.summary()
    )
    mean = surrogate.predict(waves.NEW).mean
    assert metrics.relative_error(mean, waves.wave(waves.NEW, points)) < 0.01


@pytest.mark.parametrize("options", [{"robust": False}, {"recipe": "smoke"}])
def test_outliers_can_be_kept(options):
    parameters, points, values = waves.snapshots(30, noise=0.01)
    values[7] *= 30
    surrogate = Surrogate("gpr_rom", n_pod=3, **options).fit(parameters, points, values)
    assert "left out" not in surrogate.summary()
    assert abs(surrogate.predict(parameters[7]).mean).max() > abs(values[:7]).max()


def test_a_runs_offset_is_noise_and_draws_share_it():
    rng = np.random.default_rng(0)
    parameters, points, values = waves.snapshots(160, 40, 0.05)
    surrogate = Surrogate("gp").fit(
        parameters, points, values + 0.1 * rng.standard_normal((160, 1))
    )
    prediction = surrogate.predict(waves.NEW)
    noise = metrics.noise_level(prediction.std, prediction.field_std)
    assert noise == pytest.approx(np.hypot(0.05, 0.1), rel=0.15)
    assert metrics.rms(prediction.field_std) < 0.4 * noise
    draws = surrogate.sample([0.5, 0.5], draws=2000, noise=True)[:, 0]
    assert np.corrcoef(draws[:, 5], draws[:, 30])[0, 1] == pytest.approx(0.8, abs=0.1)


def test_repeats_reveal_the_scatter_of_specimens_where_the_rough_gp_fails():
    rng, points = np.random.default_rng(0), np.linspace(0, 1, 30)[:, None]
    runs = np.repeat(np.arange(6), 40)
    scatter = 0.2 * rng.standard_normal((len(runs), 1)) * np.ones(len(points))
    error = np.array([0.1, -0.1] * 3)[runs, None]
    data = FieldData(runs[:, None], points, scatter)
    model, rough = Misses(scatter + error, scatter), Misses(scatter + 1, scatter + 1)
    parts = split(data, runs, model, rough, ceiling=0)
    assert (parts.run, parts.white) == pytest.approx((0.2**2, 0), rel=0.2)
    assert parts.field == pytest.approx(0.1**2, abs=0.007)
    assert split(data, np.arange(len(runs)), model, rough, ceiling=0).run == 0


def test_on_clean_data_the_printed_coverage_holds_and_a_hole_widens_the_bands():
    case = troubles.make("clean", 3)
    kept = np.linalg.norm(case.parameters - 0.5, axis=1) > 0.35
    surrogate = Surrogate("gp").fit(case.parameters[kept], case.coordinates, case.values[kept])
    printed = float(surrogate.summary().split("coverage")[1].split("%")[0]) / 100
    prediction = surrogate.predict(case.new)
    for band in (prediction.std, prediction.field_std):
        assert metrics.coverage(case.truth - prediction.mean, band) == pytest.approx(
            printed, abs=0.05
        )
    inside, on_a_run = surrogate.predict([[0.5] * 3, case.parameters[kept][0]]).field_std.mean(1)
    assert inside > 3 * on_a_run


@pytest.mark.parametrize("limit", [4.0, np.inf])
def test_the_variance_model_finds_its_power_and_where_it_levels_off(limit):
    rng = np.random.default_rng(0)
    covariate = rng.uniform(-10, 10, (400, 50))
    errors = rng.laplace(scale=np.exp(np.minimum(1.5 * covariate, limit) / 2))
    (slope,), found = fit_powers(errors, [covariate], [0.7], largest=np.exp(10))
    assert slope == pytest.approx(1.5, abs=0.03)
    assert min(found, 15) == pytest.approx(min(limit, 15), abs=0.3)
