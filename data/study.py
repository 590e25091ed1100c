"""The problem of study.toml: a few bumps of random places, widths and heights, to be deblurred."""

import numpy as np

import lwx


def bumps(cells=32):
    s = (np.arange(cells) + 0.5) / cells
    blur = np.exp(-0.5 * ((s[:, None] - s) / 0.05) ** 2) / (0.05 * np.sqrt(2 * np.pi) * cells)

    def truth(rng):  # the same function of s on every grid
        place, width, height = rng.uniform([0.2, 0.02, 0.5], [0.8, 0.08, 1.5], (3, 3)).T
        return np.exp(-0.5 * ((s[:, None] - place) / width) ** 2) @ height

    return lwx.from_matrix(
        "bumps", blur, truth=truth, gram_x=1 / cells, gram_y=1 / cells, grid={"s": s}
    )
