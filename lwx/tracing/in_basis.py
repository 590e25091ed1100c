"""The curves of a walk within one orthonormal basis, from its coordinates and without iterates."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from lwx.arrays import Array
from lwx.methods.krylov_linear import OneBasis
from lwx.tracing.points import Block, root
from lwx.tracing.quantities import Quantity
from lwx.tracing.recorder import Measured
from lwx.tracing.twin import signs

_POINTS = 16  # in a batch


def can_measure_in_basis(quantities: Sequence[Quantity]) -> bool:
    return all(not q.is_users and hasattr(_Formulas, q.name) for q in quantities)


class InBasis:
    """Measures a block of one lane as a `Recorder` does."""

    def __init__(self, block: Block, walk: OneBasis, quantities: Sequence[Quantity]) -> None:
        self._formulas, self._quantities = _Formulas(block, walk), quantities

    def measure(self, grid: np.ndarray, start: int) -> tuple[np.ndarray, list[Measured]]:
        ks = grid[start : start + min(max(start, 1), _POINTS)]
        halves = ks[2 * grid[grid.searchsorted(ks // 2)] == ks] // 2
        measured = []
        for quantity in self._quantities:
            if (at := halves if quantity.needs_partner else ks).size:
                values = [getattr(self._formulas, quantity.name)(k) for k in at.tolist()]
                first = int(grid.searchsorted(at[0]))
                measured.append((quantity.name, first, np.array(values)[:, None]))
        return ks, measured


class _Formulas:
    """A method for each quantity, with its name."""

    def __init__(self, block: Block, walk: OneBasis) -> None:
        self._block, self._walk, self._problem = block, walk, block.problem

    def residual(self, k: int) -> float:
        return float(norm(self._walk.coordinates(k).residual))

    def distance(self, k: int) -> float:
        return float(norm(self._walk.coordinates(k).move))

    def iterate_norm(self, k: int) -> Array:
        move = self._walk.coordinates(k).move
        return root(self._squares[0] + 2 * self._products(move)[0] + move @ move)

    def error(self, k: int) -> Array | float:
        if self._problem.truth is None:
            return np.nan
        move = self._walk.coordinates(k).move
        with_start, with_truth = self._products(move)
        return root(self._squares[1] + 2 * (with_start - with_truth) + move @ move)

    def gap(self, k: int) -> float:
        return float(norm(self._gap(k)))

    def gap_product(self, k: int) -> float:
        gap, move = self._gap(k), self._walk.coordinates(k).move
        return self._products(gap)[0] + gap[: move.size] @ move

    def residual_product(self, k: int) -> float:
        r = self._walk.coordinates(k).residual
        return r @ self._walk.coordinates(2 * k).residual[: r.size]

    def freedom(self, k: int) -> float:
        return self._of_signs.coordinates(k).residual[0]

    def twin_residual(self, k: int) -> float:
        return self._root_of_count * norm(self._of_noise.coordinates(k).residual)

    def twin_norm(self, k: int) -> float:
        return self._root_of_count * norm(self._of_noise.coordinates(k).move)

    def _gap(self, k: int) -> Array:
        move, gap = self._walk.coordinates(k).move, self._walk.coordinates(2 * k).move.copy()
        gap[: move.size] -= move
        return gap

    def _products(self, move: Array) -> Array:
        """The inner products of a move with x0, and with the truth if there is one."""
        return move @ np.array(self._walk.products[: move.size + 1])[:-1]

    @cached_property
    def _squares(self) -> tuple[float, float]:
        """The squared norms of x0 and of its error."""
        x0, truth, space = self._problem.x0, self._problem.truth, self._problem.x_space
        return space.norm(x0) ** 2, np.nan if truth is None else space.norm(x0 - truth) ** 2

    @cached_property
    def _root_of_count(self) -> float:
        return np.sqrt(np.count_nonzero(self._block.noise_probe))

    @cached_property
    def _of_signs(self) -> OneBasis:
        return self._response_to(signs(self._block.data[0].shape))

    @cached_property
    def _of_noise(self) -> OneBasis:
        return self._response_to(self._block.noise_probe)

    def _response_to(self, probe: Array) -> OneBasis:
        """The path is linear in the data, so a twin needs no nudge."""
        unit = probe.ravel() / self._problem.y_space.norm(probe)
        return OneBasis(self._problem.operator, unit, self._block.omega)
