"""Landweber's whole path for a linear problem without bounds, from one Golub-Kahan basis."""

import copy
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.methods.blas import one_blas_thread
from lwx.methods.golub_kahan import Basis, Flow, room_for
from lwx.methods.stepping import Visits
from lwx.problems.operator import Operator

MAX_DIMENSION = 4096  # the small matrix's eigenvectors then take 134 MB
TOLERANCE = 1.0  # for the bound on the error of x_k, as a share of |x_k - x_(k/2)|


class Coordinates(NamedTuple):
    move: Array  # of x_k - x0, in V
    residual: Array  # in U


class OneBasis:
    """A walk with one lane. Each octave of k has its own dimension, whichever k are visited.

    Vectors for which the basis has no room are computed again whenever an iterate is wanted.

    Attributes
    ----------
    products
        For each v, its inner products with the `landmarks`.
    """

    def __init__(
        self,
        operator: Operator,
        residual: Array,
        omega: float,
        landmarks: Sequence[Array] = (),
    ) -> None:
        self._operator, self._omega, self._landmarks = operator, omega, landmarks
        room = room_for(operator.x_space, operator.y_space)
        self._basis = Basis(operator.x_space, operator.y_space, max(room, 1))
        self._full: Basis | None = None  # as it was when its room ran out
        self._flows: list[Flow] = []  # the one at position n serves up to k = 2^n
        self.products: list[list[float]] = []
        self._extend(self._basis, residual)
        self._note()

    def coordinates(self, k: int) -> Coordinates:
        octave = max(k - 1, 0).bit_length()
        with one_blas_thread():
            while len(self._flows) <= octave:
                self._flows.append(self._flow_to(2 ** len(self._flows)))
            move = self._flows[octave].move(k)
        lost = np.nan if k and np.isnan(self._basis.alphas[move.size]) else 0
        return Coordinates(move + lost, self._flows[octave].residual(move) + lost)

    def visit(self, ks: np.ndarray) -> Visits:
        basis, points = self._basis, [self.coordinates(k) for k in ks.tolist()]
        x0 = self._operator.x0.ravel()
        with one_blas_thread():
            xs = np.array([x0 + c[: basis.room] @ basis.vs[: c.size] for c, _ in points])
            rs = np.array([c[: basis.room] @ basis.us[: c.size] for _, c in points])
            for i, u, v in self._not_kept(points[-1].residual.size):
                for x, r, (move, residual) in zip(xs, rs, points, strict=True):
                    x += move[i : i + 1].sum() * v
                    r += residual[i : i + 1].sum() * u
        return Visits(xs[..., None], rs[..., None])

    def fork(self) -> "OneBasis":
        return self  # no visit affects another

    def _not_kept(self, count: int) -> Iterator[tuple[int, Array, Array]]:
        if self._full:
            basis = _copy(self._full)
            for i in range(basis.room, count):
                self._grow(basis)
                yield i, basis.u, basis.v

    def _flow_to(self, k: int) -> Flow:
        basis, flow = self._basis, self._flows[-1] if self._flows else None
        while not (flow and flow.dimension == basis.dimension and self._serves(flow, k)):
            if basis.dimension >= MAX_DIMENSION:
                raise InputError(
                    f"the method 'krylov' needs over {MAX_DIMENSION:,} vectors to reach "
                    f"k = {k:,} on {self._operator.name!r}; give a smaller kmax, or use 'nesterov'"
                )
            for _ in range(1 + basis.dimension // 32 + basis.dimension // 256 * 16):
                if not basis.is_complete:
                    self._grow(basis)
                    self._note()
            flow = Flow(basis, self._omega)
        return flow

    def _serves(self, flow: Flow, k: int) -> bool:
        move = flow.move(k)
        allowed = TOLERANCE * norm(move - flow.move(k / 2)) + 1e-14 * norm(move)
        return self._basis.is_complete or bool(flow.error(k) <= allowed)

    def _grow(self, basis: Basis) -> None:
        self._extend(basis, self._operator.evaluate(basis.v) - basis.alphas[-1] * basis.u)

    def _extend(self, basis: Basis, w: Array) -> None:
        operator = self._operator
        transposed = operator.transpose(basis.v, operator.y_space.apply(w))
        with one_blas_thread():
            basis.extend(w, operator.x_space.solve(transposed))

    def _note(self) -> None:
        basis = self._basis
        self.products.append([self._operator.x_space.inner(basis.v, x) for x in self._landmarks])
        if len(basis.alphas) == basis.room:
            self._full = _copy(basis)


def _copy(basis: Basis) -> Basis:
    """Of a basis without room, whose kept vectors can therefore be shared."""
    other = copy.copy(basis)
    other.alphas, other.betas = basis.alphas.copy(), basis.betas.copy()
    return other
