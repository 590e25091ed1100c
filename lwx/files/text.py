"""The tables of a text file or a workbook, as cells of text and then as numbers."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from statistics import median_high
from typing import TYPE_CHECKING

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.files.dialect import Rows, is_rule
from lwx.files.extents import find_extents
from lwx.files.headers import Header, read_header
from lwx.files.layout import Table
from lwx.files.numerals import (
    TIME,
    complaint,
    decimal_mark,
    is_gap,
    is_numbering,
    is_value,
    to_numbers,
)
from lwx.files.wanted import Wanted

if TYPE_CHECKING:
    import pandas as pd

_HEADER_LINES = 5  # how far above its values a table's header and title may stand


@dataclass(frozen=True)
class TextTable:
    """Rows of values as text. They are checked only if this table is the chosen one."""

    name: str  # of the file, for messages
    source: Rows  # the whole file or sheet
    extent: range  # the rows of `source` that are this table's
    sheet: str = ""
    after: int = 0  # the last line of the table before it
    whole: "TextTable | None" = None  # the rows around it too, if only comments part them

    def __len__(self) -> int:
        return len(self.extent)

    @cached_property
    def rows(self) -> list[list[str]]:
        return self.source.cells[self.extent.start : self.extent.stop]

    @cached_property
    def lines(self) -> list[int]:
        return self.source.lines[self.extent.start : self.extent.stop]

    @cached_property
    def width(self) -> int:
        return median_high(map(len, self.rows))

    @cached_property
    def header(self) -> Header:
        lines = self.source.text[max(self.lines[0] - 50, self.after) : self.lines[0] - 1]
        above = [line for line in reversed(lines) if line.strip(' \t,;"#') and not is_rule(line)]
        # A remark on a few rows may have a name, too.
        width = min(max(map(len, self.rows)), self.width + 1)
        sample = [(row + [""] * width)[:width] for row in self.rows[:: len(self) // 100 + 1]]
        return read_header(above[:_HEADER_LINES], sample, self.source.delimiter)

    @property
    def blocks(self) -> dict[int, "pd.DataFrame"]:
        """The further rows that pandas has read."""
        return {n: b for n, b in self.source.blocks.items() if self.lines[0] < n < self.lines[-1]}

    def describe(self) -> str:
        title = self.sheet or self.header.title
        names = ", ".join(filter(None, self.header.names[:8]))
        place = (
            f"{len(self) + sum(map(len, self.blocks.values())):,} rows from line {self.lines[0]}"
        )
        return f"{f'{title!r}, ' * bool(title)}{place}{f' ({names})' * bool(names)}"

    def as_numbers(self, decimal: str | None, chosen: slice = slice(None)) -> tuple[Table, Array]:
        """The chosen rows with NaN for each cell that is no number, and the cells as text."""
        rows, lines = self.rows[chosen], self.lines[chosen]
        cells = _rectangle(rows, lines, self.name)
        names, units = ([*row, ""][: cells.shape[1]] for row in self.header[:2])
        mark = decimal or decimal_mark(rows, lines, self.name)
        values = to_numbers(cells, mark, stated=decimal is not None)
        gaps = np.isnan(values)
        gaps[gaps] = list(map(is_gap, cells[gaps]))
        # An empty column without a name is a margin.
        used = [j for j, name in enumerate(names) if name or any(map(str.strip, cells[:, j]))]

        def fault(i: int, j: int) -> str:
            return f"{self.name}, line {lines[i]}, column {j + 1}: {complaint(cells[i, j])}"

        return Table(self.name, values, used or [0], fault, gaps, names, units), cells

    def for_measurement(self, wanted: Wanted) -> Table:
        """Convert to numbers, and tell labels and remarks from columns that may hold values."""
        table, cells = self.as_numbers(wanted.decimal, wanted.rows_among(len(self), self.name))
        used = list(table.columns)
        if len(cells) == 1 or len(wanted.shape) > 1:  # among the values of a row, empty is a gap
            used = list(range(used[0], used[-1] + 1))
        # Remarks go only if two columns stay: else they may be the values, the other their axis.
        remarks = list(filter(str.strip, cells[:, used[-1]]))
        if len(cells) > 1 and len(used) > 2 and _are_words(remarks):
            used.pop()
        place = " in the chosen --rows" if wanted.rows else self._place(wanted)
        return replace(table, columns=used, labels=_labels(cells[:, used[0]].tolist()), place=place)

    def doubt_about(self, i: int) -> str | None:
        """A message if row i of the file, which is next to the table, looks much like its rows."""
        row = self.source.cells[i] if 0 <= i < len(self.source.cells) and not self.whole else []
        if len(row) != self.width or is_numbering(row):
            return None
        numeric = [j for j, cell in enumerate(self.rows[0][: self.width]) if is_value(cell)]
        has_number = [is_value(row[j]) and not is_gap(row[j]) for j in numeric]
        if not any(has_number[-1:]) and 2 * sum(has_number) < max(1, len(numeric)):
            return None
        return f"{self.name}: {self._quote(self.source.lines[i])} is not taken as a row"

    def _quote(self, line: int) -> str:
        return f"line {line}, {self.source.text[line - 1][:40]!r},"

    def without_pandas_header(self, wanted: Wanted) -> "TextTable":
        """Drop a first row of 0, 1, ... if it is surely a header. A lone 0 may be a value."""
        top = self.rows[0]
        if wanted.rows or len(self) != wanted.stored[0] + 1:
            return self
        repeats_zero = len(top) == 2 and not self.rows[1][0].strip("0.,")  # as no coordinate does
        is_sure = len(top) > 2 or len(wanted.shape) > 1 or repeats_zero or "0" in wanted.column
        is_header = is_sure and top == [str(j) for j in range(len(top))]
        return replace(self, extent=self.extent[1:]) if is_header else self

    def _place(self, wanted: Wanted) -> str:
        """Say which lines were read, and which may explain a wrong count."""
        first, last = self.lines[0], self.lines[-1]
        place = f" in line {first}" if first == last else f" in lines {first} to {last}"
        surplus = len(self) - wanted.stored[0]
        if surplus < 0 and last - first >= len(self):
            hole = min(set(range(first, last)).difference(self.lines))
            place += f" (line {hole} has no value: is it a gap?)"
        for role, row in (("header", self.extent.start - 1), ("footer", self.extent.stop)):
            if surplus == -1 and 0 <= row < len(self.source.lines):
                place += f" ({self._quote(self.source.lines[row])} counts as a {role})"
        is_turned = len(wanted.shape) > 1 and len(self) == wanted.stored[1]
        if surplus == 1 and not is_turned and not self.extent.start:
            remedy = "give --column 0" if self.rows[0] == ["0"] else "start it with #"
            place += f" (if {self._quote(first)} is a header, {remedy})"
        return place


def find_tables(name: str, sheets: dict[str, Rows]) -> list[TextTable]:
    """Every table of a file. A text file has one sheet, without a name."""
    tables = []
    for sheet, rows in sheets.items():
        label, after = f"{name}, sheet {sheet!r}" if sheet else name, 0
        for extent in find_extents(rows.cells):
            tables += _parts(TextTable(label, rows, extent, sheet, after))
            after = rows.lines[extent[-1]]
    if not tables:
        last = [" ".join(rows.cells[-1])[:40] for rows in sheets.values() if rows.cells]
        example = f", only text such as {last[0]!r}" if last else ""
        raise InputError(f"{name} holds no numbers{example}; check that it is the right file")
    return tables


def choose_table(tables: list[TextTable], choice: int | str, name: str) -> TextTable:
    """The table with a number from 1, or with a title or its first words."""
    key = str(choice).strip().casefold()
    if key.isdecimal() and len(key) < 10 and 1 <= int(key) <= len(tables):
        return tables[int(key) - 1]
    titles = [{t.sheet.casefold(), t.header.title.casefold().rstrip(":")} - {""} for t in tables]
    titled = list(zip(tables, titles, strict=True))
    matches = [t for t, own in titled if key.rstrip(":") in own]
    matches = matches or [t for t, own in titled if any(s.startswith(f"{key} ") for s in own)]
    if len(matches) == 1:
        return matches[0]
    count = "several tables" if matches else "no table"
    raise which_table(tables, f"{name} has {count} {choice!r}")


def which_table(tables: list[TextTable], cause: str) -> InputError:
    listing = "".join(f"\n  {n}: {table.describe()}" for n, table in enumerate(tables[:20], 1))
    rest = f"\n  and so on, to {len(tables):,}" * (len(tables) > 20)
    return InputError(f"{cause}; choose one with --table, by number or title:{listing}{rest}")


def _parts(table: TextTable) -> list[TextTable]:
    """Cut a table wherever a comment names its columns anew."""
    starts = [0]
    for i, (before, line) in enumerate(pairwise(table.lines), 1):
        between = list(filter(str.strip, table.source.text[before : line - 1]))
        if between and (names := table.header.names)[0]:
            row = (table.rows[i] + [""] * len(names))[: len(names)]
            anew = read_header(between[:-3:-1], [row], table.source.delimiter).names
            if anew[0] == names[0] and _are_words(anew):
                starts.append(i)
    parts, after = [], table.after
    for start, stop in pairwise([*starts, len(table)]):
        parts.append(replace(table, extent=table.extent[start:stop], after=after, whole=table))
        after = table.lines[stop - 1]
    return parts if len(parts) > 1 else [table]


def _rectangle(rows: list[list[str]], lines: list[int], name: str) -> np.ndarray:
    """Even out trailing delimiters and remarks; refuse rows that differ by a value."""
    if len(set(map(len, rows))) == 1:
        return np.array(rows, dtype=object)
    width = median_high(map(len, rows))
    model, even = next(row for row in rows if len(row) == width), []
    for row, line in zip(rows, lines, strict=True):
        if any(map(is_value, row[width:] + model[len(row) :])):
            raise InputError(
                f"{name}, line {line}: {len(row)} column{'s' * (len(row) != 1)} in place of "
                f"{width}, starting with {row[0][:40]!r}; fill the gap or correct the line, or "
                "start it with # if it is a note"
            )
        even.append([*row[:width], *[""] * (width - len(row)), " ".join(row[width:]).strip()])
    cells = np.array(even, dtype=object)
    return cells if any(cells[:, -1]) else cells[:, :-1]


def _are_words(cells: list[str]) -> bool:
    return bool(cells) and all(c.strip()[:1].isalpha() and not is_value(c) for c in cells)


def _labels(cells: list[str]) -> list[str]:
    """The cells of a column of names or of rising time stamps, or else nothing."""
    are_times = all(map(TIME.match, cells)) and cells == sorted(cells)
    return [cell.strip() for cell in cells] if are_times or _are_words(cells) else []
