"""The curves of a walk within one orthonormal basis, from its coordinates and without iterates."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from numpy.linalg import norm

from lwx.arrays import Array
from lwx.methods.blas import one_blas_thread
from lwx.methods.golub_kahan import Flow
from lwx.methods.krylov_linear import OneBasis
from lwx.tracing.points import Block
from lwx.tracing.quantities import Quantity
from lwx.tracing.recorder import Measured
from lwx.tracing.twin import signs

Number = float | np.floating
_POINTS = 16  # in a batch


def can_measure_in_basis(quantities: Sequence[Quantity]) -> bool:
    return all(not q.is_users and hasattr(_Formulas, q.name) for q in quantities)


class InBasis:
    """Measures a block of one lane as a `Recorder` does."""

    def __init__(self, block: Block, walk: OneBasis, quantities: Sequence[Quantity]) -> None:
        self._block, self._walk, self._quantities = block, walk, quantities
        walk.take_products_with([x.ravel() for x in (block.problem.x0, *block.truths)])

    def measure(self, grid: np.ndarray, start: int) -> tuple[np.ndarray, list[Measured]]:
        """Once a point has its partner, all its numbers are taken again in the larger basis."""
        ks = grid[start : start + min(max(start, 1), _POINTS)]
        halves = ks[2 * grid[grid.searchsorted(ks // 2)] == ks] // 2
        singles = [q.name for q in self._quantities if not q.needs_partner]
        with one_blas_thread():
            measured = self._measure(singles, start, ks, 1)
            if halves.size and len(singles) < len(self._quantities):
                names, first = [q.name for q in self._quantities], grid.searchsorted(halves[0])
                measured += self._measure(names, int(first), halves, 2)
        return ks, measured

    def _measure(self, names: list[str], first: int, ks: np.ndarray, reach: int) -> list[Measured]:
        points = [_Formulas(self, k, reach * k) for k in ks.tolist()]
        return [(n, first, np.array([[getattr(at, n)()] for at in points])) for n in names]

    def flow(self, k: int) -> Flow:
        """The error depends on the direction of x_k, and not only on norms."""
        return self._walk.flow(k) if self._block.truths else self._walk.flow_of_norms(k)

    def products(self, move: Array) -> Array:
        """The inner products of a move with x0, and with the truth if there is one."""
        return move @ self._walk.products[: move.size]

    @cached_property
    def squares(self) -> tuple[float, float]:
        """The squared norms of x0 and of its error."""
        problem = self._block.problem
        x0, truths, space = problem.x0, self._block.truths, problem.x_space
        return space.norm(x0) ** 2, space.norm(x0 - truths[0]) ** 2 if truths else np.nan

    @cached_property
    def root_of_count(self) -> float:
        return np.sqrt(self._block.probed_entries[0])

    @cached_property
    def twin_of_signs(self) -> OneBasis:
        return self._twin(signs(self._block.data[0].shape))

    @cached_property
    def twin_of_noise(self) -> OneBasis:
        return self._twin(self._block.noise_probes[0])

    def _twin(self, probe: Array) -> OneBasis:
        """The path is linear in the data, so a twin is the walk from a probe of norm 1."""
        problem = self._block.problem
        unit = probe.ravel() / problem.y_space.norm(probe)
        return OneBasis(problem.operator, unit, self._block.omega)


class _Formulas:
    """A method for each quantity, with its name. Each gives its value at k."""

    def __init__(self, path: InBasis, k: int, reach: int) -> None:
        self._path, self._k, self._reach, self._flow = path, k, reach, path.flow(reach)
        self._move = self._flow.move(k)
        self._partner = self._flow.move(reach) if reach > k else self._move

    def residual(self) -> Number:
        return norm(self._flow.residual(self._move))

    def distance(self) -> Number:
        return norm(self._move)

    def iterate_norm(self) -> Number:
        return self._norm(self._path.squares[0], self._path.products(self._move)[0])

    def error(self) -> Number:
        products = self._path.products(self._move)
        return self._norm(self._path.squares[1], products[0] - products[-1])

    def gap(self) -> Number:
        return norm(self._partner - self._move)

    def gap_product(self) -> Number:
        gap = self._partner - self._move
        return self._path.products(gap)[0] + gap @ self._move

    def residual_product(self) -> Number:
        return float(self._flow.residual(self._move) @ self._flow.residual(self._partner))

    def freedom(self) -> Number:
        return self._response(self._path.twin_of_signs)[1][0]

    def twin_residual(self) -> Number:
        return self._path.root_of_count * norm(self._response(self._path.twin_of_noise)[1])

    def twin_norm(self) -> Number:
        return self._path.root_of_count * norm(self._response(self._path.twin_of_noise)[0])

    def _norm(self, square: float, product: float) -> Number:
        """Of a vector plus the move, from its squared norm and its product with the move."""
        return np.sqrt(abs(square + 2 * product + self._move @ self._move))

    def _response(self, twin: OneBasis) -> tuple[Array, Array]:
        flow = twin.flow_of_norms(self._reach)
        return (move := flow.move(self._k)), flow.residual(move)
