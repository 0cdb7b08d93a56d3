"""Whatever the commands do, Python does too."""

import re
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import pytest
import pyvista
import torch

from cvae_gprr import InputError, Surrogate, read
from cvae_gprr.io.model_file import load_model

GAINS = {"brass": 1.0, "cast iron, 5%": 3.0, "steel": 2.0}
X = np.linspace(0, 1, 6)


def runs(k):
    cases = pd.DataFrame({"k": k}).merge(pd.DataFrame({"material": list(GAINS)}), how="cross")
    table = cases.merge(pd.DataFrame({"x": X}), how="cross")
    return table.assign(u=table.material.map(GAINS) + table.k * (1 + table.x))


def quick():
    return Surrogate("gpr_rom", "smoke")


@pytest.fixture(scope="module")
def fitted():
    table = runs(np.linspace(0, 2, 6))
    return quick().fit(
        table, parameters=["k", "material"], coordinates="x", values="u", validate=True
    )


def test_words_work_through_save_and_every_way_of_predicting(fitted):
    fitted.save("m.h5")
    loaded, expected = Surrogate.load("m.h5"), 2 + 0.7 * (1 + X)
    for case in ({"material": "Steel", "k": 0.7}, [0.7, "steel"], [[0.7, "steel"]]):
        np.testing.assert_allclose(loaded.predict(case).mean[0], expected, rtol=0.01)
    k = torch.tensor(0.7, requires_grad=True)
    loaded.predict_torch([k, "steel"], [1.0]).sum().backward()
    assert float(k.grad) == pytest.approx(2, rel=0.02)
    assert "k (0 to 2), material (brass, cast iron, 5%, steel)" in loaded.summary()
    for word in ("gold", 1):
        with pytest.raises(InputError, match=f"has not seen material={word}"):
            loaded.predict([0.7, word])
    model = load_model(Path("m.h5"))
    row = model.parameter_scaler.standardise(np.array([0.0, 0, 0, 1]))
    assert model.describe_case(row) == "k=0, material=steel"


def test_words_in_the_files_of_a_prediction(fitted, cli, refused):
    fitted.save("m.h5")
    Path("new.csv").write_text('material,k\n"cast iron, 5%",1\nbrass,1\nTotal,2\n')
    for suffix in ("csv", "h5", "npz", "vtu"):
        cli(f"predict m.h5 --parameters new.csv -o out.{suffix}")
    table = pd.read_csv("out.csv")
    np.testing.assert_allclose(table.u, table.material.map(GAINS) + 1 + table.x, rtol=0.01)
    with h5py.File("out.h5") as file:
        assert (
            list(file["material"].asstr())
            == list(np.load("out.npz")["material"])
            == ["cast iron, 5%", "brass"]
        )
    assert pyvista.read("out_0001.vtu").field_data["material"][0] == "brass"
    assert "not seen material=gold" in refused(
        "predict m.h5 --parameters k=1,material=gold -o a.csv"
    )


def test_evaluate_takes_what_fit_takes(fitted):
    more = runs([0.5, 1.5]).query("material != 'brass'")
    more.loc[(more.k == 1.5) & (more.material == "steel"), "u"] += 1
    more.to_csv("more.csv")
    scores, data = fitted.evaluate("more.csv"), fitted.read(more)
    assert scores.loc["u", "worst_case"] == "k=1.5, material=steel"
    assert scores.loc["u", "rms_error"] == pytest.approx(0.5, rel=0.02)
    arrays = data.parameters[["material", "k"]], data.coordinates, data.values
    for given in ((more,), (data,), arrays):
        pd.testing.assert_frame_equal(fitted.evaluate(*given), scores)


def test_the_report_of_any_model_and_paths_from_home(fitted, monkeypatch, tmp_path):
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "home"))
    fitted.report("~/a.html")
    unchecked = quick().fit(np.arange(4), X, np.outer(np.arange(4), X))
    unchecked.report("~/b.html")
    unchecked.save("~/m.h5")
    written = Surrogate.load("~/m.h5").predict_to("~/p.csv", [1])
    assert read("~/p.csv", parameters="p1", coordinates="x", values="u").values.size == 6
    assert [path.name for path in Path().iterdir()] == [written.parent.name] == ["home"]
    pages = [Path(f"home/{name}.html").read_text() for name in "ab"]
    assert ["How good is it?" in page for page in pages] == [True, False]
    assert ["No snapshots were held out" in page for page in pages] == [False, True]


K = np.arange(1.0, 6)
U = np.outer(K, 1 + X)


def test_dictionaries_series_and_pandas_own_missing_value():
    gappy = pd.DataFrame(U).astype("Float64")
    gappy.iloc[2, 3] = pd.NA
    labelled = pd.Series(K, list("abcde"), name="k")
    for arguments in (
        ({"k": K}, {"x": X}, {"u": U}),
        (labelled, pd.Series(X, list("uvwxyz")), gappy),
    ):
        surrogate = quick().fit(*arguments)
        assert (surrogate.parameter_names, surrogate.field_names) == (["k"], ["u"])
        np.testing.assert_allclose(surrogate.predict(labelled).mean, U, rtol=0.05)
    assert re.search(r"missing values +1\b", surrogate.summary())
    with pytest.raises(InputError, match="is nan"):
        quick().fit(pd.DataFrame({"k": [1, 2, pd.NA, 4, 5]}), X, U)


def test_complex_arrays_are_two_fields():
    surrogate = quick().fit(parameters=K, coordinates=X, values=U * (1 - 2j))
    assert surrogate.field_names == ["u_real", "u_imag"]
    np.testing.assert_allclose(surrogate.predict(K).mean, U[..., None] * [1, -2], rtol=0.01)


def test_scalar_outputs_through_the_commands(cli):
    k = np.linspace(1, 2, 12)
    pd.DataFrame({"k": k, "drag": k**2}).to_csv("t.csv", index=False)
    assert "coordinates      none" in cli("fit t.csv --parameters k --values drag --model gpr_rom")
    cli("predict model.h5 --parameters k=1.5 -o out.csv")
    table = pd.read_csv("out.csv")
    assert list(table) == ["k", "drag", "drag_std", "drag_field_std"]
    assert table.drag[0] == pytest.approx(2.25, rel=0.01)
    assert float(re.search(r"rms error +(\S+)", cli("evaluate model.h5 t.csv"))[1]) < 0.02
    assert quick().fit(k, None, k**2).predict([1.5]).mean.item() == pytest.approx(2.25, rel=0.01)


def test_time_stamps_keep_the_training_clock():
    table = pd.DataFrame(
        {
            "k": K.repeat(6),
            "t": np.tile(pd.date_range("2024-01-05", periods=6, freq="min"), 5),
            "u": U.ravel(),
        }
    )
    surrogate = quick().fit(table, parameters="k", coordinates="t", values="u")
    surrogate.save("m.h5")
    surrogate = Surrogate.load("m.h5")
    assert surrogate.evaluate(table[table.t > "2024-01-05 00:02"]).error["u"] < 0.01
    Path("t.csv").write_text("t\n2024-01-05 00:05:00\n")
    out = pd.read_csv(surrogate.predict_to("out.csv", "k=2", "t.csv"))
    assert (out.t[0], out.u[0]) == (300, pytest.approx(4, rel=0.01))


def test_an_experiment_takes_words_and_the_new_options(cli):
    table = runs(np.linspace(0, 2, 6))
    table.assign(k=table.k.where(table.x == 0)).to_csv("d.csv", index=False)
    options = "data.parameters=[k,material] data.coordinates=x data.values=u +data.fill_down=true"
    cli(
        "run experiment=custom recipe=smoke model=gpr_rom data.file=d.csv hydra.run.dir=out",
        options,
    )
    assert Surrogate.load("out/model.h5").evaluate(table).error["u"] < 0.02


def test_a_runs_own_file_is_not_written_over(refused):
    Path("t.csv").write_text("k,file\n1,a.h5\n")
    Path("a.h5").write_text("a run")
    assert "already in use" in refused("fit t.csv --parameters k --values u -o a.h5")
