"""The tables of a text file or a workbook, as cells of text and then as numbers."""

import logging
import re
from collections import Counter
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.files.cells import Cells, usual_width
from lwx.files.dialect import Rows, is_rule
from lwx.files.extents import find_extents
from lwx.files.headers import Header, read_header
from lwx.files.layout import Table
from lwx.files.numerals import TIME, complaint, is_numbering, is_value, marked
from lwx.files.wanted import Wanted

_COMMENTED_ROW = re.compile(r"[#%!/]+(?=.*\d\.\d)[-+\d.,;e\s]+")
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

    def __getitem__(self, i: int) -> list[str]:
        return self.source[self.extent[i]]

    @cached_property
    def patterns(self) -> Counter[str]:
        return Counter(self.source.patterns[self.extent.start : self.extent.stop])

    @cached_property
    def lines(self) -> Array:
        return self.source.lines[self.extent.start : self.extent.stop]

    @cached_property
    def width(self) -> int:
        return usual_width(self.patterns)

    @cached_property
    def header(self) -> Header:
        lines = self.source.text[max(self.lines[0] - 50, self.after) : self.lines[0] - 1]
        above = [line for line in reversed(lines) if line.strip(' \t,;"#') and not is_rule(line)]
        above = [line for line in above if not _COMMENTED_ROW.fullmatch(line)]
        # A remark on a few rows may have a name, too.
        width = min(max(map(len, self.patterns)), self.width + 1)
        sample = [
            (self[i] + [""] * width)[:width] for i in range(0, len(self), len(self) // 100 + 1)
        ]
        return read_header(above[:_HEADER_LINES], sample, self.source.delimiter)

    def describe(self) -> str:
        title = self.sheet or self.header.title
        names = ", ".join(filter(None, self.header.names[:8]))
        place = f"{len(self):,} rows from line {self.lines[0]}"
        return f"{f'{title!r}, ' * bool(title)}{place}{f' ({names})' * bool(names)}"

    def as_numbers(self, decimal: str | None, chosen: slice = slice(None)) -> tuple[Table, Cells]:
        """The chosen rows with NaN for each cell that is no number, and the cells as text."""
        part = (
            self
            if len(self.extent[chosen]) == len(self)
            else replace(self, extent=self.extent[chosen])
        )
        cells = Cells(self.source, part.extent, part.patterns, self.name, decimal)
        names, units = ([*row, ""][: cells.values.shape[1]] for row in self.header[:2])
        # An empty column without a name is a margin.
        used = [j for j, name in enumerate(names) if name or j in cells.filled]

        def fault(i: int, j: int) -> str:
            place = f"line {cells.lines[i]}, column {j + 1}"
            return f"{self.name}, {place}: {complaint(cells.row(i)[j])}"

        return Table(self.name, cells.values, used or [0], fault, cells.gaps, names, units), cells

    def for_measurement(self, wanted: Wanted) -> Table:
        """Convert to numbers, and tell labels and remarks from columns that may hold values."""
        table, cells = self.as_numbers(wanted.decimal, wanted.rows_among(len(self), self.name))
        used, is_one_row = list(table.columns), len(table.values) == 1
        if is_one_row or len(wanted.shape) > 1:  # among the values of a row, empty is a gap
            used = list(range(used[0], used[-1] + 1))
        # Remarks go only if two columns stay: else they may be the values, the other their axis.
        remarks = list(filter(None, cells.texts.get(used[-1], [])))
        if not is_one_row and len(used) > 2 and _are_words(remarks):
            used.pop()
        place = " in the chosen --rows" if wanted.rows else self._place(wanted)
        labels = _labels(cells.texts.get(used[0], []))
        return replace(table, columns=used, labels=labels, place=place)

    def quote(self, line: int) -> str:
        return f"line {line}, {self.source.text[line - 1][:60]!r},"

    def without_numbered_header(self) -> "TextTable":
        """Take a first row such as name,0,1 for the header, if the rows below have fractions."""
        top, below = self[0], [self[i] for i in range(1, min(len(self), 100))]
        if len(top) < 3 or any(self.header.names) or not (is_numbering(top) and marked(below)):
            return self
        is_header = not is_value(top[0])
        role = "the header" if is_header else "a row; start it with # if it numbers the columns"
        logging.getLogger("lwx").warning(f"{self.name}: {self.quote(self.lines[0])} is {role}")
        return replace(self, extent=self.extent[1:]) if is_header else self

    def without_pandas_header(self, wanted: Wanted) -> "TextTable":
        """Drop a first row of 0, 1, ... if it is surely a header. A lone 0 may be a value."""
        top = self[0]
        if wanted.rows or len(self) != wanted.stored[0] + 1:
            return self
        repeats_zero = len(top) == 2 and not self[1][0].strip("0.,")  # as no coordinate does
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
                place += f" ({self.quote(self.source.lines[row])} counts as a {role})"
        is_turned = len(wanted.shape) > 1 and len(self) == wanted.stored[1]
        if surplus == 1 and not is_turned and not self.extent.start:
            remedy = "give --column 0" if self[0] == ["0"] else "start it with #"
            place += f" (if {self.quote(first)} is a header, {remedy})"
        return place


def find_tables(name: str, sheets: dict[str, Rows]) -> list[TextTable]:
    """Every table of a file. A text file has one sheet, without a name."""
    tables = []
    for sheet, rows in sheets.items():
        label, after = f"{name}, sheet {sheet!r}" if sheet else name, 0
        for extent in find_extents(rows):
            tables += _parts(TextTable(label, rows, extent, sheet, after))
            after = rows.lines[extent[-1]]
    if not tables:
        last = [" ".join(rows[-1])[:40] for rows in sheets.values() if rows]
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
    lines = table.lines
    if lines[-1] - lines[0] < len(table):
        return [table]
    for i in (np.flatnonzero(np.diff(lines) > 1) + 1).tolist():
        between = list(filter(str.strip, table.source.text[lines[i - 1] : lines[i] - 1]))
        if between and (names := table.header.names)[0]:
            row = (table[i] + [""] * len(names))[: len(names)]
            anew = read_header(between[:-3:-1], [row], table.source.delimiter).names
            if anew[0] == names[0] and _are_words(anew):
                starts.append(i)
    parts, after = [], table.after
    for start, stop in pairwise([*starts, len(table)]):
        parts.append(replace(table, extent=table.extent[start:stop], after=after, whole=table))
        after = table.lines[stop - 1]
    return parts if len(parts) > 1 else [table]


def _are_words(cells: list[str]) -> bool:
    return bool(cells) and all(c.strip()[:1].isalpha() and not is_value(c) for c in cells)


def _labels(cells: list[str]) -> list[str]:
    """The cells of a column of names or of rising time stamps, or else nothing."""
    are_times = all(map(TIME.match, cells)) and cells == sorted(cells)
    return cells if are_times or _are_words(cells) else []
