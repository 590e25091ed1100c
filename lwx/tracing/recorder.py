"""Walk a block along the k grid in batches of points, and measure quantities on the way."""

import time
from collections import deque
from collections.abc import Iterator, Sequence

import numpy as np

from lwx.arrays import Array
from lwx.methods.method import Walk
from lwx.methods.stepping import Visits
from lwx.tracing.grid import EVERY_K
from lwx.tracing.points import Block, Points
from lwx.tracing.quantities import Quantity
from lwx.tracing.replay import Replay

_WAITING_BYTES = 2**29
_BATCH_BYTES = 2**20  # a batch of visits should stay in the processor's cache
_BATCH_SECONDS = 0.05  # and end soon, so that progress shows and Ctrl-C is heard

Measured = tuple[str, int, Array]  # a name, a position on the grid, and (points, lanes) from there


class Recorder:
    """No number depends on where the batches end."""

    def __init__(
        self,
        block: Block,
        walk: Walk,
        quantities: Sequence[Quantity],
        points_per_octave: int,
        replay: Replay,
    ) -> None:
        self._block, self._replay, self._walk = block, replay, walk
        self._singles = [quantity for quantity in quantities if not quantity.needs_partner]
        self._paired = [quantity for quantity in quantities if quantity.needs_partner]
        problem = block.problem
        visit_bytes = 8 * block.walker.lanes * (problem.x_space.size + problem.y_space.size)
        self._batch, self._largest_batch = 1, max(1, _BATCH_BYTES // visit_bytes)
        # x_k waits for x_2k. Where that would take too much memory, a second walk trails behind.
        too_many = points_per_octave == EVERY_K or points_per_octave * visit_bytes > _WAITING_BYTES
        self._trailing = block.walk() if too_many and self._paired else None
        self._waiting: deque[Visits] = deque()
        self._unpaired = 0  # the first position that has not met its partner

    def measure(self, grid: np.ndarray, start: int) -> tuple[np.ndarray, list[Measured]]:
        """Visit the next batch from `start` on. Returns its k, and what was measured."""
        began, ks = time.monotonic(), grid[start : start + self._batch]
        visits = self._walk.visit(ks)
        at = Points(self._block, ks, *visits)
        measured = [(quantity.name, start, quantity.measure(at)) for quantity in self._singles]
        if self._paired:
            for pairs in [at] if visits.partner else self._with_doubles(grid, ks, visits):
                measured += [(q.name, self._unpaired, q.measure(pairs)) for q in self._paired]
                self._unpaired += len(pairs.ks)
        self._replay.note(self._walk, ks, visits, is_end=ks[-1] == grid[-1])
        is_quick = time.monotonic() - began < _BATCH_SECONDS
        self._batch = min(2 * self._batch, self._largest_batch) if is_quick else 1
        return ks, measured

    def _with_doubles(self, grid: np.ndarray, ks: np.ndarray, visits: Visits) -> Iterator[Points]:
        """The earlier points whose partner x_2k is among these visits, in parts."""
        if self._trailing is None:
            self._waiting.append(visits)
        is_double = 2 * grid[grid.searchsorted(ks // 2)] == ks
        doubles = visits if is_double.all() else visits.rows(is_double)
        halves, done = ks[is_double] // 2, 0
        while done < len(halves):
            half = (
                self._trailing.visit(halves) if self._trailing else self._oldest(len(halves) - done)
            )
            part = slice(done, done := done + len(half.x))
            yield Points(self._block, halves[part], half.x, half.r, doubles.rows(part))

    def _oldest(self, most: int) -> Visits:
        oldest = self._waiting.popleft()
        if len(oldest.x) > most:
            self._waiting.appendleft(oldest.rows(slice(most, None)))
        return oldest.rows(slice(most))
