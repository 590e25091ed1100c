"""Convert the rows of a table to numbers, a stretch at a time."""

from collections import Counter
from io import BytesIO

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.files.dialect import Rows
from lwx.files.numerals import are_ambiguous, decimal_mark, is_gap, marked, to_numbers

_STRETCH = 2**15  # rows
_FEW = 1000  # rows, for which pandas is no quicker
_COMMON_GAPS = ["", "nan", "-nan", "NaN", "NAN", "NA", "N/A", "#N/A", "null", "NULL", "None", "-"]


def usual_width(patterns: Counter[str]) -> int:
    """The median number of cells in a row."""
    ordered = sorted(patterns, key=len)
    counts = np.cumsum([patterns[pattern] for pattern in ordered])
    return len(ordered[np.searchsorted(counts, counts[-1] // 2, "right")])


class Cells:
    """`values` has NaN for a cell that is no number, and `texts` the columns that have a word."""

    def __init__(
        self, source: Rows, extent: range, patterns: Counter[str], name: str, decimal: str | None
    ):
        self.source, self.extent, self.name = source, extent, name
        self.lines = source.lines[extent.start : extent.stop]
        self.width = width = usual_width(patterns)
        self._require_even(patterns)
        # Remarks beyond the usual width make one more column.
        even = {p[:width].ljust(width, "-") + ("w" if "w" in p[width:] else "-") for p in patterns}
        kinds = [set(column) for column in zip(*even, strict=True)]
        kinds = kinds if "w" in kinds[-1] else kinds[:-1]
        self.filled = {j for j, kind in enumerate(kinds) if kind != {"-"}}
        self.texts: dict[int, list[str]] = {j: [] for j, kind in enumerate(kinds) if "w" in kind}
        self.mark, self.is_stated = decimal or self._decimal_mark(), decimal is not None
        is_plain = all(len(pattern) == width for pattern in patterns)
        stretches = [range(len(extent))[i : i + _STRETCH] for i in range(0, len(extent), _STRETCH)]
        parts = [
            (is_plain and len(rows) > _FEW and self._by_pandas(rows, kinds))
            or self._by_cell(rows, len(kinds))
            for rows in stretches
        ]
        self.values, self.gaps = map(np.concatenate, zip(*parts, strict=True))

    def row(self, i: int) -> list[str]:
        """The usual number of cells, and then the remark."""
        row, width = self.source[self.extent[i]], self.width
        return [*row[:width], *[""] * (width - len(row)), " ".join(row[width:])]

    def _require_even(self, patterns: Counter[str]) -> None:
        """Trailing delimiters and remarks may come and go, but no value."""
        width = self.width
        model = next(pattern for pattern in patterns if len(pattern) == width)
        if odd := next((p for p in patterns if "n" in p[width:] + model[len(p) :]), None):
            i = self.source.patterns.index(odd, self.extent.start) - self.extent.start
            raise InputError(
                f"{self.name}, line {self.lines[i]}: {len(odd)} column{'s' * (len(odd) != 1)} in "
                f"place of {width}, starting with {self.row(i)[0][:40]!r}; fill the gap or correct "
                "the line, or start it with # if it is a note"
            )

    def _decimal_mark(self) -> str:
        """From a sample of the rows, or from all if that leaves it open."""
        source, step = self.source, len(self.extent) // _FEW + 1
        if step > 1 and are_ambiguous(marked([source[i] for i in self.extent[::step]])):
            text = "".join(source.text[self.lines[0] - 1 : self.lines[-1]])
            step = 1 if "." in text or ('"' if source.delimiter == "," else ",") in text else step
        rows = [source[i] for i in self.extent[::step]]
        return decimal_mark(rows, self.lines[::step], self.name, source.delimiter)

    def _converted(self, cells: Array) -> tuple[Array, Array]:
        values = to_numbers(cells, self.mark, stated=self.is_stated)
        gaps = np.isnan(values)
        gaps[gaps] = list(map(is_gap, cells[gaps]))
        return values, gaps

    def _by_cell(self, rows: range, width: int) -> tuple[Array, Array]:
        cells = np.array([self.row(i)[:width] for i in rows], dtype=object)
        for j, text in self.texts.items():
            text += map(str.strip, cells[:, j])
        return self._converted(cells)

    def _by_pandas(self, rows: range, kinds: list[set[str]]) -> tuple[Array, Array] | None:
        """The same as `_by_cell`, but quick. None if a number is spelled in an unusual way."""
        import pandas as pd

        source, lines = self.source, self.lines[rows.start : rows.stop]
        text = source.text[lines[0] - 1 : lines[-1]]
        text = text if len(text) == len(lines) else [source.text[n - 1] for n in lines]
        numeric = [j for j in range(self.width) if j not in self.texts]
        exact = {"float_precision": "round_trip"} if pd.__version__ < "3.1" else {}  # then default
        try:
            frame = pd.read_csv(
                BytesIO("\n".join(text).encode()),
                sep=r"\s+" if source.delimiter == " " else source.delimiter,
                header=None,
                decimal=self.mark,
                dtype=dict.fromkeys(self.texts, object) | dict.fromkeys(numeric, float),
                na_values=dict.fromkeys(numeric, _COMMON_GAPS),
                keep_default_na=False,
                skipinitialspace=True,
                **exact,
            )
        except ValueError:
            return None
        if frame.shape != (len(rows), self.width):
            return None
        values = np.full(frame.shape, np.nan)
        values[:, numeric] = frame[numeric].to_numpy()
        gaps = np.isnan(values)
        for j, column in self.texts.items():
            cells = np.array(list(map(str.strip, frame[j].tolist())), dtype=object)
            column += cells.tolist()
            if "n" in kinds[j]:
                codes, distinct = pd.factorize(cells)
                numbers, are_gaps = self._converted(distinct)
                values = values.astype(np.result_type(values, numbers), copy=False)
                values[:, j], gaps[:, j] = numbers[codes], are_gaps[codes]
            else:
                gaps[:, j] = cells == ""
        return values, gaps
