"""Turn a walk into the numbers that rules need, for one block of seeds."""

import time
from collections import deque
from collections.abc import Callable, Collection, Iterator, Sequence

import numpy as np

from lwx.arrays import Array
from lwx.methods.stepping import Visits
from lwx.methods.walk import Walker
from lwx.schema import PAIRS, SINGLES, last_valid_k
from lwx.tracing.extras import Extras
from lwx.tracing.grid import EVERY_K, k_grid
from lwx.tracing.inner import inner_product
from lwx.tracing.iterate_products import IterateProducts

_LARGEST = 1e300  # squared norms below this keep every product of two vectors finite
_WAITING_BYTES = 2**29
_BATCH_BYTES = 2**20  # a batch of visits should stay in the processor's cache
_BATCH_SECONDS = 0.05  # and end soon, so that progress shows and Ctrl-C is heard


class Recorder:
    """Walks one block along the k grid, as far as it is asked to, and keeps what it measures.

    It takes the grid in batches of points. No number depends on where the batches end.
    """

    def __init__(
        self,
        walker: Walker,
        data: Sequence[Array],
        omega: float,
        points_per_octave: int,
        extras: Collection[str] = (),
        deviations: Array | None = None,
    ) -> None:
        problem, lanes = walker.problem, walker.lanes
        self.walk, self.count = walker.walk(data, omega), len(data)
        self.ks = np.empty(0, np.int64)  # the points visited
        self._points_per_octave, self._visit = points_per_octave, self.walk.visit
        truth = None if problem.truth is None else walker.block([problem.truth])
        self._products_x = IterateProducts(problem.x_space, walker.x0, truth)
        self._inner_y = inner_product(problem.y_space, lanes)
        self._extras = Extras(extras, walker, data, omega, deviations)
        self._batches: dict[str, list[Array]] = {name: [] for name in (*SINGLES, *extras, *PAIRS)}

        visit_bytes = 8 * lanes * (problem.x_space.size + problem.y_space.size)
        self._largest_batch = max(1, _BATCH_BYTES // visit_bytes)
        self._batch = 1
        # x_k waits for x_2k. Where that would take too much memory, a second walk trails behind.
        too_many = points_per_octave == EVERY_K or points_per_octave * visit_bytes > _WAITING_BYTES
        self._trailing = walker.walk(data, omega).visit if too_many else None
        self._waiting: deque[Visits] = deque()

    def advance(self, kmax: int, proceed: Callable[[int], object] = lambda k: None) -> None:
        """Walk on to 2 * kmax, calling `proceed` with the k reached, unless all seeds diverge."""
        grid = k_grid(2 * kmax, self._points_per_octave)
        # Which points are twice an earlier one. These come in the order of their halves.
        doubles = 2 * grid[np.searchsorted(grid, grid // 2)] == grid
        with np.errstate(all="ignore"):
            while self.ks.size < grid.size and self._any_alive():
                batch, began = slice(self.ks.size, self.ks.size + self._batch), time.monotonic()
                self._record(grid[batch], doubles[batch])
                self.ks = grid[: batch.stop]
                is_quick = time.monotonic() - began < _BATCH_SECONDS
                self._batch = min(2 * self._batch, self._largest_batch) if is_quick else 1
                proceed(int(self.ks[-1]))

    def results(self, ks: np.ndarray) -> dict[str, np.ndarray]:
        """Each variable as (seed, k) on `ks`, and `steps`: the last k at which a seed was alive."""
        measured = {
            name: np.concatenate(batches)[: self.ks.size, : self.count].T
            for name, batches in self._batches.items()
        }
        finite = (measured["residual"] < _LARGEST) & (measured["iterate_norm"] < _LARGEST)
        steps = np.where(np.logical_and.accumulate(finite, axis=1), self.ks, -1).max(axis=1)
        curves = {}
        for name, values in measured.items():
            padded = np.full((self.count, ks.size), np.nan)
            padded[:, : values.shape[1]] = values[:, : ks.size]
            padded[ks > last_valid_k(name, steps)[:, None]] = np.nan
            curves[name] = np.sqrt(np.abs(padded)) if name in (*SINGLES, "gap") else padded
        return curves | {"steps": steps}

    def _record(self, ks: np.ndarray, doubles: np.ndarray) -> None:
        """Visit one batch of `ks`, and keep its measurements. Norms are kept as their squares."""
        visits = self._visit(ks)
        self._keep(residual=self._inner_y(visits.r, visits.r), **self._products_x.singles(visits.x))
        self._keep(**self._extras.measure(ks, visits))
        if self._trailing is None:
            self._waiting.append(visits)
        if not doubles.any():
            return
        later = visits if doubles.all() else visits.rows(doubles)
        paired = 0
        for half in self._halves(ks[doubles] // 2):
            double = later.rows(slice(paired, paired + len(half.x)))
            self._keep(residual_product=self._inner_y(double.r, half.r))
            self._keep(**self._products_x.pairs(half.x, double.x))
            paired += len(half.x)

    def _keep(self, **measured: Array) -> None:
        for name, values in measured.items():
            self._batches[name].append(values)

    def _halves(self, ks: np.ndarray) -> Iterator[Visits]:
        """Yield the visits at `ks` in parts. They are the earliest that still wait for their 2k."""
        if self._trailing:
            yield self._trailing(ks)
            return
        missing = len(ks)
        while missing:
            oldest = self._waiting.popleft()
            if len(oldest.x) > missing:
                self._waiting.appendleft(oldest.rows(slice(missing, None)))
                oldest = oldest.rows(slice(missing))
            missing -= len(oldest.x)
            yield oldest

    def _any_alive(self) -> bool:
        batches = self._batches["residual"]
        return not self.ks.size or bool(np.isfinite(batches[-1][-1]).any())  # at the last k
