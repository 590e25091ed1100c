"""Draw the steps of the rule `valley` on one run: python docs/figures/valley.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lwx
from lwx.rules.valley import steps

GAP, RESIDUAL, WEIGHT, GREY = "#0072B2", "#009E73", "#E69F00", "0.45"


def one_run():
    """Integration on 100 cells, with 1 % noise: signal, then noise, then an exact fit."""
    s = (np.arange(100) + 0.5) / 100
    problem = lwx.from_matrix(
        "integral", np.tri(100) / 100, truth=np.sin(np.pi * s) ** 2 * np.cos(7 * s)
    )
    return lwx.run(problem, seeds=1, deltas="1%", kmax=2**25, method="lm", omega=0.02).squeeze()


def draw(run):
    ks = 2 ** (np.arange(25 * steps.OCTAVE + 1) / steps.OCTAVE)
    gap, residual = (np.log2(run[name].interp(k=ks).values) for name in ("gap", "residual"))
    top = steps.last_level(gap)
    start, weights = steps.end_of_opening(gap, top), np.zeros(ks.size)
    steps.weigh(gap, residual, start, top, weights)
    stop = lwx.select(run, "valley").k_stop.item()

    figure = Figure(figsize=(9, 6.4), layout="constrained")
    curves, middle, lower = axes = figure.subplots(3, sharex=True, height_ratios=[3, 1, 1.3])
    curves.loglog(ks, 2**gap, color=GAP, label="gap |x_2k - x_k|")
    curves.loglog(ks, 2**residual, color=RESIDUAL, label="residual")
    curves.set_ylim(2 ** residual[top] / 10, 2 ** gap.max() * 12)
    curves.legend(loc="lower left", frameon=False)
    middle.fill_between(ks[start : top + 1], weights[start : top + 1], color=WEIGHT)
    middle.set(ylabel="weight", yticks=[], ylim=(0, 1.1))
    lower.loglog(run.k[1:], run.error[1:], color="black")
    lower.tick_params(axis="y", which="minor", labelleft=False)
    lower.set(xlabel="k", ylabel="error (unknown\nto the rule)", xlim=(1, ks[-1]))
    for ax in axes:
        ax.axvspan(1, ks[start], color="0.93", zorder=0)
        ax.axvspan(ks[top], ks[-1], color="0.93", zorder=0)
        ax.axvline(stop, color=GREY, linestyle="--")
        ax.spines[["top", "right"]].set_visible(False)

    def note(ax, k, height, text, align="center"):
        ax.text(k, height, text, transform=ax.get_xaxis_transform(), ha=align, va="top")

    note(curves, np.sqrt(ks[top] * ks[-1]), 0.98, "1. Leave out\nthe closing\nfall")
    note(curves, np.sqrt(ks[start]), 0.98, "2. Leave out\nthe opening")
    note(middle, 1.3 * ks[start], 0.9, "3. Weigh: a small gap,\nand a flat residual", "left")
    note(curves, stop / 1.1, 0.98, "4. Stop at the\nmedian weight", "right")
    note(curves, 1.1 * stop, 0.98, "5. The residual has\nflattened, so this\nhump is noise", "left")
    return figure


if __name__ == "__main__":
    draw(one_run()).savefig(Path(__file__).with_suffix(".png"), dpi=110)
