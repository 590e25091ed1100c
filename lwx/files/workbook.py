"""The sheets of an .xlsx workbook, as rows of text like those of a text file."""

import re
import warnings
from datetime import date, datetime, time
from io import BytesIO
from typing import IO
from xml.etree import ElementTree
from zipfile import ZipFile

from lwx.errors import LwxWarning
from lwx.files.dialect import Rows, split_rows
from lwx.files.encoding import damage_reported, require_count, require_size
from lwx.files.numerals import are_ambiguous, marked, usual_mark

_MARKUP = 4  # a workbook's XML may take this many times the limit of text
_UNSAVED = "#FORMULA?"  # a gap, like Excel's own errors


def read_sheets(
    raw: bytes, name: str, decimal: str | None, most_bytes: int, most_lines: int
) -> dict[str, Rows]:
    """A formula counts as the value that was saved with it."""
    from python_calamine import CalamineWorkbook

    sheets, size, count = {}, 0, 0
    with damage_reported(name):
        archive = ZipFile(BytesIO(raw))
        unpacked = sum(member.file_size for member in archive.infolist())
        require_size(f"{name}, unpacked,", unpacked, _MARKUP * most_bytes)
        surveys = {title: _survey(archive.open(path)) for title, path in _paths(archive).items()}
        book = CalamineWorkbook.from_filelike(BytesIO(raw))
        for title, (height, width, errors) in surveys.items():
            require_count(name, count := count + height, "lines", most_lines)
            require_size(f"{name}, with its empty cells,", size + height * width, most_bytes)
            rows = book.get_sheet_by_name(title).to_python(skip_empty_area=False)
            rows = [row + [""] * (width - len(row)) for row in rows + [[]] * (height - len(rows))]
            for (i, j), error in errors.items():
                rows[i][j] = error
            size += sum(len(str(cell)) + 1 for row in rows for cell in row)
            require_size(f"{name}, as text,", size, most_bytes)
            # Numbers are written with the mark of those that are stored as text.
            typed = marked([[cell for cell in row if isinstance(cell, str)] for row in rows])
            mark = decimal or ("." if are_ambiguous(typed) else usual_mark(typed))
            text = "\n".join("\t".join(_as_text(cell, mark) for cell in row) for row in rows)
            sheets[title] = split_rows(text, name, decimal, delimiter="\t")
    for title, (*_, errors) in surveys.items():
        for i, j in [place for place, error in errors.items() if error == _UNSAVED][:1]:
            message = f"{name}, sheet {title!r}, line {i + 1}, column {j + 1}: a formula without a "
            message += "saved value is a gap; open and save the file in Excel or LibreOffice"
            warnings.warn(message, LwxWarning, stacklevel=4)
    return sheets


def _as_text(value: object, mark: str) -> str:
    if isinstance(value, float):
        return repr(value).removesuffix(".0").replace(".", mark)
    text = " ".join(str(datetime.combine(value, time()) if type(value) is date else value).split())
    return '"{}"'.format(text.replace('"', '""')) if re.search('["#%!/]', text) else text


def _paths(archive: ZipFile) -> dict[str, str]:
    """Where in the archive each worksheet is, by its title."""
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    targets = {a.get("Id"): a.attrib["Target"] for a in links if "/worksheet" in a.attrib["Type"]}
    return {
        sheet.attrib["name"]: re.sub("^(/xl/)?", "xl/", targets[link], count=1)
        for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
        for key, link in sheet.items()
        if key.endswith("}id") and link in targets
    }


def _survey(sheet: IO[bytes]) -> tuple[int, int, dict[tuple[int, int], str]]:
    """A sheet's size, which calamine would allot unchecked, and the errors that it blanks."""
    height = width = line = 0
    errors = {}
    for _, row in ElementTree.iterparse(sheet):
        if row.tag.rpartition("}")[2] == "row":
            line, column, prefix = int(row.get("r", line + 1)), 0, row.tag.removesuffix("row")
            for cell in row:
                column += 1
                if place := re.fullmatch(r"([A-Z]+)(\d+)", cell.get("r", "").upper()):
                    column = sum((ord(c) - 64) * 26**k for k, c in enumerate(place[1][::-1]))
                    line = int(place[2])
                if len(cell):  # else it has only a format
                    height, width = max(height, line), max(width, column)
                value, kind = cell.findtext(f"{prefix}v"), cell.get("t")
                is_saved = value or kind == "inlineStr" or (kind, value) == ("str", "")
                if kind == "e" or (cell.find(f"{prefix}f") is not None and not is_saved):
                    errors[line - 1, column - 1] = value or _UNSAVED
            row.clear()
    return height, width, errors
