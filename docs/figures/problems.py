"""Draw the truth and the data of the paper's test problems: python docs/figures/problems.py"""

from io import BytesIO
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image

import lwx
from lwx.noise import noisy_data


def curves(top, bottom, name):
    problem = lwx.get_problem(name)
    s, delta = problem.grid["s"], problem.deltas[-1]
    top.plot(s, problem.truth, color="#0072B2", label="truth")
    top.plot(s, problem.x0, "--", color="0.4", label="start")
    top.set(title=name, xlabel="s", ylabel="x")
    noisy = noisy_data(problem, delta, 0)
    bottom.plot(s, noisy, ".", color="#E69F00", markersize=4, label=f"{100 * delta:g} % noise")
    bottom.plot(s, problem.y, color="#0072B2", linewidth=1, label="exact data")
    bottom.set(xlabel="s", ylabel="y")
    top.legend(frameon=False)
    bottom.legend(frameon=False)


def spect(axes):
    problem = lwx.get_problem("spect")
    for ax, image, title in zip(axes, problem.truth, ["activity f", "attenuation μ"], strict=False):
        ax.figure.colorbar(ax.imshow(image, origin="lower", extent=(-1, 1, -1, 1)))
        ax.set(title=f"spect: {title}", xlabel="x", ylabel="y")
    angle, offset = problem.data_grid.values()
    axes[2].figure.colorbar(axes[2].pcolormesh(np.degrees(angle), offset, problem.y.T))
    axes[2].set(title="spect: exact data", xlabel="angle, degrees", ylabel="offset")


def on_disc(ax, mesh, values, title):
    ax.figure.colorbar(ax.tripcolor(*mesh.points.T, mesh.triangles, values, shading="gouraud"))
    ax.set(
        title=title, xlabel="x", ylabel="y", aspect="equal", xticks=[-1, 0, 1], yticks=[-1, 0, 1]
    )


def aet(axes):
    partial, whole = lwx.get_problem("aet75"), lwx.get_problem("aet100")
    mesh = whole.grid["node"]
    on_disc(axes[0], mesh, whole.truth, "aet75, aet100: conductivity")
    for ax, problem in zip(axes[1:], [partial, whole], strict=True):
        on_disc(ax, mesh, problem.y[0], f"{problem.name}: exact data $E_1$")


if __name__ == "__main__":
    figure = Figure(figsize=(10.5, 10), layout="constrained")
    lines, images = figure.subfigures(2, height_ratios=[5, 6])
    columns, rows = lines.subplots(2, 3).T, images.subplots(2, 3)
    for column, name in zip(columns, ["hammerstein", "diffusion", "autoconvolution"], strict=True):
        curves(*column, name)
    spect(rows[0])
    aet(rows[1])
    figure.savefig(png := BytesIO(), dpi=90)
    Image.open(png).convert("RGB").quantize(256, Image.Quantize.MAXCOVERAGE).save(
        Path(__file__).with_suffix(".png"), optimize=True
    )
