"""Draw the README's figure: python docs/figures/headline.py STORE, after a run of paper.toml."""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lwx

RULES = ["auto", "HD", "HR", "QO", "LS", "DP"]

if __name__ == "__main__":
    ds = lwx.open(sys.argv[1])
    medians = lwx.summarize(lwx.select(ds, RULES)).error_ratio_median
    cells = medians.stack(cell=["problem", "delta"]).dropna("cell")
    figure = Figure(figsize=(8, 3.5), layout="constrained")
    ax = figure.add_subplot(xscale="log")
    scatter = ((np.arange(cells.sizes["cell"]) * 0.618) % 1 - 0.5) / 2
    for row, (rule, look) in enumerate(lwx.plot.styles(RULES).items()):
        ratios = cells.sel(rule=rule).sortby(cells.sel(rule=rule, drop=True))
        worst = ratios[-1]
        ax.hlines(row, 1, worst, color=look["color"], linewidth=19, alpha=0.15)
        ax.plot(ratios, row + scatter, "o", color=look["color"], markersize=4.5, alpha=0.85, mew=0)
        text = f"{worst.item():#.3g}: {worst.problem.item()} at {100 * worst.delta.item():g}% noise"
        left = worst > cells.max() ** 0.7  # no room to its right
        offset, align = ((0, 15), "right") if left else ((8, 0), "left")
        ax.annotate(text, (worst, row), offset, textcoords="offset points", ha=align, va="center")
    ticks = [tick for tick in (1, 1.5, 2, 3, 5, 10, 20, 50, 100) if tick < 1.2 * cells.max()]
    ax.set_xticks(ticks, map(str, ticks))
    ax.set_yticks(range(len(RULES)), RULES, weight="bold")
    ax.set(ylim=(len(RULES) - 0.5, -0.5), xlim=(0.96, 1.1 * cells.max()))
    ax.set_xlabel(f"error over the optimal error, median of {ds.sizes['seed']} noise draws")
    count = cells.sizes["cell"]
    ax.set_title(
        f"Each rule on {count} pairs of problem and noise level, and its worst", loc="left"
    )
    ax.minorticks_off()
    ax.tick_params(left=False)
    ax.spines[["top", "right", "left"]].set_visible(False)
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
