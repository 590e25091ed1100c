"""From a method's steps to a walk that visits any k."""

import copy

import numpy as np

from lwx.arrays import Array
from lwx.methods.method import Method, Walk
from lwx.methods.stepping import Stepper, Visits
from lwx.simd import recycling
from lwx.simd.jit import compiled


class StepByStep:
    """The walk of a method whose k counts its steps."""

    def __init__(self, stepper: Stepper) -> None:
        self._stepper, self._position = stepper, stepper.start

    def visit(self, ks: np.ndarray) -> Visits:
        self._position, visits = self._stepper.visit(self._position, ks)
        return visits

    def fork(self) -> Walk:
        return copy.copy(self)  # a visit replaces arrays, and changes none


class Interpolation(StepByStep):
    """A walk on which x_k and r_k are linear in time between two steps.

    It keeps the last two steps, which the next k may need.
    """

    def __init__(self, stepper: Stepper, method: Method) -> None:
        super().__init__(stepper)
        self._method, self._kept_steps = method, np.empty(0, np.int64)
        self._kept: Visits | None = None

    @property
    def _last_step(self) -> int:
        return int(self._kept_steps[-1]) if self._kept_steps.size else -1

    def visit(self, ks: np.ndarray) -> Visits:
        after = self._method.steps_to(ks)
        around = np.maximum([after - 1, after], 0)  # the steps before and after each k
        start, end = self._method.time(around)
        shares = (ks - start) / np.where(end > start, end - start, 1)

        new_steps = np.unique(around[around > self._last_step])
        if (kept := self._kept) is None:
            kept = (new := super().visit(new_steps)).rows(slice(0))
        else:
            new = super().visit(new_steps) if new_steps.size else kept.rows(slice(0))
        steps = np.concatenate([self._kept_steps, new_steps])
        rows = steps.searchsorted(around)
        x, r = _between(kept.x, new.x, rows, shares), _between(kept.r, new.r, rows, shares)

        if new_steps.size == 1:
            new = Visits.joined([kept.rows(slice(-1, None)), new])
        if new_steps.size:
            self._kept_steps, self._kept = steps[-2:], new.rows(slice(-2, None))
        return Visits(x, r)


def _between(kept: Array, new: Array, rows: np.ndarray, shares: Array) -> Array:
    """Interpolate between `rows[0]` and `rows[1]`, which index `kept` followed by `new`."""
    result = recycling.empty((len(shares), *new.shape[1:]))
    width = result[0].size
    kept, new = (np.ascontiguousarray(part).reshape(-1, width) for part in (kept, new))
    _interpolate(kept, new, rows, shares, result.reshape(-1, width))
    return result


@compiled
def _interpolate(kept: Array, new: Array, rows: np.ndarray, shares: Array, out: Array) -> None:
    """Rounding takes no entry beyond its two values, so x stays within its bounds."""
    for point in range(len(shares)):
        before, after = rows[0, point], rows[1, point]
        start = kept[before] if before < len(kept) else new[before - len(kept)]
        end = kept[after] if after < len(kept) else new[after - len(kept)]
        result, share = out[point], shares[point]
        for i in range(len(result)):
            a, b = start[i], end[i]
            value = a + share * (b - a)
            result[i] = b if ((value > b) & (b > a)) | ((value < b) & (b < a)) else value
