"""A user's linear operator, called as SciPy's solvers call it."""

from collections.abc import Callable

import numpy as np
from scipy.sparse.linalg import LinearOperator, aslinearoperator

from lwx.arrays import Array, as_numpy
from lwx.errors import InputError


class MatrixFree(LinearOperator):
    """Anything with `shape`, `matvec` and `rmatvec`, made as safe to use as a matrix.

    It gets one flat, finite vector at a time. That and the result are copies, so it may change its
    argument and reuse its buffers.
    """

    def __init__(self, what: str, given: object) -> None:
        self.what, self.given = what, aslinearoperator(given)
        declared = np.dtype(getattr(self.given, "dtype", None))
        super().__init__(complex if declared.kind == "c" else float, self.given.shape)
        self._may_need_single = declared in (np.float32, np.complex64)
        self._needs_single = False

    def _matvec(self, v: Array) -> Array:
        return self._product(self.given.matvec, v, self.shape[0])

    def _rmatvec(self, w: Array) -> Array:
        try:
            return self._product(self.given.rmatvec, w, self.shape[1])
        except NotImplementedError:
            raise InputError(
                f"{self.what} has no transpose; give LinearOperator its rmatvec="
            ) from None

    def _matmat(self, block: Array) -> Array:
        return np.column_stack([self._matvec(v) for v in block.T])

    def _rmatmat(self, block: Array) -> Array:
        return np.column_stack([self._rmatvec(w) for w in block.T])

    def _product(self, product: Callable[[Array], Array], v: Array, size: int) -> Array:
        if not np.isfinite(v).all():
            return np.full(size, np.nan)
        if not self._needs_single:
            try:
                return np.array(as_numpy(product(v.flatten())))
            except (TypeError, ValueError, RuntimeError):  # how compiled code refuses a precision
                if not self._may_need_single:
                    raise
        result = product(v.ravel().astype(np.complex64 if np.iscomplexobj(v) else np.float32))
        self._needs_single = True
        return np.array(as_numpy(result))
