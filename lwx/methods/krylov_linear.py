"""Landweber's whole path for a linear problem without bounds, from one Golub-Kahan basis."""

import copy
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from numpy.linalg import norm

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.methods.blas import one_blas_thread
from lwx.methods.golub_kahan import Basis, Flow, room_for
from lwx.methods.stepping import Visits
from lwx.problems.operator import Operator

MAX_DIMENSION = 4096  # the small matrix's eigenvectors then take 134 MB
TOLERANCE = 0.1  # for the bound on the error of x_k, as a share of |x_k - x_(k/2)|
NORM_TOLERANCE = 0.1  # for two estimates of that distance, and of |r_k|, which err opposite ways


class OneBasis:
    """A walk with one lane. Each octave of k has its own dimension, whichever k are visited.

    Vectors for which the basis has no room are computed again whenever an iterate is wanted.

    Attributes
    ----------
    products
        For each v, its inner products with the landmarks given to `take_products_with`.
    """

    def __init__(self, operator: Operator, residual: Array, omega: float) -> None:
        self._operator, self._omega = operator, omega
        room = room_for(operator.x_space, operator.y_space)
        self._basis = Basis(operator.x_space, operator.y_space, max(room, 1))
        self._full: Basis | None = None  # as it was when its room ran out
        # The flow at position n serves up to k = 2^n.
        self._for_iterates: list[Flow] = []
        self._for_norms: list[Flow] = []
        with one_blas_thread():
            self._extend(self._basis, residual)
        self.take_products_with([])

    def take_products_with(self, landmarks: Sequence[Array]) -> None:
        """Fill `products` as the basis grows. It must not have grown yet."""
        self._landmarks, self.products = landmarks, np.empty((0, len(landmarks)))
        self._note()

    def flow(self, k: int) -> Flow:
        """The flow that gives the iterates up to k."""
        return self._by_octave(self._for_iterates, self._has_iterates, k)

    def flow_of_norms(self, k: int) -> Flow:
        """One that gives only their norms and products, for which half the dimension may do."""
        return self._by_octave(self._for_norms, self._has_norms, k)

    def visit(self, ks: np.ndarray) -> Visits:
        basis, x0 = self._basis, self._operator.x0.ravel()
        with one_blas_thread():
            moves = [self.flow(k).move(k) for k in ks.tolist()]
            residuals = [self.flow(int(k)).residual(c) for k, c in zip(ks, moves, strict=True)]
            xs = np.array([x0 + c[: basis.room] @ basis.vs[: c.size] for c in moves])
            rs = np.array([c[: basis.room] @ basis.us[: c.size] for c in residuals])
            for i, u, v in self._not_kept(residuals[-1].size):
                for x, r, move, residual in zip(xs, rs, moves, residuals, strict=True):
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

    def _by_octave(self, flows: list[Flow], serves: Callable[[Flow, int], bool], k: int) -> Flow:
        octave = max(k - 1, 0).bit_length()
        while len(flows) <= octave:
            with one_blas_thread():
                flow, end = flows[-1] if flows else self._of_dimension(1), 2 ** len(flows)
                while self._basis.alphas[flow.dimension] > 0 and not serves(flow, end):
                    if flow.dimension >= MAX_DIMENSION:
                        raise InputError(
                            f"the method 'krylov' needs over {MAX_DIMENSION:,} vectors to reach "
                            f"k = {end:,} on {self._operator.name!r}; give a smaller kmax, or "
                            "use 'nesterov'"
                        )
                    more = 1 + flow.dimension // (64 if flow.dimension < 128 else 12)
                    flow = self._of_dimension(flow.dimension + more)
            flows.append(flow)
        return flows[octave]

    def _of_dimension(self, dimension: int) -> Flow:
        basis = self._basis
        while basis.dimension < dimension and not basis.is_complete:
            self._grow(basis)
            self._note()
        return Flow(basis.alphas[: dimension + 1], basis.betas[: dimension + 1], self._omega)

    def _has_iterates(self, flow: Flow, k: int) -> bool:
        move = flow.move(k)
        allowed = TOLERANCE * norm(move - flow.move(k / 2)) + 1e-14 * norm(move)
        return bool(flow.error(k) <= allowed)

    def _has_norms(self, flow: Flow, k: int) -> bool:
        """Compare with the flow that also moves along the last v, as if that ended the basis.

        The two are Radau's and Gauss's rule for an integral over the singular values.
        """
        alphas, betas = (c[: flow.dimension + 1] for c in (self._basis.alphas, self._basis.betas))
        radau, gauss = [
            [norm(f.move(end) - f.move(end / 2)) for end in (0.7 * k, k)]
            + [norm(f.residual(f.move(k)))]
            for f in (flow, Flow([*alphas, 0], [*betas, 0], self._omega))
        ]
        return np.allclose(radau, gauss, NORM_TOLERANCE, 0) or self._has_iterates(flow, k)

    def _grow(self, basis: Basis) -> None:
        self._extend(basis, self._operator.evaluate(basis.v) - basis.alphas[-1] * basis.u)

    def _extend(self, basis: Basis, w: Array) -> None:
        operator = self._operator
        transposed = operator.transpose(basis.v, operator.y_space.apply(w))
        basis.extend(w, operator.x_space.solve(transposed))

    def _note(self) -> None:
        basis = self._basis
        products = [self._operator.x_space.inner(basis.v, x) for x in self._landmarks]
        self.products = np.vstack([self.products, products])
        if len(basis.alphas) == basis.room:
            self._full = _copy(basis)


def _copy(basis: Basis) -> Basis:
    """Of a basis without room, whose kept vectors can therefore be shared."""
    other = copy.copy(basis)
    other.alphas, other.betas = basis.alphas.copy(), basis.betas.copy()
    return other
