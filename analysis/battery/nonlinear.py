"""Small nonlinear problems, a family for each operator. The paper's three are the design half."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

import lwx
from analysis.battery import physical
from analysis.battery.families import Family
from analysis.battery.imaging import picture
from analysis.battery.linear import midpoints
from lwx.arrays import Array
from lwx.problems.derivative import step_size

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


def _physical(make: Callable[[], physical.Model]) -> Iterator[lwx.Problem]:
    forward, vjp, shape = make()
    if len(shape) == 2:
        looks = {kind: picture(kind, shape[0]) for kind in ("blobs", "phantom", "leaves")}
    else:
        t = midpoints(*shape)
        looks = {
            "smooth": 0.4 * t + 0.3 * np.sin(5 * t) ** 2,
            "hat": (0.9 - 3 * abs(t - 0.45)).clip(0),
            "layers": np.array([0.1, 0.7, 0.3])[np.searchsorted([0.3, 0.65], t)],
            "peaks": np.exp(-300 * (t - 0.62) ** 2) + 0.5 * np.exp(-80 * (t - 0.25) ** 2),
        }
    for look, move in looks.items():
        name, start = f"{make.__name__}-{look}", np.full(move.size, 0.5)
        blind = lwx.Problem(name, forward, vjp, start, batched=True)
        problem = blind.replace(truth=start + move.ravel())
        yield problem.replace(omega=min(step_size(blind), step_size(problem)))


_BUILT_IN = dict.fromkeys(["hammerstein", "diffusion", "autoconvolution"], "design")
_BUILT_IN |= dict.fromkeys(["abel", "potential", "growth", "gravimetry"], "test")
FAMILIES = {name: Family(half, partial(_built_in, name)) for name, half in _BUILT_IN.items()}
FAMILIES |= {name: Family("test", partial(_composed, name)) for name in _models()}
FAMILIES |= {make.__name__: Family("test", partial(_physical, make)) for make in physical.MODELS}
