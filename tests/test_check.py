"""The check that a fit prints: it can say no, it knows its own doubt, and it respects groups."""

from pathlib import Path

import numpy as np
import pytest
import waves

from cvae_gprr import InputError, Surrogate
from cvae_gprr.core import metrics
from cvae_gprr.core.snapshots import from_arrays
from cvae_gprr.fitting import scores
from cvae_gprr.fitting.bands import calibration
from cvae_gprr.fitting.lots import lots
from cvae_gprr.fitting.stacking import stack
from scripts.bench import quick_cases

pytestmark = pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")


def fitted(runs, **options):
    return Surrogate("gp").fit(runs.parameters, runs.coordinates, runs.values[..., 0], **options)


def printed(surrogate):
    return surrogate._model.fields["u"].summary.held_out


@pytest.mark.parametrize("name", quick_cases.POOR)
def test_the_summary_and_the_page_call_a_hopeless_model_poor(name):
    surrogate = fitted(quick_cases.MADE_UP[name](np.random.default_rng(5)).train)
    surrogate.report("m.html")
    for text in (surrogate.summary(), Path("m.html").read_text("utf-8")):
        assert "the model of u is poor" in text
        assert "parameter that is missing" in text


def test_a_hidden_parameter_of_a_scalar_does_not_pass_for_white_noise():
    p = np.random.default_rng(0).random((60, 2))
    assert "is poor" in Surrogate("gp").fit(p[:, 0], None, p[:, 0] + 2 * p[:, 1]).summary()


def test_much_white_noise_does_not_make_a_good_model_poor():
    assert "Warning" not in Surrogate("gp").fit(*waves.snapshots(40, 200, noise=0.6)).summary()


def test_six_runs_are_too_few_to_tell():
    p, x = np.linspace(1, 2, 6), np.linspace(0, 1, 20)
    assert (
        "6 different runs are too few to tell"
        in Surrogate("gp").fit(p, x, np.outer(p, x)).summary()
    )


def test_with_groups_the_check_and_the_bands_are_for_a_new_group():
    case = quick_cases.lots(np.random.default_rng(5))
    new = case.test.parameters, case.test.coordinates, case.test.values[..., 0]
    blind, grouped = fitted(case.train), fitted(case.train, groups=case.train.groups)
    flattered, fair = (one.evaluate(*new).loc["u"] for one in (blind, grouped))
    assert flattered.error > 3 * printed(blind).error
    assert "seem to come in 10 groups, each with its own p1, p2" in blind.summary()
    low, high = printed(grouped).error_range
    assert low < fair.error < high
    assert fair.coverage > 0.85
    assert "seem to come" not in grouped.summary()
    # Even at the very parameters of a known lot, a new lot has an effect of its own.
    at_known, at_new = (grouped.predict(p).std.mean() for p in (case.train.parameters, new[0]))
    assert at_known > 0.5 * at_new


def test_two_groups_are_refused():
    with pytest.raises(InputError, match="at least 3 of them"):
        Surrogate("gp").fit(*waves.snapshots(12), groups=np.arange(12) % 2)


@pytest.mark.parametrize(
    ("levels", "found"),
    [
        ([0.2137, 0.3391, 0.5872, 0.6015, 0.9443], True),
        (np.linspace(0, 1, 7), False),
        (np.geomspace(1, 30, 6), False),
        ([20, 100, 150, 200, 250, 300], False),
    ],
)
def test_measured_levels_are_lots_and_those_of_a_design_are_not(levels, found):
    table = np.array([(a, b) for a in levels for b in range(4)], dtype=float)
    runs = from_arrays(table, [0.0], np.ones((len(table), 1)))
    assert lots(runs) == ({"parameters": ["p1"], "count": 5} if found else None)


def test_a_run_has_no_say_in_the_weights_that_predict_it():
    rng = np.random.default_rng(0)
    values = np.zeros((20, 30))
    rivals = {name: rng.standard_normal(values.shape) for name in "ab"}
    before = stack(values, rivals, left_out=[3, 4])
    rivals["a"][3:5] = 0
    assert stack(values, rivals, left_out=[3, 4]) == before != stack(values, rivals)


def test_bands_that_do_not_hold_are_printed_as_they_are(monkeypatch):
    """No step after the bands scales the printed coverage back to 95 %."""
    fit = calibration.fit_variances

    def halved(*arguments):
        found = fit(*arguments)
        for part in (found.field, found.noise):
            part.offset, part.most = part.offset - np.log(4), part.most - np.log(4)
        return found

    monkeypatch.setattr(calibration, "fit_variances", halved)
    surrogate = Surrogate("gp").fit(*waves.snapshots(40, 60, noise=0.1))
    assert printed(surrogate).coverage == pytest.approx(0.67, abs=0.05)
    surrogate.report("m.html")
    assert "No, they are too narrow" in Path("m.html").read_text("utf-8")


def test_the_printed_ranges_hold_as_often_as_they_say():
    rng, held = np.random.default_rng(0), []
    for _ in range(300):
        shares, errors = rng.beta(4, 0.25, 36), rng.lognormal(0, 0.7, 30)
        inside = rng.binomial(50, shares)
        low, high = scores._share_range(inside[:30], np.full(30, 50), 6)
        least, most = scores._mean_range(errors, np.arange(30))
        held.append([low <= inside[30:].mean() / 50 <= high, least < np.exp(0.7**2 / 2) < most])
        assert high - low < 0.5
    assert (np.mean(held, axis=0) > 0.9).all()


def test_a_run_near_zero_does_not_blow_up_the_relative_error():
    rng = np.random.default_rng(0)
    p = np.r_[np.linspace(-1, 1, 30), 0]
    surrogate = Surrogate("gp").fit(p, None, np.r_[p[:-1] + 0.01 * rng.standard_normal(30), 1e-9])
    assert printed(surrogate).error < 0.1
    missed, usual = abs(surrogate.predict([0.0]).mean.item()), metrics.rms(p)
    found = surrogate.evaluate([0.0], None, [1e-9]).error["u"]
    assert found == pytest.approx(missed / (0.03 * usual), rel=0.02)


def test_a_second_regime_is_named_and_warned_of():
    def field(p):
        return (1 + p[:, :1]) * np.sin(3 * x + p[:, 1:]) + 2 * (p[:, :1] > 0.9) * np.cos(5 * x)

    rng, x = np.random.default_rng(1), np.linspace(0, 1, 30)
    runs = rng.random((60, 2))
    surrogate = Surrogate("gp").fit(runs, x, field(runs) + 0.01 * rng.standard_normal((60, 30)))
    assert "these scores leave out 2 bad runs" in surrogate.summary()
    with pytest.warns(UserWarning, match="left out"):
        surrogate.predict([0.95, 0.5])
    usual = np.array([[0.5, 0.5]])
    assert metrics.rms(surrogate.predict(usual).mean - field(usual)) < 0.01
