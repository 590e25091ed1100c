"""Minimise |F(x) - data|^2 + alpha |x - centre|^2 within the bounds, from a good guess.

The steps are those of L-BFGS, with the exact gradient, on top of a Gauss-Newton model of low rank.
"""

from collections import deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.methods.curvature import Curvature
from lwx.problems.bounds import Box
from lwx.problems.operator import Operator
from lwx.problems.roughness import rounding_error

TOLERANCE = 1e-11  # of x, relatively: well below the change that a twin run has to resolve
MAX_STEPS = 5000
_SECANTS, _BACKTRACKS = 30, 20
_PATIENCE = 4  # steps without progress, beyond half of those that made some


class Minimum(NamedTuple):
    """x and its residual, which are NaN if there is no minimum to be found."""

    x: Array
    r: Array
    error: float  # an estimate, in the norm of X


class _Point(NamedTuple):
    x: Array
    r: Array
    value: float  # half the functional
    gradient: Array


class _Secant(NamedTuple):
    step: Array
    change: Array  # of the gradient


class Minimiser:
    """Solves a series of neighbouring problems for one flat `data`, with one model of F'."""

    def __init__(self, operator: Operator, data: Array, omega: float) -> None:
        self.operator, self.curvature = operator, Curvature(operator)
        self._descent, self._data_norm = operator.descent(data, 1.0), operator.y_space.norm(data)
        self._rounding = rounding_error(operator, data, omega) or 0.0
        self._tolerance = TOLERANCE
        if operator.uses_differences and self._data_norm:  # which keep two thirds of F's digits
            self._tolerance = max(TOLERANCE, (self._rounding / self._data_norm) ** (2 / 3))
        self._all_free = np.ones(operator.x_space.size, bool)

    def minimum(self, alpha: float, centre: Array, guess: Array, known: Minimum) -> Minimum:
        """The local minimum downhill from `guess`, or from `known` if that is the lower point."""
        x_space, y_space = self.operator.x_space, self.operator.y_space

        def at(x: Array) -> _Point:
            r, move = self._descent(x)
            value = (y_space.inner(r, r) + alpha * x_space.inner(x - centre, x - centre)) / 2
            gradient = x_space.apply(alpha * (x - centre) - move)
            return _Point(x, r, value if np.isfinite(gradient).all() else np.nan, gradient)

        point, away = at(guess), known.x - centre
        if not 2 * point.value <= y_space.inner(known.r, known.r) + alpha * x_space.inner(
            away, away
        ):
            point = at(known.x)
        tolerance = self._tolerance * (x_space.norm(point.x) + x_space.norm(away))
        secants: deque[_Secant] = deque(maxlen=_SECANTS)
        least, last_progress = np.inf, 0
        for count in range(MAX_STEPS if np.isfinite(point.value) else 0):
            shift = self.curvature.shift(alpha)
            target = self._target(point, shift, secants)
            step = target - point.x
            gain, error = -point.gradient @ step, x_space.norm(step) * shift / alpha
            is_stuck = count > 1.5 * last_progress + _PATIENCE
            if is_stuck and np.isnan(at(target).value):  # on the edge of F's domain
                break
            if error <= tolerance or gain <= (2 * self._rounding) ** 2 or is_stuck:
                return Minimum(point.x, point.r, error)
            rank = self.curvature.rank
            lower = self._descend(at, point, target, alpha)
            if np.isnan(lower.value):
                break
            fall = point.value - lower.value
            if gain < least / 2 or fall > self._blur(point) or self.curvature.rank > rank:
                least, last_progress = min(gain, least), count
            secants.append(_Secant(lower.x - point.x, lower.gradient - point.gradient))
            point = lower
        return Minimum(point.x * np.nan, point.r * np.nan, np.nan)

    def _target(self, point: _Point, shift: float, secants: Sequence[_Secant]) -> Array:
        """Where a full step leads. The model says which bounds it meets."""
        box, x, gradient = self.operator.box, point.x, point.gradient

        def inverse(v: Array) -> Array:
            return self.curvature.solve(v, shift, free)

        if self.operator.bounds is None:
            free = self._all_free
            return x - _bfgs(inverse, secants, gradient)
        moves = Box(box.lower - x, box.upper - x)
        step = self.curvature.step(gradient, shift, moves)
        at_bounds = [step == moves.lower, step == moves.upper]
        free = ~np.logical_or(*at_bounds)
        on_face = [secant for secant in secants if not secant.step[~free].any()]
        if on_face and free.any() and not step[~free].any():
            target = box.clip(x - _bfgs(inverse, on_face, gradient))
            if gradient @ (target - x) < 0:
                return target
        return np.select(at_bounds, [box.lower, box.upper], box.clip(x + step))

    def _descend(
        self, at: Callable[[Array], _Point], start: _Point, target: Array, alpha: float
    ) -> _Point:
        """A lower point on the way to `target`, or else one next to `start`."""
        for attempt in range(_BACKTRACKS):
            trial, step = at(target), target - start.x
            change, before, after = start.r - trial.r, start.gradient @ step, trial.gradient @ step
            if not attempt and 100 * self._rounding < self.operator.y_space.norm(change) < np.inf:
                self.curvature.learn(start.x, step, change, alpha)
            rise = trial.value - start.value
            if abs(rise) <= self._blur(start):  # the slopes tell more than the values
                rise = (before + after) / 2
            if rise <= before / 10:
                break
            share = np.clip(before / (2 * (before - rise)), 1e-3, 0.5) if rise < np.inf else 0.25
            target = self.operator.box.clip(start.x + share * step)
        return trial

    def _blur(self, point: _Point) -> float:
        """A change of the value that rounding may explain."""
        return 1e-10 * point.value + (2 * point.value) ** 0.5 * (
            10 * self._rounding + 1e-14 * self._data_norm
        )


def _bfgs(inverse: Callable[[Array], Array], secants: Sequence[_Secant], v: Array) -> Array:
    """Apply an inverse Hessian to v, after its BFGS update with each secant that curves upward."""
    terms = []
    for step, change in reversed(secants):
        if (curvature := step @ change) > 0:
            weight = step @ v / curvature
            v = v - weight * change
            terms.append((step, change, curvature, weight))
    v = inverse(v)
    for step, change, curvature, weight in reversed(terms):
        v = v + (weight - change @ v / curvature) * step
    return v
