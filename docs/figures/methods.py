"""Draw the three methods on one path: python docs/figures/methods.py"""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import lwx
from lwx.methods import methods

KMAX = 2**20
STYLES = {
    "landweber": {"color": "0.75", "linewidth": 6},
    "nesterov": {"color": "#0072B2", "linewidth": 1.8},
    "lm": {"color": "#D55E00", "linewidth": 1.8, "linestyle": (0, (3, 3))},
}


def draw():
    figure = Figure(figsize=(9, 3.8), layout="constrained")
    by_time, by_steps = figure.subplots(1, 2, sharey=True)
    for name, style in STYLES.items():
        run = lwx.run("hammerstein", method=name, seeds=1, deltas="1%", kmax=KMAX).squeeze()
        error = run.error.sel(k=slice(1, None))
        steps = methods.METHODS[name].steps_to(error.k.values)
        best = np.argmin(error.values)
        by_time.loglog(error.k, error, label=name, **style)
        by_steps.loglog(steps, error, **style)
        by_steps.plot(steps[best], error[best], "o", color="black", markersize=4)
        by_steps.annotate(
            f"{steps[best]:,}",
            (steps[best], error[best]),
            xytext=(0, -15),
            textcoords="offset points",
            ha="center",
        )
    by_time.set(title="One path", xlabel="time k", ylabel="error |x_k - truth|")
    by_time.set_ylim(bottom=0.7 * error.min())
    by_time.legend(frameon=False)
    by_steps.set(title="at three speeds", xlabel="steps taken")
    for ax in (by_time, by_steps):
        ax.spines[["top", "right"]].set_visible(False)
    return figure


if __name__ == "__main__":
    draw().savefig(Path(__file__).with_suffix(".png"), dpi=110)
