import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnx
import onnxruntime
import pandas as pd
import pytest
import waves

from cvae_gprr import ExtrapolationWarning, InputError, Surrogate
from cvae_gprr.io.export import operators, writing

ROOT = Path(__file__).parents[1]
STORED = ROOT / "tests" / "data"


def outputs(cases, path="m.onnx"):
    """(S, P, fields), and the metadata."""
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session = onnxruntime.InferenceSession(path, options)
    about = session.get_modelmeta().custom_metadata_map
    found = np.stack(session.run(None, {"parameters": np.array(cases, dtype=float)}), -1)
    return found, {key: json.loads(text) for key, text in about.items()}


def assert_agrees(surrogate, cases, points=None):
    expected = surrogate.predict(cases, points, mean_only=True).mean
    found = outputs(cases)[0].reshape(expected.shape)
    np.testing.assert_allclose(found, expected, rtol=0, atol=1e-4 * expected.std())


@pytest.mark.parametrize("name", ["tuned", "basis", "twin", "own-points", "paper-basis", "mesh"])
def test_version_1_files(name, cli):
    printed = cli("export", STORED / f"v1-{name}.h5", "-o m.onnx")
    assert "of the field's deviation" in printed
    onnx.checker.check_model("m.onnx", full_check=True)
    for count in (1, 40):
        assert_agrees(Surrogate.load(STORED / f"v1-{name}.h5"), waves.NEW[:count])


@pytest.mark.parametrize("model", ["cvae", "normal_prior", "discrete"])
def test_the_other_variants(model):
    surrogate = Surrogate(model, options={"steps": 20}).fit(*waves.snapshots(12, 10, 0.05))
    surrogate.export("m.onnx")
    assert_agrees(surrogate, waves.NEW)


def test_runs_with_their_own_points():
    parameters = waves.snapshots(10)[0]
    points = np.random.default_rng(0).random((10, 6, 1))
    surrogate = Surrogate("gp").fit(parameters, points, waves.wave(parameters, points))
    surrogate.export("m.onnx", line := np.linspace(0.1, 0.9, 1100))
    assert_agrees(surrogate, waves.NEW[:3], line)


def test_words_units_and_several_fields():
    k, wood = np.geomspace(1e-6, 1e-2, 12), np.arange(12) % 3
    cases = pd.DataFrame({"k": k, "wood": np.array(["ash", "elm", "oak"])[wood], "g": 9.81})
    values = {"p [Pa]": 1e5 + 1e-3 * np.log(k) + 2e-3 * wood, "naïve": 1e-9 * np.sqrt(k)}
    surrogate = Surrogate("gp").fit(cases, None, values)
    surrogate.export("m.onnx")
    found, about = outputs([[3e-5, 2, 9.81], [3e-5, 1.5, 9.81]])
    expected = surrogate.predict({"k": 3e-5, "wood": "oak", "g": 9.81}).mean
    assert (abs(found[0] - expected[0]) < 1e-4 * np.std([*values.values()], axis=1)).all()
    assert np.isnan(found[1]).all()
    assert about["parameters"][:2] == [
        {"name": "k", "low": 1e-6, "high": 1e-2},
        {"name": "wood", "words": ["ash", "elm", "oak"]},
    ]
    assert [output.name for output in onnx.load("m.onnx").graph.output] == list(values)


@pytest.mark.filterwarnings("ignore::cvae_gprr.ExtrapolationWarning")
def test_a_reduced_basis_holds_inside_the_range_and_gives_way_outside(cli):
    np.savetxt("x.csv", line := np.random.default_rng(0).random(2000), header="x", comments="")
    assert "reduced basis" in cli("export", STORED / "v1-tuned.h5", "--coordinates x.csv -o m.onnx")
    surrogate, about = Surrogate.load(STORED / "v1-tuned.h5"), outputs(waves.NEW)[1]
    assert about["fields"][0]["interpolated_from"] < 400
    np.testing.assert_array_equal(about["coordinates"], line[:, None])
    assert_agrees(surrogate, waves.NEW, line)
    assert_agrees(surrogate, [[0.5, 0.5], [3.0, -2.0]], line)


@pytest.mark.parametrize("name", ["blend", "gaps", "gp-cells", "joint", "scalars", "smoke-gpr_rom"])
def test_version_2_files(name):
    (surrogate := Surrogate.load(STORED / f"v2-{name}.h5")).export("m.onnx")
    onnx.checker.check_model("m.onnx", full_check=True)
    model = surrogate._model
    low, high = model.parameter_ranges()
    case = np.where([name in model.levels for name in model.parameter_names], 1, (low + high) / 2)
    expected = model.predict(case[None], model.points, mean_only=True).mean
    spreads = [field.scaler.spread for field in model.fields.values()]
    assert (abs(outputs([case])[0] - expected) < 1e-4 * np.array(spreads)).all()


def test_logarithms_between_the_nodes():
    parameters, points, values = waves.snapshots(14, 12)
    surrogate = Surrogate("gp", scale="log").fit(1e8**parameters, points, np.exp(9 * values))
    assert surrogate._model.parameter_scaler.knees.all()
    surrogate.export("m.onnx", line := np.linspace(0.03, 0.97, 31))
    expected = surrogate.predict(cases := 1e8 ** np.array([[0.3, 0.5], [0.6, 0.4]]), line).mean
    np.testing.assert_allclose(outputs(cases)[0][..., 0], expected, rtol=1e-4 * np.std(9 * values))


def test_a_network_that_the_fit_reduced():
    surrogate = Surrogate("cvae_gprr", options={"steps": 30, "width": 6, "depth": 1})
    surrogate.fit(*waves.snapshots(14, 90, 0.02)).export("m.onnx")
    rank = surrogate._model.fields["u"].predictor.recognition.rank
    assert outputs(waves.NEW)[1]["fields"][0]["interpolated_from"] == rank <= 30
    assert_agrees(surrogate, waves.NEW)


def test_the_coordinates_count_towards_the_size(monkeypatch):
    surrogate = Surrogate.load(STORED / "v1-basis.h5")
    surrogate.export("m.onnx", line := np.linspace(0.1, 0.9, 3000))
    monkeypatch.setattr(writing, "MOST_BYTES", onnx.load("m.onnx").graph.ByteSize() + 3000)
    with pytest.raises(InputError, match="too large"):
        surrogate.export("m.onnx", line)


def test_an_export_that_disagrees_is_not_written(monkeypatch):
    Path("m.onnx").write_text("earlier")
    monkeypatch.setitem(operators.OPERATORS, "subtract", "Add")
    with pytest.raises(InputError, match="differs from predict"):
        Surrogate.load(STORED / "v1-tuned.h5").export("m.onnx")
    assert [path.read_text() for path in Path().iterdir()] == ["earlier"]


def test_what_cannot_be_exported_is_said(refused, monkeypatch):
    assert "16 random draws" in refused("export", STORED / "v1-pointwise.h5", "-o m.onnx")
    Surrogate.load(STORED / "v1-basis.h5").save("m.h5")
    assert "already in use" in refused("export m.h5 -o m.h5")
    with pytest.warns(ExtrapolationWarning, match="x"):
        Surrogate.load("m.h5").export("far.onnx", [0.5, 2.0])
    monkeypatch.setitem(sys.modules, "onnxruntime", None)
    assert "[onnx] extra" in refused("export m.h5")
    assert not Path("m.onnx").exists()


def test_the_manuals_call_needs_no_torch():
    surrogate = Surrogate.load(STORED / "v1-tuned.h5")
    surrogate.export("spring.onnx")
    code = re.findall(r"```python\n(.*?)```", (ROOT / "docs/export.md").read_text(), re.DOTALL)[0]
    code = code.replace('"position"', '"u"').replace("[40.0, 1.5]", "[0.4, 0.6]")
    barred = "import sys; sys.modules.update(torch=None, cvae_gprr=None)"
    subprocess.run([sys.executable, "-c", f"{barred}\n{code}np.save('u', position)"], check=True)
    np.testing.assert_allclose(np.load("u.npy"), surrogate.predict([0.4, 0.6]).mean, atol=1e-4)
