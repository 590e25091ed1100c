"""Two blurred signals that need a penalty: one with edges, and one with spikes."""

import numpy as np

from lwx import inputs
from lwx.arrays import Array
from lwx.problems.model import Linear
from lwx.problems.problem import Problem
from lwx.testbed.cells import midpoints, on_cells


def edges(cells: int = 128, width: float = 0.02) -> Problem:
    """Deblur steps, with total variation."""
    s = midpoints(cells)
    heights = np.array([0, 1, 0.4, 0, -0.7, 0.3])
    return _blurred(
        "edges", s, heights[np.searchsorted([0.15, 0.4, 0.55, 0.7, 0.8], s)], width, "tv"
    )


def spikes(cells: int = 128, width: float = 0.02) -> Problem:
    """Deblur spikes, with an l1 penalty."""
    s = midpoints(cells)
    truth, places = np.zeros_like(s), np.array([0.1, 0.27, 0.34, 0.52, 0.7, 0.78, 0.9])
    truth[(places * s.size).astype(int)] = [1, 0.6, -0.8, 0.25, -0.4, 0.9, 0.5]
    return _blurred("spikes", s, truth, width, "l1")


def _blurred(name: str, s: Array, truth: Array, width: float, penalty: str) -> Problem:
    spread = np.exp(-(((s[:, None] - s) / inputs.positive("width", width)) ** 2) / 2)
    model = Linear(spread / spread.sum(axis=1).max())
    return on_cells(name, model, s, truth=truth, penalty=penalty, method="nesterov", kmax=2**18)
