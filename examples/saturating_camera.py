"""Deblur a line camera whose sensor saturates: y = 1 - exp(-K x), with K a Gaussian blur.

Run this file to take the problem through check, solve, an ensemble and a report. The commands take
it too, as in `lwx check examples/saturating_camera.py:camera`.
"""

import numpy as np

import lwx
from lwx import Problem


def camera(pixels: int = 80, width: float = 0.04) -> Problem:
    s = np.linspace(0, 1, pixels)
    blur = np.exp(-0.5 * ((s[:, None] - s) / width) ** 2)
    blur /= blur.sum(axis=1, keepdims=True)
    scene = 1.2 * np.exp(-(((s - 0.3) / 0.08) ** 2)) + 0.8 * (abs(s - 0.7) < 0.1)
    return Problem(
        "camera",
        forward=lambda x: 1 - np.exp(-blur @ x),
        vjp=lambda x, w: blur.T @ (np.exp(-blur @ x) * w),
        x0=np.zeros(pixels),
        truth=scene,
        deltas="1%, 3%, 10%",
        kmax=1024,
        grid={"s": s},
    )


if __name__ == "__main__":
    problem = camera()
    print(lwx.check(problem))

    measured = problem.forward(problem.truth) + np.random.default_rng(7).normal(0, 0.01, 80)
    solution = lwx.solve(problem.replace(truth=None), measured)
    print(solution)
    solution.plot().savefig("camera.png")

    lwx.run(problem, seeds=16, store="camera.zarr")
    lwx.report("camera.zarr", "camera.html")
    print("Wrote camera.png, camera.zarr and camera.html")
