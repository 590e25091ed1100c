"""Find which rows of a file form tables, among its titles, settings and footers.

The commonest pattern of cells seeds a table, which then grows over the rows that are merely
damaged, so that a fault inside a table is reported and does not end it in silence.
"""

import re
from collections import Counter, defaultdict
from itertools import groupby, takewhile

import numpy as np

from lwx.files.dialect import Rows
from lwx.files.numerals import TIME, has_digit, is_numbering, is_value, to_numbers

_CELLS = 32  # of a row, that count for its weight
_FAULTS = 20  # successive unusual rows that a table may have
_RUN = 20  # rows of one pattern, whose weight tells that of the rows that follow them


def find_extents(rows: Rows) -> list[range]:
    """The rows of each table, in the file's order."""
    patterns = rows.patterns

    def weight(i: int) -> float:
        """Numbers count less beside words, and hardly at all in a setting or a header."""
        numbers = patterns[i].count("n", 0, _CELLS)
        if "w" in patterns[i]:
            return numbers / (100 if _is_setting(rows[i]) else 2)
        return numbers / (100 if patterns[i][0] == "-" and is_numbering(rows[i]) else 1)

    def size(extent: range) -> float:
        """Titles come first, so a small block counts for more if it ends the file."""
        total = sum(weights[extent.start : extent.stop])
        return total + (min(2.5 * total, 3.5) if extent.stop == len(rows) else 0)

    weights: list[float] = []
    votes, runs = defaultdict[str, float](float), []
    for pattern, equal in groupby(patterns):
        runs.append(run := range(len(weights), len(weights) + len(list(equal))))
        weights += map(weight, run[:_RUN])
        weights += weights[-1:] * (len(run) - _RUN)
        votes[pattern] += sum(weights[run.start :])
    growth, extents = _Growth(rows, runs), []
    for run in sorted(runs, key=lambda run: (-votes[patterns[run[0]]], -len(run), -run[0])):
        if growth.is_free(run[-1]) and "n" in patterns[run[-1]]:
            extents.append(growth.take_table(seed=run[-1]))
    if not extents:
        return []
    largest = max(extents, key=size)
    extents.sort(key=lambda extent: extent.start)
    return [e for e in extents if e is largest or _is_table(e, largest, rows, patterns)]


def _is_table(extent: range, largest: range, rows: Rows, patterns: list[str]) -> bool:
    """Whether a block beside the largest table is one too, and no titles or settings."""
    pattern, count = Counter(patterns[i] for i in extent).most_common(1)[0]
    numbers, words = pattern.count("n"), pattern.count("w")
    above = patterns[extent.start - 1] if extent.start else ""
    has_header = above.count("w") >= max(2, numbers + words) and "n" not in above
    count = count if words else sum("w" not in patterns[i] for i in extent)  # gaps count too
    if pattern == patterns[largest[-1]] and len(extent) > 1:  # a note may have parted them
        return count > 2 or has_header or not words or extent.start > largest.start
    if pattern.lstrip("-").startswith("w") and not TIME.match(rows[extent[-1]][0]):
        has_names = len(set(rows[extent.start - 1]) - {""}) >= numbers + words
        return has_header and numbers > words and count + has_names > 2
    count = count if has_header else min(count, sum(has_digit(rows[i]) for i in extent))
    is_numeric = numbers > words or (numbers == words and has_header and count > 2)
    return is_numeric and count + has_header > 2 and any(has_digit(rows[i]) for i in extent)


class _Growth:
    """Grows one table after another, each around a seed, from the rows that are still free."""

    def __init__(self, rows: Rows, runs: list[range]):
        self.rows, self.patterns, self.free = rows, rows.patterns, bytearray([1]) * len(rows)
        self.other_end = {run[0]: run[-1] for run in runs} | {run[-1]: run[0] for run in runs}

    def is_free(self, i: int) -> bool:
        return 0 <= i < len(self.free) and bool(self.free[i])

    def take_table(self, seed: int) -> range:
        self.seed, self.usual = seed, self.patterns[seed]
        self.width, self.is_named = len(self.usual), self.usual.lstrip("-")[0] == "w"
        self.numeric = [j for j, kind in enumerate(self.usual) if kind == "n"]
        first = last = seed
        while self._takes(last + 1, +1, last - first + 1):
            last = max(last + 1, self._run_end(last + 1))
        first = min(first, self._run_end(seed))
        while self._takes(first - 1, -1, last - first + 1):
            first = min(first - 1, self._run_end(first - 1))
        self.free[first : last + 1] = bytes(last + 1 - first)
        return range(first, last + 1)

    def _run_end(self, i: int) -> int:
        """The far end of a run of usual rows that starts or ends at row i, or else i."""
        end = self.other_end.get(i, i)
        return end if self._is_usual(i) and self.free[end] else i

    def _takes(self, i: int, step: int, count: int) -> bool:
        """Whether row i joins a table of `count` rows that grows down (+1) or up (-1)."""
        if not self.is_free(i) or self._is_usual(i):
            return self.is_free(i)
        if step < 0 and self._is_head(i, count):
            return False
        if self._is_amid_rows(i, step):
            return True
        is_beside = self.usual.startswith("--") and self._kinds(i).count("n") > 1
        if _is_setting(self.rows[i]) and not (is_beside or _is_setting(self.rows[self.seed])):
            return False
        if "n" not in self.patterns[i]:
            return self._is_note(i, step)
        if len(self.rows[i]) != self.width:
            return self._is_ragged_row(i, step)
        return self._is_odd_row(i, step)

    def _is_usual(self, i: int) -> bool:
        return self.is_free(i) and self.patterns[i] == self.usual

    def _kinds(self, i: int) -> str:
        """The pattern of a row in the columns where the seed has numbers."""
        return "".join(self.patterns[i][j : j + 1] or "-" for j in self.numeric)

    def _is_head(self, i: int, count: int) -> bool:
        """Whether a line gives the number of rows below it, or numbers the columns."""
        row, pattern = self.rows[i], self.patterns[i]
        numbers = [cell.strip() for cell in row if is_value(cell)]
        is_count = "w" not in pattern and str(count) in numbers and not self._is_usual(i - 1)
        if is_count and (len(row) < self.width or len(numbers) == 1):
            return True
        margin = len(self.usual) - len(self.usual.lstrip("-"))
        corner = pattern[margin : margin + 1]
        if corner == "-" and len(numbers) > 1 and "w" not in pattern:  # coordinates of the columns
            axis = to_numbers(np.char.replace(numbers, ",", "."), ".", stated=False).real
            return bool(np.all(axis[1:] > axis[:-1]))
        return corner != "n" and is_numbering(row)

    def _is_amid_rows(self, i: int, step: int) -> bool:
        """Whether rows of the right width, each with a number, lead from here to a usual row."""
        for j in range(i, i + step * _FAULTS, step):
            if self._is_usual(j):
                return True
            is_row = (
                self.is_free(j) and len(self.patterns[j]) == self.width and "n" in self._kinds(j)
            )
            if not is_row or self.rows[j] == self.rows[0]:  # the header once more
                break
        return False

    def _is_odd_row(self, i: int, step: int) -> bool:
        """Whether a line of the right width is a row with a gap, a slip, a name or a remark."""
        kinds, pattern = self._kinds(i), self.patterns[i]
        first = self.rows[i][self.numeric[0]]
        if kinds[0] == "n" and "w" in kinds:
            return step > 0 or pattern.count("-") == self.usual.count("-")
        if "w" not in pattern or pattern.lstrip("-")[0] == kinds[0] == "n":
            return True
        if kinds[0] == "w" and set(kinds[1:]) - {"-"} == {"n"} and re.search(r"\d", first):
            return True  # as in "ca. 0.5", or A1 among numbered samples
        is_mostly_numbers = 2 * kinds.count("n") >= len(kinds)
        if step > 0:
            return "w" in self.usual and ("w" not in kinds or is_mostly_numbers)
        if self._is_under_header(i):  # a name and one number may still be a setting
            ends_in_a_number = kinds[-1] == "n" and len(self.usual.strip("-")) > 2
            return ends_in_a_number or set(kinds) - {"-"} == {"n"} or kinds.count("n") > 1
        return set(kinds) == {"n"} and (len(kinds) > 1 or pattern[0] == self.usual[0] == "w")

    def _is_under_header(self, i: int) -> bool:
        for j in range(i - 1, max(i - _FAULTS, -1), -1):
            if len(self.rows[j]) < self.width or "n" not in self.patterns[j]:
                return set(self._kinds(j)[-2:]) == {"w"} and not _is_setting(self.rows[j])
        return False

    def _is_ragged_row(self, i: int, step: int) -> bool:
        """Whether a line of another width is a row that is cut short or has a remark."""
        row, kinds, pattern = self.rows[i], self._kinds(i), self.patterns[i]
        ahead = [self.patterns[j] for j in (i + step, i + 2 * step) if self.is_free(j)]
        starts_a_table = ahead == [pattern] * 2 and pattern.count("n") != len(kinds)
        if "w" in kinds or "n" not in kinds or starts_a_table or not has_digit(row):
            return False
        if "w" not in pattern:
            return step > 0 or len(row) < self.width or pattern.count("n") == len(kinds)
        if step < 0:
            is_whole = kinds.count("n") == pattern.count("n") == len(kinds)
            return is_whole and (len(kinds) > 1 or self._is_usual(i - 1))
        is_sentence = len(kinds) == 1 and len(row) > self.width + 1 and not self._is_usual(i + 1)
        return not is_sentence and ("-" not in kinds or not self.is_named or self._is_usual(i + 1))

    def _is_note(self, i: int, step: int) -> bool:
        """Whether a line of words interrupts the table, and is no title, header or footer."""
        columns, words = self.usual.replace("-", ""), self.patterns[i].count("w")
        if not self._is_usual(i + step) or self.is_named:
            return False
        if len(columns) == 1:
            is_title = self.rows[i] == self.rows[0] or self.rows[i][0].rstrip().endswith("]")
            return words == 1 and not is_title
        if words == len(columns) or self._is_usual(i + 2 * step):
            return False
        # One row is no table, so a note must not cut it off from the others.
        return step > 0 or (i >= 2 and self.patterns[i - 2].replace("-", "") == "w" * len(columns))


def _is_setting(row: list[str]) -> bool:
    words = takewhile(lambda cell: not is_value(cell), row[:_CELLS])
    return any(word.rstrip().endswith((":", "=")) for word in words)
