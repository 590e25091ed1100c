"""The map x -> first @ x @ second.T as a matrix on flat vectors, which is never multiplied out."""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.sparse import csr_array
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lwx.arrays import Array


class Kronecker(LinearOperator):
    """``np.kron(first, second)``.

    Attributes
    ----------
    left, singular, right
        If it is real, its SVD, from those of the factors. The singular values fall, and those
        that are rounding error are left out.
    """

    def __init__(self, first: Array, second: Array) -> None:
        self.first, self.second = first, second
        self._second_transposed = np.ascontiguousarray(second.T)
        (a, b), (c, d) = first.shape, second.shape
        super().__init__(np.result_type(first, second), (a * c, b * d))
        self._starts_with_first = a * d * (b + c) <= b * c * (a + d)
        self.multiplications = min(a * d * (b + c), b * c * (a + d))  # in one product

    def _matmat(self, block: Array) -> Array:
        first, last = self.first, self._second_transposed
        x = np.ascontiguousarray(np.asarray(block).T).reshape(-1, first.shape[1], len(last))
        y = (first @ x) @ last if self._starts_with_first else first @ (x @ last)
        return y.reshape(len(x), -1).T

    def _matvec(self, v: Array) -> Array:
        return self._matmat(v.reshape(-1, 1))

    def _adjoint(self) -> "Kronecker":
        return self._conjugate_transpose

    def _transpose(self) -> "Kronecker":
        return Kronecker(self.first.T, self.second.T)

    @cached_property
    def _conjugate_transpose(self) -> "Kronecker":
        return Kronecker(self.first.T.conj(), self.second.T.conj())

    @cached_property
    def _svds(self) -> list[tuple[Array, Array, Array]]:
        svds = []
        for factor in self.first, self.second:
            u, singular, vt = thin_svd(factor)
            rank = _rank(singular)
            svds.append((u[:, :rank].copy(), singular[:rank], vt[:rank].T.copy()))
        return svds

    @cached_property
    def _products(self) -> Array:
        (_, first, _), (_, second, _) = self._svds
        return np.outer(first, second).ravel()

    @cached_property
    def _order(self) -> np.ndarray:
        return np.argsort(-self._products, kind="stable")[: _rank(self._products)]

    @cached_property
    def singular(self) -> Array:
        return self._products[self._order]

    @cached_property
    def left(self) -> LinearOperator:
        (first, _, _), (second, _, _) = self._svds
        return self._in_order(Kronecker(first, second))

    @cached_property
    def right(self) -> LinearOperator:
        (_, _, first), (_, _, second) = self._svds
        return self._in_order(Kronecker(first, second))

    def _in_order(self, vectors: "Kronecker") -> LinearOperator:
        rank = len(self._order)
        entries = np.ones(rank), (self._order, np.arange(rank))
        return vectors @ aslinearoperator(csr_array(entries, (vectors.shape[1], rank)))


def thin_svd(matrix: Array) -> tuple[Array, Array, Array]:
    try:
        return linalg.svd(matrix, full_matrices=False, check_finite=False)
    except linalg.LinAlgError:  # the fast driver may fail to converge
        return linalg.svd(matrix, full_matrices=False, lapack_driver="gesvd")


def _rank(singular: Array) -> int:
    return max(1, int(np.count_nonzero(singular > np.finfo(float).eps * singular.max())))
