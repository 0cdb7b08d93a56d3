import bz2
import gzip
import lzma
from pathlib import Path

import numpy as np
import openpyxl
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from cvae_gprr import InputError
from cvae_gprr.io.reading.formats.opening import open_contents
from cvae_gprr.io.reading.layouts import selection, separate, single
from cvae_gprr.io.reading.named_arrays import Log, TextOptions
from cvae_gprr.io.reading.options import Source

CLEAN = "f,µ,u\n1.5,2,0.001\n-3,40,\n5,6,7.25\n"
SPACED = "1.5 2 0.001\n-3 40 nan\n5 6 7.25\n"
EXPECTED = [[1.5, 2, 0.001], [-3, 40, np.nan], [5, 6, 7.25]]


def columns(path, wanted, log=None, **options):
    """The last of the `wanted` columns is a field, and the others are coordinates."""
    log = log or Log()
    table = open_contents(path, TextOptions(**options), log, wanted)
    roles = ["coordinate"] * (len(wanted) - 1) + ["value"]
    chosen = [selection.require(table, name) for name in wanted]
    *inputs, field = selection.load(table, list(zip(chosen, roles, strict=True)), log)
    return np.column_stack([*(single.complete(a, False).values for a in inputs), field.values])


def read(content, wanted=("f", "µ", "u"), **options):
    Path("t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
    return columns("t.csv", wanted, **options)


def bare_array(content):
    Path("a.txt").write_text(content)
    return separate.read_item("a.txt", "value", Source(), Log()).arrays[0].values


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
    **{m.__name__: m.compress(CLEAN.encode("utf-16")) for m in (gzip, bz2, lzma)},
    "units in names": "f (1/s),µ [ m ],u (kg, dry)" + CLEAN[5:],
    "units in spaced names": "% f (Hz) µ [ m ] u (W/(m K))\n" + SPACED,
    "spaces in names": "node no.  f  µ  u\n" + "".join(f"7 {x}\n" for x in SPACED.splitlines()),
    "quoted names": '(title "f")\n(labels "f" "µ" "u")\n\n((xy/key/label "a")\n' + SPACED + ")",
    "a keyword before the names": 'VARIABLES = "f", "µ", "u"\n' + SPACED,
    "R's row names": '"f" "µ" "u"\n' + "".join(f'"7" {x}\n' for x in SPACED.splitlines()),
    "a column of row numbers": "#,f,µ,u\n" + "".join(f"7,{x}\n" for x in CLEAN.split()[1:]),
    "a column given twice": "f,µ,f,u\n1.5,2,1.5,0.001\n-3,40,-3,\n5,6,5,7.25\n",
    "an empty last column": "Channels\t2\n\nf\tµ\tu\tComment\n" + CLEAN[6:].replace(",", "\t"),
    "a block in another order": CLEAN.replace("5,6,7.25", "\nu,f,µ\n7.25,5,6"),
    "numbered blocks": "Zone 1 of\nf µ u\n" + SPACED.replace("5 6", "Zone 2 of\n5 6"),
    "another section": f"[Data]\n{CLEAN}\n[Faces]\n0,1,2\n",
    "a total": "label,f,µ,u\na,1.5,2,0.001\nb,-3,40,\nc,5,6,7.25\nTotal,3.5,48,7.251\n",
    "extremes": "id f µ u\n"
    + "".join(f"7 {x}\n" for x in SPACED.splitlines())
    + "\nMinimum -3 2 0.001\nAt Node 1 2 3\nMaximum 5 40 7.25\n",
    "labels like comments": "id,f,µ,u\n#1,1.5,2,0.001\n#2,-3,40,\n%3,5,6,7.25\n",
    "one label like a comment": "id,f,µ,u\n1,1.5,2,0.001\n# so,so\n2,-3,40,\n#3,5,6,7.25\n",
    "labels with numbers": "id\tf\tµ\tu\n"
    + "".join(f"run 1 2\t{x}\n" for x in SPACED.replace(" ", "\t").splitlines()),
    "a footer as wide as the table": "id f µ u\n"
    + "".join(f"7 {x}\n" for x in SPACED.splitlines())
    + "\nLARGEST VALUES\nNODE 2 2 3\nVALUE 5 40 7.25\n",
    "a unit of one": CLEAN.replace("u\n", "u\n1/s,1,m\n"),
    "words and brackets": "f,n,µ,u\n1.5,(a,b),2,0.001\n-3,c,40,\n5,[d],6,7.25\n",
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
        ("f,µ,f,u\n1,2,3,4\n", "more than one column"),
        (CLEAN.replace("µ", "mu"), "no column 'µ'. It has: f, mu, u"),
        ("f,µ,u\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        (bytes(range(256)), "unknown format: it is not a text file"),
        ('{"f": [1,\n2,\n3]}', "unknown format"),
        (CLEAN + "f,µ,v\n1,2,3\n", "row 5 starts a block with other columns"),
        ("f µ u\n1 2 3\n1.0E+00-2.0E+00 3\n1 2 3\n", "row 3 has 2 cells"),
        (SPACED, "as in --columns f,µ,u"),
        (CLEAN.replace("7.25", "FAILED"), "--missing 'FAILED'"),
        (CLEAN.replace("1.5", "1+2i"), "column 'f': '1.2i' is not"),
        ("f,µ,u\n1,2,(1 2 3)\n1,3,(1 2)\n", "row 3, column 'u'.*not a vector of 3"),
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
        ("f,n\n2,5\n3,25\nThe end\n", [[2, 5], [3, 25]]),
        ("f,n\n2,5\n3,25\n", [[2, 5], [3, 25]]),
        ("Run 7 of 9\n1.5 2\n3 4\n", [[1.5, 2], [3, 4]]),
        ("1,5 2\n3 4,5\n", [[1.5, 2], [3, 4.5]]),
        ("1.5,2,\n3,4,5\n", [[1.5, 2, np.nan], [3, 4, 5]]),
        ("nan nan\n3 4\n", [[np.nan, np.nan], [3, 4]]),
        (",a,b\n0,1.5,2\n1,3,4\n", [[1.5, 2], [3, 4]]),
        (",0,1\n0,1.5,2\n1,3,4\n", [[1.5, 2], [3, 4]]),
        ("0,1,2\n0.1,0.2,0.3\n0.4,0.5,0.6\n", [[0.1, 0.2, 0.3], [0.4, 0.5, 0.6]]),
        ("0\n0.0\n0.5\n", [[0], [0.5]]),
        ("0\n0.5\n1\n", [[0], [0.5], [1]]),
        ("NA,NA\n3,4.5\n", [[np.nan, np.nan], [3, 4.5]]),
    ],
)
def test_bare_arrays(content, expected):
    np.testing.assert_array_equal(bare_array(content), expected)


@pytest.mark.parametrize(
    ("content", "cause"), [("2,5\n3,25\n", "one number or two"), ("1 2\n3 4 5\n6 7 8\n", "row 1")]
)
def test_bare_arrays_that_are_refused(content, cause):
    with pytest.raises(InputError, match=cause):
        bare_array(content)


def test_workbooks():
    book = openpyxl.Workbook()
    book.active.append(["Notes", 2026])
    for name in ("runs", "again"):
        sheet = book.create_sheet(name)
        for row in (["Title"], [], ["F", "µ", "u"], [1.5, "2", 0.001], [-3, 40], [5, 6, 7.25]):
            sheet.append(row)
        book.save(f"{name}.xlsx")
    np.testing.assert_array_equal(columns("runs.xlsx", ["f", "µ", "u"]), EXPECTED)
    with pytest.raises(InputError, match="several sheets: runs, again"):
        columns("again.xlsx", ["f", "u"])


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


def test_skipped_lines_are_counted():
    log = Log()
    read(CLEAN.replace("-3", "#9,9,9\nsensor changed\n\n-3") + "Total,1,2\n", log=log)
    assert log.notes == ["3 lines among the data were skipped, starting at t.csv, row 3: '#9,9,9'"]


def test_scenarios_called_min_and_max_are_data():
    content = "case,f,u\nmin,1,2\nmean,3,4\nmax,5,6\n"
    assert read(content, ["f", "u"]).tolist() == [[1, 2], [3, 4], [5, 6]]


def test_a_flag_names_the_columns():
    np.testing.assert_array_equal(read(SPACED, columns=["f", "µ", "u"]), EXPECTED)
    with pytest.raises(InputError, match="has 3 columns, and --columns names 2"):
        read(SPACED, columns=["f", "u"])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("# t\tu\n0\t(1 2 3)\n1\t(4 5 6)\n", [[1, 2, 3], [4, 5, 6]]),
        ('t,u\n0,"[1, 2.5]"\n1,\n', [[1, 2.5], [np.nan, np.nan]]),
        ("t,u\n0,(1,2)\n1,(3,4)\n", [[1, 2], [3, 4]]),
        ("# t u(a b) m(a b)\n0 ((1 2) (3 4)) ((0 0) (0 0))\n", [[1, 2, 3, 4]]),
        ("# t (u_x u_y) (v_x v_y)\n0 (1 2) (3 4)\n", [[1, 2]]),
        ("t,u:0,u:1\n0,1,2\n", [[1, 2]]),
        ("t,u\n0,1-0.5i\n1,2\n2,(3+-1e-1j)\n3,4 + 2i\n", [[1 - 0.5j], [2], [3 - 0.1j], [4 + 2j]]),
    ],
)
def test_vectors_and_complex_numbers(content, expected):
    np.testing.assert_array_equal(read(content, ["t", "u"])[:, 1:], expected)


@pytest.mark.parametrize(
    ("first", "second", "seconds"),
    [
        ("2024-01-05 23:59:59", "2024-01-06T00:00:00.5", 1.5),
        ("2024-03-31T01:59:00+01:00", "2024-03-31T03:00:00+02:00", 60),
        ("2024/1/5", "2024/01/16", 11 * 86400),
        ("01.02.2024 10:00", "02.02.2024 10:00", 86400),
        ("1/12/2024 12:30 AM", "1/13/2024 12:30 PM", 1.5 * 86400),
        ("9:59:58", "10:00:01", 3),
    ],
)
@pytest.mark.parametrize("delimiter", [",", " "])
def test_time_stamps(first, second, seconds, delimiter):
    times = read(f"t|u\n{first}|1\n{second}|2\n".replace("|", delimiter), ["t", "u"])[:, 0]
    assert times[1] - times[0] == seconds


@pytest.mark.parametrize(
    ("first", "second", "cause"),
    [
        ("01/02/2024", "02/02/2024", "day or the month first"),
        ("23:59:59", "00:00:01", "pass midnight"),
        ("10:30", "10:45", "hours or minutes"),
        ("2024-01-05 10:00Z", "2024-01-05 10:01", "not written like"),
        ("2024-02-28", "2024-02-30", "does not exist"),
    ],
)
def test_doubtful_time_stamps_are_refused(first, second, cause):
    with pytest.raises(InputError, match=cause):
        read(f"t,u\n{first},1\n{second},2\n", ["t", "u"])


def test_a_compressed_file_is_refused_by_its_unpacked_size(monkeypatch):
    monkeypatch.setattr("cvae_gprr.core.limits.MAX_FILE_BYTES", 10**4)
    with pytest.raises(InputError, match="too large"):
        read(gzip.compress((CLEAN + "1,2,3\n" * 10**4).encode()))


SEEDED = settings(
    derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
TABLES = arrays(float, st.tuples(st.integers(1, 8), st.just(3)), elements=st.floats(-1e6, 1e6))
REMARKS = st.sampled_from(["# paused", "% t = 5 s", "operator change", "-----", "// f and u"])


@SEEDED
@given(TABLES, st.sampled_from(",;\t| "), st.permutations(range(3)), st.data())
def test_decoration_changes_no_number_and_every_remark_is_counted(values, delimiter, order, data):
    def maybe(*options):
        return data.draw(st.sampled_from(options))

    unit, quote, label = maybe("", " (m)", " [ m/s ]"), maybe("", '"'), maybe(None, "", "#", "r")
    names = [f"{quote}{'fµu'[i]}{unit}{quote}" for i in order]
    header = delimiter.join(["id"] * (label is not None) + names)
    header = maybe("", "# ", "%") * (not label and not quote) + header
    lines, skipped = [*maybe([], ["Rig 7"], ["# Nodes: 12", ""], ["Date 5 1 2024", "A"]), header], 0
    for i, row in enumerate(values[:, order].tolist()):
        cells = [maybe("%r", "%.17e", "%+.17E") % number for number in row]
        lines.append(delimiter.join([f"{label}{i}"] * (label is not None) + cells))
        between = maybe([], [], [""], [header], [data.draw(REMARKS)])
        lines, skipped = lines + between, skipped + any(between)
    log = Log()
    content = maybe("\n", "\r\n").join(lines).encode(maybe("utf-8", "utf-8-sig", "utf-16"))
    np.testing.assert_array_equal(read(content, decimal=".", log=log), values)
    counts = [int(note.split()[0]) for note in log.notes if "skipped" in note]
    assert sum(counts) == skipped


@SEEDED
@given(TABLES, st.sampled_from(",;\t "), st.data())
def test_a_damaged_row_is_refused_or_counted(values, delimiter, data):
    rows = [list(map(repr, row)) for row in np.vstack([values, np.ones((3, 3))]).tolist()]
    row, at = data.draw(st.sampled_from(rows)), data.draw(st.integers(0, 2))
    row[at : at + 1] = data.draw(st.sampled_from([[], ["1.5", "2.5"], ["1.2.3"], ["x"], ["1e"]]))
    log = Log()
    try:
        found = read("\n".join(map(delimiter.join, [list("fµu"), *rows])), decimal=".", log=log)
    except InputError as error:
        assert f"row {rows.index(row) + 2}" in str(error)
    else:
        assert len(found) == len(rows) - 1
        assert log.notes[0].startswith("1 line among the data was skipped")
