"""Split text into rows of cells: find its delimiter and its quotes, and then its comments."""

import csv
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, count

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.files.numerals import GAP, TIME, is_value, pattern_of

_PLAIN = {
    **dict.fromkeys("\u2212\u2010\u2011\u2012\u2013\u2014\ufe63\uff0d", "-"),
    **dict.fromkeys("\u00a0\u2007\u2009\u202f\u3000", " "),
    **dict.fromkeys("\u200b\u200e\u200f\u2060", ""),
    **dict.fromkeys("\u201c\u201d\u201e", '"'),
    "\u2019": "'",
    "\uff0c": ",",
    "\uff0e": ".",
}
_HASH = re.compile(r"[ \t]+#(?![A-Z/0]+[!?]|N/A|NV)")  # but no error of Excel, such as #DIV/0!
_NAMED_ROW = re.compile(r"#(\w+[,;\t]|[A-Z]?\d+ )[^#]*\d\s*")  # as of a sample that is called #1
_TOUCHING = re.compile(r"(\d[.,]\d+([ed][-+]\d+)?)(?=-\d*[.,]\d+(?![\de+-]*[ij]))", re.I)
_QUOTED = re.compile(r'"[^"]*"')
_COMMA_NUMBER = re.compile(r"[-+]?\d+(,\d+)?([ed][-+]?\d+)?", re.I)
_SAMPLE = 500  # lines that decide on the delimiter
_WIDTH = 1000  # and how much of each


@dataclass(frozen=True)
class Rows:
    """The lines of a file that are neither empty nor comments. An index gives a row's cells."""

    text: list[str]  # every line of the file
    lines: Array  # the numbers of the rows among these, from 1
    patterns: list[str]  # of each row; see `pattern_of`
    delimiter: str  # " " stands for any run of blanks

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, i: int) -> list[str]:
        return split(self.text[self.lines[i] - 1], self.delimiter)


def split_rows(
    text: str, name: str, decimal: str | None, *, pairs: bool = False, delimiter: str = ""
) -> Rows:
    """Split `text`. With `pairs`, two columns are expected, so that 3,17 may well be two values."""
    if not text.isascii():
        for odd, plain in _PLAIN.items():
            text = text.replace(odd, plain)
    if declared := re.match(r'(\s*)"?sep=(.)"?[,;\t ]*(?=\n)', text, re.I):
        text, delimiter = declared[1] + text[declared.end() :], declared[2]
    source = text.split("\n")
    # Lines of one form differ only in their digits, so the first of them stands for all.
    first_of_form: dict[bytes, int] = {}
    forms = chain.from_iterable(_forms(source))
    firsts = np.fromiter(map(first_of_form.setdefault, forms, count()), np.int32, len(source))

    def lines_like(models: Iterable[int]) -> Array:
        return np.flatnonzero(np.isin(firsts, list(models)))

    models = {i: source[i] for i in first_of_form.values() if _has_content(source[i])}
    named = {i: source[i] for i in first_of_form.values() if _NAMED_ROW.fullmatch(source[i])}
    if named and not any(re.match(r'[\s"]*[-+]?[\d.]+([,;"\s]|$)', s) for s in models.values()):
        others = {i for i, line in models.items() if re.search(r"\d\W*$", line)}
        if len(lines_like(named)) > len(lines_like(others)):
            models |= named  # most rows start with #, so it marks no comment
    numbers = lines_like(models) + 1
    delimiter = delimiter or _delimiter(source, numbers, name, decimal, pairs)
    patterns = {i: pattern_of(split(line, delimiter)) for i, line in models.items()}
    for mend in (_without_comment, _parted):
        known, mended = set(patterns.values()), {}
        for i in models:
            if (line := mend(source[i], delimiter)) != source[i]:
                pattern = pattern_of(split(line, delimiter))
                if mend is _without_comment or pattern in known:  # else 0.5-1.0 may be a range
                    mended[i] = pattern
        for i in lines_like(mended):
            source[i] = mend(source[i], delimiter)
        patterns |= mended
    by_line = np.empty(max(patterns, default=0) + 1, object)
    by_line[list(patterns)] = list(patterns.values())
    return Rows(source, numbers, by_line[firsts[numbers - 1]].tolist(), delimiter)


def _forms(lines: list[str]) -> Iterator[list[bytes]]:
    """The lines with a 0 for each run of digits and its minus sign, some thousands at a time."""
    zeros, step = bytes.maketrans(b"123456789", b"0" * 9), 4096
    for start in range(0, len(lines), step):
        text = "\n".join(lines[start : start + step]).encode(errors="replace")
        chars = np.frombuffer(text.translate(zeros), np.uint8)
        is_digit, drop = chars == ord("0"), np.zeros(len(chars), bool)
        drop[1:] = is_digit[1:] & is_digit[:-1]
        drop[1:-1] |= (chars[1:-1] == ord("-")) & is_digit[2:] & ~is_digit[:-2]
        yield chars.compress(~drop).tobytes().split(b"\n")


def _without_comment(line: str, delimiter: str) -> str:
    """Cut off a comment after the values. A # in quotes or in a name such as #1 starts none."""
    masked = _QUOTED.sub(lambda quoted: "0" * len(quoted[0]), line) if "#" in line else ""
    if not (mark := _HASH.search(masked)):
        return line
    *_, before = "", *split(masked[: mark.start()], delimiter)
    rest = line[mark.end() :]
    is_name = rest[:1].strip() and any(map(is_value, split(rest, delimiter)))
    is_cell = delimiter == "\t" and "\t" in mark[0] and ("\t" in rest or rest[:1].strip())
    follows_a_value = is_value(before) or not before
    return line[: mark.start()] if follows_a_value and not (is_name or is_cell) else line


def _parted(line: str, delimiter: str) -> str:
    """Part columns of fixed width that touch at a minus sign."""
    return _TOUCHING.sub(r"\1 ", line) if delimiter == " " else line


def split(line: str, delimiter: str) -> list[str]:
    """Each line is split by itself, so that a stray quote cannot swallow the lines after it."""
    if '"' not in line:
        return line.split(None if delimiter == " " else delimiter)
    line = line.replace("\t", " ").strip() if delimiter == " " else line
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except (csv.Error, ValueError):
        return [line]


def is_rule(line: str) -> bool:
    """Whether a line is only drawn, as under a header."""
    return not line.strip("-=+|:#,; \t") and bool(re.search("----|===|--- +--|--\\|", line))


def _has_content(line: str) -> bool:
    bare = line.lstrip(' \t\f,;"')
    if bare.startswith(("#", "%", "!", "//")):  # a comment, or an error of Excel such as #DIV/0!
        is_row = re.match(r'[\s,;]*"[^"]*".*[\s,;]"?[-+]?\.?\d', line)  # quotes make it a cell
        return bool(is_row or GAP.fullmatch(re.split(r'[\s,;"]', bare, maxsplit=1)[0]))
    is_gap = line == '""'  # as pandas writes it in a lone column
    return is_gap or (bool(bare) and not is_rule(line))


def _delimiter(
    source: list[str], numbers: Array, name: str, decimal: str | None, pairs: bool
) -> str:
    """The delimiter of most lines of values. A comma is the last guess, since it has other uses."""

    def bare(number: int) -> str:
        line = _QUOTED.sub('"0"', source[number - 1][:_WIDTH])
        return re.sub(r'(?<=[\d.,;"])[ \t]+#(?!\d|[A-Z/0]+[!?]|N/A).*', "", line).strip(" ")

    sample = [(line, _weight(line)) for line in map(bare, numbers[:: len(numbers) // _SAMPLE + 1])]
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
    return "," if _are_pairs(list(map(bare, numbers)), numbers, name, pairs) else blank


def _weight(line: str) -> float:
    """The say of a line in the choice of the delimiter: its values count for it, words against."""
    words = [word for word in re.findall(r'[^\s,;|"]+', line) if not TIME.match(word)]
    values = sum(map(is_value, words))
    return values * max(0.01, 3 * values - len(words))


def _are_pairs(lines: list[str], numbers: Array, name: str, pairs: bool) -> bool:
    """Whether lines such as 3,17 are two whole numbers each, and not one decimal."""
    first = next((i for i, line in enumerate(lines) if _COMMA_NUMBER.fullmatch(line.strip())), 0)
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
