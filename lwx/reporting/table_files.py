"""Tables for other programs, in which a user's label stays text."""

import re

import pandas as pd
import xarray as xr

from lwx.reporting import latex
from lwx.schema import bounds_text, configurations, method_text
from lwx.statistics.digits import index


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


def to_latex(frame: pd.DataFrame) -> str:
    """A `tabular` that needs no package, with three digits to a number."""

    def cell(value: object) -> str:
        if isinstance(value, float):
            text = index(value) if abs(value) >= 100 else f"{value:.3g}"
            return {"nan": "--", "inf": r"$\infty$"}.get(text, text)
        return latex.escaped(str(value))

    head, *rows = (
        " & ".join(map(cell, row)) + r" \\"
        for row in (frame.columns, *frame.itertuples(index=False))
    )
    columns = "".join("r" if dtype.kind in "iuf" else "l" for dtype in frame.dtypes)
    lines = [rf"\begin{{tabular}}{{{columns}}}", head, r"\hline", *rows, r"\end{tabular}", ""]
    tabular = "\n".join(lines)
    return f"{latex.FALLBACK}\n{tabular}" if r"\lwxchar" in tabular else tabular
