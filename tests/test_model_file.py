import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import waves

from cvae_gprr import InputError, Surrogate
from cvae_gprr.core import tree
from cvae_gprr.fitting.recipes import VARIANTS

STORED = Path(__file__).parent / "data"
VERSION_2 = ["gp-points", "gp-cells", "scalars", "gaps", "own-points"]
VERSION_2 += [f"{recipe}-{model}" for recipe in ("tuned", "smoke") for model in VARIANTS]


def moments(surrogate):
    prediction = surrogate.predict(waves.NEW[:3])
    return np.stack([prediction.mean, prediction.std, prediction.field_std])


@pytest.mark.parametrize("name", ["tuned", "basis", "pointwise", "discrete"])
def test_version_1_files_open_to_the_same_predictions(name):
    """These files must never be written again: they stand for the ones that users hold."""
    surrogate = Surrogate.load(STORED / f"v1-{name}.h5")
    np.testing.assert_allclose(
        moments(surrogate), np.load(STORED / "v1-predictions.npz")[name], atol=1e-5
    )
    assert "snapshots        12" in surrogate.summary()


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
@pytest.mark.parametrize("name", ["twin", "own-points", "cvae", "paper-basis", "mesh", "cells"])
def test_version_1_files_keep_their_bands_and_draws_anywhere(name):
    """At the training points and between them, inside the parameters' range and outside it."""
    surrogate = Surrogate.load(STORED / f"v1-{name}.h5")
    stored, x = np.load(STORED / "v1-more-predictions.npz"), surrogate.coordinates
    cases = np.vstack([waves.NEW[:3], [1.3, 0.5]])
    found = surrogate.predict(cases, np.vstack([x, (x[1:] + 2 * x[:-1]) / 3]))
    np.testing.assert_allclose([found.mean, found.std, found.field_std], stored[name], atol=1e-5)
    draws = surrogate.sample(cases, draws=2, noise=True)
    np.testing.assert_allclose(draws, stored[f"{name}-draws"], atol=1e-5)


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
@pytest.mark.parametrize("name", ["blend", "joint"])
def test_version_2_files_keep_their_words_bands_and_draws(name):
    surrogate, points = Surrogate.load(STORED / f"v2-{name}.h5"), np.linspace(0.1, 0.9, 7)
    cases = {"a": [0.3, 0.6, 1.3], "b": [0.5, 0.2, 0.5], "metal": ["tin", "zinc", "tin"]}
    found, draws = surrogate.predict(cases, points), surrogate.sample(cases, points, noise=True)
    stored = np.load(STORED / "v2-predictions.npz")[name]
    np.testing.assert_allclose([found.mean, found.std, found.field_std, *draws], stored, atol=1e-6)


def as_released(name):
    """What the release that wrote a version 2 file was asked, and what it answered."""
    with np.load(STORED / "v2-more-predictions.npz") as file:
        stored = {key.split("/", 1)[1]: file[key] for key in file if key.startswith(f"{name}/")}
    cases = {key[6:]: value.tolist() for key, value in stored.items() if key.startswith("cases/")}
    return cases, stored


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", VERSION_2)
def test_version_2_files_predict_what_their_release_did(name, saved_again):
    """The last case lies outside the range. Scalars and `discrete` have only their own points."""
    surrogate, (cases, stored) = Surrogate.load(STORED / f"v2-{name}.h5"), as_released(name)
    if saved_again:
        surrogate.save("m.h5")
        surrogate = Surrogate.load("m.h5")
    fixed = name.endswith(("scalars", "discrete"))
    for where in ["own"] if fixed else ["own", "between", "outside"]:
        found = surrogate.predict(cases, stored.get(f"{where}-points"))
        moments = [found.mean, found.std, found.field_std]
        np.testing.assert_allclose(moments, stored[where], atol=1e-6, err_msg=where)
    np.testing.assert_allclose(surrogate.sample(cases, noise=True), stored["draws"], atol=1e-6)


@pytest.mark.parametrize("name", VERSION_2)
def test_version_2_files_keep_their_summary(name):
    surrogate = Surrogate.load(STORED / f"v2-{name}.h5")
    surrogate.save("m.h5")
    summary = surrogate.summary()
    assert Surrogate.load("m.h5").summary() == summary
    count = {"scalars": 18, "gaps": 20}.get(name, 10)
    assert f"snapshots        {count}" in summary
    assert ("a=0.805055, b=0.963671" in summary) == (name == "gaps")  # Its run that was left out.


@pytest.mark.parametrize(("name", "kind"), [("gp-points", "point_data"), ("gp-cells", "cell_data")])
def test_version_2_files_keep_their_mesh(name, kind):
    pyvista = pytest.importorskip("pyvista")
    cases, stored = as_released(name)
    first = {key: values[:1] for key, values in cases.items()}
    grid = pyvista.read(Surrogate.load(STORED / f"v2-{name}.h5").predict_to("u.vtu", first))
    assert (grid.n_points, grid.n_cells) == (20, 12)
    np.testing.assert_allclose(getattr(grid, kind)["u"], stored["own"][0, 0], atol=1e-6)


@pytest.mark.parametrize("model", VARIANTS)
def test_round_trip(model):
    surrogate = Surrogate(model, "smoke").fit(*waves.snapshots(noise=0.1), field_names=["T/K °"])
    surrogate.save("m.h5")
    loaded = Surrogate.load("m.h5")
    np.testing.assert_array_equal(moments(loaded), moments(surrogate))
    assert loaded.summary() == surrogate.summary()


def test_a_new_process_predicts_the_same():
    surrogate = Surrogate("cvae_gprr", options={"steps": 30}).fit(*waves.snapshots(noise=0.1))
    surrogate.save("m.h5")
    code = """
import cvae_gprr, numpy
numpy.save("out", cvae_gprr.Surrogate.load("m.h5").predict([0.4, 0.6]).std)
"""
    subprocess.run([sys.executable, "-c", code], check=True)
    np.testing.assert_array_equal(np.load("out.npy"), surrogate.predict([0.4, 0.6]).std)


def test_a_failed_write_leaves_the_earlier_file(monkeypatch):
    surrogate = Surrogate.load(STORED / "v1-basis.h5")
    surrogate.save("m.h5")
    before = Path("m.h5").read_bytes()
    monkeypatch.setattr(tree, "_write", lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        surrogate.save("m.h5")
    assert [path.read_bytes() for path in Path().iterdir()] == [before]


def test_truncated_foreign_and_newer_files(refused):
    content = (STORED / "v1-tuned.h5").read_bytes()
    Path("cut.h5").write_bytes(content[:-500])
    Path("text.h5").write_text("a,b")
    Path("newer.h5").write_bytes(content)
    with h5py.File("newer.h5", "r+") as newer, h5py.File("other.h5", "w") as other:
        newer.attrs["format_version"], other.attrs["format"] = 99, "mesh"
    assert "truncated" in refused("info cut.h5")
    assert "not a cvae-gprr model" in refused("info text.h5")
    assert "not a cvae-gprr model" in refused("info other.h5")
    assert "Upgrade" in refused("info newer.h5")
    assert "No file" in refused("info absent.h5")


def test_a_flipped_byte_is_refused_or_harmless():
    content = (STORED / "v1-tuned.h5").read_bytes()
    expected, refusals = moments(Surrogate.load(STORED / "v1-tuned.h5")), 0
    for at in np.random.default_rng(0).integers(len(content), size=25):
        Path("m.h5").write_bytes(content[:at] + bytes([content[at] ^ 0x55]) + content[at + 1 :])
        try:
            np.testing.assert_array_equal(moments(Surrogate.load("m.h5")), expected)
        except InputError:
            refusals += 1
    assert refusals > 0
