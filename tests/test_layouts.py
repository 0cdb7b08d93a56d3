"""Wide tables, scalar outputs, kinds of value, and what is screened out."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from cvae_gprr import InputError, read

K, X = np.array([1.0, 2, 3, 4]), np.array([0, 0.5, 2])
U = np.outer(K, 1 + X)
LONG = pd.DataFrame({"k": K.repeat(3), "x": np.tile(X, 4), "u": U.ravel()})


def text(content, parameters="k", coordinates="x", values="u", **options):
    Path("t.csv").write_text(content, encoding="utf-8")
    return read("t.csv", parameters=parameters, coordinates=coordinates, values=values, **options)


def table(header, *columns, delimiter=","):
    rows = np.column_stack(columns).tolist()
    return "\n".join([header, *(delimiter.join(map(repr, row)) for row in rows)])


def assert_is_the_data(data):
    np.testing.assert_array_equal(data.parameters.k, K)
    np.testing.assert_array_equal(data.coordinates[:, 0], X)
    np.testing.assert_array_equal(data.values[..., 0], U)


@pytest.mark.parametrize(
    "names",
    ["0,0.5,2", "x=0,x=0.5,x=2", "u(0),u(0.5),u(2)", "u_0,u_0.5,u_2", "0 mm,0.5 mm,2 mm",
     "x0,x0.5,x2", "u (K) @ x=0,u (K) @ x=0.5,u (K) @ x=2", "u(x=0),u(x=.5),u(x=2)"],
)  # fmt: skip
def test_a_row_per_run(names):
    assert_is_the_data(text(table(f"k,{names}", K, U)))


@pytest.mark.parametrize(
    "header",
    ["x,1,2,3,4", "x,k=1,k=2,k=3,k=4", "k,1,2,3,4\nx,run a,run b,run c,run d",
     "% x," + ",".join(f"u (K) @ {k}: k={k}[mm]" for k in range(1, 5))],
)  # fmt: skip
def test_a_column_per_run(header):
    assert_is_the_data(text(table(header, X, U.T)))


def test_a_sweep_with_two_fields_words_and_time():
    settings = [f"t={t}, k={k}, m={'ab'[k % 2]}" for k in range(1, 5) for t in (1, 2)]
    header = "% x " + " ".join(f"{name} (K) @ {s}" for s in settings for name in "uv")
    columns = [sign * t * u for u in U for t in (1, 2) for sign in (1, -1)]
    content = table(header, X, *columns, delimiter="  ")
    data = text(content, "k,m", "x,t", "u,v")
    x, t = data.coordinates.T
    np.testing.assert_array_equal(data.values, np.outer(K, t * (1 + x))[..., None] * [1, -1])
    assert data.parameters.m.tolist() == list("baba")
    with pytest.raises(InputError, match="the headings also vary in t"):
        text(content, "k,m", "x", "u")


def test_repeated_rows_of_a_wide_table_stay_whole():
    data = text(table("k,0,0.5,2", [*K, 1], np.vstack([U, [9, 0, 9]])))
    assert data.values[-1].ravel().tolist() == [9, 0, 9]


@pytest.mark.parametrize(
    ("content", "options", "cause"),
    [
        (table("k,0 mm,5 mm,2 m", K, U), {}, "mix the units"),
        (table("k,x,u_1,u_2", LONG, LONG.u), {"parameters": "kk"}, "no column 'kk'"),
        (table("k,x,u_1,u_2", LONG, LONG.u), {"coordinates": "xx"}, "no column 'xx'"),
        (table("x," + ",".join(f"T @ k={k}" for k in K), X, U.T), {}, "no column 'k'"),
        (table("k,x,u", LONG), {"coordinates": None}, "--coordinates is needed"),
        (table("k,x,u", LONG), {"words": "q"}, "not among the parameters"),
        ("k,x,u\n304,0,1\n316L,0,1\n", {}, "--words"),
        ("k,x,u\n1 mm,0,1\n2 mm,0,1\n", {}, "'1 mm' is not"),
        ("k,x,u\n1,a,1\n1,b,1\n", {}, "'a' is not"),
        ("k,x,u\n1,0,1\n1,,1\n", {}, "row 3, column 'x' is missing"),
    ],
)
def test_a_slip_is_not_taken_for_a_layout(content, options, cause):
    with pytest.raises(InputError, match=cause):
        text(content, **options)


def test_scalar_outputs():
    data = text(table("k,drag,lift", K, U[:, 1:]), coordinates=None, values="drag,lift")
    assert (data.coordinate_names, data.field_names) == ([], ["drag", "lift"])
    np.testing.assert_array_equal(data.values[:, 0], U[:, 1:])
    assert text(table("k,x,u", LONG), coordinates="none").values.shape == (12, 1, 1)
    assert read({"k": K, "u": K}, parameters="k", values="u").values.ravel().tolist() == [
        1,
        2,
        3,
        4,
    ]


def test_words():
    data = text("k,x,u\n304,0,1\n316L,0,2\nnone,0,3\n", words="k")
    assert data.parameters.k.tolist() == ["304", "316L", "none"]
    for i in range(3):
        Path(f"run {i}").write_text(table("x,u", X, U[i]))
    data = text("k,file\nsteel,run 0\ncast iron,run 1\nbrass,run 2\n")
    assert data.parameters.k.tolist() == ["steel", "cast iron", "brass"]
    np.testing.assert_array_equal(data.values[..., 0], U[:3])


def test_runs_on_different_days_each_start_at_zero():
    stamps = pd.Timestamp("2024-01-05") + pd.to_timedelta(LONG.k * 86400 + LONG.x, "s")
    for data in (LONG.assign(x=stamps), LONG.assign(x=stamps.dt.tz_localize("CET"))):
        assert_is_the_data(read(data, parameters="k", coordinates="x", values="u"))
        assert_is_the_data(text(data.to_csv()))


@pytest.mark.parametrize(
    ("cell", "marker"),
    [("-999.90002", -999.9), ("9.96921e+36", 9.969209968386869e36), ("-inf", "inf"),
     ("FAILED", "failed"), ("-1E300", [5, "-1e+300"])],
)  # fmt: skip
def test_markers_match_as_the_file_has_them(cell, marker):
    data = text(table("k,x,u", LONG).replace("4.5", cell), missing=marker)
    np.testing.assert_array_equal(data.values[..., 0], np.where(U == 4.5, np.nan, U))


def test_markers_that_match_nothing_or_were_not_given():
    content = table("k,x,u", LONG)
    assert "--missing -999 matches no value" in text(content, missing=-999).notes
    assert "pass --missing -9999" in text(content.replace("4.5", "-9999")).summary()
    with pytest.raises(InputError, match=r"at k=3, .* Pass --missing 1e\+20"):
        text(content.replace("4.5", "1e20"))
    with pytest.raises(InputError, match="--missing inf"):
        read(LONG.replace(4.5, np.inf), parameters="k", coordinates="x", values="u")
    assert not text(table("k,x,u", LONG * [1, 1, 1e30])).notes


def test_failed_and_overflowing_runs_are_left_out_and_named():
    data = text(table("k,x,u", LONG) + "\n5,,\n6,0,1e150\n6,0.5,1e170\n6,2,1e190")
    assert_is_the_data(data)
    assert [note.rpartition(" ")[2] for note in data.notes] == ["k=5", "k=6"]


def test_runs_in_other_units_are_refused():
    for i, unit in enumerate(["m", "m", "mm"]):
        Path(f"{i}.csv").write_text(table(f"x [{unit}],u", X, U[i]))
    with pytest.raises(InputError, match=r"2\.csv has x \[mm\], u, but the first run has x \[m\]"):
        text("k,file\n1,0.csv\n2,1.csv\n3,2.csv\n")


def test_arrays_saved_by_pandas_lose_their_header():
    for name, array in (("k", K / 7), ("x", X / 7 + 0.1), ("u", U / 7)):
        pd.DataFrame(array).to_csv(f"{name}.csv", index=False)
    data = read(parameters="k.csv", coordinates="x.csv", values="u.csv")
    np.testing.assert_array_equal(data.values[..., 0], U / 7)
    np.testing.assert_array_equal(data.parameters.k, K / 7)
    np.testing.assert_array_equal(data.coordinates[:, 0], X / 7 + 0.1)


def test_long_lists_of_names():
    names = [f"a_rather_long_name_{i}" for i in range(30)]
    frame = LONG.assign(**dict.fromkeys(names, LONG.k))
    assert len(text(frame.to_csv(), ",".join(names)).parameters.columns) == 30


def test_without_roles_the_columns_and_a_command_are_listed(cli, refused):
    Path("0.dat").write_text(table("# x (m)  u", X, U[0], delimiter=" "))
    Path("t.csv").write_text("k,file\n1.5,0.dat\n")
    printed = " ".join(cli("fit t.csv --dry-run").split())
    assert "t.csv has these columns: k 1.5 file 0.dat" in printed
    assert "0.dat has these columns: x (m) 0.0, 0.5, 2.0 u 1.0, 1.5, 3.0" in printed
    assert "cvae-gprr fit t.csv --parameters A,B --coordinates X,Y --values U,V" in printed
    assert "--parameters is needed" in refused("fit t.csv")
    Path("0.dat").write_bytes(bytes(range(256)))
    assert "unknown format" in refused("fit t.csv --parameters k --values u --dry-run")


def test_a_dry_run_needs_no_torch_and_writes_nothing():
    LONG.to_csv("t.csv")
    code = """
import sys, cvae_gprr.cli
cvae_gprr.cli.main("fit t.csv --parameters k --coordinates x --values u --dry-run".split())
assert not {"torch", "pyvista", "xarray"} & set(sys.modules)
"""
    done = subprocess.run([sys.executable, "-c", code], check=True, capture_output=True, text=True)
    assert "u (1 to 12)" in done.stdout
    assert [path.name for path in Path().iterdir()] == ["t.csv"]


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_a_comma_in_a_name_makes_no_second_field(delimiter):
    content = table(delimiter.join(["k", "x", "Stress, MPa"]), LONG, delimiter=delimiter)
    data = text(content, values="Stress, MPa")
    assert data.field_names == ["Stress, MPa"]
    assert_is_the_data(data)


def test_a_word_in_two_spellings_is_one_word():
    data = text("k,x,u\nSteel,0,1\nsteel,1,2\nbrass,0,3\nbrass,1,4\n")
    assert (data.parameters.k.tolist(), data.values.ravel().tolist()) == (
        ["brass", "steel"],
        [3, 4, 1, 2],
    )


def test_a_column_that_has_lost_its_heading_is_named():
    assert "columns not used: number 3" in text(table("k,0,,2", K, U)).notes


def one_run(content, coordinates="x"):
    Path("run").write_text(content)
    return text("k,file\n1,run\n", coordinates=coordinates)


def test_probes_as_positions():
    data = one_run("# Probe 0 (0 0 0)\n#  Probe  0  1\n#  Time\n0.1 5 6\n0.2 7 8\n", "Time,probe")
    assert data.coordinates.tolist() == [[0.1, 0], [0.1, 1], [0.2, 0], [0.2, 1]]
    assert data.values.ravel().tolist() == [5, 6, 7, 8]


def test_the_mask_in_a_table_from_paraview():
    data = one_run("u:0,u:1,vtkValidPointMask,x\n1,2,1,0\n0,0,0,1\n")
    np.testing.assert_array_equal(data.values[0], [[1, 2], [np.nan, np.nan]])


def test_blocks_on_the_same_points_are_pointed_out():
    assert "Is a coordinate missing?" in one_run("x u\n0 1\n1 2\n# t = 1\n0 3\n1 4\n").summary()
