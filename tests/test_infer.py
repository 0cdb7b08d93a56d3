from dataclasses import dataclass, replace
from pathlib import Path

import meshio
import numpy as np
import pandas as pd
import pytest
import waves
from exact import exact
from scipy import stats

from cvae_gprr import ExtrapolationWarning, InputError, Surrogate, read
from cvae_gprr.analysis.infer import prepare, sampler
from cvae_gprr.analysis.infer.check import _Fit, check
from cvae_gprr.analysis.infer.sampler import _clusters
from cvae_gprr.analysis.infer.tilt import tilt_of
from cvae_gprr.analysis.space import Range, Space, space_of
from cvae_gprr.fitting.region import fit_region
from cvae_gprr.io.reading.sensors import measurements

STORED = Path(__file__).parent / "data"
X = np.linspace(0, 1, 20)
SHAPES = np.array([np.sin(3 * X), X**2])
WHITE, OFFSET = 0.02, 0.04


@dataclass
class NoError:
    points = patterns = np.ones((1, 1))

    tolerated = variation = 0.0

    def at(self, model, sites):
        return lambda x: tuple(np.zeros((2, len(x), len(sites.coordinates))))


def formula(function, **ranges):
    return exact(function, ranges, X, NoError())


def line(p, x):
    return p[:, :1] + p[:, 1:] * x[0]


def drifting(cases, rng):
    offsets = OFFSET * rng.standard_normal((len(cases), 1))
    return cases @ SHAPES + offsets + WHITE * rng.standard_normal((len(cases), len(X)))


@pytest.fixture(scope="module")
def linear():
    rng = np.random.default_rng(0)
    cases = rng.random((80, 2))
    return Surrogate("gp").fit(cases, X, drifting(cases, rng))


@pytest.fixture(scope="module")
def metals(tmp_path_factory):
    """Two fields without noise, and a word."""
    cases, points, u = waves.snapshots(30, 12)
    runs = waves.long_table(cases, points, u).assign(metal=np.repeat(["tin", "zinc"] * 15, 12))
    runs["v"] = runs.b * runs.x + (runs.metal == "zinc") * runs.x**2
    path = tmp_path_factory.mktemp("metals") / "m.h5"
    roles = {"parameters": ["a", "b", "metal"], "coordinates": "x", "values": ["u", "v"]}
    Surrogate("gpr_rom").fit(runs, **roles).save(path)
    return path


def test_the_posterior_of_a_linear_model_is_the_closed_form():
    design = np.column_stack([np.ones_like(X), X])
    readings = design @ [0.4, 0.6] + 0.05 * np.random.default_rng(0).standard_normal(len(X))
    covariance = 0.05**2 * np.linalg.inv(design.T @ design)
    mean, std = np.linalg.lstsq(design, readings)[0], np.sqrt(covariance.diagonal())
    posterior = formula(line, a=(0, 1), b=(0, 1)).infer(readings, noise=0.05)
    np.testing.assert_allclose((posterior.samples.mean() - mean) / std, 0, atol=0.12)
    np.testing.assert_allclose(posterior.samples.cov(), covariance, rtol=0.15)
    field = posterior.predict()
    spread = np.sqrt(np.sum(design @ covariance * design, 1))
    np.testing.assert_allclose(field.mean[0], design @ mean, atol=0.2 * spread.min())
    np.testing.assert_allclose(field.field_std[0], spread, rtol=0.15)
    np.testing.assert_allclose(field.std[0], np.hypot(spread, 0.05), rtol=0.03)


def test_a_fitted_model_learns_that_a_run_shares_its_offset(linear):
    """Least squares would be off by the offset, and more than twice too sure of the first slope."""
    readings = drifting(np.array([[0.4, 0.6]]), np.random.default_rng(1))[0] + OFFSET
    precision = np.linalg.inv(WHITE**2 * np.eye(len(X)) + OFFSET**2)
    covariance = np.linalg.inv(SHAPES @ precision @ SHAPES.T)
    mean, std = covariance @ SHAPES @ precision @ readings, np.sqrt(covariance.diagonal())
    posterior = linear.infer(readings)
    np.testing.assert_allclose((posterior.samples.mean() - mean) / std, 0, atol=0.6)
    np.testing.assert_allclose(posterior.samples.std(), std, rtol=0.3)
    assert "On 80 held-out runs" in posterior.summary()
    assert "Warning" not in posterior.summary()
    pd.testing.assert_frame_equal(linear.infer(readings).samples, posterior.samples)


def test_the_check_widens_a_likelihood_that_is_too_narrow(linear):
    model, space = linear._model, space_of(linear._model)
    setup = prepare(model, space, measurements(model, X, None, {}))
    found = setup.sensors[0].discrepancy
    vars(found)["settings"] = found.settings._replace(scale=found.settings.scale / 9, freedom=1e6)
    narrow = check(setup.sensors, setup.prior)
    assert setup.check.widening < 1.3
    assert narrow.coverage == pytest.approx(2 * stats.norm.cdf(1.96 / 3) - 1, abs=0.1)
    assert narrow.widening == pytest.approx(3, rel=0.2)


def test_an_error_in_the_best_determined_direction_fails_the_joint_check():
    """The readings fix a + b a hundred times better than a - b, but err five times too much."""
    slopes = np.zeros((2, 20))
    slopes[:, :2] = [[1e4, 1e2], [1e4, -1e2]]
    residuals = np.random.default_rng(0).standard_normal((500, 20)) * np.r_[5, np.ones(19)]
    misses = [np.hstack(_Fit.of(np.vstack([r, slopes]), 1e6).misses(1)) for r in residuals]
    *alone, joint = np.quantile(misses, 0.95, axis=0)
    np.testing.assert_allclose(alone, 1, atol=0.12)
    assert joint == pytest.approx(np.sqrt((5**2 * 1.96**2 + 1) / stats.chi2.isf(0.05, 2)), rel=0.12)


def test_modes_get_their_weights():
    """The peak at -0.25 is twice as steep as the one at 0.5, and so has half its mass."""
    folded = formula(
        lambda p, x: np.maximum(p[:, :1], -2 * p[:, :1]) + p[:, 1:] * x[0], a=(-1, 1), b=(0, 1)
    )
    posterior = folded.infer(0.5 + 0.3 * X, noise=0.002)
    assert (posterior.samples.a > 0).mean() == pytest.approx(2 / 3, abs=0.05)
    assert abs(np.maximum(posterior.samples.a, -2 * posterior.samples.a) - 0.5).max() < 0.005
    assert "2 separate sets" in posterior.summary()
    assert "Mode 2, with probability 3" in posterior.summary()


def test_a_curved_ridge_is_followed_or_else_reported(monkeypatch):
    ring = formula(lambda p, x: np.hypot(p[:, :1], p[:, 1:]) + 0 * x[0], a=(0, 1), b=(0, 1))
    posterior = ring.infer([0.9], [0.5], noise=0.01)
    angles = np.arctan2(posterior.samples.b, posterior.samples.a) / (np.pi / 2)
    assert stats.kstest(angles, "uniform").statistic < 0.08
    assert "not converged" not in posterior.summary()
    monkeypatch.setattr(sampler, "STAGES", 1)
    assert "not converged" in ring.infer([0.9], [0.5], noise=1e-4).summary()


def test_what_the_readings_cannot_say_is_named():
    surrogate = formula(line, a=(0, 1), b=(0, 1))
    loose = surrogate.infer([0.5], [0], noise=0.01)
    assert "do not determine b." in loose.summary()
    assert stats.kstest(loose.samples.b, "uniform").statistic < 0.06
    pressed = surrogate.infer(0.52 + 0.3 * X, bounds={"a": (0, 0.5)}, noise=0.05)
    assert "a presses on its upper bound, 0.5" in pressed.summary()
    assert pressed.samples.a.max() <= 0.5
    assert "No parameters explain" not in pressed.summary()
    assert "No parameters explain" in surrogate.infer(np.sin(9 * X), noise=0.05).summary()
    held = surrogate.infer([0.8], [1], fixed={"a": 0.5}, noise=0.01).samples
    assert set(held.a) == {0.5}
    assert held.b.mean() == pytest.approx(0.3, abs=0.003)
    with pytest.warns(ExtrapolationWarning, match="x "):
        surrogate.infer([0.8], [2], noise=0.01)


def test_readings_correct_what_no_parameter_explains(metals):
    """With both numbers known, all that the readings can mend is the surrogate's own error."""
    surrogate, x = Surrogate.load(metals), np.linspace(0, 1, 12)
    errors = []
    for a, b in waves.NEW[:3]:
        truth = waves.wave(np.array([[a, b]]), x[:, None])
        posterior = surrogate.infer({"u": truth[0, 2::3]}, x[2::3], {"a": a, "b": b})
        fields = posterior.predict().mean, surrogate.predict([a, b, "tin"]).mean
        errors.append([np.linalg.norm(field[..., 0] - truth) for field in fields])
    corrected, plain = np.sum(errors, 0)
    assert corrected < 0.5 * plain


def test_the_command_with_words_and_a_sensor_for_each_field(cli, metals):
    x = np.array([0.2, 0.5, 0.8, 1.0])
    u = waves.wave(np.array([[0.6, 0.4]]), x[:, None])[0]
    pd.DataFrame({"X": x, "u": u, "v": [np.nan, np.nan, -999, 1.4]}).to_csv("r.csv", index=False)
    printed = cli("infer", metals, "r.csv --missing -999 --noise 0.01 --field f.csv")
    draws, field = pd.read_csv("posterior.csv"), pd.read_csv("f.csv")
    assert "From 5 readings" in printed
    assert "zinc 100%" in printed
    assert set(draws.metal) == {"zinc"}
    np.testing.assert_allclose(draws[["a", "b"]].mean(), [0.6, 0.4], atol=0.02)
    np.testing.assert_allclose(field.v, 0.4 * field.x + field.x**2, atol=0.03)
    assert list(field) == ["x", "u", "u_std", "u_field_std", "v", "v_std", "v_field_std"]
    assert Path("posterior.png").read_bytes().startswith(b"\x89PNG")


def test_every_layout_gives_the_same_readings(metals):
    model, x, u = Surrogate.load(metals)._model, [0.25, 0.5, 1.0], [0.1, 0.2, 0.3]
    frame = pd.DataFrame({"x": x, "u": u})
    frame.to_csv("long.csv", index=False)
    frame.to_excel("long.xlsx", index=False)
    frame[["x"]].to_csv("x.csv", index=False)
    frame[["u"]].to_csv("u.csv", index=False)
    np.savez("r.npz", x=x, u=u)
    np.save("both.npy", np.column_stack([u, np.full(3, np.nan)]))
    Path("german.csv").write_text("x;u (K)\n0,25;0,1\n0,5;0,2\n1;0,3\n")
    Path("wide.csv").write_text("u(0.25),u(0.5),u(1)\n0.1,0.2,0.3\n")
    Path("bare.txt").write_text("0.25 0.1\n0.5 0.2\n1 0.3\n")
    for values, coordinates, options in [
        *((one, None, {}) for one in ("long.csv", "long.xlsx", "r.npz", "german.csv", "wide.csv")),
        *((one, None, {}) for one in (frame, {"x": x, "u": u}, frame.set_index("x").to_xarray())),
        ("bare.txt", None, {"columns": "x,u"}),
        (Path("u.csv"), "x.csv", {}),
        ("both.npy", x, {}),
        ({"u": u}, x, {}),
        (frame[["u"]], frame.x, {}),
        (frame.u, frame.x, {}),
        (frame, x, {}),
        (read(frame.assign(k=1), parameters="k", coordinates="x", values="u"), None, {}),
    ]:
        found = measurements(model, values, coordinates, options)
        np.testing.assert_array_equal(found.points[:, 0], x, str(values))
        np.testing.assert_array_equal(found.values.T, [u, [np.nan] * 3], str(values))
    pd.DataFrame({"v": np.arange(12)}).to_csv("v.csv", index=False)
    found = measurements(model, "v.csv", None, {})
    np.testing.assert_array_equal(found.points, model.points)
    np.testing.assert_array_equal(found.values[:, 1], np.arange(12))
    assert measurements(model, np.array([1 + 2j]), [0.5], {}).values.tolist() == [[1, 2]]


def test_bad_input_is_refused(refused, metals):
    Path("r.csv").write_text("x,u\n0.5,0.1\n")
    Path("two.csv").write_text("a,x,u\n0.1,0.5,0.1\n0.2,0.5,0.3\n")
    Path("other.csv").write_text("x,w\n0.5,0.1\n")
    for arguments, message in [
        ("two.csv", "holds 2 runs"),
        ("other.csv", "no column 'u'"),
        ("r.csv --fixed metal=gold", "has not seen metal=gold"),
        ("r.csv --fixed a", "such as k=2"),
        ("r.csv --fixed a=0.5 --bounds a=0:1", "both fixed and bounded"),
        ("r.csv --bounds a=1:0", "lower first"),
        ("r.csv --noise -1", "noise must be"),
        ("r.csv --noise w=1", "no field 'w'"),
        ("r.csv -o r.csv", "already in use"),
        ("r.csv -o out.png", "must end in .csv"),
    ]:
        assert message in refused("infer", metals, arguments)
    surrogate = Surrogate.load(metals)
    for values, message in [
        ([1, 2, 3], "has shape"),
        ({"u": [1, 2]}, "2 values for 1 "),
        ({"u": [np.nan]}, "no readings"),
        ({"u": [np.inf]}, "not a finite number"),
    ]:
        with pytest.raises(InputError, match=message):
            surrogate.infer(values, [0.5])


def test_scalar_outputs():
    cases = np.random.default_rng(0).random((20, 2))
    outputs = {"drag": cases.sum(1), "lift": cases[:, 0] - cases[:, 1] ** 2}
    surrogate = Surrogate("gpr_rom").fit(cases, None, outputs)
    Path("r.csv").write_text("lift,drag\n0.05,0.8\n")
    posterior = surrogate.infer("r.csv", noise=0.01)
    np.testing.assert_allclose(posterior.samples.mean(), [0.3, 0.5], atol=0.01)
    np.testing.assert_allclose(posterior.predict().mean, [[[0.8, 0.05]]], atol=0.005)
    for values in ([0.8, 0.05], {"lift": 0.05, "drag": 0.8}):
        assert measurements(surrogate._model, values, None, {}).values.tolist() == [[0.8, 0.05]]


@pytest.mark.parametrize("name", ["twin", "paper-basis"])
def test_version_1_models_answer_and_ask_for_a_refit(name):
    surrogate = Surrogate.load(STORED / f"v1-{name}.h5")
    posterior = surrogate.infer(surrogate.predict([0.5, 0.5]).mean)
    assert (abs(posterior.samples.mean() - 0.5) < 2 * posterior.samples.std()).all()
    assert "Refit" in posterior.summary()
    assert np.isfinite(posterior.predict().field_std).all()


def test_readings_on_a_mesh_and_the_field_back_on_it(cli):
    surrogate = Surrogate.load(model := STORED / "v1-mesh.h5")
    cli("infer", model, surrogate.predict_to("r.vtu", [0.5, 0.5]), "--field f.vtu")
    given, found = (
        meshio.read(f"{stem}.vtu").point_data[surrogate.field_names[0]] for stem in "rf"
    )
    assert abs(found - given).max() < 0.1 * np.ptp(given)


def within(runs, function):
    """A formula whose runs were these, of parameters a, b and so on."""
    names = list("abcdefgh"[: runs.shape[1]])
    ranges = zip(runs.min(0), runs.max(0), strict=True)
    surrogate = formula(function, **dict(zip(names, ranges, strict=True)))
    region = fit_region(runs, runs[:0], runs[:0], names, {})
    surrogate._fitted = replace(surrogate._fitted, region=region)
    return surrogate


def first(p, x):
    return p[:, :1] + 0 * x[0]


def test_the_prior_of_a_mixture_is_uniform_on_its_simplex():
    runs = np.vstack([np.eye(3), np.random.default_rng(0).dirichlet([1, 1, 1], 30)])
    surrogate = within(runs, first)
    draws = surrogate.infer([0.3], [0.5], noise=1e3).samples
    np.testing.assert_allclose(draws.sum(axis=1), 1, atol=1e-9)
    assert max(stats.kstest(draws[name], "beta", (1, 2)).statistic for name in "abc") < 0.07
    # Along a ridge, one sample is worth about 200 independent draws.
    ridge = [surrogate.infer([0.3], [0.5], noise=0.002, seed=i).samples.b for i in range(4)]
    assert stats.kstest(np.hstack(ridge), "uniform", (0, 0.7)).statistic < 0.055
    draws = surrogate.infer([0.3], [0.5], fixed={"c": 0.5}, noise=0.002).samples
    assert draws.b.mean() == pytest.approx(0.2, abs=0.001)
    with pytest.warns(ExtrapolationWarning, match="bounds leave the region.* was 1 in every run"):
        draws = surrogate.infer([0.3], [0.5], fixed={"b": 0.6, "c": 0.6}, noise=0.002).samples
    assert draws.a.mean() == pytest.approx(0.3, abs=0.001)


def test_a_derived_parameter_follows_and_a_loose_tie_keeps_its_scatter():
    rng = np.random.default_rng(0)
    a, b = rng.uniform(1, 4, (2, 60))
    draws = within(np.c_[a, b, a / b], first).infer([2], [0.5], noise=0.01).samples
    np.testing.assert_allclose(draws.c, draws.a / draws.b, rtol=1e-8)
    assert draws.a.std() == pytest.approx(0.01, rel=0.15)
    loose = within(np.c_[a, a + rng.uniform(-0.1, 0.1, 60)], line)
    draws = loose.infer(2 + 2.07 * X, noise=0.005).samples
    np.testing.assert_allclose(draws.mean(), [2, 2.07], atol=0.001)


def test_the_prior_keeps_an_ordering_and_says_when_the_readings_do_not():
    runs = np.sort(np.random.default_rng(0).random((300, 3)), axis=1)
    posterior = within(runs, first).infer([0.4], [0.5], noise=0.002)
    draws = posterior.samples
    assert (draws.a <= draws.b).all()
    assert (draws.b <= draws.c).all()
    np.testing.assert_allclose(draws.mean(), [0.4, 0.6, 0.8], atol=0.02)
    assert "beyond it, where" not in posterior.summary()
    summary = within(runs[:, :2], line).infer(0.6 + 0.5 * X, noise=0.02).summary()
    assert "fit better beyond it, where the true values may lie. a was at most b" in summary


def test_a_posterior_among_runs_that_were_left_out_says_so():
    def field(p):
        return (1 + p[:, :1]) * np.sin(3 * X + p[:, 1:]) + 2 * (p[:, :1] > 0.9) * np.cos(5 * X)

    rng = np.random.default_rng(1)
    runs = rng.random((60, 2))
    surrogate = Surrogate("gp").fit(runs, X, field(runs) + 0.01 * rng.standard_normal((60, 20)))
    near, far = (surrogate.infer(field(np.array([[a, 0.5]]))[0]).summary() for a in (0.4, 0.899))
    assert "left out" not in near
    assert "left out" in far


@pytest.mark.parametrize(
    ("curve", "reading", "slope"),
    [(lambda d: 1 / (1 + np.exp(15 - 3 * d)), 0.5, 0.75), (lambda d: (d - 4).clip(0, 2), 1, 1)],
)
def test_a_response_with_plateaus(curve, reading, slope):
    dose = np.linspace(0, 10, 25)
    surrogate = Surrogate("gp").fit({"dose": dose}, None, {"signal": curve(dose)})
    draws = surrogate.infer({"signal": reading}, noise=0.01).samples.dose
    assert draws.between(4.8, 5.2).mean() > 0.9
    assert draws.std() > 0.8 * 0.01 / slope
    flat = surrogate.infer({"signal": 0}, noise=0.01).samples.dose
    assert flat.quantile(0.1) < 1 < 2.5 < flat.quantile(0.9) < 4.2


def arrhenius(temperature, energy):
    return 1e9 * np.exp(-energy / 8.314e-3 / temperature)


@pytest.mark.parametrize("scale", ["linear", "log"])
def test_a_rate_over_decades_gives_its_temperature(scale):
    unit = stats.qmc.LatinHypercube(2, seed=0).random(40)
    runs = {"T": 300 + 500 * unit[:, 0], "Ea": 60 + 40 * unit[:, 1]}
    surrogate = Surrogate("gp", scale=scale).fit(runs, None, {"k": arrhenius(*runs.values())})
    draws = surrogate.infer({"k": arrhenius(720, 80)}, fixed={"Ea": 80}).samples["T"]
    assert draws.between(705, 735).mean() > 0.8


@pytest.fixture(scope="module")
def decay():
    """From about 10 down to 1e-6, on its logarithm."""
    runs = stats.qmc.scale(stats.qmc.Sobol(2, rng=0).random(32), [5, 8], [15, 16])
    values = runs[:, :1] * np.exp(-runs[:, 1:] * X)
    values *= np.exp(0.01 * np.random.default_rng(0).standard_normal(values.shape))
    return Surrogate("gp", scale="log").fit(runs, X, values)


def test_the_smallest_readings_of_a_logarithmic_field_count_in_full(decay):
    truth = 10 * np.exp(-12 * X)
    posterior = decay.infer(truth[10:], X[10:])
    design = np.c_[np.ones(10) / 10, -X[10:]]
    std = 0.01 * np.sqrt(np.linalg.inv(design.T @ design).diagonal())
    np.testing.assert_allclose((posterior.samples.mean() - [10, 12]) / std, 0, atol=0.5)
    np.testing.assert_allclose(posterior.samples.std(), std, rtol=0.4)
    field = posterior.predict()
    low, high = field.interval(noise=False)
    assert np.all(field.logarithmic)
    assert ((0.9 * truth < low) & (low < truth) & (truth < high) & (high < 1.1 * truth)).all()


def test_noise_is_in_the_units_of_a_logarithmic_field_and_may_make_readings_negative(decay):
    truth = 10 * np.exp(-12 * X)
    readings = truth + 0.2 * np.random.default_rng(0).standard_normal(len(X))
    assert (readings < 0).sum() > 3
    posterior = decay.infer(readings, noise=0.2)
    a, b = np.meshgrid(np.linspace(8, 12, 200), np.linspace(9, 15, 200))
    means = a[..., None] * np.exp(-b[..., None] * X)
    squares = (readings - means) ** 2 / (0.2**2 + (0.01 * truth) ** 2)
    weights = np.exp(-squares.sum(2) / 2).ravel()
    grid = np.stack([a.ravel(), b.ravel()])
    mean, std = np.average(grid, 1, weights), np.sqrt(np.cov(grid, aweights=weights).diagonal())
    np.testing.assert_allclose((posterior.samples.mean() - mean) / std, 0, atol=0.25)
    np.testing.assert_allclose(posterior.samples.std(), std, rtol=0.25)
    assert "Warning" not in posterior.summary()
    field = posterior.predict()
    assert (field.interval()[0] > 0).all()
    np.testing.assert_allclose(field.std[0, 10:], 0.2, rtol=0.02)

    guessed = decay.infer(readings)
    assert "taken to have a noise of 0." in guessed.summary()
    np.testing.assert_allclose((guessed.samples.mean() - mean) / std, 0, atol=0.5)
    with pytest.raises(InputError, match="all zero"):
        decay.infer(np.zeros(len(X)))


def test_the_file_of_a_logarithmic_field_has_the_ends_of_its_bands(cli, decay):
    decay.save("decay.h5")
    np.savetxt("seen.csv", 10 * np.exp(-12 * X))
    cli("infer decay.h5 seen.csv --field field.csv")
    field = pd.read_csv("field.csv")
    np.testing.assert_allclose(field.u, 10 * np.exp(-12 * X), rtol=0.02)
    np.testing.assert_allclose(field.u_low * field.u_high, field.u**2, rtol=1e-6)
    np.testing.assert_allclose(field.u_high / field.u, 1.02, atol=0.008)


def test_a_mode_of_copies_is_one_cluster():
    rng = np.random.default_rng(0)
    positions = np.vstack([np.full((256, 2), 16.0), rng.standard_normal((256, 2))])
    clusters = list(_clusters(positions, rng))
    assert sorted(np.concatenate(clusters)) == list(range(512))
    assert list(range(256)) in [sorted(rows) for rows in clusters]


def test_the_prior_crowds_as_drawn_runs_do_and_leaves_levels_alone():
    """With b drawn below a, the runs' density is 1 / a."""
    a, share, level = np.random.default_rng(0).random((3, 400))
    runs = np.column_stack([a, a * share, level > 0.5])
    region = fit_region(runs, np.array([]), np.array([]), [*"abc"], {})
    tilt = tilt_of(Space([Range(name, 0, 1) for name in "abc"]), region)
    logs = tilt(np.array([[0.2, 0.1, 0.5], [0.8, 0.4, 0.5], [0.8, 0.4, 0]]))
    assert logs[0] - logs[1] == pytest.approx(np.log(4), abs=0.4)
    assert logs[2] == logs[1]
