"""From a method's steps to any k: x_k and r_k are linear in time between two steps."""

import numpy as np

from lwx.arrays import Array
from lwx.methods.methods import Method
from lwx.methods.stepping import Position, Stepper, Visits
from lwx.simd import recycling
from lwx.simd.jit import compiled


class Interpolation:
    """Visits ks instead of steps. It keeps the last two steps, which the next k may need."""

    def __init__(self, stepper: Stepper, method: Method) -> None:
        self._stepper, self._method = stepper, method
        self._kept_steps = np.empty(0, np.int64)
        self._kept: Visits | None = None

    @property
    def _last_step(self) -> int:
        return int(self._kept_steps[-1]) if self._kept_steps.size else -1

    def visit(self, position: Position, ks: np.ndarray) -> tuple[Position, Visits]:
        """Go on from `position` through increasing `ks` beyond all those of earlier calls."""
        after = self._method.steps_to(ks)
        around = np.maximum([after - 1, after], 0)  # the steps before and after each k
        start, end = self._method.time(around)
        shares = (ks - start) / np.where(end > start, end - start, 1)

        new_steps = np.unique(around[around > self._last_step])
        kept = self._kept
        if kept is None or new_steps.size:
            position, new = self._stepper.visit(position, new_steps)
        else:
            new = kept.rows(slice(0))
        if kept is None:
            kept = new.rows(slice(0))
        steps = np.concatenate([self._kept_steps, new_steps])
        rows = steps.searchsorted(around)
        x, r = _between(kept.x, new.x, rows, shares), _between(kept.r, new.r, rows, shares)

        if new_steps.size == 1:
            new = Visits.joined([kept.rows(slice(-1, None)), new])
        if new_steps.size:
            self._kept_steps, self._kept = steps[-2:], new.rows(slice(-2, None))
        return position, Visits(x, r)


def _between(kept: Array, new: Array, rows: np.ndarray, shares: Array) -> Array:
    """Interpolate between `rows[0]` and `rows[1]`, which index `kept` followed by `new`."""
    result = recycling.empty((len(shares), *new.shape[1:]))
    width = result[0].size
    kept, new = (np.ascontiguousarray(part).reshape(-1, width) for part in (kept, new))
    _interpolate(kept, new, rows, shares, result.reshape(-1, width))
    return result


@compiled
def _interpolate(kept: Array, new: Array, rows: np.ndarray, shares: Array, out: Array) -> None:
    """An entry that is the same in both rows, as on a bound, stays exact."""
    for point in range(len(shares)):
        before, after = rows[0, point], rows[1, point]
        start = kept[before] if before < len(kept) else new[before - len(kept)]
        end = kept[after] if after < len(kept) else new[after - len(kept)]
        result, share = out[point], shares[point]
        for i in range(len(result)):
            result[i] = start[i] + share * (end[i] - start[i])
