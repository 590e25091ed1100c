"""Draw docs/figures/penalties.png."""

from pathlib import Path

from matplotlib import pyplot

import lwx
from lwx.noise import noisy_data

figure, axes = pyplot.subplots(1, 2, figsize=(9, 3), layout="constrained")
for ax, name in zip(axes, ["edges", "spikes"], strict=True):
    problem = lwx.get_problem(name)
    s, data = problem.grid["s"], noisy_data(problem, 0.01, 0)
    ax.plot(s, problem.truth, color="0.8", linewidth=5, label="truth")
    ax.plot(s, lwx.solve(problem, data, penalty="none").x, color="#E69F00", label="no penalty")
    ax.plot(s, lwx.solve(problem, data).x, color="#0072B2", label=problem.penalty["name"])
    ax.set_title(f"{name}, 1 % noise", loc="left", fontsize="medium")
    ax.set_xlabel("s")
    ax.spines[["top", "right"]].set_visible(False)
    ax.legend(frameon=False, loc="lower left", fontsize="small")
figure.savefig(Path(__file__).with_suffix(".png"), dpi=130)
