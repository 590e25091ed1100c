"""Tables for other programs, in which a user's label stays text."""

import re
from collections.abc import Callable
from functools import partial
from typing import Literal

import pandas as pd
import xarray as xr

from lwx import inputs
from lwx.errors import InputError
from lwx.reporting import latex
from lwx.schema import bounds_text, configurations, method_text
from lwx.statistics.digits import index


def format_table(
    table: xr.Dataset | xr.DataArray | pd.DataFrame,
    format: Literal["markdown", "latex", "csv"] = "markdown",
) -> str:
    """A summary as the text of a table, in which your labels stay text.

    Parameters
    ----------
    table
        The result of `summarize`, `wins` or `rates`, or any part of it: each variable becomes a
        column, and each cell that has runs a row. A DataFrame keeps its own layout.
    format
        ``"markdown"``, or ``"latex"`` for a ``tabular`` that needs the package booktabs: both have
        three digits to a number. ``"csv"`` has all digits.

    Returns
    -------
    str

    Examples
    --------
    >>> import lwx
    >>> ds = lwx.run("shaw", seeds=4, deltas="5%", kmax=4096, progress=False)
    >>> table = lwx.summarize(lwx.select(ds, "optimal"))
    >>> print(lwx.format_table(table[["count", "error_ratio_median"]]), end="")
    | rule    | problem | delta | count | error_ratio_median |
    | :------ | :------ | ----: | ----: | -----------------: |
    | optimal | shaw    |  0.05 |     4 |                  1 |
    """
    writers: dict[str, Callable[[pd.DataFrame], str]] = {
        "markdown": _to_markdown,
        "latex": partial(to_latex, booktabs=True),
        "csv": to_csv,
    }
    write = writers[inputs.one_of("format", format, list(writers))]
    if isinstance(table, xr.DataArray):
        table = table.to_dataset(name=table.name or "value")
    if not isinstance(table, xr.Dataset | pd.DataFrame):
        raise InputError(
            f"table is a {type(table).__name__}; give the result of summarize, wins or rates, "
            "or a DataFrame"
        )
    return write(_flat(table) if isinstance(table, pd.DataFrame) else _rows(table))


def _rows(table: xr.Dataset) -> pd.DataFrame:
    """The labels and then the variables, with a row for each cell that has runs."""
    dims = sorted(table.dims, key=lambda dim: dim in ("rule", "other"))
    frame = (table if dims else table.expand_dims("row")).to_dataframe(dims or None)
    frame = frame.drop(columns=frame.index.names, errors="ignore").reset_index()
    first = ("rule", "other", "problem")
    labels = [name for name in dict.fromkeys([*first, *table.coords]) if name in frame]
    values = frame[list(table.data_vars)]
    # Where no run was planned, counts are 0, grades are empty, and the rest is NaN.
    is_blank = values.isna() | values.isin([""]) | (values.select_dtypes(int) == 0)
    has_runs = ~is_blank.all(axis=1) | values.select_dtypes(float).columns.empty
    return frame.loc[has_runs, [*labels, *values]]


def _flat(frame: pd.DataFrame) -> pd.DataFrame:
    """With one line of headings, and the index as columns unless it only numbers the rows."""
    if frame.columns.nlevels > 1:
        frame = frame.set_axis([" ".join(map(str, name)).strip() for name in frame], axis=1)
    is_numbering = frame.index.name is None and frame.index.dtype.kind in "iu"
    return frame.reset_index(drop=is_numbering, allow_duplicates=True)


def summary_frame(table: xr.Dataset) -> pd.DataFrame:
    """A row for each rule in each planned cell, with the figures that most people want first."""
    frame = table.to_dataframe(sorted(table.dims, key=lambda dim: dim == "rule")).reset_index()
    frame = frame[frame["count"] + frame["pending"] > 0]
    if "problem" in frame:
        configs = configurations(table)
        frame = frame.assign(
            method=frame.problem.map({label: method_text(c) for label, c in configs.items()}),
            bounds=frame.problem.map({label: bounds_text(c) for label, c in configs.items()}),
        )
    first = ["rule", "problem", "delta", "count", "error_ratio_median", "error_ratio_q95"]
    first = [name for name in [*first, "share_failed"] if name in frame]
    return frame[first + [name for name in frame if name not in first]]


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which a spreadsheet finds no formula: text that starts like one gets a quote mark."""

    def as_text(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value

    # Without a format, pandas follows NumPy's print options, which may cut digits.
    text = frame.map(as_text).rename(columns=as_text)
    return text.to_csv(index=False, lineterminator="\n", float_format=float.__repr__)


def _rounded(value: float) -> str:
    """Three digits, or all before the point."""
    return index(value) if abs(value) >= 100 else f"{value:.3g}"


def _to_markdown(frame: pd.DataFrame) -> str:
    def cell(value: object) -> str:
        if isinstance(value, float):
            return "" if pd.isna(value) else _rounded(value)
        # An underscore within a word is no markup.
        markup = r"[\\`*\[\]<>|&$~]|(?<![^\W_])_|_(?![^\W_])"
        return re.sub(markup, r"\\\g<0>", " ".join(str(value).split()))

    columns = []
    for name, values in frame.items():
        head, *cells = map(cell, [name, *values])
        width = max(3, *map(len, [head, *cells]))
        align = str.rjust if values.dtype.kind in "iuf" else str.ljust
        columns.append(
            [align(head, width), align(":", width, "-"), *(align(text, width) for text in cells)]
        )
    return "".join(f"| {' | '.join(row)} |\n" for row in zip(*columns, strict=True))


def to_latex(frame: pd.DataFrame, booktabs: bool = False) -> str:
    """A `tabular` with three digits to a number. Without `booktabs` it needs no package."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            text = _rounded(value)
            return {"nan": "--", "inf": r"$\infty$", "-inf": r"$-\infty$"}.get(text, text)
        return latex.escaped(str(value))

    head, *rows = (
        " & ".join(map(cell, row)) + r" \\"
        for row in (frame.columns, *frame.itertuples(index=False))
    )
    columns = "".join("r" if dtype.kind in "iuf" else "l" for dtype in frame.dtypes)
    if booktabs:
        lines = [r"\toprule", head, r"\midrule", *rows, r"\bottomrule"]
    else:
        lines = [head, r"\hline", *rows]
    tabular = "\n".join([rf"\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}", ""])
    return f"{latex.FALLBACK}\n{tabular}" if r"\lwxchar" in tabular else tabular
