"""Quote the lines that are no part of a table, but may belong to it or change its meaning."""

import logging
import re
import warnings

import numpy as np

from lwx.errors import LwxWarning
from lwx.files.dialect import split
from lwx.files.numerals import TIME, is_gap, is_numbering, is_value
from lwx.files.text import TextTable

_REACH = 1000  # lines before and after a table that are looked at
_NUMERAL = re.compile(r"\d*[.,]\d+|\d+")
_MEANING = re.compile(
    r"\b(multipl|divide|scal(e|ing)|[xy]?factor|no.?data|missing|fill.?value)[a-z _\"]*"
    r"[\s:=,;\"]+(?!1([.,]0*)?(?![\d.,e]))[-+]?\.?\d|\b(in|of) (thousands|millions)"
    r"|(?<!\w)[x*\u00d7] ?(10 ?(\^|\*\*)|1e[-+]?\d|1000)",
    re.I,
)


def warn_of_meaning(table: TextTable) -> None:
    """Warn of a line that states a factor, or a number that stands for a gap."""
    first, last, text = table.lines[0], table.lines[-1], table.source.text
    above = range(max(table.after + 1, first - _REACH), first)
    for n in [*above, *_comments(table), *range(last + 1, min(last + 5, len(text)) + 1)]:
        is_header = text[n - 1].count(table.header.names[-1] or "\n") and table.width > 1
        if _MEANING.search(text[n - 1][:500]) and not is_header:
            message = f"{table.name}: {table.quote(n)} is not applied to the values"
            warnings.warn(message, LwxWarning, stacklevel=3)
            return


def warn_of_rows(table: TextTable, tables: list[TextTable]) -> None:
    """Warn of lines that look like rows. The log takes those that are mostly left out by right."""
    source, extent = table.source, table.extent
    others = [t.extent for t in tables if t.source is source]
    start = max([extent.start - _REACH, 0, *(e.stop for e in others if e.stop <= extent.start)])
    stop = min([extent.stop + _REACH, len(source), *(e[0] for e in others if e[0] >= extent.stop)])
    numeric = [j for j, cell in enumerate(table[0][: table.width]) if is_value(cell)]

    def has_values(row: list[str]) -> bool:
        if len(row) != table.width or is_numbering(row):
            return False
        has_number = [is_value(row[j]) and not is_gap(row[j]) for j in numeric]
        return any(has_number[-1:]) or 2 * sum(has_number) >= max(1, len(numeric))

    def is_all_numbers(line: str) -> bool:
        is_text = re.search(r"[^\W\deEdD]", line) or TIME.search(line) or is_numbering(row_of(line))
        return not is_text and len(_NUMERAL.findall(line.replace(",", " "))) >= max(2, len(numeric))

    def row_of(line: str) -> list[str]:
        return split(line, source.delimiter)

    doubts = {}  # by line, whether it is next to the table and may well be a lost row
    for i in [*range(start, extent.start), *range(extent.stop, stop)]:
        is_next, n = i in (extent.start - 1, extent.stop), source.lines[i]
        if is_all_numbers(source.text[n - 1]):
            doubts[n] = is_next
        elif (is_next or i > extent.start) and has_values(source[i]):
            doubts[n] = i < extent.start  # below, it is mostly a mean or a sum
        elif i == extent.stop and re.match(r"\s*[-+]?\.?\d", source.text[n - 1]):
            doubts[n] = False
    edges = [n for n in (table.lines[0] - 1, table.lines[-1] + 1) if 0 < n <= len(source.text)]
    for n in _comments(table) + edges:
        line = source.text[n - 1].lstrip()
        if line.startswith(("#", "%", "!", "//")) and has_values(row_of(line.lstrip("#%!/ "))):
            doubts.setdefault(n, 0 not in numeric and bool(line[1:2].strip()))  # it may be a name
    if doubts:
        n = max(sorted(doubts), key=doubts.__getitem__)
        more = f", nor are {len(doubts) - 1:,} more lines with numbers" * (len(doubts) > 1)
        message = f"{table.name}: {table.quote(n)} is not taken as a row{more}"
        if doubts[n]:
            warnings.warn(f"{message}; correct or quote it if it is one", LwxWarning, stacklevel=3)
        else:
            logging.getLogger("lwx").warning(message)


def _comments(table: TextTable) -> list[int]:
    """The lines between the rows."""
    first, last = table.lines[0], table.lines[-1]
    if last - first < len(table):
        return []
    lines = np.arange(first, last)
    return lines[~np.isin(lines, table.lines)].tolist()
