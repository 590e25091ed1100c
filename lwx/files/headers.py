"""Read the names and units of a table's columns, and its title, from the lines above it."""

import re
from itertools import pairwise
from typing import NamedTuple

from lwx.files.dialect import split
from lwx.files.numerals import is_numbering, is_value

_UNIT = re.compile(
    r"[(\[].*[)\]]|[-#%1]|a\.?u\.?|arb.*|(1/)?[fpnuµμmckMG]?"
    r"(s|sec|min|h|m|g|l|Hz|V|A|W|J|N|K|F|S|Pa|bar|eV|mol|rad|[Oo]hms?|Ω|Å|deg.*|°.?|dB|ppm"
    r"|[Cc]ounts?|cps|bits|[Vv]olts?|[Ss]econds)([ /*^·²³-].*)?"
)
_COMMENT_MARK = re.compile(r"^ *(#[A-Z] |(?!%[A-Z])[#%! ]+|//)")  # %T is a name
_LEADING_WORD = re.compile(r"^\s*\w[\w ]*(=|:\s)(?!.*[:=])")  # as in "Columns: t y"
# Names are parted by commas, by wide gaps, or by any gap that is not followed by a (unit).
_SEPARATORS = (r"\s*[,;]\s*", r"\s*\t\s*|\s{2,}", r"\s+(?![\s(\[])")


class Header(NamedTuple):
    names: list[str]  # for each column; empty where it has none
    units: list[str]
    title: str


def read_header(above: list[str], rows: list[list[str]], delimiter: str) -> Header:
    """`above` holds the lines above the rows, the nearest first. They may be comments."""
    width = len(rows[0])
    filled = [j for j in range(width) if any(row[j].strip() for row in rows)] or [0]
    if delimiter != ";":
        above = [line.removeprefix(";") for line in above]  # then it marks a comment
    if sum(line.startswith("%") for line in above) > 1:  # likewise, even in %Time
        above = [re.sub("^%", "% ", line) for line in above]
    exact = [_delimited(line, rows, filled, delimiter) for line in above]
    complete = [names if names and all(names[j] for j in filled[1:]) else [] for names in exact]
    loose = [_loosely_parted(line, width, filled) for line in above]
    best = [a or b or c for a, b, c in zip(complete, loose, exact, strict=True)]

    def header(at: int, names: list[str], units: list[str]) -> Header:
        title = _title(above[at + 1], delimiter) if at + 1 < len(above) else ""
        return Header(names or [""] * width, units or [""] * width, title)

    for at, (units, names) in enumerate(pairwise(best[:3])):
        is_aligned = delimiter != " " and len(filled) > 2 and bool(complete[at + 1])
        if names and not any(map(is_value, names)) and _are_units(units, names, is_aligned):
            return header(at + 1, names, units)
        if complete[at] and len(set(units)) >= len(filled):
            break
    for reading in (complete, loose, exact):
        for at, names in enumerate(reading):
            # Further up, a line with a number is a setting.
            if names and (at == 0 or not any(map(is_value, names)) or is_numbering(names)):
                return header(at, names, [])
    return header(-1, [], [])


def _delimited(line: str, rows: list[list[str]], filled: list[int], delimiter: str) -> list[str]:
    """A name for each column, from a line that is parted as the rows are. Else nothing."""
    width, bare = len(rows[0]), _COMMENT_MARK.sub("", line)
    names = [cell.strip() for cell in split(bare, delimiter)]
    if len(names) == width - 1 and names and '"' in line and rows[0][0] == "1":
        return ["", *names]  # R leaves out the name of its row numbers
    if len(names) == width + 1 and re.fullmatch("(comment|remark|note)s?", names[-1], re.I):
        names.pop()  # no row has one
    if len(names) <= filled[-1] or any(names[width:]):
        return []
    is_setting = names[-1][-1:] not in (":", "=") and any(n.endswith((":", "=")) for n in names[:2])
    if is_setting or not any(names[len(filled) > 1 and filled[0] + 1 :]):
        return []
    if names[0] and _LEADING_WORD.match(bare) and width > 2:
        names[0] = _LEADING_WORD.sub("", names[0]).strip()
    return (names + [""] * width)[:width]


def _loosely_parted(line: str, width: int, filled: list[int]) -> list[str]:
    """The same from a line in quotes, behind a word, or parted in another way than the rows."""
    bare = _COMMENT_MARK.sub("", line).strip(" \t,;").strip('"')
    text = _LEADING_WORD.sub("", bare).strip()
    may_be_title = len(filled) <= 2 and text == line.strip(' \t,;"')
    separators = _SEPARATORS[2:] if len(filled) == 1 else _SEPARATORS[: 2 if may_be_title else 3]
    for separator in separators:
        names = [name.strip('"') for name in re.split(separator, text[:10_000])]
        if len(names) == len(filled) + 1 and names[-1].isdecimal() and text != bare.strip():
            names.pop()  # a number that closes the list
        are_names = all(name and not is_value(name) for name in names) and names[0][-1] != ":"
        if len(names) == len(filled) and are_names:
            by_column = dict(zip(filled, names, strict=True))
            return [by_column.get(j, "") for j in range(width)]
    return []


def _are_units(cells: list[str], names: list[str], is_aligned: bool) -> bool:
    """Most must look like units. One will do if the line above is surely a row of the table."""
    units = [cell for cell in cells if _UNIT.fullmatch(cell)]
    is_plain = (
        is_aligned and any(len(unit) > 1 for unit in units) and not any(map(_UNIT.fullmatch, names))
    )
    return is_plain or 2 * len(units) > sum(map(bool, cells))


def _title(line: str, delimiter: str) -> str:
    cells = split(line.lstrip("#%! "), delimiter)
    return " ".join(" ".join(cells).split()).strip("[]<>")[:80]
