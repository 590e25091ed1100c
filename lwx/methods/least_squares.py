"""The linear problem of one implicit step: minimise |J d - r|_Y^2 + |d|_X^2 / length.

It is solved by QR or SVD, since `length` gets so large that the normal equations would be singular.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse

from lwx.arrays import Array
from lwx.problems.active_set import Quadratic, minimise
from lwx.problems.bounds import Box
from lwx.problems.operator import Operator


def dense(matrix: Any) -> Array:
    if hasattr(matrix, "matvec"):
        return np.column_stack([matrix.matvec(unit) for unit in np.eye(matrix.shape[1])])
    return matrix.toarray() if sparse.issparse(matrix) else matrix


class Linearisation:
    """A Jacobian J, factorised once for any number of residuals and lengths.

    Attributes
    ----------
    matrix, reduction
        |J d - r|_Y^2 is a constant plus |matrix d - reduction r|^2. Both have at most as many
        rows as J has columns.
    """

    def __init__(self, operator: Operator, jacobian: Array) -> None:
        self.operator, y_space = operator, operator.y_space
        if y_space.is_diagonal:
            roots = np.sqrt(y_space.diagonal)[:, None]
            basis, self.matrix = linalg.qr(roots * jacobian, mode="economic", check_finite=False)
            self.reduction = (roots * basis).T
        else:  # GY on the range of J is small, and as well conditioned as GY itself
            basis, triangle = linalg.qr(jacobian, mode="economic", check_finite=False)
            weighted = y_space.apply(basis)
            values, vectors = linalg.eigh(basis.T @ weighted)
            seen = values > 1e-14 * values[-1]  # GY is singular if it leaves out some data
            roots, vectors = np.sqrt(values[seen])[:, None], vectors[:, seen]
            self.matrix = roots * vectors.T @ triangle
            self.reduction = vectors.T @ weighted.T / roots

    def step(self, x: Array, r: Array, length: float) -> Array:
        """x + d, within the bounds, for flat vectors or blocks."""
        if self.operator.bounds is None:
            left, singular, right = self.svd
            filtered = (left @ r).T * (singular / (singular**2 + 1 / length))
            return x + right @ filtered.T
        if x.ndim == 2:
            return np.column_stack(
                [self.step(*lane, length) for lane in zip(x.T, r.T, strict=True)]
            )
        box = self.operator.box
        moves = Box(box.lower - x, box.upper - x)
        d = minimise(self._quadratic(self.reduction @ r, length), moves, np.zeros_like(x))
        at_bounds = [d == moves.lower, d == moves.upper]  # exactly, for the next step's start
        return np.select(at_bounds, [box.lower, box.upper], box.clip(x + d))

    def predicted_decrease(self, d: Array, r: Array) -> float:
        """By how much the move d would lower the squared residual if F were linear."""
        change = self.matrix @ d
        return float(change @ (2 * self.reduction @ r - change))

    @cached_property
    def svd(self) -> tuple[Array, Array, Array]:
        """(left, singular, right): without bounds, d = right @ (filter(singular) * (left @ r))."""
        root = self.operator.x_space.root
        whitened = _solve(root, self.matrix.T, trans="T").T
        try:
            u, singular, vt = linalg.svd(whitened, full_matrices=False, check_finite=False)
        except linalg.LinAlgError:  # the fast driver may fail to converge
            u, singular, vt = linalg.svd(whitened, full_matrices=False, lapack_driver="gesvd")
        return u.T @ self.reduction, singular, _solve(root, vt.T)

    def _quadratic(self, b: Array, length: float) -> Quadratic:
        root = self.operator.x_space.root
        stacked = np.vstack(
            [self.matrix, (np.diag(root) if root.ndim == 1 else root) / length**0.5]
        )
        target = np.append(b, np.zeros(len(root)))

        def minimiser(d: Array, free: np.ndarray) -> Array:
            columns = stacked[:, free]
            system = np.column_stack([columns, target - stacked @ np.where(free, 0, d)])
            triangle = linalg.lapack.dgeqrf(system[columns.any(axis=1)], 64 * system.shape[1])[0]
            d = d.copy()
            count = columns.shape[1]
            d[free] = linalg.lapack.dtrtrs(triangle[:count, :count], triangle[:count, count])[0]
            return d

        return Quadratic(lambda d: (stacked @ d - target) @ stacked, minimiser)


def _solve(root: Array, b: Array, trans: str = "N") -> Array:
    if root.ndim == 1:
        return b / root[:, None]
    return linalg.solve_triangular(root, b, trans=trans, check_finite=False)
