"""Split text into rows of cells: find its comments, its delimiter and its quotes."""

import csv
import re
from typing import TYPE_CHECKING, NamedTuple

from lwx.errors import InputError
from lwx.files.numerals import GAP, TIME, is_value

if TYPE_CHECKING:
    import pandas as pd

_PLAIN = {
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\ufe63\uff0d", "-"),
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\u200b\u200e\u200f\u2060", ""),
    **dict.fromkeys("\u201c\u201d\u201e", '"'),
    "\u2019": "'",
    "\uff0c": ",",
    "\uff0e": ".",
}
_END_COMMENT = re.compile(r"(?<=[\d.,;\"])[ \t]+#(?![A-Z/0]+[!?]|N/A|NV).*")
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([ed][-+]?\d+)?", re.I)
_SAMPLE = 500  # lines that decide on the delimiter
_WIDTH = 1000  # and how much of each


class Rows(NamedTuple):
    """The lines of a file that are neither empty nor comments."""

    cells: list[list[str]]
    lines: list[int]  # their numbers in the file, from 1
    text: list[str]  # every line of the file
    delimiter: str  # " " stands for any run of blanks
    blocks: dict[int, "pd.DataFrame"]  # the rows that pandas has read, by their first line


def split_rows(
    text: str, name: str, decimal: str | None, *, pairs: bool = False, delimiter: str = ""
) -> Rows:
    """Split `text`. With `pairs`, two columns are expected, so that 3,17 may well be two values."""
    if not text.isascii():
        for odd, plain in _PLAIN.items():
            text = text.replace(odd, plain)
    source = (_END_COMMENT.sub("", text) if "#" in text else text).split("\n")
    declared = re.match(r'\s*"?sep=(.)"?[,;\t ]*\n', text, re.I)
    skipped = declared[0].count("\n") if declared else 0
    numbers = [
        n for n, line in enumerate(source[skipped:], skipped + 1) if line and _has_content(line)
    ]
    lines = [source[number - 1] for number in numbers]
    delimiter = delimiter or (
        declared[1] if declared else _delimiter(lines, numbers, name, decimal, pairs)
    )
    return Rows(split(lines, delimiter), numbers, source, delimiter, {})


def split(lines: list[str], delimiter: str) -> list[list[str]]:
    """Split each line by itself, so that a stray quote cannot swallow the lines after it."""

    def unquote(line: str) -> list[str]:
        line = line.replace("\t", " ").strip() if delimiter == " " else line
        try:
            return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
        except (csv.Error, ValueError):
            return [line]

    separator = None if delimiter == " " else delimiter
    return [unquote(line) if '"' in line else line.split(separator) for line in lines]


def is_rule(line: str) -> bool:
    """Whether a line is only drawn, as under a header."""
    return not line.strip("-=+|:#,; \t") and bool(re.search("----|===|--- +--|--\\|", line))


def _has_content(line: str) -> bool:
    bare = line.lstrip(' \t\f,;"')
    if bare.startswith(("#", "%", "!", "//")):  # a comment, or an error of Excel such as #DIV/0!
        return bool(GAP.fullmatch(re.split(r'[\s,;"]', bare, maxsplit=1)[0]))
    is_gap = line == '""'  # as pandas writes it in a lone column
    return is_gap or (bool(bare) and not is_rule(line))


def _delimiter(
    lines: list[str], numbers: list[int], name: str, decimal: str | None, pairs: bool
) -> str:
    """The delimiter of most lines of values. A comma is the last guess, since it has other uses."""
    sample = [
        (_QUOTED.sub('"0"', line[:_WIDTH]).strip(" "), _weight(line[:_WIDTH]))
        for line in lines[:: len(lines) // _SAMPLE + 1]
    ]
    total = sum(weight for _, weight in sample)

    def common(pattern: str) -> bool:
        return 2 * sum(weight for line, weight in sample if re.search(pattern, line)) > total

    for mark in ";|":
        if common(rf"[{mark}].*\d"):
            return mark
    if common(r'",|,"|,\s+[-+.\d]'):
        return ","
    spaced = common(r"^[^:]*\d +[-+.,]?\d[^:]*$")  # the space in a time stamp parts nothing
    blank = " " if spaced else ";" if common(";") else "\t" if common("\t") else " "
    if (
        decimal == ","
        or spaced
        or not common(",")
        or common(r";|\d\s*\t\s*[-+\w]|^\s*\w+\t *[-+\d]")
    ):
        return blank  # any commas lie within the numbers
    words = [word for line, weight in sample if weight >= 1 for word in line.split() if "," in word]
    if decimal == "." or 2 * sum(bool(_COMMA_NUMBER.fullmatch(w)) for w in words) <= len(words):
        return ","
    if any(re.match(r"\s*[-+]?\d+,\d\S* *\t\s*\S", line) for line, _ in sample):
        return "\t"  # before a remark, which only some rows have
    return "," if _are_pairs(lines, numbers, name, pairs) else blank


def _weight(line: str) -> float:
    """The say of a line in the choice of the delimiter: its values count for it, words against."""
    words = [word for word in re.findall(r'[^\s,;|"]+', line) if not TIME.match(word)]
    values = sum(map(is_value, words))
    return values * max(0.01, 3 * values - len(words))


def _are_pairs(lines: list[str], numbers: list[int], name: str, pairs: bool) -> bool:
    """Whether lines such as 3,17 are two whole numbers each, and not one decimal."""
    first = next(
        (i for i, line in enumerate(lines) if _COMMA_NUMBER.fullmatch(line.strip())),
        0,
    )
    body = "\n".join(lines[first:])
    if re.search(r",0\d|-0,", body):  # no whole number is written so
        return False
    wholes = [line.partition(",")[0] for line in lines[first:]]
    could_be_coordinate = len(set(wholes)) == len(wholes)
    two_names = first > 0 and lines[first - 1].count(",") == 1
    if pairs or (two_names and could_be_coordinate):
        return True
    if not two_names and not could_be_coordinate:
        return False
    at = next(i for i in range(first, len(lines)) if "," in lines[i])
    raise InputError(
        f"{name}, line {numbers[at]}: {lines[at].strip()!r} may be one number or two columns; give "
        "--decimal comma for one, --decimal point for two, and write no thousands separators"
    )
