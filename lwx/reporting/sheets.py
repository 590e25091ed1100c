"""Tables for other programs, in which a user's label stays text."""

import re

import pandas as pd
import xarray as xr


def summary_frame(table: xr.Dataset) -> pd.DataFrame:
    """A row for each rule in each planned cell, with the figures that most people want first."""
    frame = table.to_dataframe(sorted(table.dims, key=lambda dim: dim == "rule")).reset_index()
    frame = frame[frame["count"] + frame["pending"] > 0]
    first = ["rule", "problem", "delta", "count", "error_ratio_median", "error_ratio_q95"]
    first = [name for name in [*first, "share_failed"] if name in frame]
    return frame[first + [name for name in frame if name not in first]]


def to_csv(frame: pd.DataFrame) -> str:
    """CSV in which a spreadsheet finds no formula: text that starts like one gets a quote mark."""

    def as_text(value: object) -> object:
        return f"'{value}" if isinstance(value, str) and re.match(r"\s*[=+\-@]", value) else value

    return frame.map(as_text).rename(columns=as_text).to_csv(index=False, lineterminator="\n")
