from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from cvae_gprr import InputError
from cvae_gprr.io.rows import TextOptions
from cvae_gprr.io.sources import read_array
from cvae_gprr.io.tables import open_table

CLEAN = "f,µ,u\n1.5,2,0.001\n-3,40,\n5,6,7.25\n"
EXPECTED = [[1.5, 2, 0.001], [-3, 40, np.nan], [5, 6, 7.25]]


def read(content, wanted=("f", "µ", "u"), **options):
    path = Path("t.csv")
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    table = open_table(path, TextOptions(**options), wanted=wanted)
    columns = table.locate(wanted)
    return table.numbers(columns, gaps=columns[-1:])


FORMS = {
    **{
        name: CLEAN.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "declared": "sep=;\n" + CLEAN.replace(",", ";"),
    "whitespace": "  f   µ  u\n 1.5\t2  1e-3\n-3 40 NaN\n5 6 7.25",
    "quoted commas": '"f","µ","u"\n"1,5",2,"0,001"\n-3,40,""\n5,6,"7,25"\n',
    "title": 'Rig 3, 12" pipe, run 7\n# f, µ and u, in SI\n\n' + CLEAN,
    "commented header": "# " + CLEAN,
    "header with its own delimiter": CLEAN.replace("f,µ,u", "# f µ u"),
    "units row": CLEAN.replace("u\n", "u\nHz,-,m/s\n"),
    "blank rows": CLEAN.replace("\n", "\n\n,,\n"),
    "spaces and case": CLEAN.replace("f", "F").replace(",", " ,\u00a0"),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "fortran": CLEAN.replace("0.001", "1.0D-03").replace("7.25", "0.725+001"),
    "spreadsheet gaps": CLEAN.replace("40,", "40,#N/A").replace("-3", "\u22123"),
    "joined files": CLEAN.replace("5,6", "f,µ,u\n5,6"),
    "other columns": 'note,u,f,µ\n"a,\nb",0.001,1.5,2\nc;d,,-3,40\n,7.25,5,6\n',
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_reads_like_the_clean_file(form):
    np.testing.assert_array_equal(read(FORMS[form]), EXPECTED)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (CLEAN.replace("7.25", "7.2.5"), "t.csv, row 4, column 'u': '7.2.5' is not"),
        (CLEAN.replace("1.5", "x"), "row 2, column 'f': 'x' is not"),
        (CLEAN.replace("7.25", "1_0"), "'1_0' is not"),
        (CLEAN.replace("7.25", "inf"), "not a finite number"),
        (CLEAN.replace("-3", ""), "row 3, column 'f' is missing"),
        (CLEAN.replace("-3", "#DIV/0!"), "row 3, column 'f'"),
        (CLEAN.replace("7.25", "7,25"), "row 4 has 4 cells"),
        (CLEAN.replace(",7.25", ""), "row 4 has 2 cells"),
        (CLEAN.replace("7.25", '"7,25"'), "one decimal mark"),
        (CLEAN.replace("7.25", '"1,007.25"'), "thousands"),
        (CLEAN.replace("7.25", '"7.25'), "never closed"),
        ("f;µ;u\n1;2;1,250\n", "--decimal"),
        ("f;µ;u\n1;2;1.250\n", "--decimal"),
        (CLEAN.replace("µ", "f"), "more than one column"),
        (CLEAN.replace("µ", "mu"), "no column 'µ'. It has: f, mu, u"),
        ("f,µ,u\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        (bytes(range(256)), "not a text file"),
    ],
)
def test_broken_or_ambiguous_tables_are_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_flags_settle_what_the_file_does_not():
    assert read("f;µ;u\n1;2;1,250\n", decimal=",").tolist() == [[1, 2, 1.25]]
    assert read("ж,u\n1,2.5\n".encode("cp1251"), ["ж", "u"], encoding="cp1251").tolist() == [
        [1, 2.5]
    ]


def test_names_that_differ_only_in_case_stay_apart():
    assert read("T,t\n300,0.5\n", ["t", "T"]).tolist() == [[0.5, 300]]


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("f\n2,5\n3,25\n", [[2.5], [3.25]]),
        ("f,n\n2,5\n3,25\n", [[2, 5], [3, 25]]),
        ("Run 7 of 9\n1.5 2\n3 4\n", [[1.5, 2], [3, 4]]),
        ("1,5 2\n3 4,5\n", [[1.5, 2], [3, 4.5]]),
        ("1.5,2,\n3,4,5\n", [[1.5, 2, np.nan], [3, 4, 5]]),
        ("nan nan\n3 4\n", [[np.nan, np.nan], [3, 4]]),
        (",a,b\n0,1.5,2\n1,3,4\n", [[1.5, 2], [3, 4]]),
    ],
)
def test_bare_arrays(content, expected):
    Path("a.txt").write_text(content)
    np.testing.assert_array_equal(read_array("a.txt", TextOptions()).values, expected)


@pytest.mark.parametrize(
    ("content", "cause"), [("2,5\n3,25\n", "one number or two"), ("1 2\n3 4 5\n6 7 8\n", "row 1")]
)
def test_bare_arrays_that_are_refused(content, cause):
    Path("a.txt").write_text(content)
    with pytest.raises(InputError, match=cause):
        read_array("a.txt", TextOptions())


def test_workbooks():
    book = openpyxl.Workbook()
    book.active.append(["Notes", 2026])
    for name in ("runs", "again"):
        sheet = book.create_sheet(name)
        for row in (["Title"], [], ["F", "µ", "u"], [1.5, "2", 0.001], [-3, 40], [5, 6, 7.25]):
            sheet.append(row)
        book.save(f"{name}.xlsx")
    table = open_table(Path("runs.xlsx"), TextOptions(), wanted=["f", "u"])
    np.testing.assert_array_equal(table.numbers([0, 1, 2], gaps=[2]), EXPECTED)
    with pytest.raises(InputError, match="several sheets: runs, again"):
        open_table(Path("again.xlsx"), TextOptions(), wanted=["f", "u"])


@settings(derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck))
@given(
    arrays(float, (4, 3), elements=st.floats(allow_nan=False, allow_infinity=False)),
    st.sampled_from([(",", "."), (";", ","), ("\t", "."), (" ", ","), ("|", ".")]),
)
def test_any_numbers_come_back_exactly(values, marks):
    delimiter, decimal = marks
    rows = ["f µ u", *(" ".join(map(repr, row)) for row in values.tolist())]
    text = "\n".join(rows).replace(".", decimal).replace(" ", delimiter)
    np.testing.assert_array_equal(read(text, decimal=decimal), values)
