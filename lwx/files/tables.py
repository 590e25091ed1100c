"""Read a table from a file, with no length known in advance."""

import warnings
from collections import Counter
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError, LwxWarning
from lwx.files import binary, formats, pictures, skipped, workbook
from lwx.files.cells import Cells
from lwx.files.dialect import split_rows
from lwx.files.encoding import Source, decode, name_of, read_bytes, require_count, require_size
from lwx.files.layout import Table
from lwx.files.text import TextTable, choose_table, find_tables, which_table
from lwx.files.wanted import decimal_from

if TYPE_CHECKING:
    import pandas as pd

# Each limit is an allowance, plus a share for every value that a problem expects.
TEXT_MIB = 8
BINARY_MIB = 256
VALUES_PER_MIB = 4096
LINES = 200_000
LINES_PER_VALUE = 2
# The limits of read_table, for text.
TABLE_MIB = 256
TABLE_LINES = 5_000_000
COLUMNS = 20_000
CELLS = 50_000_000


def read_table(
    path: Source, table: int | str | None = None, *, decimal: str | None = None
) -> "pd.DataFrame":
    """Read a table from a text file or an .xlsx workbook, as an instrument or a person saved it.

    Parameters
    ----------
    path
        A path or an open file. Its content tells its format, compression, encoding and delimiter.
        Titles, settings and footers are passed over, with a warning for a line that may matter.
        Text may have 256 MiB and 5,000,000 lines.
    table
        Which table, if the file has several: its number from 1, or its title or sheet.
    decimal
        The decimal mark, ``"point"`` or ``"comma"``, if the file leaves it open.

    Returns
    -------
    pandas.DataFrame
        Numbers are float64, with NaN in the gaps, and text stays text. A column without a name
        has its number in the file, from 1. ``attrs`` holds the ``title``, and ``units`` by column.

    Raises
    ------
    InputError
        If the file is ambiguous or too large, or has no table. Several tables are listed.

    Examples
    --------
    >>> from pathlib import Path
    >>> import lwx
    >>> _ = Path("run.csv").write_text("Run 7\\nt;signal\\ns;mV\\n0;0,5\\n1;-1,25\\nEnd\\n")
    >>> table = lwx.read_table("run.csv")
    >>> table["signal"].tolist(), table.attrs["units"]
    ([0.5, -1.25], {'t': 's', 'signal': 'mV'})
    """
    try:
        mark, file = decimal_from(decimal), File.read(path, expected=0, may_be_long=True)
        if file.opener:
            raise InputError(f"{file.name} holds arrays and no table; read it with lwx.read_data")
        tables = file.tables(mark)
        if table is None and len(tables) > 1:
            raise which_table(tables, f"{file.name} has {len(tables):,} tables")
        chosen = choose_table(tables, 1 if table is None else table, file.name)
        chosen = chosen.without_numbered_header()
        require_count(file.name, chosen.width, "columns", COLUMNS)
        require_count(file.name, chosen.width * len(chosen), "cells", CELLS)
        frame = _frame(chosen, mark)
    except InputError as error:
        message = str(error).replace("--table", "table=").replace("--decimal ", "decimal=")
        raise InputError(message) from None
    skipped.warn_of_rows(chosen, tables)
    skipped.warn_of_meaning(chosen)
    return frame


def _frame(text: TextTable, decimal: str | None) -> "pd.DataFrame":
    import pandas as pd

    table, cells = text.as_numbers(decimal)
    labels, seen = {}, Counter[int | str]()
    for j in table.columns:
        name = table.header[j] or j + 1
        labels[j] = f"{name}.{seen[name]}" if seen[name] else name  # as pandas numbers them
        seen.update({name, labels[j]})
    frame = pd.DataFrame({label: _column(table, cells, j) for j, label in labels.items()})
    units = {label: table.units[j] for j, label in labels.items() if table.units[j]}
    frame.attrs = {"title": text.sheet or text.header.title, "units": units}
    return frame


def _column(table: Table, cells: Cells, j: int) -> Array | list[str]:
    """Numbers, unless most of what it holds is text."""
    values = table.values[:, j]
    words = np.flatnonzero(np.isnan(values) & ~table.gaps[:, j])
    is_text = len(words) > np.count_nonzero(~np.isnan(values))
    if len(words) and not (is_text and j in cells.texts):
        result = "The column stays text" if is_text else "Such cells are NaN"
        message = f"{table.fault(words[0], j)}. {result}: {len(words):,} in this column"
        warnings.warn(message, LwxWarning, stacklevel=4)
    if is_text:
        return cells.texts.get(j) or [cells.row(i)[j].strip() for i in range(len(values))]
    return values if values.imag.any() else values.real


class File(NamedTuple):
    """The unpacked content of a file, and the limits that hold for it."""

    name: str
    raw: bytes
    opener: binary.Opener | None  # None for text and workbooks
    most_bytes: int
    most_lines: int
    may_be_long: bool  # whether a text may pass these limits

    @classmethod
    def read(cls, path: Source, expected: int, may_be_long: bool = False) -> "File":
        name, share = name_of(path), expected // VALUES_PER_MIB
        text_limit, binary_limit = ((mib + share) * 2**20 for mib in (TEXT_MIB, BINARY_MIB))
        suffixes = {*Path(name.lower()).suffixes[-2:]}
        limit = binary_limit if suffixes & {*formats.SUFFIXES} else text_limit
        if suffixes & {*pictures.SUFFIXES}:
            limit = binary_limit = pictures.MAX_MIB * 2**20
        limit = TABLE_MIB * 2**20 if may_be_long else limit
        raw = formats.unpacked(read_bytes(path, limit=limit), name, limit)
        opener = formats.opener_for(raw, name)
        limit = binary_limit if opener else text_limit
        if not may_be_long:
            require_size(name, len(raw), limit)
        return cls(name, raw, opener, limit, LINES + LINES_PER_VALUE * expected, may_be_long)

    def tables(self, decimal: str | None, pairs: bool = False) -> list[TextTable]:
        name, most_bytes = self.name, self.most_bytes
        if formats.is_workbook(self.raw):
            sheets = workbook.read_sheets(self.raw, name, decimal, most_bytes, self.most_lines)
            return find_tables(name, sheets)
        text = decode(self.raw, name)
        lines = text.count("\n")
        require_count(name, lines, "lines", TABLE_LINES if self.may_be_long else self.most_lines)
        for start in range(0, len(text) - most_bytes, most_bytes // 8):
            length = text.find("\n", start) % (len(text) + 1) - start  # to the end, if none follows
            require_size(f"a line of {name}", length, most_bytes)
        return find_tables(name, {"": split_rows(text, name, decimal, pairs=pairs)})
