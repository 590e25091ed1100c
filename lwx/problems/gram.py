"""Inner products <a, b> = a^T G b, from a Gram matrix in any form that users have it."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeGuard

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, cg, splu

from lwx.arrays import Array, as_floats, real_array
from lwx.errors import InputError
from lwx.problems.forms import Function, GramLike

Map = Callable[[Array], Array]
_MAX_DENSE_PART = 2000  # rows of a matrix that is worth building from a function's values


@dataclass(frozen=True, eq=False)
class Restricted:
    """The Gram matrix of the entries at which `used` is true, with 0 at the others.

    It is G^-1, the covariance, that loses rows and columns. So this is a Schur complement of G,
    and its norm is the least that any values of the other entries give.
    """

    whole: "Gram"
    used: np.ndarray  # flat

    def __reduce__(self) -> tuple[object, ...]:
        return Restricted, (self.whole, self.used)  # a sparse factor cannot be pickled

    def apply(self, v: Array) -> Array:
        filled, others = _weigh(self.used, v), ~self.used
        filled[others] = -self._solve_others(self.whole.apply(filled)[others])
        return _weigh(self.used, self.whole.apply(filled))

    def solve(self, v: Array) -> Array:
        return _weigh(self.used, self.whole.solve(_weigh(self.used, v)))

    @cached_property
    def _solve_others(self) -> Map:
        whole, others = self.whole, ~self.used
        if not whole.is_function or others.sum() > _MAX_DENSE_PART:
            return whole.inverse_of_part(others)
        part = _part(whole.apply, others)
        return _dense_inverse(np.array([part.matvec(unit) for unit in np.eye(others.sum())]))


def is_pair_of_functions(given: object) -> TypeGuard[tuple[Function, Function]]:
    return isinstance(given, tuple) and list(map(callable, given)) == [True, True]


class Gram:
    """A symmetric positive definite matrix G that acts on flat vectors and on blocks of them.

    `given` is None (the identity), a number, weights in the shape of the vectors, a dense or
    sparse matrix, or a pair of functions that apply G and its inverse to arrays of that shape.
    The weights of the data may be 0, for entries that are left out.
    """

    def __init__(
        self, what: str, given: GramLike | Restricted | None, shape: tuple[int, ...]
    ) -> None:
        self.what, self.given, self.shape = what, given, shape
        self.size = int(np.prod(shape))
        self._rounding = 1e-15 * self.size  # what is left of a pivot that should be 0
        self.is_function = is_pair_of_functions(given) or isinstance(given, Restricted)
        self._is_matrix = False
        self.number: float | None = None  # if G is that multiple of the identity
        self.apply: Map
        self.solve: Map
        if given is None:
            self.apply = self.solve = _unchanged
            self.number = 1.0
        elif isinstance(given, Restricted):
            self.apply, self.solve = given.apply, given.solve
        elif is_pair_of_functions(given):
            self.apply, self.solve = (self._on_flat(function) for function in given)
        elif scipy.sparse.issparse(given):
            self._from_sparse(scipy.sparse.csr_array(given, copy=True))
        else:
            self._from_array(real_array(what, given))

    def __reduce__(self) -> tuple[object, ...]:
        return Gram, (self.what, self.given, self.shape)  # a sparse factor cannot be pickled

    def inner(self, a: Array, b: Array) -> float:
        return a.dot(self.apply(b))

    def norm(self, a: Array) -> float:
        return float(np.sqrt(self.inner(a.conj().ravel(), a.ravel()).real))

    @cached_property
    def sparse(self) -> scipy.sparse.csr_array:
        """G as a sparse matrix, for compiled code."""
        if scipy.sparse.issparse(self.given):
            return scipy.sparse.csr_array(self.given, dtype=float)
        if self._is_matrix:
            return scipy.sparse.csr_array(as_floats(self.given))
        return scipy.sparse.diags_array(self.apply(np.ones(self.size))).tocsr()

    @cached_property
    def diagonal(self) -> Array:
        if self.is_function:
            units = (np.eye(1, self.size, i)[0] for i in range(self.size))
            return np.array([self.inner(unit, unit) for unit in units])
        return self.sparse.diagonal()

    @cached_property
    def is_diagonal(self) -> bool:
        if self.is_function:
            return False
        return self.sparse.count_nonzero() == np.count_nonzero(self.diagonal)

    @cached_property
    def root(self) -> Array:
        """The dense upper triangle R with R^T R = G, or just its diagonal if that is all."""
        if self.is_diagonal:
            return np.sqrt(self.diagonal)
        return scipy.linalg.cholesky(self.apply(np.eye(self.size)))

    def equals(self, other: float | scipy.sparse.csr_array) -> bool:
        """Whether G is this number times the identity, or this matrix."""
        if not scipy.sparse.issparse(other):
            return self.number == other
        same_form = not self.is_function and np.shape(other) == (self.size, self.size)
        return same_form and not (self.sparse != other).nnz

    @cached_property
    def has_weight(self) -> np.ndarray:
        """Whether each entry of a flat vector counts in the norm."""
        if isinstance(self.given, Restricted):
            return self.given.used
        return self.diagonal > 0 if self.is_diagonal else np.ones(self.size, bool)

    def restricted(self, used: Array) -> Array | Restricted:
        """G in a form that `Problem` takes, with the entries left out at which `used` is false."""
        if self.is_diagonal:
            return self.diagonal.reshape(self.shape) * used
        whole = self.given.whole if isinstance(self.given, Restricted) else self
        return Restricted(whole, used.ravel() & self.has_weight)

    def inverse_of_part(self, part: np.ndarray) -> Map:
        """The inverse of the rows and columns of G at which `part` is true."""
        if scipy.sparse.issparse(self.given):
            return splu(self.sparse[part][:, part].tocsc(), "MMD_AT_PLUS_A").solve
        if not self.is_function:
            return _dense_inverse(as_floats(self.given)[np.ix_(part, part)])
        matrix, preconditioner = _part(self.apply, part), _part(self.solve, part)
        return partial(
            np.apply_along_axis, lambda b: cg(matrix, b, rtol=1e-13, M=preconditioner)[0], 0
        )

    def apply_to_rows(self, rows: Array) -> Array:
        """G times each row, with the same rounding however many rows there are."""
        if self.is_diagonal or scipy.sparse.issparse(self.given):
            return np.ascontiguousarray(self.apply(rows.T).T)
        return np.array([self.apply(row) for row in rows])

    def _on_flat(self, function: Function) -> Map:
        def on_flat(v: Array) -> Array:
            if v.ndim == 2:
                return np.column_stack([on_flat(column) for column in v.T])
            return as_floats(function(v.reshape(self.shape).copy())).flatten()

        return on_flat

    def _from_weights(self, weights: Array) -> None:
        may_vanish = self.what == "gram_y" and weights.any()
        if weights.min() < 0 or not (weights.all() or may_vanish):
            or_zero = ", or 0 to leave an entry out" if may_vanish else ""
            raise InputError(
                f"{self.what} has the weight {weights.min():g} at index {weights.argmin()}; "
                f"every weight must be above 0{or_zero}"
            )
        inverses = 1 / np.where(weights > 0, weights, np.inf)
        self.apply, self.solve = partial(_weigh, weights), partial(_weigh, inverses)
        self.number = float(weights[0]) if weights.min() == weights.max() else None

    def _from_array(self, array: Array) -> None:
        if array.shape in {(), self.shape, (self.size,)}:
            self._from_weights(array.ravel())
            return
        self._is_matrix = True
        self._require_symmetric(array)
        if _is_diagonal_with_zeros(array):
            self._from_weights(array.diagonal().copy())
            return
        try:
            factor = scipy.linalg.cho_factor(array)
        except np.linalg.LinAlgError:
            raise self._not_definite() from None
        if (factor[0].diagonal() ** 2 <= self._rounding * array.diagonal()).any():
            raise self._not_definite()
        inverse = scipy.linalg.cho_solve(factor, np.eye(self.size))
        self.apply, self.solve = array.dot, inverse.dot

    def _from_sparse(self, matrix: scipy.sparse.csr_array) -> None:
        matrix.data = real_array(self.what, matrix.data)
        self._require_symmetric(matrix)
        if _is_diagonal_with_zeros(matrix):
            self._from_weights(matrix.diagonal())
            return
        try:
            factor = symmetric_lu(matrix)  # whose pivots reveal definiteness
        except RuntimeError:
            raise self._not_definite() from None
        pivots = factor.U.diagonal()[factor.perm_c]
        singular = (pivots <= self._rounding * np.abs(matrix.diagonal())).any()
        if singular or (factor.perm_r != factor.perm_c).any():
            raise self._not_definite()
        self.apply, self.solve = matrix.__matmul__, factor.solve

    def _require_symmetric(self, matrix: Array | scipy.sparse.csr_array) -> None:
        if matrix.shape != (self.size, self.size):
            raise InputError(
                f"{self.what} has shape {matrix.shape}; give weights of shape {self.shape} or a "
                f"{self.size} x {self.size} matrix"
            )
        asymmetry = abs(matrix - matrix.T).max()
        if asymmetry > 1e-10 * abs(matrix).max():
            raise InputError(
                f"{self.what} is not symmetric (G - G^T reaches {asymmetry:.3g}); use (G + G.T) / 2"
            )

    def _not_definite(self) -> InputError:
        return InputError(
            f"{self.what} is not positive definite, so it defines no norm; "
            "add a multiple of the mass matrix or the identity. If it has one that is lost in "
            "rounding, build it on a grid whose units make its length about 1"
        )


def symmetric_lu(matrix: scipy.sparse.csr_array) -> SuperLU:
    """L D L^T, since the pivots are taken from the diagonal alone."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options=options)


def _is_diagonal_with_zeros(matrix: Array | scipy.sparse.csr_array) -> bool:
    return (matrix != 0).sum() == np.count_nonzero(matrix.diagonal()) < matrix.shape[0]


def _dense_inverse(matrix: Array) -> Map:
    return partial(scipy.linalg.cho_solve, scipy.linalg.cho_factor(matrix), check_finite=False)


def _part(function: Map, part: np.ndarray) -> LinearOperator:
    def product(values: Array) -> Array:
        whole = np.zeros(part.size)
        whole[part] = values
        return function(whole)[part]

    return LinearOperator((part.sum(), part.sum()), product, dtype=float)


def _unchanged(vector: Array) -> Array:
    return vector


def _weigh(weights: Array, v: Array) -> Array:
    return weights * v if v.ndim == 1 else weights[:, None] * v
