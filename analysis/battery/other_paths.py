"""Problems for the paths of penalties and counts: each operator with truths that suit each path."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
from scipy import sparse

import lwx
from analysis.battery.families import Family
from analysis.battery.imaging import blur, picture, scan
from analysis.battery.integral_equations import discretised
from analysis.battery.linear import generator, midpoints
from lwx.arrays import Array

CELLS, SIDE = 80, 24
PATHS: dict[str, dict[str, object]] = {
    "l1": {"penalty": "l1"},
    "tv": {"penalty": "tv"},
    "entropy": {"penalty": "entropy"},
    "poisson": {"misfit": "poisson", "noise": "poisson"},
}


def _lines() -> dict[str, list[Array]]:
    t, spikes = midpoints(CELLS), np.zeros((2, CELLS))
    spikes[0, [15, 41, 60]] = 1, 0.6, 0.8
    spikes[1, [6, 17, 24, 38, 52, 57, 69]] = 0.5, -1, 0.3, 0.8, -0.4, 0.9, 0.15
    peaks = np.exp(-500 * (t - 0.3) ** 2) + 0.5 * np.exp(-90 * (t - 0.65) ** 2)
    stairs = np.array([0.2, 1, 0.4, 0.7, 0])[np.searchsorted([0.15, 0.35, 0.6, 0.72], t)]
    return {
        "l1": [*spikes],
        "tv": [1.0 * (abs(t - 0.45) < 0.2), stairs],
        "entropy": [peaks + 0.01, np.exp(-30 * (t - 0.55) ** 2)],
        "poisson": [peaks + 0.05, stairs + 0.1],
    }


def _pictures() -> dict[str, list[Array]]:
    stars, blobs, phantom = (picture(kind, SIDE) for kind in ("stars", "blobs", "phantom"))
    crowd = generator("crowd").exponential(size=(SIDE, SIDE)) - 3
    return {
        "l1": [stars, crowd.clip(0)],
        "tv": [phantom, 1.0 * (blobs > 0.5) + (blobs > 1.2)],
        "entropy": [blobs + 0.01, stars + 0.05 * blobs + 0.001],
        "poisson": [stars + 0.01, phantom.clip(0) + 0.02],
    }


def _kernel(name: str, rows: int) -> Array:
    return discretised(name, rows, CELLS).operator.entries  # type: ignore[union-attr]


def _blur(kind: str, width: float) -> sparse.csr_array:
    columns = blur(kind, width, SIDE)(np.eye(SIDE**2).reshape(-1, SIDE, SIDE)).reshape(SIDE**2, -1)
    return sparse.csr_array(np.where(columns > 0.01 * columns.max(), columns, 0))


def _scan(angles: int, degrees: float) -> sparse.csr_array:
    entries = scan(SIDE, angles, degrees).entries
    return sparse.csr_array(entries[entries.any(axis=1)])


def _problems(name: str, make: Callable[[], Array | sparse.csr_array]) -> Iterator[lwx.Problem]:
    matrix = make()
    for path, truths in (_lines() if matrix.shape[1] == CELLS else _pictures()).items():
        for number, truth in enumerate(truths, 1):
            problem = lwx.from_matrix(f"{name}-{path}-{number}", matrix, truth=truth)
            yield problem.replace(**PATHS[path])


_OPERATORS: dict[str, tuple[str, Callable[[], Array | sparse.csr_array]]] = {
    "phillips": ("design", partial(_kernel, "phillips", CELLS)),
    "abel": ("design", partial(_kernel, "abel_peaks", CELLS)),
    "blur_gauss": ("design", partial(_blur, "gauss", 1.3)),
    "gravity": ("test", partial(_kernel, "gravity1", CELLS)),
    "heat": ("test", partial(_kernel, "heat1", CELLS)),
    "laplace_kernel": ("test", partial(_kernel, "laplace_kernel", CELLS // 2)),
    "blur_defocus": ("test", partial(_blur, "defocus", 2)),
    "blur_motion": ("test", partial(_blur, "motion", 5)),
    "ct_limited": ("test", partial(_scan, 10, 90)),
}
FAMILIES = {
    name: Family(half, partial(_problems, name, make)) for name, (half, make) in _OPERATORS.items()
}
