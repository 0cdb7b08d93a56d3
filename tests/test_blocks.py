"""Files that hold more than one plain table, and names that a library would change."""

from pathlib import Path

import numpy as np
import pytest
from scipy.io import netcdf_file

from cvae_gprr import InputError, read
from cvae_gprr.io.reading.named_arrays import TextOptions
from cvae_gprr.io.reading.requests import read_columns


def text(content, **roles):
    Path("t.txt").write_text(content, "utf-8")
    return read("t.txt", **{"parameters": "k", "coordinates": "t", "values": "u"} | roles)


def test_the_steps_of_ltspice_are_runs():
    content = "time\tV(out)\n"
    for i, step in enumerate(["R=470 C=2.2µ", "R=1.5K C=10n", "R=2Meg C=500m"]):
        content += f"Step Information: {step}  (Run: {i + 1}/3)\n0.0e+00\t0\n1.0e-03\t{i}\n"
    data = text(content, parameters="R,C", coordinates="time", values="V(out)")
    assert data.parameters.values.tolist() == [[470, 2.2e-6], [1500, 1e-8], [2e6, 0.5]]
    assert data.values[..., 0].tolist() == [[0, 0], [0, 1], [0, 2]]
    assert (data.notes, data.about.units) == ([], {})


@pytest.mark.parametrize(
    ("header", "block"),
    [("t u\n", "# k = {k} mm\n0 0\n1 {k}\n\n"), ("", "Case k={k} mm\nt,u\n0,0\n1,{k}\n")],
)
def test_a_setting_above_each_block_is_a_column(header, block):
    content = header + "".join(block.format(k=k) for k in (1, 2, 3))
    data = text(content)
    assert data.parameters["k"].tolist() == data.values[:, 1, 0].tolist() == [1, 2, 3]
    assert data.about.units == {"k": "mm"}
    with pytest.raises(InputError, match="k in cm, but the first block has it in mm"):
        text(content.replace("3 mm", "3 cm"))


LOG = "Acquisition\nk,t,u\n-,s,kN\n" + "".join(f"1,{t},{2 * t}\n" for t in range(6))


@pytest.mark.parametrize("delimiter", [",", "\t"])
@pytest.mark.parametrize(
    "closing",
    [
        "\nAcquisition\nu,t\nkN,s\n0,0\n7.5,9\n",
        "u,t\n7.5,9\n",
        "\nk,t,Peak\n1,9,7\n",
        ",,\nPeak,At,\n1,9,\n",
        "\nPeak,Mean,Least\n1,9,7\n",
        "\nPeak,Mean,Least,u\n1,9,7,7\n",
    ],
)
def test_a_closing_table_is_left_aside(closing, delimiter):
    data = text((LOG + closing).replace(",", delimiter))
    assert data.values.ravel().tolist() == [0, 2, 4, 6, 8, 10]
    assert "skipped" in data.notes[0]
    again = text((LOG + closing + "k,t,u\n1,6,12\n").replace(",", delimiter))
    assert again.values.ravel().tolist() == [0, 2, 4, 6, 8, 10, 12]


def test_a_summary_of_the_same_columns_and_a_remark_that_names_one():
    log = "k t u v\n" + "".join(f"1 {t} {2 * t} 0\n" for t in range(6))
    data = text(log + "sensor u was reset\n1 6 12 0\n\nk t u\n1 3 99\n")
    assert data.values.ravel().tolist() == [0, 2, 4, 6, 8, 10, 12]


@pytest.mark.parametrize(
    ("rest", "cause"),
    [
        ("paused\n1,6\n", "has 2 cells"),
        ("\nk,t,u,v\n1,6,12,0\n", "other columns"),
        ("\nk,t,u (N)\n1,6,12\n", "other columns"),
        ("\ncase,time,load\n" + "1,9,7\n" * 20, "other columns"),
    ],
)
def test_what_may_be_more_readings_is_not_left_aside(rest, cause):
    with pytest.raises(InputError, match=cause):
        text(LOG + rest)


@pytest.mark.parametrize(
    "content",
    [
        "load;metal\n1.250,5;tin\n1.500,25;zinc\n",
        "metal\tload\ntin\t1,250.5\n",
        "load;metal\n1 250,5;tin\n",
        "load;metal\n1'250.5;tin\n",
        'load,metal\n"1,250.5",tin\n',
        "load;gap;metal\n1.250.000,5;2,5;tin\n",
        "load\n1.250,5\n1.500,25\n",
    ],
)
def test_thousands_separators_in_a_request_are_named(content):
    Path("ask.csv").write_text(content)
    with pytest.raises(InputError, match="thousands"):
        read_columns("ask.csv", ["load"], {}, {}, TextOptions())


def exodus(nodal, cellwise):
    """One square element and three steps. The i-th variable is 10 i plus the step."""
    with netcdf_file("plate.e", "w", version=2) as file:
        file.api_version = file.version = np.float32(7.22)
        file.floating_point_word_size, file.file_size, file.title = np.int32(8), np.int32(1), "a"
        sizes = {"time_step": None, "len_string": 33, "len_name": 33, "num_dim": 2, "num_nodes": 4}
        sizes |= {"num_elem": 1, "num_el_blk": 1, "num_el_in_blk1": 1, "num_nod_per_el1": 4}
        for name, size in (
            sizes | {"num_nod_var": len(nodal), "num_elem_var": len(cellwise)}
        ).items():
            file.createDimension(name, size)

        def put(name, kind, axes, values):
            variable = file.createVariable(name, kind, axes.split())
            variable[:] = values
            return variable

        put("time_whole", "d", "time_step", [0.0, 1, 2])
        put("eb_status", "i", "num_el_blk", [1])
        put("eb_prop1", "i", "num_el_blk", [1])._attributes["name"] = "ID"
        put("coordx", "d", "num_nodes", [0, 1, 1, 0])
        put("coordy", "d", "num_nodes", [0, 0, 1, 1])
        put("connect1", "i", "num_el_in_blk1 num_nod_per_el1", [[1, 2, 3, 4]]).elem_type = "QUAD4"
        for kind, labels, end, axis in (
            ("nod", nodal, "", "num_nodes"),
            ("elem", cellwise, "eb1", "num_el_in_blk1"),
        ):
            letters = np.array(labels, "S33").view("S1").reshape(-1, 33)
            put(f"name_{kind}_var", "c", f"num_{kind}_var len_name", letters)
            for i in range(1, len(labels) + 1):
                values = 10 * i + np.arange(3.0)[:, None] + np.zeros(sizes[axis])
                put(f"vals_{kind}_var{i}{end}", "d", f"time_step {axis}", values)


def test_exodus_variables_have_the_files_own_names():
    nodal = ["T", "disp_x", "disp_y", "vel_r", "vel_z", "ACCX", "ACCY"]
    cellwise = ["p", "s_xx", "s_yy", "s_zz", "s_xy", "s_xz", "s_yz"]
    exodus(nodal, cellwise)
    for labels in (nodal, cellwise):
        data = read("plate.e", parameters="time", values=labels)
        assert data.field_names == labels
        assert data.values[2, 0].tolist() == [12, 22, 32, 42, 52, 62, 72]
    joined = read("plate.e", parameters="time", values="vel_")
    assert joined.values[0, 0].tolist() == [40, 50, 0]
    assert "vel_ is the file's vel_r, vel_z" in joined.summary()
