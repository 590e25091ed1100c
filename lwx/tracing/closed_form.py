"""The curves of a linear problem without bounds, from its singular values and a method's filters.

A filter multiplies each singular component by a factor that the data do not affect. So every
recorded number is a sum over the components, and a block takes a few matrix products.
"""

from collections.abc import Sequence
from functools import cached_property
from itertools import cycle
from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.methods.blas import one_blas_thread
from lwx.methods.least_squares import is_small_matrix
from lwx.methods.method import Filters, Walker
from lwx.tracing.grid import grid_points
from lwx.tracing.points import Block, root
from lwx.tracing.quantities import Quantity
from lwx.tracing.recorder import Measured

_POINTS = 512  # in a batch


def has_closed_form(walker: Walker, quantities: Sequence[Quantity]) -> bool:
    return (
        walker.method.has_filters(walker.problem)
        and is_small_matrix(walker.problem.operator)
        and all(hasattr(Formulas, quantity.name) for quantity in quantities)
    )


class ClosedForm:
    """Measures a block as a `Recorder` does."""

    def __init__(
        self, block: Block, quantities: Sequence[Quantity], points_per_octave: int
    ) -> None:
        self._block, self._points_per_octave = block, points_per_octave
        self._names, self._formulas = [quantity.name for quantity in quantities], Formulas(block)

    def measure(self, grid: np.ndarray, start: int) -> tuple[np.ndarray, list[Measured]]:
        """A batch may go beyond `grid`, so that no rounding depends on where that ends."""
        ks = grid_points(start, start + _POINTS, self._points_per_octave)
        with one_blas_thread():
            filters = self._block.walker.filters(self._block.omega, ks)
            return ks, [
                (name, start, getattr(self._formulas, name)(filters)) for name in self._names
            ]


class Parts(NamedTuple):
    """Vectors as singular components, of shape (component, lane), and the rest's squared norm."""

    components: Array
    rest: Array


class Formulas:
    """A method for each quantity that has a closed form. A trace with any other takes the steps."""

    def __init__(self, block: Block) -> None:
        self._block, self._problem = block, block.problem

    def residual(self, f: Filters) -> Array:
        return root(f.residual**2 @ self._data.components**2 + self._data.rest)

    def error(self, f: Filters) -> Array:
        return self._error(f, self._data)

    def iterate_norm(self, f: Filters) -> Array:
        start = self._problem.x_space.norm(self._problem.x0)
        return root(self.distance(f) ** 2 + start**2 + 2 * f.distance @ self._with_start)

    def distance(self, f: Filters) -> Array:
        return root(f.distance**2 @ self._data.components**2)

    def residual_product(self, f: Filters) -> Array:
        return (f.residual * f.partner_residual) @ self._data.components**2 + self._data.rest

    def gap(self, f: Filters) -> Array:
        return root(f.gap**2 @ self._data.components**2)

    def gap_product(self, f: Filters) -> Array:
        return (f.distance * f.gap) @ self._data.components**2 + f.gap @ self._with_start

    def twin_residual(self, f: Filters) -> Array:
        return root(f.residual**2 @ self._probe.components**2 + self._probe.rest)

    def twin_norm(self, f: Filters) -> Array:
        return root(f.distance**2 @ self._probe.components**2)

    def approximation_error(self, f: Filters) -> Array:
        return self._error(f, self._exact)

    def stability_error(self, f: Filters) -> Array:
        return root(f.distance**2 @ (self._data.components - self._exact.components) ** 2)

    def _error(self, f: Filters, data: Parts) -> Array:
        if not self._block.truths:
            return np.full((len(f.distance), 1), np.nan)
        wanted = self._wanted
        lanes = zip(data.components.T, cycle(np.ascontiguousarray(wanted.components.T)))
        misses = (f.distance * given - sought for given, sought in lanes)
        return root(np.column_stack([np.vecdot(miss, miss) for miss in misses]) + wanted.rest)

    @cached_property
    def _wanted(self) -> Parts:
        """The way from x0 to the truth."""
        components, rests = zip(
            *(self._of_x(x - self._problem.x0) for x in self._block.truths), strict=True
        )
        return Parts(self._columns(components), self._columns(rests)[0])

    @cached_property
    def _data(self) -> Parts:
        return self._of_y(self._block.walker.block(self._block.data) - self._start_fit)

    @cached_property
    def _exact(self) -> Parts:
        return self._of_y(self._columns(self._block.exact_data) - self._start_fit)

    @cached_property
    def _start_fit(self) -> Array:
        return self._problem.operator.evaluate(self._problem.x0.ravel())[:, None]

    @cached_property
    def _with_start(self) -> Array:
        return self._data.components * self._of_x(self._problem.x0).components

    @cached_property
    def _probe(self) -> Parts:
        norm, probes = self._problem.y_space.norm, self._block.noise_probes
        scaled = [p * np.sqrt(np.count_nonzero(p)) / norm(p.reshape(-1, 1)) for p in probes]
        return self._of_y(self._columns(scaled))

    def _columns(self, samples: Sequence[Array]) -> Array:
        """One for all lanes, or a full block for random truths, however few it holds."""
        return self._block.walker.block(samples) if self._block.drawn else samples[0].reshape(-1, 1)

    def _of_y(self, block: Array) -> Parts:
        space, left = self._problem.y_space, self._block.walker.svd.left
        components = left @ block
        outside = block - space.solve(left.T @ components)
        return Parts(components, (outside * space.apply(outside)).sum(axis=0))

    def _of_x(self, x: Array) -> Parts:
        space, right = self._problem.x_space, self._block.walker.svd.right
        components = space.apply(x.ravel()) @ right
        return Parts(components[:, None], np.array(space.norm(x.ravel() - right @ components) ** 2))
