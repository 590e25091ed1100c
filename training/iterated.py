"""Runs that lwx's own methods make, on random problems."""

from collections.abc import Callable, Sequence

import numpy as np

import lwx
from lwx.arrays import Array
from lwx.curves import Curves
from lwx.methods.catalogue import method_of
from lwx.methods.method import Walker
from lwx.problems import counts
from lwx.tracing import quantities
from lwx.tracing.trace import Trace
from lwx.tracing.trouble import first_rises
from training.chance import Chance
from training.runs import KS, as_runs, joined
from training.setups import Setup
from training.signals import noise

_CURVES = ("residual", "gap", "distance", "error", "periodogram")
_RECORDED = quantities.built_in([*_CURVES, "iterate_norm"])
_POINTS_PER_OCTAVE = 8  # among which the least error is sought


def iterated_runs(chance: Chance, make: Callable[[Chance], Setup]) -> Curves:
    """The runs of one random problem, each with its own truth and noise."""
    setup = make(chance)
    problem, method = setup.problem, method_of(setup.problem)
    truths, data = zip(*(_measurement(chance, setup) for _ in range(setup.count)), strict=True)
    drawn = [problem.replace(truth=truth) for truth in truths]
    places = [problem] if problem.operator.is_linear else drawn[:6]
    omega = min(map(method.step_size, places)) * min(chance.step_factor(), 1)
    walker = Walker(problem, method)
    walker.lanes = max(min(walker.lanes, setup.count), walker.back_end.fewest_lanes)
    blocks = [slice(first, first + walker.lanes) for first in range(0, setup.count, walker.lanes)]
    return joined([_traced(walker, drawn[b], data[b], omega, 2**setup.octaves) for b in blocks])


def _measurement(chance: Chance, setup: Setup) -> tuple[Array, Array]:
    """A truth, and its noisy data."""
    problem, truth = setup.problem, setup.truth()
    y, start = (problem.operator.evaluate(x.ravel()) for x in (truth, problem.x0))
    if problem.misfit == "poisson":
        exposure = chance.between(2, 1e6) / y.mean()
        return exposure * truth, 1.0 * chance.poisson(exposure * y.clip(0))
    size = chance.delta() * np.linalg.norm(y - start)
    if setup.deltas and chance.happens(0.6):  # which can drown the part that x0 does not explain
        size = chance.between(*setup.deltas) * np.linalg.norm(y)
    disturbance = size * noise(chance, y.reshape(setup.y_shape))
    return truth, (y + disturbance.ravel()).reshape(problem.y_shape)


def _traced(
    walker: Walker, drawn: Sequence[lwx.Problem], data: Sequence[Array], omega: float, kmax: int
) -> Curves:
    """A run ends where its step size proves too long."""
    problem, method = walker.problem, walker.method
    fine = Trace(walker, data, omega, _RECORDED, _POINTS_PER_OCTAVE, drawn=drawn).extend(kmax)
    is_lost = 2 * fine.k >= first_rises(fine.k, fine.residual, method.largest_rise)[:, None]
    curves = {name: np.where(is_lost, np.nan, fine[name]) for name in _CURVES}
    curves["least_error"] = np.minimum.accumulate(curves["error"], axis=1)
    noises = [
        counts.residual(problem, y.ravel(), p.y.ravel()) for y, p in zip(data, drawn, strict=True)
    ]
    return as_runs(
        {name: values[:, np.isin(fine.k, KS)] for name, values in curves.items()},
        kind_of_path=method.path,
        is_bounded=problem.bounds is not None,
        noise_norm=[problem.y_space.norm(one) for one in noises],
        y_size=problem.y_space.size,
        x_size=problem.x0.size,
    )
