"""Draw the README's figure: python docs/figures/headline.py results/battery/white-runs.csv

That file comes from `python -m analysis.battery`.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lwx

RULES = ["auto", "valley", "QO", "GCV", "DP", "Cp"]
LABELS = {"DP": "DP, given the noise", "Cp": "Cp, given the noise"}


def draw(ax: Axes, runs: pd.DataFrame) -> None:
    """A row for each rule, with a dot for each problem and noise level."""
    colours = {rule: look["color"] for rule, look in lwx.plot.styles(RULES).items()}
    for row, rule in enumerate(RULES):
        own, colour = runs[runs.rule == rule], colours[rule]
        cells = own.groupby(["problem", "delta"]).ratio.median().sort_values()
        scatter = 0.55 * ((np.arange(cells.size) * 0.618) % 1 - 0.5)
        tail = own.ratio.quantile(0.95, interpolation="higher")
        ax.hlines(row, 1, tail, color=colour, linewidth=20, alpha=0.18)
        ax.plot(cells, row + scatter, "o", color=colour, markersize=3, alpha=0.7, mew=0)
        beside = {"transform": ax.get_yaxis_transform(), "ha": "right", "va": "center"}
        ax.text(0.87, row, f"{own.ratio.median():.2f}", **beside)
        ax.text(0.98, row, f"{tail:.1f}" if tail < 10 else f"{tail:.0f}", **beside)
    ax.text(0.87, -0.75, "median", color="0.35", **beside)
    ax.text(0.98, -0.75, "95 %", color="0.35", **beside)
    ax.set(xscale="log", xlim=(0.85, 3e5), ylim=(len(RULES) - 0.5, -0.5))
    ax.set_xticks([1, 10, 100, 1000], ["1", "10", "100", "1000"])
    ax.spines["bottom"].set_bounds(1, 1e4)
    ax.minorticks_off()
    ax.tick_params(left=False)
    ax.spines[["top", "right", "left"]].set_visible(False)


if __name__ == "__main__":
    all_runs = pd.read_csv(sys.argv[1], low_memory=False).query("half == 'test' and kmax == '2^20'")
    figure = Figure(figsize=(10, 3.9), layout="constrained")
    axes = figure.subplots(1, 2, sharey=True)
    for ax, (kind, runs) in zip(axes, all_runs.groupby("kind"), strict=True):
        draw(ax, runs)
        ax.set_title(f"{runs.problem.nunique()} {kind} problems", loc="left", fontsize="medium")
    axes[0].set_yticks(range(len(RULES)), [LABELS.get(rule, rule) for rule in RULES], weight="bold")
    figure.suptitle(
        "Error over the optimal error, on problems that auto was not fitted to", x=0.01, ha="left"
    )
    figure.supxlabel(
        f"Dots: one problem at one noise level, median of {all_runs.seed.nunique()} draws. "
        "Bars: 95 % of all runs. White noise, k up to $2^{20}$.",
        fontsize="medium",
    )
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
