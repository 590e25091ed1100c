"""Make up cells.tif and psf.tif, and draw what the manual's code makes of them.

python docs/figures/pictures.py
"""

import re
from pathlib import Path

import numpy as np
import tifffile
from matplotlib import pyplot
from scipy import ndimage


def write_files() -> np.ndarray:
    """Write both files into the current folder, and return the truth."""
    rng, (y, x) = np.random.default_rng(0), np.indices((192, 192))
    truth = np.zeros(x.shape)
    for row, column, radius in (50, 52, 36), (62, 138, 40), (140, 70, 42), (148, 152, 28):
        angle = np.arctan2(y - row, x - column)
        r = np.hypot(y - row, x - column) / (1 + 0.07 * np.sin(3 * angle + radius))
        truth += 3000 * np.exp(-((r - radius) ** 2) / 2)  # the membrane
        truth += 1200 * (r < radius / 3.5)  # the nucleus
        is_vesicle = (rng.random(x.shape) < 0.008) & (abs(r - 0.62 * radius) < radius / 4)
        truth += 25_000 * ndimage.gaussian_filter(1.0 * is_vesicle, 1)
    psf = np.exp(-((np.indices((21, 21)) - 10) ** 2).sum(axis=0) / (2 * 2.8**2))
    psf /= psf.sum()
    tifffile.imwrite("psf.tif", psf.astype("float32"))
    tifffile.imwrite("cells.tif", rng.poisson(ndimage.convolve(truth, psf)).astype("uint16"))
    return truth


if __name__ == "__main__":
    truth, names = write_files(), {}
    page = (Path(__file__).parents[1] / "how-to" / "pictures.md").read_text("utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], names)
    print(names["solution"])
    pictures = {"truth": truth, "blurred": names["image"], "sharpened": names["solution"].x}
    figure, axes = pyplot.subplots(1, 3, figsize=(8.4, 3.1), layout="constrained")
    for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
        ax.imshow(picture, cmap="gray", vmin=0, vmax=3200)
        error = np.linalg.norm(picture - truth) / np.linalg.norm(truth)
        ax.set_title(f"{title}: error {error:.0%}" if error else title)
        ax.set_axis_off()
    figure.savefig(Path(__file__).with_suffix(".png"), dpi=100, bbox_inches="tight")
