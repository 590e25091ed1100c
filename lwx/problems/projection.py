"""The nearest point within the bounds, in the norm of X."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from lwx.arrays import Array
from lwx.problems.active_set import Quadratic, minimise
from lwx.problems.bounds import Box
from lwx.problems.gram import Gram


class Projection:
    """Projects by clipping if GX is diagonal, and otherwise by solving a quadratic problem.

    Each lane starts from the bounds that its last projection met, which seldom change.
    """

    def __init__(self, box: Box, gram: Gram) -> None:
        self.box, self.gram = box, gram
        self._last: dict[int, Array] = {}
        factors_kept = int(np.clip(2**16 // gram.size, 2, 64))
        self.solver = lru_cache(maxsize=factors_kept)(self._factorise)

    def nearest(self, v: Array) -> Array:
        """Project a flat vector or a block. A lane that is not finite stays so."""
        if self.gram.is_diagonal:
            return self.box.clip(v)
        outside = self.box.excludes(v)
        if not outside.any():
            return v
        columns = v.reshape(len(v), -1).copy(order="K")
        for lane in np.flatnonzero(outside).tolist():
            columns[:, lane] = self._nearest_in_lane(lane, columns[:, lane].copy())
        return columns.reshape(v.shape)

    def _nearest_in_lane(self, lane: int, v: Array) -> Array:
        size = np.abs(v).max()
        if not np.isfinite(size):
            return v * np.nan
        box, apply = self.box, self.gram.apply

        def gradient(x: Array) -> Array:
            slope = apply(x - v)
            return np.where(np.abs(slope) > 1e-13 * np.abs(slope).max(), slope, 0)

        def minimiser(x: Array, free: np.ndarray) -> Array:
            pull = apply(np.where(free, 0, x - v))
            x = x.copy()
            x[free] = v[free] - self.solver(free.tobytes())(pull[free])
            # An entry that rests on its bound must not come and go with the rounding.
            inside = box.clip(x)
            return np.where(np.abs(x - inside) <= 1e-15 * size, inside, x)

        start = box.clip(v)
        last = self._last.get(lane, start)
        start = np.where((last == box.lower) | (last == box.upper), last, start)
        self._last[lane] = minimise(Quadratic(gradient, minimiser), box, start)
        return self._last[lane]

    def _factorise(self, mask: bytes) -> Callable[[Array], Array]:
        return self.gram.inverse_of_part(np.frombuffer(mask, bool))
