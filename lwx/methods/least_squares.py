"""The linear problem of one implicit step: minimise |J d - r|_Y^2 + |d|_X^2 / length.

It is solved by QR or SVD, since `length` gets so large that the normal equations would be singular.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from lwx.arrays import Array
from lwx.problems.active_set import Quadratic, minimise
from lwx.problems.bounds import Box
from lwx.problems.model import Linear
from lwx.problems.operator import Operator

MAX_COMPONENTS = 1000
_MANY_COLUMNS = 5000  # up to here an operator is read by matvec, since rmatvec may be inexact


def is_small_matrix(operator: Operator) -> bool:
    """Whether one quick SVD gives a method's whole path."""
    return (
        isinstance(operator.model, Linear)
        and operator.bounds is None
        and not operator.y_space.is_function
        and min(operator.x_space.size, operator.y_space.size) <= MAX_COMPONENTS
    )


def dense(matrix: Array | sparse.sparray | LinearOperator) -> Array:
    if not isinstance(matrix, LinearOperator):
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()
    rows, columns = matrix.shape
    if columns > max(rows, _MANY_COLUMNS):
        return dense(matrix.T).T
    return np.column_stack([matrix.matvec(np.eye(1, columns, i)[0]) for i in range(columns)])


class Svd(NamedTuple):
    """In the problem's norms. Without bounds, d = right @ (filter(singular) * (left @ r))."""

    left: Array
    singular: Array
    right: Array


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
    def svd(self) -> Svd:
        root = self.operator.x_space.root
        whitened = _solve(root, self.matrix.T, trans="T").T
        try:
            u, singular, vt = linalg.svd(whitened, full_matrices=False, check_finite=False)
        except linalg.LinAlgError:  # the fast driver may fail to converge
            u, singular, vt = linalg.svd(whitened, full_matrices=False, lapack_driver="gesvd")
        return Svd(u.T @ self.reduction, singular, _solve(root, vt.T))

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


class _Cached(NamedTuple):
    product: bytes
    linearisation: Linearisation | None


class Linearisations:
    """The factorised Jacobian of one operator at any x, made anew only if it has changed."""

    def __init__(self, operator: Operator) -> None:
        self.operator, self.is_linear = operator, isinstance(operator.model, Linear)
        self._probe = np.random.default_rng(0).standard_normal(operator.y_space.size)
        self._last: _Cached | None = None

    def at(self, x: Array) -> Linearisation | None:
        """The linearisation at x, or None if the Jacobian is not finite."""
        if self.operator.uses_differences:
            return self._make(x)
        # If a product with a random vector is unchanged, so is F', even if F comes as functions.
        product = b"" if self.is_linear else self.operator.transpose(x, self._probe).tobytes()
        last = self._last  # read once, since threads share it
        if last is None or last.product != product:
            self._last = last = _Cached(product, self._make(x))
        return last.linearisation

    def _make(self, x: Array) -> Linearisation | None:
        jacobian = dense(self.operator.jacobian_at(x))
        return Linearisation(self.operator, jacobian) if np.isfinite(jacobian).all() else None


def _solve(root: Array, b: Array, trans: str = "N") -> Array:
    if root.ndim == 1:
        return b / root[:, None]
    return linalg.solve_triangular(root, b, trans=trans, check_finite=False)
