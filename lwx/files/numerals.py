"""Numbers as people, spreadsheets and Fortran write them."""

import math
import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import lru_cache

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError, LwxWarning

GAP = re.compile(
    r"[-+]?([qs]?nan[qs]?(\(\w*\))?|inf|infinity|∞|1[.,]#(ind|[qs]nan|inf|io|j|qo)\d*(e\+0+)?)"  # C
    r"|n[./]?a\.?|<na>|nat|null|\\n|nil|none|missing(\[.*\])?|undef(ined)?|indeterminate|[-?*.]+"
    r"|#(n/[ad]|nv|[a-z/0]+[!?])|err:\d+",  # spreadsheets
    re.I,
)
_INFINITE = re.compile(r"[-+]?(inf|∞|1[.,]#(inf|io|j))", re.I)
COMPLEX = re.compile(r"\(?[-+\d.,e ]*\d[ij]\)?", re.I)
TIME = re.compile(r"\d{4}-\d\d-\d\d|\d\d:\d\d")
_NEAR_NUMBER = re.compile(
    r"[-+]?(\d+([.,' ]\d{3})*([.,]\d*)?|[.,]\d+)([ed][-+]?\d+)?"
    r"|[-+]?\d*[.,]\d+([a-z?]\d*|[-+]\d{3})",  # a slip of the finger, or Fortran's 1.0-100
    re.I,
)
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_ZEROS = str.maketrans("123456789", "0" * 9)


@lru_cache(4096)
def is_value(cell: str) -> bool:
    """Is the cell meant as a value, even a missing or mistyped one, rather than as a word?"""
    return any(pattern.fullmatch(cell.strip()) for pattern in (_NEAR_NUMBER, GAP, COMPLEX))


def is_gap(cell: str) -> bool:
    """Is the cell empty, or a sign for a missing value?"""
    cell = cell.strip()
    return not cell or bool(GAP.fullmatch(cell) and not _INFINITE.match(cell))


def has_digit(row: list[str]) -> bool:
    return any(map(str.isdigit, "".join(row)))


def pattern_of(row: list[str]) -> str:
    """A letter for each cell: n for a value, w for a word, - for an empty one."""
    if len(row) > 1 and "-" in map(str.strip, row) and not has_digit(row):
        return "w" * len(row)  # among units, a dash is no gap
    cells = "\n".join(row).translate(_ZEROS).split("\n")
    pattern = "".join("n" if is_value(cell) else "w" if cell.strip() else "-" for cell in cells)
    return "n" if pattern == "-" else pattern  # the gap in a lone column


def is_numbering(row: list[str]) -> bool:
    """Do the values of a row count 0, 1, 2, ..., as pandas numbers columns without a name?"""
    values = [cell.strip() for cell in row if is_value(cell)]
    return bool(values) and values == [str(j) for j in range(len(values))]


def marked(rows: Sequence[list[str]]) -> list[str]:
    """The numbers that have a point or a comma."""
    cells = (cell.strip() for row in rows for cell in row if "." in cell or "," in cell)
    return [cell for cell in cells if is_value(cell.translate(_ZEROS)) and not is_gap(cell)]


def are_ambiguous(numbers: list[str]) -> bool:
    """Whether the mark may separate thousands in each of them."""
    return all(map(_MAYBE_THOUSANDS.fullmatch, numbers))


def usual_mark(numbers: list[str]) -> str:
    """The decimal mark of most. In 1.234,5 it is the last one, and 1.234 hardly counts."""
    sure = [cell for cell in numbers if not _MAYBE_THOUSANDS.fullmatch(cell)]
    text = "\n".join(sure or numbers)
    commas = text.count(",") - len(re.findall(r",(?=\d+[.,])", text))
    points = text.count(".") - len(re.findall(r"\.(?=\d+[.,])", text))
    return "." if points >= commas else ","


def decimal_mark(rows: list[list[str]], lines: Array, name: str, delimiter: str) -> str:
    """The usual mark, with an error or a warning if it may as well separate thousands."""
    mark = usual_mark(numbers := marked(rows))
    if not numbers or not are_ambiguous(numbers):
        return mark
    cell = next(cell for cell in numbers if mark in cell)
    line = next(n for row, n in zip(rows, lines, strict=True) if cell in map(str.strip, row))
    first, second = ("comma", "point") if mark == "," else ("point", "comma")
    doubt = f"{name}, line {line}: {cell!r} may be {cell.replace(',', '.')} or "
    doubt += f"{cell.replace(mark, '')}; give --decimal {first} for the first, --decimal {second} "
    if mark == ",":
        raise InputError(f"{doubt}for the second")
    # No format prints both 1.200 and 800 in one column, unless the point separates thousands.
    columns = ("\n".join(map(str.strip, column)) for column in zip(*rows, strict=False))
    if delimiter == ";" or any(
        re.search(r"\.\d\d0$", text, re.M) and re.search(r"^[1-9]\d{0,2}$", text, re.M)
        for text in columns
    ):
        warnings.warn(f"{doubt}for the second. The first is taken", LwxWarning, stacklevel=2)
    return mark


def to_numbers(cells: Array, mark: str, *, stated: bool) -> Array:
    """Convert an array of strings, with NaN for every cell that is not a number.

    The other mark separates thousands only where that is certain: `mark` follows it in the same
    number, or the user has `stated` the mark.
    """
    # Swap the marks if need be, so that float() takes the right one and trips over the wrong one.
    spelling = {"d": "e", "D": "e", "_": "?"} | ({",": ".", ".": ","} if mark == "," else {})
    plain = "\n".join(cells.flat).translate(str.maketrans(spelling)).split("\n")
    fraction = r"(\.\d*)?" if stated else r"\.\d*"
    grouped = re.compile(rf"[-+]?[1-9]\d{{0,2}}((,\d{{3}})+{fraction}|([' ]\d{{3}})+(\.\d*)?)")

    def convert(cell: str) -> complex:
        try:
            return float(cell)
        except ValueError:
            cell = cell.strip()
            if grouped.fullmatch(cell):
                return float(re.sub("[,' ]", "", cell))
            if COMPLEX.fullmatch(cell):
                with suppress(ValueError):
                    return complex(cell.replace(" ", "").lower().replace("i", "j"))
            if _INFINITE.match(cell) and GAP.fullmatch(cell):
                return -math.inf if cell[0] == "-" else math.inf
            fortran = re.fullmatch(r"([-+]?\d?\.\d+)([-+]\d{3})", cell)  # no room for the E
            return float("e".join(fortran.groups())) if fortran else math.nan

    return np.array(list(map(convert, plain))).reshape(cells.shape)


def complaint(cell: str) -> str:
    """Say why a cell is no finite number, and what to do."""
    cell = cell.strip()
    shown = repr(cell if len(cell) <= 40 else f"{cell[:40]}...")
    if is_gap(cell):
        return f"{shown if cell else 'an empty cell'} is a gap; fill it, or give --skip-nan"
    if re.fullmatch(r"[-+\d.,]*[.,]\d+", cell):
        return f"{shown} does not fit the decimal mark; correct it, or give another --decimal"
    return f"{shown} is not a finite number; correct it, or start the line with # if it is a note"
