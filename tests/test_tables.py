"""Tables as instruments save them: found among settings and footers, and never cut in silence."""

import bz2
import gzip
import itertools
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import lwx
from lwx import InputError, LwxWarning
from lwx.files import tables

VALUES = np.array([[5000, 10.25, -0.75], [500, 11.5, -3.5], [50, 17.75, -9.5], [5, 28.5, -4.25]])
NAMES = ["f", "Re", "Im"]
seeded = settings(derandomize=True, database=None, deadline=None, max_examples=100)


def body(delimiter, values=VALUES, before="", after=""):
    return "".join(before + delimiter.join(map(str, row)) + after + "\n" for row in values)


@pytest.fixture(scope="module")
def save(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "run.dat"

    def save(content):
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


FORMS = {
    "units": "f,Re,Im\nHz,ohm,ohm\n" + body(","),
    "units in a comment": "SWEEP\tTABLE\n\tf\tRe\tIm\n\t#\tohm\tohm\n" + body("\t", before="\t"),
    "three header rows": '"f","Re","Im"\n"TS","RN","degC"\n"","","Avg"\n' + body(","),
    "header in quotes": '"File"\n""\n""\n0,2,0,1,0.1,9\n4\n"  f    Re   Im"\n' + body(","),
    "header behind a word": "b1 = 5 2.5\nb2 = 1 0.5\nb3 = 1 2\n\nData:  f  Re  Im\n" + body("  "),
    "header as a setting": "<Run>\nType=2\nColumns=f, Re, Im, 0\n" + body(",") + "</Run>\nX=0,0,2",
    "header above a marker": "Points: 4\n  f\tRe\tIm\nEnd Comments\n" + body("\t"),
    "header parted otherwise": "# f Re Im\n" + body(","),
    "header after a semicolon": "; run 1\n; f Re Im\n" + body(" "),
    "header ends with a tab": "f\tRe\tIm\t\n" + body("\t"),
    "rows end with a tab": "f\tRe\tIm\n" + body("\t", after="\t"),
    "a name for no remarks": "f\tRe\tIm\tComment\n" + body("\t"),
    "count": "f Re Im\n4\n" + body(" "),
    "drawn lines": "f   Re  Im\n--- --- ---\n"
    + body(" ")
    + "**********\n4 points were taken here\n",
    "settings below": "f Re Im\n" + body(" ") + "from: 1\nto: 2000\nstep: 5\nby: 3\n",
    "gzip": gzip.compress(("f,Re,Im\n" + body(",")).encode()),
    "bzip2": bz2.compress(("f,Re,Im\n" + body(",")).encode("utf-16")),
}


@pytest.mark.parametrize("form", FORMS)
def test_forms_of_a_table(save, form):
    path = save(FORMS[form])
    table = lwx.read_table(path)
    assert list(table) == NAMES
    assert_array_equal(table, VALUES, strict=True)
    assert_array_equal(lwx.read_data(path, 4, column=("Re", "Im")), VALUES[:, 1:] @ [1, 1j])


def test_text_gaps_units_and_repeated_names(save):
    text = "Run 7\nt;state;y;y\ns;-;mV;V\n0;.......a;1,5;1\n1;on;;2\n2;;NaN;3\n3;.......b;2,5;\n"
    table = lwx.read_table(save(text))
    assert table["state"].tolist() == [".......a", "on", "", ".......b"]
    assert_array_equal(table[["y", "y.1"]].T, [[1.5, np.nan, np.nan, 2.5], [1, 2, 3, np.nan]])
    assert table.attrs == {
        "title": "Run 7",
        "units": {"t": "s", "state": "-", "y": "mV", "y.1": "V"},
    }


def test_columns_without_names_have_the_numbers_that_read_data_takes(save):
    path = save(body("\t", before="\t"))
    assert_array_equal(lwx.read_table(path)[3], lwx.read_data(path, 4, column=3))


def test_a_fault_never_ends_a_table_in_silence(save, caplog):
    for text, line in [
        ("f,Re,Im\n" + body(",") + "1,2.", "line 6: 2 columns"),
        ("f,Re,Im\n" + body(",") + "paused\n1,2,3\n", "line 6: 1 column"),
        ("f,Re,Im\n1,2,3\npaused\n" + body(","), "line 3: 1 column"),
        ("f Re Im\n1 2\n" + body(" "), "line 2: 2 columns"),
    ]:
        with pytest.raises(InputError, match=line):
            lwx.read_table(save(text))
    for fault in ("1,OVER,3\n", "?1,2,3\n?2,2,3\n", "?,OVER,3\n"):
        with pytest.warns(LwxWarning, match="line 5, column"):
            table = lwx.read_table(save(body(",") + fault + body(",")))
        assert len(table) == 8 + fault.count("\n")
    with pytest.warns(LwxWarning, match="line 2, column 1"):
        assert len(lwx.read_table(save("f,Re,Im\n(0.5),2,3\n(0.2),2,3\n" + body(",")))) == 6
    assert len(lwx.read_table(save(body(",") + "mean,2,3\n"))) == 4
    assert "line 5, 'mean,2,3', is not taken as a row" in caplog.text


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("id,kind,x,y\nA1,oak,1.5,2\nA2,elm,,3\n17,elm,2.5,4\nA4,,2.5,5\nA5,fir,2.5,6\n", 5),
        ("A1,2\nB2,3\n17,4\n18,5\n19,6\n", 5),
        ("id,x,y\nblank,0.5,2\n17,1.5,3\n18,2.5,4\n19,3,5\n", 4),
        ("Length,4,,0.1,2\nSource,CH1,,0.2,3\n,,,0.3,4\n,,,0.4,5\n,,,0.5,6\n", 5),
        ("Length:,4,,0.1,2\nSource:,CH1,,0.2,3\n,,,0.3,4\n,,,0.4,5\n,,,0.5,6\n", 5),
    ],
)
@pytest.mark.filterwarnings("ignore:.*Such cells are NaN")
def test_names_among_numbers_in_the_first_columns_cost_no_row(save, text, values):
    assert lwx.read_table(save(text)).iloc[:, -1].tolist() == list(range(2, 2 + values))


@pytest.mark.parametrize("header", ["", "id,kind,y\n"])
def test_no_top_row_is_lost_in_silence(save, header):
    for a, b, c, d in itertools.product(["A1", "17", "blank", ""], repeat=4):
        text = f"{header}{a},{b},0.25\n{c},{d},1.25\n" + "18,19,2.25\n" * 4
        with warnings.catch_warnings(record=True, action="always") as caught:
            table = lwx.read_table(save(text))
        is_told = not header and any("not taken as a row" in str(w.message) for w in caught)
        assert len(table) == 6 or is_told, text


def test_a_header_that_may_be_a_row_gets_a_warning(save):
    with pytest.warns(LwxWarning, match="line 1, 'blank,2,3', is not taken as a row"):
        assert_array_equal(lwx.read_table(save("blank,2,3\n" + body(","))), VALUES)


@pytest.mark.parametrize(("delimiter", "mark"), [(",", "."), (";", ","), ("\t", "."), (" ", ".")])
def test_faults_in_a_long_table(save, monkeypatch, delimiter, mark):
    values = np.random.default_rng(0).normal(size=(2000, 2))
    rows = [[f"s{i}", *map(repr, row)] for i, row in enumerate(values.tolist())]
    rows[450][1], rows[750][2], values[450, 0], values[750, 1] = "NaN", "OVER", np.nan, np.nan

    def read(rows):
        lines = ["Run 7", *map(delimiter.join, [["id", "x", "y"], *rows]), "End"]
        return lwx.read_table(save("\n".join(lines).replace(".", mark)))

    with pytest.warns(LwxWarning, match="line 753, column 3: 'OVER'"):
        table = read(rows)
    assert table["id"].tolist() == [row[0] for row in rows]
    assert_array_equal(table[["x", "y"]], values, strict=True)
    for ragged in (["s", "1.5"], ["s", "1.5", "2.5", "3.5"]):
        with pytest.raises(InputError, match=f"line 1353: {len(ragged)} columns"):
            read([*rows[:1350], ragged, *rows[1350:]])
    with pytest.raises(InputError, match=r"2 tables(?s:.*)2,000 rows(?s:.*)1,200 rows"):
        read([*rows, ["Run", "two"], ["id", "x", "y"], *rows[800:]])
    monkeypatch.setattr(tables, "CELLS", 5000)
    with pytest.raises(InputError, match="cells, over the limit of 5,000"):
        read(rows)


def test_the_header_of_a_long_table_has_a_say_in_its_delimiter(save):
    with pytest.raises(InputError, match="may be one number or two columns"):
        lwx.read_table(save("x,y\n" + "3,17\n" * 1000))


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_the_size_limit_of_a_plain_table(save, pack, monkeypatch):
    monkeypatch.setattr(tables, "TABLE_MIB", 1)
    with pytest.raises(InputError, match="over the limit of 1 MiB"):
        lwx.read_table(save(pack(b"1.5,2.5\n" * 140_000)))


def test_several_tables(save):
    settings = "GAIN\tQUANT\t2\tGain\nRANGE\tQUANT\t5\tRange\nMODE\tQUANT\t1\tMode\n"
    path = save(
        f'{settings}"Count Rate"\n' + body("\t", VALUES[:3, :2]) + f"{settings}SWEEP\tTABLE\n"
        "f\tRe\tIm\n" + body("\t") + '\n"Deviation"\n' + body("\t", VALUES[:, ::2] * [-1, 1])
    )
    with pytest.raises(InputError, match=r"3 tables(?s:.*)2: 'SWEEP TABLE', 4 rows from line 13"):
        lwx.read_table(path)
    for choice in (2, "2", "sweep", "SWEEP TABLE"):
        assert_array_equal(lwx.read_table(path, choice), VALUES)
    assert_array_equal(lwx.read_table(path, "Count Rate"), VALUES[:3, :2])
    for choice in (0, 4, "rest"):
        with pytest.raises(InputError, match="has no table"):
            lwx.read_table(path, choice)
    assert_array_equal(lwx.read_data(path, 4, column="Re"), VALUES[:, 1])
    assert_array_equal(lwx.read_data(path, 3, column=2), VALUES[:3, 1])
    with pytest.raises(InputError, match="2 of them with 4 values"):
        lwx.read_data(path, 4)  # though only the last has a plain column of values
    assert_array_equal(lwx.read_data(path, 4, table=3, column=2), VALUES[:, 2])


def test_a_header_in_a_comment_starts_a_table_that_may_also_continue_one(save):
    path = save("#L f Re Im\n" + body(" ") + "\n#L f Re Im\n" + body(" ", VALUES[:2]))
    assert_array_equal(lwx.read_table(path, 2), VALUES[:2])
    assert_array_equal(lwx.read_data(path, 6, column="Re"), np.r_[VALUES[:, 1], VALUES[:2, 1]])


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_workbook(tmp_path):
    rows = [["Run 7"], [], [None, *NAMES], *([None, *row] for row in (VALUES / 4).tolist())]
    path = workbook(tmp_path / "a.xlsx", notes=[["by hand"]], first=rows, second=[[1.5], [2], [4]])
    table = lwx.read_table(path, "first")
    assert list(table) == NAMES
    assert_array_equal(table, VALUES / 4)
    assert_array_equal(lwx.read_data(path, 3, table=2, decimal="comma"), [1.5, 2, 4])
    workbook(path, gap=[["t", "y"], [0, 1.5], [1, "#DIV/0!"], [2, None]])
    with pytest.raises(InputError, match="sheet 'gap', line 3, column 2"):
        lwx.read_data(path, 3)
    assert lwx.read_data(path, 3, skip_nan=True).tolist() == [1.5, None, None]


@pytest.mark.parametrize("pack", [bytes, gzip.compress, bz2.compress])
def test_size_limits_hold_unpacked(save, pack, monkeypatch):
    monkeypatch.setattr(tables, "TEXT_MIB", 1)
    monkeypatch.setattr(tables, "TABLE_LINES", 200_000)
    for content, limit in [(b"1.5 " * 2**19, "1 MiB"), (b"1\n" * 200_100, "200,0")]:
        path = save(pack(content))
        for read in (lwx.read_table, lambda path: lwx.read_data(path, 3)):
            with pytest.raises(InputError, match=f"over the limit of {limit}"):
                read(path)


def test_size_limits_of_a_workbook(tmp_path, monkeypatch):
    monkeypatch.setattr(tables, "TEXT_MIB", 1)
    path = workbook(tmp_path / "a.xlsx", data=[[1.5]])
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/large.xml", " " * 5 * 2**20)
    with pytest.raises(InputError, match=r"unpacked.*limit of 4 MiB"):
        lwx.read_table(path)
    for cell, limit in [("A1000000", "limit of 200,000"), ("XFD1000", "limit of 1 MiB")]:
        book = openpyxl.Workbook()
        book.active[cell] = 1.5
        book.save(path)
        with pytest.raises(InputError, match=limit):
            lwx.read_table(path)


def test_what_holds_no_table(save, tmp_path):
    np.save(tmp_path / "y.npy", VALUES)
    with pytest.raises(InputError, match="limit of 20,000"):
        lwx.read_table(save("1.5 " * 20_001))
    for path, message in [
        (tmp_path / "y.npy", "lwx.read_data"),
        (save(gzip.compress(body(",").encode())[:-9]), "damaged or cut short"),
    ]:
        with pytest.raises(InputError, match=re.escape(message)):
            lwx.read_table(path)


@st.composite
def instrument_files(draw):
    """A file of one to three titled tables among settings, and the names and values of each."""

    def pick(*options):
        return draw(st.sampled_from(options))

    delimiter, margin = pick((",", ""), (";", ""), ("\t", ""), ("\t", "\t"), ("  ", " "))
    mark = "." if delimiter == "," else pick(".", ",")
    rng, lines, expected = np.random.default_rng(draw(st.integers(0, 999))), [], []
    for number in range(draw(st.integers(1, 3))):
        for _ in range(draw(st.integers(0, 3))):
            lines.append(pick(["Gain:", "2"], ["MODE", "QUANT", "1", "Mode"], ["by hand"], [""]))
        shape = draw(st.integers(5, 9)), draw(st.integers(2, 5))
        form = pick("{:.4f}", "{:.6E}", "{!r}")
        cells = [[form.format(v) for v in row] for row in rng.normal(0, 50, shape).tolist()]
        names = [f"Größe{j}" for j in range(shape[1])]
        expected.append((names, np.array(cells, float)))
        rows = [names, *pick([], [["mV"] * shape[1]])]
        rows += [[cell.replace(".", mark) for cell in row] for row in cells]
        if (at := pick(None, 0, 1, shape[1])) is not None:
            for i, row in enumerate(rows):
                rows[i] = [*row[:at], pick("on", "off") if row is not names else "lamp", *row[at:]]
        lines += [[f"Part{number}"], *([margin + row[0], *row[1:]] for row in rows)]
    lines += pick([], [["End"]], [[""], ["Finished", "OK"]])
    text = pick("\n", "\r\n").join(map(delimiter.join, lines))
    return pick(bytes, gzip.compress)(text.encode(pick("utf-8", "cp1252", "utf-16"))), expected


@seeded
@given(instrument_files())
def test_every_table_of_a_file_is_read_whole(save, case):
    content, expected = case
    path = save(content)
    for number, (names, values) in enumerate(expected):
        for choice in (number + 1, f"Part{number}"):
            assert_array_equal(lwx.read_table(path, choice)[names], values, strict=True)
        part = lwx.read_data(path, 3, table=number + 1, rows=(2, 4), column=names[-1])
        assert_array_equal(part, values[1:4, -1])
    with pytest.raises(InputError, match="has no table"):
        lwx.read_table(path, len(expected) + 1)


@seeded
@given(
    st.lists(st.sampled_from([*'012,.;:-e"# \t\n\n\n\ny', "1.5", "nan", "2j", "V"]), max_size=40)
)
def test_any_text_gives_a_table_or_an_input_error(save, pieces):
    try:
        table = lwx.read_table(save("".join(pieces)), 1)
    except (InputError, LwxWarning):
        return
    assert table.size
    assert table.columns.is_unique
