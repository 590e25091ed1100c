"""Small nonlinear problems, a family for each operator. The paper's three are the design half."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import lwx
from analysis.battery.families import Family
from analysis.battery.linear import midpoints
from lwx.arrays import Array

CELLS = midpoints(48)
Model = tuple[Callable[[Array], Array], Callable[[Array, Array], Array]]  # forward and vjp


def _built_in(name: str) -> Iterator[lwx.Problem]:
    """With its own truth, and with two others that are as far from x0 at their farthest."""
    yield (problem := lwx.get_problem(name))
    assert problem.truth is not None
    t, height = midpoints(problem.x0.size), abs(problem.truth - problem.x0).max()
    shapes = {
        "step": 1.0 * (abs(t - 0.55) < 0.2),
        "peaks": np.exp(-200 * (t - 0.3) ** 2) + 0.6 * np.exp(-60 * (t - 0.7) ** 2),
    }
    for look, shape in shapes.items():
        truth = problem.x0 + height * shape
        yield problem.replace(name=f"{name}-{look}", truth=truth, exact_data=None, omega=None)


def _after(
    matrix: Array, function: Callable[[Array], Array], derivative: Callable[[Array], Array]
) -> Model:
    """Of function(matrix x), for a row of x in each sample."""
    return lambda x: function(x @ matrix.T), lambda x, w: (derivative(x @ matrix.T) * w) @ matrix


def _models() -> dict[str, Model]:
    """A function of each entry, after or before a linear map."""
    apart = CELLS[:, None] - CELLS
    blur = np.exp(-((apart / 0.06) ** 2)) / 5
    chords = np.diff(np.sqrt((np.linspace(0, 1, 49) ** 2 - CELLS[:, None] ** 2).clip(0)))
    decays = np.exp(-np.outer(CELLS, np.geomspace(0.5, 50, CELLS.size))) / CELLS.size
    return {
        "saturated_blur": _after(blur, np.tanh, lambda u: np.cosh(u) ** -2),
        "absorption": _after(2 * chords, lambda u: np.exp(-u), lambda u: -np.exp(-u)),
        "intensity": _after(1 / (1 + (apart / 0.1) ** 2) / 12, np.square, lambda u: 2 * u),
        "log_amplitudes": (lambda x: np.exp(x) @ decays.T, lambda x, w: np.exp(x) * (w @ decays)),
    }


def _composed(name: str) -> Iterator[lwx.Problem]:
    truths = {
        "smooth": 0.5 + np.sin(np.pi * CELLS) ** 2 * CELLS,
        "box": 0.5 + 0.8 * (abs(CELLS - 0.4) < 0.15),
    }
    (forward, vjp), start = _models()[name], np.full(CELLS.size, 0.5)
    for look, truth in truths.items():
        yield lwx.Problem(f"{name}-{look}", forward, vjp, start, truth, batched=True)


_BUILT_IN = dict.fromkeys(["hammerstein", "diffusion", "autoconvolution"], "design")
_BUILT_IN |= dict.fromkeys(["abel", "potential", "growth", "gravimetry"], "test")
FAMILIES = {name: Family(half, partial(_built_in, name)) for name, half in _BUILT_IN.items()}
FAMILIES |= {name: Family("test", partial(_composed, name)) for name in _models()}
