"""Labelled inputs are matched by name or refused, and so are their units."""

from collections import namedtuple
from pathlib import Path

import h5py
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import pyvista
import xarray as xr

from cvae_gprr import InputError, Surrogate, read
from cvae_gprr.core import units
from cvae_gprr.io.reading.arguments import as_data
from cvae_gprr.io.reading.sensors import measurements

A, B = (x.ravel() for x in np.meshgrid(np.linspace(1, 2, 4), np.linspace(1.1, 3, 4)))
T = np.linspace(0, 1, 16)  # As many points as runs, so that no shape gives an axis away.
RUNS = [f"run{i + 1}" for i in range(16)]
TURN = np.random.default_rng(0).permutation(16)


def decay(a, b, t):
    return np.reshape(a, (-1, 1)) * np.exp(-np.reshape(b, (-1, 1)) * np.asarray(t))


U = decay(A, B, T)
LONG = pd.DataFrame({"a": A.repeat(16), "b": B.repeat(16), "t": np.tile(T, 16), "u": U.ravel()})
CASES = pd.DataFrame({"a": A, "b": B}, RUNS)
FIELD = xr.DataArray(U, {"run": RUNS, "t": T}, name="u")
Case = namedtuple("Case", "b a")


@pytest.fixture(scope="module")
def model():
    table = LONG.set_axis(["a [mm]", "b (1/s)", "t [s]", "u [mN]"], axis=1)
    return Surrogate("gp", scale="linear").fit(table, parameters="a,b", coordinates="t", values="u")


def stored(*roles, groups=None):
    return as_data(read, None, roles, {}, {}, groups)


TWO = {"b": [1.2, 2.5], "a": [1.9, 1.1]}
FRAME = pd.DataFrame(TWO)
REQUESTS = {
    "polars": pl.DataFrame(TWO),
    "lazy": pl.LazyFrame(TWO),
    "arrow": pa.table(TWO),
    "batch": pa.record_batch(TWO),
    "index": FRAME.set_index("b"),
    "indexed series": FRAME.set_index("a")["b"],
    "only an index": FRAME.set_index(["b", "a"]),
    "MultiIndex": pd.MultiIndex.from_frame(FRAME),
    "transposed": FRAME.T,
    "an unnamed column": FRAME.join(pd.Series([7, 8], name=0)),
    "dicts": [{"b": 1.2, "a": 1.9}, {"a": 1.1, "b": 2.5}],
    "rows": [row for _, row in FRAME.iterrows()],
    "columns": [FRAME["b"], FRAME["a"]],
    "named tuples": [Case(1.2, 1.9), Case(2.5, 1.1)],
    "itertuples": list(FRAME.itertuples()),
    "named tuple": Case(**TWO),
    "structured": FRAME.to_records(),
    "records": list(FRAME.to_records()),
    "Dataset": FRAME.to_xarray(),
    "coordinates": FRAME.set_index("b").to_xarray(),
    "DataArray": FRAME.to_xarray().to_dataarray("name"),
    "DataArray turned": FRAME.to_xarray().to_dataarray("name").T,
    "series": {"a": pd.Series([1.9, 1.1], ["p", "q"]), "b": pd.Series([2.5, 1.2], ["q", "p"])},
    "other spellings": {"B [Hz]": TWO["b"], "a (millimetres)": TWO["a"]},
}


@pytest.mark.parametrize("form", REQUESTS)
def test_a_request_is_matched_by_name(model, form):
    expected = model.predict([[1.9, 1.2], [1.1, 2.5]]).mean
    np.testing.assert_allclose(expected, decay(TWO["a"], TWO["b"], T), atol=0.02)
    np.testing.assert_array_equal(model.predict(REQUESTS[form]).mean, expected)
    np.testing.assert_allclose(model.predict_torch(REQUESTS[form]), expected, atol=1e-9)


def test_one_case_and_its_points(model):
    expected = model.predict([1.9, 1.2], [0.3, 0.5]).mean
    t = pd.Series([0.3, 0.5], name="t")
    cases = Case(1.2, 1.9), FRAME.iloc[0], FRAME.to_records()[0], REQUESTS["DataArray"][:, 0]
    points = t, pd.Index(t), pl.Series(t), pa.array(t), xr.Dataset(coords={"t": t.values})
    for case in cases:
        for where in (*points, t.rename(None), pd.Series([7, 8], pd.Index(t), name="u")):
            np.testing.assert_array_equal(model.predict(case, where).mean, expected)
    written = pd.read_csv(model.predict_to("p.csv", pl.DataFrame(TWO), pl.DataFrame({"t": t})))
    np.testing.assert_allclose(written["u"][:2], expected[0])


@pytest.mark.parametrize(
    "given",
    [
        pl.DataFrame({"a": [1], "c": [2]}),
        namedtuple("Other", "a c")(1, 2),
        pd.Series({"c": 1, "d": 2}),
        xr.DataArray([1, 2], {"name": ["c", "d"]}),
        xr.DataArray([[1, 2]], {"name": ["c", "d"]}, ("case", "name")),
    ],
)
def test_other_names_are_refused(model, given):
    with pytest.raises(InputError, match="has no column"):
        model.predict(given)


WIDE = pd.DataFrame(U, RUNS, T)
FITS = {
    "polars": (pl.from_pandas(CASES), pl.Series("t", T), U),
    "rows in another order": (CASES, {"t": T}, WIDE.sort_index()),
    "columns in another order": (CASES, {"t": T}, WIDE.iloc[:, TURN]),
    "headings as text": (CASES, {"t": T}, WIDE.iloc[:, TURN].rename(columns=str)),
    "a column per run": (CASES, {"t": T}, WIDE.iloc[TURN].T),
    "a pivot": (CASES, {"t": T}, LONG.pivot(index=["a", "b"], columns="t", values="u")),
    "a parameter as index": (CASES.set_index("a"), {"t": T}, U),
    "a dictionary": (CASES, {"t": T}, {"u": WIDE.iloc[TURN]}),
    "turned": (CASES, {"t": T}, FIELD[TURN, ::-1].T),
    "only dimensions": (CASES, {"t": T}, xr.DataArray(U.T, dims=("t", "case"))),
    "xarray": (CASES.rename_axis("run").to_xarray(), FIELD.t, FIELD[TURN].T.to_dataset()),
    "labelled fields": (CASES, FIELD.t, FIELD[TURN].to_dataset().to_dataarray("field").T),
    "labelled parameters": (xr.DataArray(CASES.T, dims=("name", "run")), FIELD.t, FIELD[TURN]),
    "a grid of parameters": (CASES, FIELD.t, LONG.set_index(["t", "a", "b"])["u"].to_xarray()),
    "a Series per run": (CASES, {"t": T}, [pd.Series(u, T).iloc[TURN] for u in U]),
    "records": (CASES.to_dict("records"), [{"t": t} for t in T], U),
}


@pytest.mark.parametrize("form", FITS)
def test_values_follow_their_runs_and_points(model, form):
    runs = stored(*FITS[form]).snapshots
    assert [runs.parameter_names, runs.coordinate_names] == [["a", "b"], ["t"]]
    np.testing.assert_allclose(runs.values[..., 0], U)
    np.testing.assert_array_equal(runs.parameters, CASES)
    assert model.evaluate(*FITS[form]).loc["u", "error"] < 0.01


def test_scalars_grids_and_groups_follow_their_labels():
    mass = pd.DataFrame({"mass": A**3, "lot": B}, RUNS).sort_index()
    for values in (mass[["mass"]], mass["mass"], mass[["mass"]].T, {"mass": mass["mass"]}):
        runs = stored(CASES, None, values, groups=mass["lot"]).snapshots
        assert runs.field_names == ["mass"]
        np.testing.assert_array_equal(runs.values.ravel(), A**3)
        np.testing.assert_array_equal(runs.groups, np.arange(16) // 4)
    table = CASES.assign(mass=A**3)
    runs = read(table, parameters="a,b", values="mass", groups=mass["lot"]).snapshots
    np.testing.assert_array_equal(runs.groups, np.arange(16) // 4)
    grid = xr.Dataset(coords={"x": [0.0, 1, 2], "y": [5.0, 7, 9]})
    runs = stored(CASES, grid, grid.y * 10 + FIELD[:, 0].drop_vars("t") + grid.x).snapshots
    np.testing.assert_allclose(runs.values[..., 0], A[:, None] + runs.coordinates @ [1, 10])


@pytest.mark.parametrize(
    ("cases", "values", "cause"),
    [
        (CASES, WIDE.rename({"run3": "run33"}), "different labels"),
        (CASES.reset_index(drop=True), pd.DataFrame(U).iloc[TURN], "another order"),
        (CASES.set_axis(B), WIDE.set_axis(B).iloc[TURN], "another order"),
        (CASES, FIELD.assign_coords(t=2 * T), "the coordinates have different labels"),
    ],
)
def test_labels_that_cannot_be_matched_are_refused(cases, values, cause):
    with pytest.raises(InputError, match=cause):
        stored(cases, {"t": T}, values)


@pytest.mark.parametrize(
    "table",
    [
        *(pl.from_pandas(LONG), pl.from_pandas(LONG).lazy(), pa.table(LONG), LONG.to_records()),
        *(LONG.to_dict("records"), list(LONG.itertuples()), LONG.set_index(["t", "b", "a"])["u"]),
    ],
)
def test_any_table_is_read(model, table):
    runs = model.read(table).snapshots
    np.testing.assert_allclose(runs.values[..., 0], decay(*runs.parameters.T, T))


def test_components_under_other_labels_are_refused():
    dataset = xr.Dataset({"p": xr.DataArray(CASES, dims=("run", "name")), "u": FIELD})
    model = Surrogate("gp").fit(dataset, parameters="p", values="u")
    assert model.evaluate(dataset).loc["u", "error"] < 0.01
    with pytest.raises(InputError, match="p1 is 'b' in the data, but 'a' in the model"):
        model.evaluate(dataset.sel(name=["b", "a"]))


def test_readings_lie_where_their_index_says(model):
    t = 0.9 * T
    frame = pd.DataFrame({"t": t, "u": np.exp(-t)})
    series, trained = frame.set_index("t")["u"], pd.Series(np.exp(-T), T).iloc[TURN]
    for values, coordinates, expected in [
        *((one, None, t) for one in (series, series.to_frame(), series.rename(None))),
        *((one, None, t) for one in (pl.from_pandas(frame), frame.to_records(), {"u": series})),
        *((one, None, t) for one in (series.to_xarray(), series.rename(None).to_xarray())),
        *((one, t, t) for one in (series.iloc[TURN], series.to_xarray()[TURN])),
        (frame.set_axis(RUNS)["u"].sort_index(), frame.set_axis(RUNS)["t"], t),
        (trained, None, T),
        (xr.DataArray(np.exp(-T), dims="t"), None, T),
    ]:
        found = measurements(model._model, values, coordinates, {})
        np.testing.assert_array_equal(found.points[:, 0], expected, str(values))
        np.testing.assert_allclose(found.values[:, 0], np.exp(-expected), err_msg=str(values))
    for values in (series.rename_axis(None), series.rename_axis("time").to_frame()):
        with pytest.raises(InputError, match="name it t"):
            model.infer(values)


@pytest.mark.parametrize(
    "spellings",
    [
        ("mm", "millimetres", "MM", "Millimeter"),
        ("m/s^2", "m s-2", "m/s²", "m.s**-2", "m/s/s", "meters per second2"),
        ("°C", "degC", "deg C", "℃", "degrees_Celsius", "C"),
        ("µm", "μm", "um", "micron"),
        ("MPa", "N/mm2", "Mpa", "megapascal"),
        ("W/(m K)", "W/m/K", "W m-1 K-1", "W/(m·K)"),
        ("N m", "N*m", "Nm", "N-m"),
        ("s", "sec", "seconds", "S"),
        ("kg", "1000 g", "10^3 g", "kilograms"),
        ("kN", "KN", "kilonewtons"),
        ("-", "1", "mm/mm"),
    ],
)
def test_spellings_of_one_unit(spellings):
    assert [other for other in spellings if units.differ(spellings[0], other)] == []


@pytest.mark.parametrize(
    "pair",
    [
        *("mm:Mm", "mN:MN", "mPa:MPa", "ms:mS", "mbbl:Mbbl", "N:kN", "mm:in", "K:°C", "°C:°F"),
        *("deg:rad", "%:-", "s:min", "Hz:rpm", "bbl:gal"),
    ],
)
def test_different_units(pair):
    assert units.differ(*pair.split(":"))


def test_what_is_a_unit():
    names = [
        "u(0)",
        "V(out)",
        "V(in)",
        "u[1]",
        "u (x=1)",
        "k=1[mm]",
        "I(mA)",
        "V(out) [V]",
        "q (bbl)",
    ]
    assert list(map(units.of, names)) == [""] * 6 + ["mA", "V", "bbl"]


def test_a_request_in_another_unit_is_refused_everywhere(model, cli, refused):
    model.save("m.h5")
    model = Surrogate.load("m.h5")
    assert model._model.about.units == {"a": "mm", "b": "1/s", "t": "s", "u": "mN"}
    Path("header.csv").write_text("a [in],b\n1.5,2\n")
    Path("row.csv").write_text("a,b\nin,Hz\n1.5,2\n")
    for request in ("header.csv", "row.csv", "a[in]=1.5,b=2"):
        assert "in in, but the model has it in mm" in refused(
            f"predict m.h5 --parameters {request} -o p.csv"
        )
    cli("predict m.h5 --parameters a[mm]=1.5,b=2 -o p.csv")
    assert pd.read_csv("p.csv")["u"][0] == pytest.approx(1.5, rel=0.01)
    mega = LONG.rename(columns={"u": "u [MN]"})
    one = mega[:16][["t", "u [MN]"]]
    one.to_csv("one.csv", index=False)
    for call in (
        lambda: model.predict({"a [Mm]": 1, "b": 2}),
        lambda: model.predict(xr.Dataset({"a": ((), 1, {"units": "Mm"}), "b": 2})),
        lambda: model.sample([1, 2], pd.Series(T, name="t [Ms]")),
        lambda: model.evaluate(mega),
        lambda: model.evaluate(read(mega, parameters="a,b", coordinates="t", values="u")),
        lambda: model.evaluate(CASES, T, FIELD.assign_attrs(units="MN")),
        lambda: model.infer("one.csv"),
        lambda: model.infer(one),
        lambda: model.infer(one, T),
        lambda: model.infer({"u [MN]": U[0]}),
        lambda: model.infer(one.set_index("t")["u [MN]"]),
        lambda: model.infer(FIELD[0].assign_attrs(units="MN")),
        lambda: model.infer(pd.DataFrame({"t [Ms]": T, "u": U[0]})),
        lambda: model.infer(U[0], fixed={"a [Mm]": 1}),
        lambda: model.suggest(1, {"a [Mm]": (1, 2)}),
    ):
        with pytest.raises(InputError, match=r"in M(m|N|s), but the model has it in (mm|mN|s)\b"):
            call()
    assert model.suggest(1, {"a [millimeter]": 1.25})["a"].item() == 1.25


def test_units_are_found_in_every_kind_of_source():
    dataset = FIELD.assign_attrs(units="kN").assign_coords(a=("run", A)).to_dataset()
    dataset.to_netcdf("r.nc")
    with h5py.File("r.h5", "w") as file:
        file.update({"a": A, "t": T[:5], "u": U[:, :5]})
        file["u"].attrs["unit"] = np.bytes_("kN")
    Path("wide.csv").write_text("a,u (kN) @ t=0,u (kN) @ t=1\n1,2,3\n2,3,4\n")
    Path("spaced.txt").write_text("a    t     u\n          kN\n1    0     1\n1    1     2\n")
    Path("two.csv").write_text("a,t,u\n,,[kN]\n1,0,1\n1,1,2\n")
    keyed = {"a": A, "t": T[:5], "u [kN]": U[:, :5]}
    for data in (dataset, "r.nc", "r.h5", "wide.csv", "spaced.txt", "two.csv", keyed):
        assert read(data, parameters="a", coordinates="t", values="u").about.units == {"u": "kN"}


def test_a_unit_in_a_name_may_be_spelt_otherwise_or_left_out():
    model = Surrogate("gp").fit({"gap [mm]": A + B}, None, {"force [N]": 40 * (A + B)})
    for name in ("gap", "gap (millimetre)", "GAP [MM]"):
        assert model.predict({name: 3}).mean.item() == pytest.approx(120, rel=0.01)
    with pytest.raises(InputError, match="in Mm, but the model has it in mm"):
        model.predict({"gap [Mm]": 3})


def specimens(*headers):
    for i, header in enumerate(headers):
        Path(f"{i}.csv").write_text(f"{header}\n0,0\n1,{i}\n")
    Path("runs.csv").write_text("k,file\n" + "".join(f"{i},{i}.csv\n" for i in range(len(headers))))
    return read("runs.csv", parameters="k", coordinates="t", values="F")


def test_units_between_the_files_of_runs():
    data = specimens("t,F", "t,F\n(s),(N)", "t [sec],F (newton)")
    assert data.about.units == {"t": "s", "F": "N"}
    assert data.values[:, 1, 0].tolist() == [0, 1, 2]
    for headers in (
        ("t,F", "t,F\n(s),(N)", "t,F\n(s),(kN)"),
        ("t,F [mN]", "t,F\ns,MN"),
        ("t,F(in1)", "t,F(out)"),
    ):
        with pytest.raises(InputError, match="but the first run has"):
            specimens(*headers)
    with pytest.raises(InputError, match="F in kN, but the first block has it in N"):
        specimens("t,F\ns,N\n2,2\nt,F\ns,kN")


def test_a_logarithmic_field_is_written_with_the_ends_of_its_bands():
    values = {"u": U * np.random.default_rng(0).lognormal(0, 0.05, U.shape), "v": U}
    model = Surrogate("gp", scale={"u": "log", "v": "linear"}).fit(CASES, {"x": T}, values)
    found = model.predict([1.5, 2])
    ends = ["u_low", "u_high", "u_field_low", "u_field_high"]
    expected = [end[0, :, 0] for noise in (True, False) for end in found.interval(noise=noise)]
    table = pd.read_csv(model.predict_to("p.csv", [1.5, 2]))
    assert list(table)[3:] == ["u", "u_std", "u_field_std", *ends, "v", "v_std", "v_field_std"]
    with h5py.File(model.predict_to("p.h5", [1.5, 2])) as file:
        archive = np.load(model.predict_to("p.npz", [1.5, 2]))
        for written in (table, file, archive, pyvista.read(model.predict_to("p.vtu", [1.5, 2]))):
            np.testing.assert_allclose([np.ravel(written[end]) for end in ends], expected)
    assert "u_low" not in pd.read_csv(model.predict_to("p.csv", [1.5, 2], mean_only=True))
