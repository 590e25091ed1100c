"""Find the table in a text file: where its titles end, its header, and its cells as numbers."""

import re
from collections import Counter

import numpy as np

from lwx.errors import InputError
from lwx.files.dialect import Rows, split, split_rows
from lwx.files.layout import Table, Wanted
from lwx.files.numerals import TIME, complaint, decimal_mark, is_value, to_floats

_SAMPLE = 200  # rows that show what a row of values looks like


def read_table(text: str, name: str, decimal: str | None, wanted: Wanted) -> Table:
    """Read the rows below the header. A cell that is no number becomes NaN, and keeps its text."""
    rows = split_rows(text, name, decimal, pairs=wanted.stored[1:] == (2,))
    start = _first_row_of_values(rows.cells, name)
    if _is_pandas_header(rows.cells[start : start + 2], len(rows.cells) - start, wanted):
        start += 1
    lines = np.array(rows.lines[start:])
    cells = np.array(_rectangle(rows.cells[start:], rows.lines[start:], name), dtype=object)
    header = _header(rows, start, cells.shape[1])

    # An empty column without a name is a margin. Among the values of a row, it is a gap.
    used = [j for j, title in enumerate(header) if title or any(map(str.strip, cells[:, j]))]
    if len(cells) == 1 or len(wanted.shape) > 1:
        used = list(range(used[0], used[-1] + 1))
    # Remarks go only if two columns stay: else they may be the values, and the other their axis.
    if len(cells) > 1 and len(used) > 2 and _are_words(list(filter(str.strip, cells[:, used[-1]]))):
        used.pop()
    mark = decimal or decimal_mark(cells, lines, name)
    values = to_floats(cells, mark, stated=decimal is not None)

    def fault(i: int, j: int) -> str:
        return f"{name}, line {lines[i]}, column {j + 1}: {complaint(cells[i, j])}"

    return Table(
        name,
        values,
        columns=used,
        fault=fault,
        header=header,
        labels=_labels(cells[:, used[0]].tolist()),
        extent=_extent(rows, start, wanted),
    )


def _pattern(row: list[str]) -> tuple[bool, ...]:
    """Which of the first few cells are values, leaving out the empty ones."""
    return tuple(is_value(cell) for cell in row[:12] if cell.strip())[:8]


def _first_row_of_values(rows: list[list[str]], name: str) -> int:
    votes: Counter[tuple[bool, ...]] = Counter()
    for pattern in map(_pattern, rows[:: -(len(rows) // _SAMPLE + 1)]):
        votes[pattern] += sum(pattern)
    if not votes.total():
        found = f", only text such as {' '.join(rows[-1])[:40]!r}" if rows else ""
        raise InputError(f"{name} holds no numbers{found}; check that it is the right file")
    usual = votes.most_common(1)[0][0]
    has_corner = next(row for row in reversed(rows) if _pattern(row) == usual)[0].strip()

    def is_header(row: list[str]) -> bool:
        # pandas and Excel number their columns and leave the corner empty; a dash is "no unit".
        is_numbered = has_corner and not row[0].strip() and _counts_up(row[1:])
        return bool(is_numbered) or (
            "-" in row and len(row) > 1 and not re.search(r"\d", "".join(row))
        )

    def is_damaged(row: list[str]) -> bool:
        pattern = _pattern(row)
        return all(pattern) or (len(pattern) == len(usual) and pattern[0])

    start = next(
        (i for i, row in enumerate(rows) if _pattern(row) == usual and not is_header(row)), 0
    )
    while start and is_damaged(rows[start - 1]) and not is_header(rows[start - 1]):
        start -= 1
    return start


def _counts_up(row: list[str]) -> bool:
    """Are the cells numbers that rise? Their spelling is not settled yet, so try both marks."""
    cells = [cell.replace(",", ".") for cell in row if cell.strip()]
    if len(cells) < 2:
        return cells == ["0"]
    return bool(np.all(np.diff(to_floats(np.array(cells, dtype=object), ".", stated=False)) > 0))


def _is_pandas_header(top: list[list[str]], rows: int, wanted: Wanted) -> bool:
    """Is a first row of 0, 1, ... surely a header? A lone 0 may as well be one value too many."""
    if rows != wanted.stored[0] + 1 or top[0] != [str(j) for j in range(len(top[0]))]:
        return False
    repeats_zero = len(top[0]) == 2 and not top[1][0].strip("0.,")  # which no coordinate does
    return len(top[0]) > 2 or len(wanted.shape) > 1 or repeats_zero or wanted.column == "0"


def _rectangle(rows: list[list[str]], lines: list[int], name: str) -> list[list[str]]:
    """Even out trailing delimiters; refuse rows that differ by more."""
    widths = Counter(map(len, rows))
    width = widths.most_common(1)[0][0]
    for i, row in enumerate(rows if len(widths) > 1 else ()):
        if len(row) == width:
            continue
        model = next(other for other in rows if len(other) == width)
        if any(map(str.strip, row[width:] + model[len(row) :])):
            raise InputError(
                f"{name}, line {lines[i]}: {len(row)} column{'s' * (len(row) != 1)} in place of "
                f"{width}, starting with {row[0][:40]!r}; fill the gap or correct the line, or "
                "start it with # if it is a note"
            )
        rows[i] = row[:width] + [""] * (width - len(row))
    return rows


def _header(rows: Rows, start: int, width: int) -> list[str]:
    """The nearest line above the values that names each column. It may be a comment."""
    above = [line for line in rows.source[: rows.lines[start] - 1] if line.strip(" \t,;")][-2:]
    for line in reversed(above):
        names = [cell.strip() for cell in split([line.lstrip("#%! ")], rows.delimiter)[0]]
        if len(names) == width - 1 and names and '"' in line and rows.cells[start][0] == "1":
            return ["", *names]  # R leaves out the name of its row numbers
        if len(names) >= width and not any(names[width:]) and (width == 1 or any(names[1:])):
            return names[:width]
    return [""] * width


def _are_words(cells: list[str]) -> bool:
    return bool(cells) and all(c.strip()[:1].isalpha() and not is_value(c) for c in cells)


def _labels(cells: list[str]) -> list[str]:
    """The cells of a column of names or of rising time stamps, or else nothing."""
    are_times = all(map(TIME.match, cells)) and cells == sorted(cells)
    return [cell.strip() for cell in cells] if are_times or _are_words(cells) else []


def _extent(rows: Rows, start: int, wanted: Wanted) -> str:
    """Say which lines were read, and which may explain a wrong count."""
    first, last = rows.lines[start], rows.lines[-1]
    extent = f" in line {first}" if first == last else f" in lines {first} to {last}"
    surplus = len(rows.lines) - start - wanted.stored[0]
    if surplus < 0 and first < last and last - first >= len(rows.lines) - start:
        hole = min(set(range(first, last)).difference(rows.lines))
        extent += f" (line {hole} has no value: is it a gap?)"
    if surplus == -1 and start:
        above = rows.lines[start - 1]
        extent += f" (line {above}, {rows.source[above - 1][:40]!r}, counts as a header)"
    is_turned = len(wanted.shape) > 1 and len(rows.lines) - start == wanted.stored[1]
    if surplus == 1 and not is_turned and not start:
        is_zero = rows.cells[start][0] == "0" and len(rows.cells[start]) == 1
        remedy = "give --column 0" if is_zero else "start it with #"
        extent += f" (if line {first}, {rows.source[first - 1][:40]!r}, is a header, {remedy})"
    return extent
