"""A reader keeps every value, or says which line it left out and which format it lacks."""

import io
import lzma
import re
import struct
import warnings
import zipfile

import h5py
import netCDF4
import numpy as np
import openpyxl
import pandas as pd
import pytest
import scipy.io
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import lwx
from lwx import InputError, LwxWarning
from lwx.files.encoding import read_text

Y = [2.5, -0.75, 8.25, 1.5]
TABLE = "t,y\n" + "".join(f"{t},{y}\n" for t, y in enumerate(Y))
GAPS = ["nan", "-nan", "-nan(ind)", "1.#QNAN", "-1.#IND00", "<NA>", "n.a.", "\\N", "Err:502"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def read(text, **options):
    return lwx.read_table(io.StringIO(text), **options)


@pytest.mark.parametrize("delimiter", [",", ";", "\t", " "])
@pytest.mark.parametrize("quoting", [0, 2])
@pytest.mark.parametrize("order", [["t", "well", "%T"], ["well", "t", "%T"], ["%T", "well", "t"]])
@pytest.mark.parametrize("well", ["#{}", "rack 2 #{}"])
def test_a_comment_mark_inside_a_cell(delimiter, quoting, order, well):
    frame = pd.DataFrame({"t": np.arange(4.0), "well": map(well.format, range(4)), "%T": Y})[order]
    table = read(frame.to_csv(sep=delimiter, quoting=quoting, index=False))
    assert table.to_dict("list") == frame.to_dict("list")


def test_most_rows_start_with_a_comment_mark():
    table = read("Gain,2\ncolour,y\n#ff0000,0.5\n#00ff00,1.5\n#0000ff,2.5\n")
    assert table["colour"].tolist() == ["#ff0000", "#00ff00", "#0000ff"]
    assert read("t,y\n#0,9.5\n#1,8.5\n#2,7.5\n3,0.5\n4,1.5\n")["y"].tolist() == [0.5, 1.5]


@pytest.mark.parametrize("gap", GAPS)
def test_gaps_as_programs_print_them(gap):
    assert_array_equal(read(TABLE.replace("8.25", gap))["y"], [2.5, -0.75, np.nan, 1.5])


def test_touching_columns_are_parted_and_ranges_are_not():
    values = np.c_[np.arange(8) / 4, -96 - np.arange(8)]
    assert_array_equal(read("".join(f"{t:8.2f}{y:8.3f}\n" for t, y in values)), values)
    assert read("bin n\n0.5-1.0 3\n1.0-1.5 4\n")["bin"].tolist() == ["0.5-1.0", "1.0-1.5"]


@pytest.mark.parametrize(
    ("text", "quoted"),
    [
        ("0.25 98.500\n0.50 99.500\n0.75 99.750\n1.00100.500\n", "line 4, '1.00100.500'"),
        ("id,y\nA1,1.5\n#B2,2.5\nC3,3.5\n", "line 3, '#B2,2.5'"),
        ("Scale factor: 1000\n" + TABLE, "line 1, 'Scale factor: 1000'"),
        ("# NODATA_value -9999\n" + TABLE, "line 1, '# NODATA_value -9999'"),
        ("n;counts\n1;7.000\n2;1.250\n3;640\n", "line 2: '7.000' may be 7.000 or 7000"),
        ("n\tcounts\n1\t7.000\n2\t1.250\n3\t640\n", "line 2: '7.000' may be 7.000 or 7000"),
        (TABLE + "4,1.\0\0\0", "line 6: NULs follow '4,1.'"),
        ("a;b\n0.5;1,5\n1.5;2,5\n", "'1,5' does not fit the decimal mark"),
    ],
)
def test_a_doubtful_line_is_quoted(text, quoted):
    with pytest.warns(LwxWarning, match=re.escape(quoted)):
        read(text)


def test_what_stands_above_a_table(caplog):
    frame = pd.DataFrame(np.c_[Y, Y], pd.Index([*"abcd"], name="id"))
    assert read(frame.to_csv()).to_dict("list") == {"id": [*"abcd"], "0": Y, "1": Y}
    assert read('"Scan"\n""\n""\n""\n1,2,0.5,7\n4\n' + TABLE)["y"].tolist() == Y
    assert "line 5, '1,2,0.5,7', is not taken as a row" in caplog.text
    assert len(read("y\n1.5\n2.5\n4e\n")) == 2
    assert "line 4, '4e', is not taken as a row" in caplog.text


@settings(derandomize=True, database=None, deadline=None, max_examples=40)
@given(st.data())
def test_a_long_table_is_read_as_a_short_one_is(data):
    def pick(*options):
        return data.draw(st.sampled_from(options))

    delimiter, mark = pick((",", "."), (";", ","), ("\t", "."), ("\t", ","), ("  ", "."))
    label = pick("rest", "rest  ", " 007", "NA", '"a #1"')
    odd = pick(*GAPS, "1.5D+02", "OVER", "inf", "1+2j", "1e5", "True", "0.1000000000000000055")
    rows = [[f"{i}.5", repr(float(np.sin(i))), "on" if i % 3 else label] for i in range(10)]
    rows[4][1] = odd
    lines = [delimiter.join(row).replace(".", mark) for row in rows]
    lines.insert(7, pick(lines[0], "", "# a note", f"{lines[0]}{delimiter}remark"))
    with warnings.catch_warnings(action="ignore", category=LwxWarning):
        short, long = (
            read("\n".join([delimiter.join("tys"), *lines * repeats])) for repeats in (1, 150)
        )
    pd.testing.assert_frame_equal(
        long, pd.concat([short] * 150, ignore_index=True), check_exact=True
    )


def test_wrappings(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("USERPROFILE", str(tmp_path))
    read(TABLE).to_csv("y.csv.zip", index=False)
    padded = [TABLE.encode(code) + bytes(size) for code in ("utf-8", "utf-16") for size in (2, 512)]
    for source in ["~/y.csv.zip", *map(io.BytesIO, [lzma.compress(TABLE.encode()), *padded])]:
        assert lwx.read_table(source)["y"].tolist() == Y
    with zipfile.ZipFile("y.csv.zip", "a") as archive:
        archive.writestr("z.csv", TABLE)
    with pytest.raises(InputError, match=r"2 files \(y.csv, z.csv\); unpack it"):
        lwx.read_table("y.csv.zip")
    with pytest.raises(InputError, match="give a path or an open file"):
        lwx.read_table(3)


@pytest.mark.parametrize(
    ("start", "kind"),
    [
        (b"\xff\xd8\xff\xe0", "JPEG"),
        (b"##TITLE=a\n##XYDATA=(X++(Y..Y))\n1 5 6\n3 7\n", "JCAMP-DX"),
    ],
)
def test_a_format_without_a_reader_is_named(start, kind):
    with pytest.raises(InputError, match=f"{kind}.*not supported"):
        lwx.read_data(io.BytesIO(start), 3)


def test_a_study_may_keep_the_fence_that_it_was_copied_with(tmp_path):
    (tmp_path / "a.toml").write_text("```toml\nseeds = 4\n```\n")
    assert read_text("a.toml", limit=100) == "\nseeds = 4\n"


def test_a_limit_is_printed_in_its_own_unit(tmp_path):
    (tmp_path / "a.toml").write_bytes(bytes(1_000_001))
    with pytest.raises(InputError, match="limit of 1 MB"):
        read_text("a.toml", limit=1_000_000)


def workbook(rows, *edits):
    """`edits` are pairs of a pattern in the XML and what replaces it."""
    book, plain, edited = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append(row)
    book.active["XFD1048576"].number_format = "0.0"
    book.save(plain)
    with zipfile.ZipFile(plain) as source, zipfile.ZipFile(edited, "w") as target:
        for name in source.namelist():
            content = source.read(name).decode()
            for pattern, replacement in edits:
                content = re.sub(pattern, replacement, content)
            target.writestr(name, content)
    return io.BytesIO(edited.getvalue())


def test_cells_of_a_workbook():
    rows = [["%T", "well", "typed", "mixed"]]
    rows += [[y, f"#{i}", f"{i},5", "0,5" if i else 0.5] for i, y in enumerate(Y)]
    strict = ("schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006", r"purl.oclc.org/\1")
    for edits in ([], [strict], [("<fill>.*?</fill>", "<fill/>")]):
        assert lwx.read_table(workbook(rows, *edits)).to_dict("list") == {
            "%T": Y,
            "well": ["#0", "#1", "#2", "#3"],
            "typed": [0.5, 1.5, 2.5, 3.5],
            "mixed": [0.5] * 4,
        }


def test_formulas_and_errors_of_a_workbook():
    rows = [["y"], [1.5], ["=A2*2"], [2.5], ["#N/A"]]
    with pytest.warns(LwxWarning, match="line 3, column 1: a formula without a saved value"):
        assert_array_equal(lwx.read_table(workbook(rows))["y"], [1.5, np.nan, 2.5, np.nan])
    saved = workbook(rows, ("<v ?/>|<v></v>", "<v>3</v>"))
    assert_array_equal(lwx.read_table(saved)["y"], [1.5, 3, 2.5, np.nan])


def test_hdf5(tmp_path):
    np.array(Y).tofile("other.bin")
    with h5py.File("y.h5", "w", userblock_size=512) as file:
        file.create_dataset("run/y", data=Y, compression="lzf")
        file.create_dataset("z", data=np.multiply(Y, 1j))
        file.create_dataset("linked", (4,), "f8", external="other.bin")
    assert lwx.read_data("y.h5", 4, variable="run/y").tolist() == Y
    assert_array_equal(lwx.read_data("y.h5", 4, variable="z"), np.multiply(Y, 1j))
    with pytest.raises(InputError, match="links to other files"):
        lwx.read_data("y.h5", 4, variable="linked")


@pytest.mark.parametrize("form", ["NETCDF4", "NETCDF3_64BIT_DATA"])
def test_netcdf_of_every_version_may_be_complex(form):
    z = np.add(Y, 2j)
    with netCDF4.Dataset("z.nc", "w", format=form, auto_complex=True) as file:
        file.history = "long " * 100
        file.createDimension("f", 4)
        file.createVariable("z", "c16", "f")[:] = z
    assert_array_equal(lwx.read_data("z.nc", 4), z)
    xr.Dataset({"y": ("t", Y)}).to_netcdf("y.nc", format=form, engine="netcdf4")
    assert lwx.read_data("y.nc", 4).tolist() == Y


def test_a_matlab_object_hides_no_array():
    def tagged(kind, content):
        return struct.pack("<2I", kind, len(content)) + content.ljust(-(-len(content) // 8) * 8)

    file = io.BytesIO()
    scipy.io.savemat(file, {"y": Y})
    raw = file.getvalue()
    names = b"".join(tagged(1, name) for name in (b"note", b"MCOS", b"string"))
    opaque = tagged(14, tagged(6, struct.pack("<2I", 17, 0)) + names + raw[128:])
    assert lwx.read_data(io.BytesIO(raw[:128] + opaque + raw[128:]), 4).tolist() == Y
