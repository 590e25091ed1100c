"""The one way from a problem, a method and data to curves and iterates."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.methods.krylov_linear import OneBasis
from lwx.methods.method import Walker
from lwx.methods.stepping import Visits
from lwx.problems.problem import Problem
from lwx.schema import last_valid_k
from lwx.tracing.closed_form import ClosedForm, has_closed_form
from lwx.tracing.grid import POINTS_PER_OCTAVE, grid_points, k_grid
from lwx.tracing.in_basis import InBasis, can_measure_in_basis
from lwx.tracing.points import Block
from lwx.tracing.quantities import STANDARD, Quantity
from lwx.tracing.recorder import Recorder
from lwx.tracing.replay import Replay

_LARGEST = 1e150  # norms below this keep every product of two vectors finite
_BLOWN_UP = 1e4  # times the first residual


class Trace:
    """The path of a block of data, recorded as far as it has been asked to go.

    Parameters
    ----------
    walker
        The problem and the method.
    data, omega, deviations, drawn
        As for a `Block`.
    quantities
        What to record. `residual` and `iterate_norm` must be among them, as they show divergence.
    keeps
        Whether to keep what makes `iterates` quick.
    """

    def __init__(
        self,
        walker: Walker,
        data: Sequence[Array],
        omega: float,
        quantities: Sequence[Quantity] = STANDARD,
        points_per_octave: int = POINTS_PER_OCTAVE,
        deviations: Array | None = None,
        keeps: bool = False,
        drawn: Sequence[Problem] = (),
    ) -> None:
        self._block = Block(walker, data, omega, deviations, drawn)
        self._quantities, self._points_per_octave = quantities, points_per_octave
        self.replay = Replay(replace(self._block), keeps)  # it outlives what the block caches
        self._values = {quantity.name: np.empty((len(data), 0)) for quantity in quantities}
        self._done, self._last_k = 0, -1  # how many points are visited, and the last of them
        self._steps = np.full(len(data), -1)  # the last k at which each run was alive
        self._is_alive = np.ones(len(data), bool)
        self._rounding = 1e-8 * np.array([[walker.problem.y_space.norm(y)] for y in data])
        # The partner of x_k may be x_2k.
        self._reach = 2 if any(quantity.needs_partner for quantity in quantities) else 1

    @property
    def kmax(self) -> int:
        """The largest kmax whose curves are complete, or -1."""
        visited = grid_points(0, self._done, self._points_per_octave)
        return int(visited[self._reach * visited <= self._last_k].max(initial=-1))

    def extend(self, kmax: int, proceed: Callable[[int], object] = lambda k: None) -> Curves:
        """The curves up to `kmax`, with `steps`: the last k at which each run was alive.

        The walk goes on as far as they need, unless all runs diverge. It calls `proceed` with
        the k reached every so often.
        """
        grid = k_grid(self._reach * kmax, self._points_per_octave)
        self._make_room(grid.size)
        with np.errstate(all="ignore"):
            while self._done < grid.size and self._is_alive.any():
                self._advance(grid)
                proceed(min(self._last_k, int(grid[-1])))
        ks, steps = grid[: grid.searchsorted(kmax) + 1], np.minimum(self._steps, grid[-1])
        curves = {name: values[:, : ks.size] for name, values in self._values.items()}
        if (steps < grid[-1]).any():
            for name, values in curves.items():
                curves[name] = np.where(ks > last_valid_k(name, steps)[:, None], np.nan, values)
        return Curves(ks, steps=steps, **curves)

    def iterates(self, ks: np.ndarray) -> Visits:
        """x_k and r_k at any increasing `ks`, each of shape (k, size, lanes)."""
        return self.replay.iterates(ks)

    @cached_property
    def _source(self) -> Recorder | ClosedForm | InBasis:
        if has_closed_form(self._block.walker, self._quantities):
            return ClosedForm(self._block, self._quantities, self._points_per_octave)
        walk = self._block.walk()
        if isinstance(walk, OneBasis) and can_measure_in_basis(self._quantities):
            self.replay.start_from(walk)
            return InBasis(self._block, walk, self._quantities)
        return Recorder(self._block, walk, self._quantities, self._points_per_octave, self.replay)

    def _advance(self, grid: np.ndarray) -> None:
        ks, measured = self._source.measure(grid, self._done)
        batch, count = slice(self._done, self._done + len(ks)), len(self._steps)
        self._make_room(batch.stop)
        for name, first, values in measured:
            self._values[name][:, first : first + len(values)] = values[:, :count].T
        residual, norm = self._values["residual"], self._values["iterate_norm"][:, batch]
        largest = np.minimum(_BLOWN_UP * np.maximum(residual[:, :1], self._rounding), _LARGEST)
        is_sound = (residual[:, batch] <= largest) & (norm < _LARGEST)
        alive = np.logical_and.accumulate(is_sound, axis=1) & self._is_alive[:, None]
        self._steps = np.maximum(self._steps, np.where(alive, ks, -1).max(axis=1))
        self._is_alive, self._done, self._last_k = alive[:, -1], batch.stop, int(ks[-1])

    def _make_room(self, points: int) -> None:
        for name, values in self._values.items():
            if (room := values.shape[1]) < points:
                wider = np.full((len(values), max(points, 2 * room)), np.nan)
                wider[:, :room] = values
                self._values[name] = wider
