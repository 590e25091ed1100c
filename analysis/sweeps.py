"""One setting of the rules, varied: its table, its figure, and a table to print."""

from collections.abc import Iterable

import numpy as np
import pandas as pd
import xarray as xr

import lwx
from analysis.common import Output, panels, ratio_axis, tidy

STATISTICS = [f"error_ratio_{name}" for name in ("median", "median_low", "median_high", "q95")]
LEGEND = "Median error ratios over all noise levels; * where the status of most runs is not ok."


def sweep(
    selections: Iterable[xr.Dataset], along: str, xlabel: str, name: str, out: Output
) -> pd.DataFrame:
    """From a selection for each problem, with `along` as a further dimension.

    Writes the statistics of each delta as NAME.csv, and draws those pooled over delta as NAME.pdf.
    Returns the pooled medians as text, with a row for each problem and rule.
    """
    frames, tables = [], []
    for stops in selections:
        stops = stops.compute()
        frames.append(tidy(lwx.summarize(stops), *STATISTICS, "k_stop_median", "share_failed"))
        tables.append(lwx.summarize(stops, pool="delta").squeeze("problem"))
    out.table(name, pd.concat(frames))
    figure, axes = panels([table.problem.item() for table in tables])
    rows = {}
    for ax, table in zip(axes, tables, strict=True):
        x = table[along].values
        for rule, look in lwx.plot.styles(table.rule).items():
            line = table.sel(rule=rule)
            median, failed = line.error_ratio_median.values, line.share_failed.values > 0.5
            low, high = line.error_ratio_median_low, line.error_ratio_median_high
            ax.fill_between(x, low, high, color=look["color"], alpha=0.2, linewidth=0)
            ax.plot(x, median, markersize=5, label=rule, **look)
            ax.plot(x[failed], median[failed], ls="", markersize=5, mfc="white", **look)
            cells = np.char.add(
                [f"{value:#.3g}".rstrip(".") for value in median], np.where(failed, "*", " ")
            )
            rows[table.problem.item(), rule] = dict(zip(x, cells, strict=True))
        ratio_axis(ax, [table.error_ratio_median, table.error_ratio_median_high])
        ax.set(xscale="log", xlabel=xlabel)
        ax.set_xticks([], minor=True)
        # Only ticks whose labels have room.
        room = np.unique((np.log(x / x[0]) * 7 / np.log(x[-1] / x[0] + 1e-9)).round(), True)[1]
        ax.set_xticks(x[room], [f"{value:.3g}" for value in x[room]])
    ax.plot([], [], "o", color="0.35", mfc="white", label="mostly\nnot ok")
    figure.legend(*ax.get_legend_handles_labels(), loc="outside right upper", frameon=False)
    out.figure(name, figure)
    frame = pd.DataFrame.from_dict(rows, "index").sort_index(axis=1).reindex(list(rows))
    return frame.rename(columns="{:.3g} ".format)
