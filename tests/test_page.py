"""The report in a real browser: what it draws is compared with `predict`."""

import os
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import pyvista
import waves
from matplotlib.tri import LinearTriInterpolator, Triangulation
from playwright.sync_api import sync_playwright
from scipy.spatial.distance import cdist

from cvae_gprr import Surrogate
from cvae_gprr.core.metrics import Z95
from cvae_gprr.report import explorer

STORED = Path(__file__).parent / "data"
FLAGS = ["--disable-background-networking", "--disable-quic", "--enable-unsafe-swiftshader"]
TRACES = """async (id) => {
  await new Promise(requestAnimationFrame);
  return JSON.parse(JSON.stringify(document.getElementById(id).data));
}"""


@pytest.fixture(scope="module")
def browser():
    path = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if not path:
        required = os.environ.get("CVAE_GPRR_REQUIRE_BROWSER")
        (pytest.fail if required else pytest.skip)("needs chromium or google-chrome on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=FLAGS)


@pytest.fixture
def opened(browser):
    """Opens a model's page at a phone's width. It must make no request and log no error."""
    page, faults = browser.new_page(viewport={"width": 390, "height": 800}), []
    page.set_default_timeout(120_000)
    page.on("console", lambda message: message.type == "error" and faults.append(message.text))
    page.on("pageerror", lambda error: faults.append(error.stack))
    own = Path("m.html").resolve().as_uri()
    page.on("request", lambda r: r.url.startswith((own, "data:", "blob:")) or faults.append(r.url))

    def show(surrogate):
        surrogate.report("m.html")
        page.goto(own)
        page.locator("#mean .main-svg").first.wait_for(state="attached")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        return page

    yield show
    page.close()
    assert faults == []


def slide(page, *places):
    """Moves the parameters' sliders to these thousandths, and gives the values that they show."""
    for slider, place in zip(page.locator("#parameters [type=range]").all(), places, strict=True):
        slider.fill(str(place))
    return [float(box.input_value()) for box in page.locator("#parameters [type=number]").all()]


def assert_close(drawn, expected, prediction):
    """A hundredth of the narrowest band, or what single precision leaves of the field."""
    tolerance = max(0.01 * prediction.field_std.min(), 1e-5 * np.ptp(prediction.mean))
    np.testing.assert_allclose(drawn, np.ravel(expected), rtol=0, atol=tolerance)


def curves(page, prediction):
    """Pairs of what is drawn and what is expected."""
    ends = [*prediction.interval(), *prediction.interval(noise=False), prediction.mean]
    return zip([trace["y"] for trace in page.evaluate(TRACES, "mean")[:5]], ends, strict=True)


def assert_curves(page, prediction):
    for drawn, expected in curves(page, prediction):
        assert_close(drawn, expected, prediction)


def enter(page, case):
    for box, value in zip(page.locator("[type=number]").all(), case, strict=True):
        box.fill(str(value))
        box.blur()
    page.evaluate("new Promise(requestAnimationFrame)")


def assert_maps(page, surrogate, case, places):
    """`places(trace)` gives the points and the values that a trace draws."""
    (points, mean), (_, band) = (places(page.evaluate(TRACES, id)[0]) for id in ("mean", "band"))
    prediction = surrogate.predict(case, points)
    assert_close(mean, prediction.mean, prediction)
    assert_close(band, Z95 * prediction.field_std, prediction)
    return points


def pixels(trace):
    values = np.array(trace["z"], dtype=float).ravel()
    points = np.stack(np.meshgrid(trace["x"], trace["y"]), -1).reshape(-1, 2)
    return points[np.isfinite(values)], values[np.isfinite(values)]


def fitted_on(grid):
    for i, (a, b) in enumerate(cases := waves.snapshots(8)[0]):
        grid.point_data["u"] = np.sin((1 + a) * grid.points[:, 0]) + b * grid.points[:, 1:].sum(1)
        grid.save(f"{i}.vtu")
    table = pd.DataFrame(cases, columns=["a", "b"]).assign(file=[f"{i}.vtu" for i in range(8)])
    table.to_csv("cases.csv", index=False)
    return Surrogate("gp").fit("cases.csv", parameters=["a", "b"], values="u")


def test_a_curve_follows_its_sliders_and_names_stay_text(opened):
    parameters, points, values = waves.snapshots(noise=0.03)
    values[5] += 5
    names = ["</script><img src=x>", "<b>%{y}</b>"]
    surrogate = Surrogate("cvae_gprr", options={"steps": 100, "width": 10}).fit(
        parameters, points, values, parameter_names=names, field_names=["<a href='x'>u</a>"]
    )
    page = opened(surrogate)
    assert_curves(page, surrogate.predict(slide(page, 1000, 170)))
    assert page.locator("img, b, #mean a:not(.modebar-btn)").count() == 0
    assert page.locator("#mean .ytitle").text_content() == "<a href='x'>u</a>"
    assert page.locator("#errors .xtitle").all_text_contents() == names
    assert f"contradict them: {names[0]}={parameters[5, 0]:.6g}" in page.inner_text("#verdict")

    assert page.is_hidden("#doubt")
    enter(page, parameters[5])
    assert "A run near here was left out" in page.inner_text("#doubt")
    np.testing.assert_allclose(page.evaluate(TRACES, "mean")[-1]["y"], values[5], atol=1e-5)
    assert "which the fit left out" in page.inner_text("#nearest")
    held_out = page.evaluate(TRACES, "readings")[-1]["y"]
    assert abs(values - held_out).max(1).min() < 1e-5

    page.locator("#mean").hover()
    assert "prediction" in page.locator("#mean .hoverlayer .legend").text_content()


@pytest.mark.parametrize("name", ["twin", "pointwise", "discrete", "cvae", "paper-basis"])
def test_version_1_files_and_the_papers_variants(opened, name):
    page = opened(surrogate := Surrogate.load(STORED / f"v1-{name}.h5"))
    assert_curves(page, surrogate.predict(slide(page, 20, 900)))
    assert page.locator(".limit").count() == 0
    assert page.is_hidden("#errors")


def test_fewer_draws_are_owned_up_to(opened, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_WORK", 1)
    page = opened(surrogate := Surrogate.load(STORED / "v1-pointwise.h5"))
    assert "4 latent draws where predict takes 16" in page.inner_text(".limit")
    prediction = surrogate.predict(slide(page, 300, 600))
    upper = page.evaluate(TRACES, "mean")[1]["y"]
    assert (abs(upper - prediction.mean - Z95 * prediction.std) < 0.1 * Z95 * prediction.std).all()


def test_typical_doubt_is_owned_up_to(opened, monkeypatch):
    monkeypatch.setattr(explorer, "MOST_SETUP", 1)
    page = opened(surrogate := Surrogate.load(STORED / "v1-paper-basis.h5"))
    assert "typical doubt of its Gaussian processes" in page.inner_text(".limit")
    prediction = surrogate.predict(slide(page, 300, 600))
    low, high, _, _, mean = (np.array(drawn) for drawn, _ in curves(page, prediction))
    assert_close(mean, prediction.mean, prediction)
    np.testing.assert_allclose(high - low, 2 * Z95 * prediction.std[0], rtol=0.5)


def test_a_curve_on_a_logarithm(opened):
    parameters, points, values = waves.snapshots(14, 12, noise=0.05)
    surrogate = Surrogate("gp", scale="log").fit(1e5**parameters, points, np.exp(6 * values))
    page = opened(surrogate)
    for drawn, expected in curves(page, surrogate.predict(slide(page, 300, 800))):
        np.testing.assert_allclose(drawn, expected[0], rtol=1e-4)
    for plot in ("mean", "readings"):
        assert page.evaluate(f"document.getElementById('{plot}').layout.yaxis.type") == "log"
    readings = page.evaluate(TRACES, "readings")[-1]["y"]
    assert abs(6 * values - np.log(readings)).max(1).min() < 1e-4
    assert min(page.evaluate("document.querySelector('#errors .plot').data[0].y")) > 1


def test_a_map_on_a_logarithm(opened):
    parameters, points = waves.snapshots(10)[0], np.mgrid[0:1:6j, 0:1:5j].reshape(2, -1).T
    values = np.exp(5 * waves.wave(parameters, points) + points[:, 1])
    page = opened(surrogate := Surrogate("gp", scale="log").fit(parameters, points, values))
    case, traces = slide(page, 200, 700), [page.evaluate(TRACES, id)[0] for id in ("mean", "band")]
    (points, mean), (_, factor) = (pixels(trace | {"z": trace["customdata"]}) for trace in traces)
    prediction = surrogate.predict(case, points)
    np.testing.assert_allclose(mean, prediction.mean[0], rtol=1e-4)
    np.testing.assert_allclose(mean * factor, prediction.interval(noise=False)[1][0], rtol=1e-4)
    np.testing.assert_allclose(pixels(traces[0])[1], np.log10(mean), atol=1e-9)
    bar = page.evaluate("document.getElementById('mean').layout.coloraxis.colorbar")
    np.testing.assert_allclose(np.float64(bar["ticktext"]), 10.0 ** np.array(bar["tickvals"]))


def test_it_warns_where_predict_does(opened):
    cases = np.sort(np.random.default_rng(0).random((60, 2)))
    values = np.where(np.hypot(*(cases - [0.1, 0.9]).T) < 0.2, np.nan, np.sin(cases.sum(1)))
    page, said = opened(surrogate := Surrogate("gp").fit(cases, None, values)), set()
    for case in np.mgrid[0.1:0.6:3j, 0.25:0.9:3j].reshape(2, -1).T:
        enter(page, case)
        shown = [[float(box.input_value()) for box in page.locator("[type=number]").all()]]
        assert page.is_visible("#doubt") == bool(surrogate._model.region.warnings(np.array(shown)))
        said.add(page.inner_text("#doubt") if page.is_visible("#doubt") else "")
    assert "" in said
    assert any("A run near here failed" in text for text in said)
    assert any("outside the region that the runs fill" in text for text in said)


def test_scalars_words_and_a_second_field(opened):
    k, wood = np.geomspace(1, 1000, 12), np.arange(12) % 3
    cases = pd.DataFrame({"k": k, "wood": np.array(["ash", "elm", "oak"])[wood]})
    surrogate = Surrogate("gp").fit(cases, None, {"u": np.log(k), "v": np.log(k) + 9 * wood})
    page = opened(surrogate)
    assert "k (100 %). Under 1 %: wood." in page.inner_text("#verdict")
    page.get_by_label("Field").select_option("v")
    page.get_by_label("wood").select_option("oak")
    assert slide(page, 500) == [pytest.approx(1000**0.5, rel=1e-3)]
    curve = page.evaluate(TRACES, "mean")[4]
    expected = surrogate.predict(pd.DataFrame({"k": curve["x"], "wood": "oak"})).mean[:, 0, 1]
    np.testing.assert_allclose(curve["y"], expected, atol=1e-4)


def test_runs_with_their_own_points_in_a_plane(opened):
    parameters, points = waves.snapshots(10)[0], np.random.default_rng(0).random((10, 8, 2))
    surrogate = Surrogate("gp").fit(parameters, points, waves.wave(parameters, points))
    page = opened(surrogate)
    case = slide(page, 250, 750)
    drawn = assert_maps(
        page, surrogate, case, lambda t: (np.c_[t["x"], t["y"]], t["marker"]["color"])
    )
    assert cdist(points.reshape(-1, 2), drawn).min(1).max() < 1e-6


def test_a_large_grid_is_thinned_and_says_so(opened):
    def grid(*sizes):
        return np.stack(np.meshgrid(*(np.linspace(0, 1, n) for n in sizes)), -1).reshape(-1, 2)

    parameters, points = waves.snapshots(6)[0], grid(12, 8)
    values = waves.wave(parameters, points) * (1 + points[:, 1])
    surrogate = Surrogate("gp").fit(parameters, points, values)
    surrogate._model.points = grid(400, 250)  # As if it had been fitted there, which is slow.
    surrogate._model.fields["u"].nodes = None
    page = opened(surrogate)
    drawn = assert_maps(page, surrogate, slide(page, 100, 800), pixels)
    assert f"{len(drawn):,} of the 100,000 points" in page.inner_text(".limit")
    assert len(drawn) > 10_000
    assert Path("m.html").stat().st_size < 10e6


def test_a_flat_mesh_keeps_its_hole(opened):
    ring = pyvista.Disc(inner=0.4, outer=1, r_res=3, c_res=12).triangulate()
    page = opened(surrogate := fitted_on(ring.cast_to_unstructured_grid()))
    nodes = ring.points[:, :2].astype(float)
    prediction = surrogate.predict(slide(page, 900, 100), ring.points)
    points, values = pixels(page.evaluate(TRACES, "mean")[0])
    between = LinearTriInterpolator(Triangulation(*nodes.T, ring.regular_faces), prediction.mean[0])
    assert_close(values, between(*points.T).filled(np.nan), prediction)
    assert 0.38 < np.hypot(*points.T).min() < 0.4
    page.evaluate("Plotly.relayout('mean', {'xaxis.range': [0.6, 0.7], 'yaxis.range': [0, 0.1]})")
    assert np.ptp(page.evaluate(TRACES, "mean")[0]["x"]) < 0.3


def test_a_solid_is_shown_whole_and_in_slices(opened):
    block = pyvista.ImageData(dimensions=(5, 4, 3), spacing=(0.25, 0.25, 0.5))
    page = opened(surrogate := fitted_on(block.cast_to_unstructured_grid()))
    case = slide(page, 400, 50)
    skin = assert_maps(
        page, surrogate, case, lambda t: (np.c_[t["x"], t["y"], t["z"]], t["intensity"])
    )
    assert len(skin) == 5 * 4 * 3 - 3 * 2 * 1
    page.get_by_label("View").select_option("slice in z")
    page.get_by_label("z", exact=True).fill("2")

    def top(trace):
        points, values = pixels(trace)
        return np.c_[points, np.ones(len(points))], values

    assert len(assert_maps(page, surrogate, case, top)) == 5 * 4


def test_points_in_space_of_which_one_was_never_read(opened):
    parameters, points = waves.snapshots(8)[0], np.mgrid[0:1:5j, 0:1:3j, 0:1:3j].reshape(3, -1).T
    values = waves.wave(parameters, points) + points[:, 1]
    values[:, 22] = np.nan
    surrogate = Surrogate("gp").fit(parameters, points, values, coordinate_names=["a&b", "c", "d"])
    page = opened(surrogate)
    case = slide(page, 400, 50)
    drawn = assert_maps(
        page, surrogate, case, lambda t: (np.c_[t["x"], t["y"], t["z"]], t["marker"]["color"])
    )
    assert len(drawn) == len(points)
    assert page.evaluate("document.getElementById('mean').layout.scene.xaxis.title.text") == "a&b"


def test_the_command_writes_the_page_beside_the_model(cli, refused):
    shutil.copy(STORED / "v1-tuned.h5", "m.h5")
    assert cli("report m.h5") == "Wrote m.html\n"
    assert "Licensed under the MIT license" in Path("m.html").read_text("utf-8")
    assert "already in use" in refused("report m.h5 -o m.h5")


def test_the_sliders_move_a_shape(opened):
    cases = pd.DataFrame(1 + waves.snapshots(12)[0], columns=["a", "b"])
    grid = pyvista.ImageData(dimensions=(5, 4, 3)).cast_to_unstructured_grid()
    x, y, z = np.array(grid.points).T
    for i, (a, b) in enumerate(cases.to_numpy()):
        grid.points, grid["u"] = np.c_[a * x, y + b * x * x / 9, z], a * np.sin(x) + b * z
        grid.save(f"{i}.vtu")
    table = cases.assign(file=[f"{i}.vtu" for i in range(12)])
    page = opened(surrogate := Surrogate("gp").fit(table, parameters=["a", "b"], values="u"))
    case, trace = slide(page, 900, 100), page.evaluate(TRACES, "mean")[0]
    gaps = cdist(np.transpose([trace[axis] for axis in "xyz"]), surrogate.shape(case)[0])
    assert gaps.min(1).max() < 1e-4
    prediction = surrogate.predict(case)
    assert_close(trace["intensity"], prediction.mean[0, gaps.argmin(1)], prediction)
