"""Inner products <a, b> = a^T G b, from a Gram matrix in any form that users have it."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
import scipy.sparse
from scipy.sparse.linalg import splu

from lwx.arrays import Array, real_array
from lwx.errors import InputError

Map = Callable[[Array], Array]


class Gram:
    """A symmetric positive definite matrix G that acts on flat vectors.

    `given` is None (the identity), a number, weights in the shape of the vectors, a dense or
    sparse matrix, or a pair of functions that apply G and its inverse to arrays of that shape.
    """

    def __init__(self, what: str, given: Any, shape: tuple[int, ...]) -> None:
        self.what, self.given, self.shape = what, given, shape
        self.size = int(np.prod(shape))
        self._rounding = 1e-15 * self.size  # what is left of a pivot that should be 0
        self.apply: Map
        self.solve: Map
        if given is None:
            self.apply = self.solve = _unchanged
        elif isinstance(given, tuple) and len(given) == 2 and all(map(callable, given)):
            self.apply, self.solve = (self._on_flat(function) for function in given)
        elif scipy.sparse.issparse(given):
            self._from_sparse(scipy.sparse.csr_array(given, copy=True))
        else:
            self._from_array(real_array(what, given))

    def __reduce__(self) -> tuple[Any, ...]:
        return Gram, (self.what, self.given, self.shape)  # a sparse factor cannot be pickled

    def inner(self, a: Array, b: Array) -> float:
        return a.dot(self.apply(b))

    def norm(self, a: Array) -> float:
        return float(np.sqrt(self.inner(a.ravel(), a.ravel())))

    @cached_property
    def sparse(self) -> scipy.sparse.csr_array:
        """G as a sparse matrix, for compiled code."""
        if scipy.sparse.issparse(self.given):
            return scipy.sparse.csr_array(self.given, dtype=float)
        if np.shape(self.given) == (self.size, self.size):
            return scipy.sparse.csr_array(np.asarray(self.given, dtype=float))
        return scipy.sparse.diags_array(self.apply(np.ones(self.size))).tocsr()

    @cached_property
    def diagonal(self) -> Array:
        if isinstance(self.given, tuple) and callable(self.given[0]):
            units = (np.eye(1, self.size, i)[0] for i in range(self.size))
            return np.array([self.inner(unit, unit) for unit in units])
        return self.sparse.diagonal()

    def _on_flat(self, function: Map) -> Map:
        return lambda v: np.array(function(v.reshape(self.shape).copy()), dtype=float).ravel()

    def _from_array(self, array: Array) -> None:
        if array.shape in {(), self.shape, (self.size,)}:
            weights = array.ravel()
            if weights.min() <= 0:
                raise InputError(
                    f"{self.what} has the weight {weights.min():g} at index {weights.argmin()}; "
                    "every weight must be above 0"
                )
            self.apply, self.solve = weights.__mul__, (1 / weights).__mul__
            return
        self._require_symmetric(array)
        try:
            factor = scipy.linalg.cho_factor(array)
        except np.linalg.LinAlgError:
            raise self._not_definite() from None
        if (factor[0].diagonal() ** 2 <= self._rounding * array.diagonal()).any():
            raise self._not_definite()
        self.apply, self.solve = array.dot, scipy.linalg.cho_solve(factor, np.eye(self.size)).dot

    def _from_sparse(self, matrix: scipy.sparse.csr_array) -> None:
        matrix.data = real_array(self.what, matrix.data)
        self._require_symmetric(matrix)
        try:
            # Pivoting on the diagonal alone makes this LDL^T, whose pivots reveal definiteness.
            factor = splu(
                matrix.tocsc(),
                "MMD_AT_PLUS_A",
                diag_pivot_thresh=0,
                options={"SymmetricMode": True},
            )
        except RuntimeError:
            raise self._not_definite() from None
        pivots = factor.U.diagonal()[factor.perm_c]
        singular = (pivots <= self._rounding * np.abs(matrix.diagonal())).any()
        if singular or (factor.perm_r != factor.perm_c).any():
            raise self._not_definite()
        self.apply, self.solve = matrix.__matmul__, factor.solve

    def _require_symmetric(self, matrix: Any) -> None:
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
            "add a multiple of the mass matrix or the identity"
        )


def _unchanged(vector: Array) -> Array:
    return vector
