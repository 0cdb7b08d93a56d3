"""Runs that a curve or a field drives."""

import warnings
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import torch
from scipy import ndimage, signal
from scipy.interpolate import RegularGridInterpolator

from cvae_gprr import ExtrapolationWarning, InputError, Surrogate
from cvae_gprr.core.grid import Grid
from cvae_gprr.core.metrics import relative_error

T = np.linspace(0, 8, 81)
BRIEF = {"steps": 3, "width": 4, "depth": 1}


def shaken(count, seed):
    """An oscillator under white noise, by SciPy's solver."""
    rng = np.random.default_rng(seed)
    stiffness, loads = rng.uniform(8, 12, count), rng.standard_normal((count, len(T)))
    moves = [
        signal.lsim(([1], [1, 0.6, k]), u, T)[1] for k, u in zip(stiffness, loads, strict=True)
    ]
    return {"k": stiffness}, loads, np.array(moves)


def heated(count, seed, x=T / 8):
    """-u'' = q with ends at zero, for a smooth q."""
    sizes, waves = np.random.default_rng(seed).uniform(-1, 1, (count, 3)), np.arange(1, 4) * np.pi
    return sizes @ np.sin(np.outer(waves, x)), (sizes / waves**2) @ np.sin(np.outer(waves, T / 8))


@pytest.fixture(scope="module")
def oscillator():
    k, loads, moves = shaken(8, 0)
    return Surrogate(options=BRIEF).fit(k, T, moves, inputs={"load": loads})


@pytest.fixture(scope="module")
def rod():
    sources, values = heated(24, 0)
    return Surrogate("gp").fit(None, T / 8, values, inputs={"q": sources})


@pytest.fixture(scope="module")
def blurred():
    """A rough input, of which the codes hold next to nothing."""
    images = np.random.default_rng(0).standard_normal((50, 8, 8))
    values = ndimage.uniform_filter(images, (1, 3, 1), mode="nearest").reshape(50, -1)
    points = np.indices((8, 8)).reshape(2, -1).T.astype(float)
    order, images = np.random.default_rng(1).permutation(64), images.reshape(50, -1)
    points, images, values = points[order], images[:, order], values[:, order]
    fitted = Surrogate(options=BRIEF | {"steps": 50})
    return (
        fitted.fit(None, points, values[:40], inputs={"a": images[:40]}),
        images[40:],
        values[40:],
    )


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
def test_a_history_follows_a_rough_load_and_never_its_future(oscillator):
    k, loads, moves = shaken(10, 1)
    found = oscillator.predict(k, inputs={"load": loads})
    assert relative_error(found.mean, moves) < 0.02
    assert np.mean(abs(found.mean - moves) < 1.96 * found.std) > 0.85
    loads[:, 50:] *= -1
    changed = oscillator.predict(k, inputs={"load": loads}, mean_only=True).mean
    np.testing.assert_allclose(changed[:, :50], found.mean[:, :50], atol=1e-14)
    assert abs(changed - found.mean).max() > 0.1 * abs(moves).max()


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
def test_a_rough_field_is_learned_from_its_neighbourhoods(blurred):
    surrogate, images, values = blurred
    assert "operator" in surrogate._model.fields["u"].summary.model
    scores = surrogate.evaluate(None, surrogate.coordinates, values, inputs={"a": images})
    assert scores.error["u"] < 0.2
    assert scores.coverage["u"] > 0.88


def test_a_smooth_input_is_resampled_and_its_gaps_are_filled(rod):
    sources, values = (0.6 * x for x in heated(5, 1))
    other = np.linspace(0, 1, 50) ** 1.3
    holed = np.where(np.arange(len(T)) % 7 == 3, np.nan, sources)
    with warnings.catch_warnings(action="error"):
        found = [
            rod.predict(None, inputs={"q": sources}),
            rod.predict(None, inputs={"q": 0.6 * heated(5, 1, other)[0]}, input_coordinates=other),
            rod.predict(None, inputs={"q": holed}),
        ]
    for one in found:
        assert relative_error(one.mean, values) < 3e-3


@pytest.mark.parametrize(
    ("source", "points", "cause"),
    [
        (6 * np.sin(np.pi * T / 8), None, "unlike any in training"),
        (0.3 * np.sin(9 * np.pi * T / 8), None, "other features"),
        (0.3 * np.sin(np.pi * T / 16), T / 16, "does not cover"),
    ],
)
def test_an_unlike_input_gets_a_warning_and_a_wider_band(rod, source, points, cause):
    usual = rod.predict(None, inputs={"q": 0.3 * np.sin(np.pi * T / 8)})
    with pytest.warns(ExtrapolationWarning, match=cause):
        found = rod.predict(None, inputs={"q": source}, input_coordinates=points)
    assert found.std.mean() > 10 * usual.std.mean()


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
@pytest.mark.parametrize("kind", ["oscillator", "rod", "blurred"])
def test_a_batch_is_its_runs_after_a_save_and_through_the_export(kind, request, monkeypatch):
    fitted, (k, loads, _) = request.getfixturevalue(kind), shaken(3, 1)
    given = {"oscillator": {"load": loads}, "rod": {"q": heated(3, 1)[0]}}.get(kind)
    fitted, given = (fitted, given) if given else (fitted[0], {"a": fitted[1][:3]})
    cases = k["k"][:, None] if kind == "oscillator" else None
    expected = fitted.predict(cases, inputs=given)
    fitted.save("m.h5")
    monkeypatch.setattr("cvae_gprr.model.model.VALUES_AT_ONCE", 170)
    surrogate = Surrogate.load("m.h5")
    found = surrogate.predict(cases, inputs=given)
    np.testing.assert_allclose([found.mean, found.std], [expected.mean, expected.std], atol=1e-7)
    one = surrogate.predict(
        None if cases is None else cases[2], inputs={n: x[2] for n, x in given.items()}
    )
    np.testing.assert_allclose(one.mean[0], expected.mean[2], atol=1e-7)
    assert surrogate.sample(cases, inputs=given, draws=2).shape == (2, *found.mean.shape)
    assert surrogate.predict_to("p.csv", cases, inputs=given).exists()
    surrogate.report("m.html")
    assert "typical" in Path("m.html").read_text("utf-8")
    surrogate.export("m.onnx")
    feed = given | ({} if cases is None else {"parameters": cases})
    (exported,) = onnxruntime.InferenceSession("m.onnx").run(None, feed)
    np.testing.assert_allclose(exported, found.mean, atol=1e-3 * found.mean.std())


def test_a_question_holds_the_inputs_still(oscillator, rod):
    (k,), load, move = (x[0] if i else x["k"] for i, x in enumerate(shaken(1, 2)))
    draws = oscillator.infer(move, inputs={"load": load}, noise=0.01).samples["k"]
    assert draws.mean() == pytest.approx(k, abs=0.1)
    moving = torch.tensor([k], requires_grad=True)
    oscillator.predict_torch(moving, inputs={"load": load})[0, -1].backward()
    ends = oscillator.predict([k - 1e-5, k + 1e-5], inputs={"load": load}).mean[:, -1]
    assert moving.grad.item() == pytest.approx(np.diff(ends)[0] / 2e-5, rel=1e-4)
    with pytest.raises(InputError, match="needs the input load"):
        oscillator.sensitivity()
    with pytest.raises(InputError, match="those of one run"):
        oscillator.suggest(1, inputs={"load": [load, load]})
    with pytest.raises(InputError, match="has none"):
        rod.sensitivity()


def test_what_does_not_fit_is_refused(oscillator, rod):
    loads = shaken(3, 1)[1]
    with pytest.raises(InputError, match="2 cases, but inputs for 3"):
        oscillator.predict([9.0, 10.0], inputs={"load": loads})
    with pytest.raises(InputError, match="needs parameters"):
        oscillator.predict(None, inputs={"load": loads})
    with pytest.raises(InputError, match="no parameters"):
        rod.predict([1.0], inputs={"q": loads})
    with pytest.raises(InputError, match="Give input_coordinates"):
        rod.predict(None, (T / 8) ** 2, inputs={"q": loads})
    with pytest.raises(InputError, match="takes 1 form"):
        Surrogate("gp").fit([1, 2, 3], T, loads, inputs={"q": loads[[0, 0, 0]]})


def test_a_grid_interpolates_as_scipy_does():
    grid, rng = (
        Grid(np.array([0.0, -1, 2]), np.array([1.0, 1, 5]), [4, 3, 5]),
        np.random.default_rng(0),
    )
    values, points = rng.random(60), rng.uniform(grid.low, grid.high, (20, 3))
    axes = [np.unique(x) for x in grid.points.T]
    expected = RegularGridInterpolator(axes, values.reshape(4, 3, 5))(points)
    np.testing.assert_allclose(grid.sampling(points) @ values, expected)
    assert Grid.over(rng.permutation(grid.points)).shape == [4, 3, 5]
