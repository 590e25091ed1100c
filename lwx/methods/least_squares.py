"""The linear problem of one implicit step: minimise |J d - r|_Y^2 + |d|_X^2 / length.

It is solved by QR or SVD, since `length` gets so large that the normal equations would be singular.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator

from lwx.arrays import Array
from lwx.methods.bounded_steps import BoundedSteps
from lwx.problems.active_set import Quadratic, minimise
from lwx.problems.bounds import Box
from lwx.problems.gram import Gram
from lwx.problems.kronecker import Kronecker, thin_svd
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


def jacobian_rows(operator: Operator) -> int:
    """How many rows a factorised Jacobian has at most."""
    product = operator.kronecker
    return len(product.singular) if product else min(operator.x_space.size, operator.y_space.size)


def dense_entries(operator: Operator) -> int:
    """The size of the largest dense matrix that implicit steps need."""
    x_space, y_space = operator.x_space, operator.y_space
    if not operator.kronecker:
        return x_space.size * y_space.size
    if not operator.is_separable:
        return jacobian_rows(operator) * max(x_space.size, y_space.size)
    return jacobian_rows(operator) * x_space.size if operator.bounds else 0


def has_compiled_steps(operator: Operator) -> bool:
    """Whether one quick SVD serves all steps within the bounds."""
    return (
        isinstance(operator.model, Linear)
        and operator.bounds is not None
        and operator.x_space.is_diagonal
        and jacobian_rows(operator) <= MAX_COMPONENTS
    )


def shares_products(operator: Operator) -> bool:
    """Whether the lanes of a block take an implicit step together."""
    is_linear = isinstance(operator.model, Linear)
    return is_linear and (operator.bounds is None or has_compiled_steps(operator))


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

    def __init__(self, operator: Operator, matrix: Array, reduction: Array) -> None:
        self.operator, self.matrix, self.reduction = operator, matrix, reduction

    def step(self, x: Array, r: Array, length: float, count: int = 1) -> Array:
        """x + d, for flat vectors or blocks. With bounds, only the first `count` lanes move."""
        if self.operator.bounds is None:
            left, singular, right = self.svd
            filtered = (left @ r).T * (singular / (singular**2 + 1 / length))
            return x + right @ filtered.T
        if x.ndim == 1:
            return self._by_active_set(x, r, length)
        moved, waiting = x.copy(), np.arange(count)
        if self._compiled:
            moved, waiting = self._compiled.step(x, self.svd.left @ r, length, count)
        for lane in waiting:
            moved[:, lane] = self._by_active_set(x[:, lane], r[:, lane], length)
        return moved

    @cached_property
    def _compiled(self) -> BoundedSteps | None:
        if not has_compiled_steps(self.operator):
            return None
        _, singular, right = self.svd
        scale = self.operator.x_space.root
        rows = singular[:, None] * dense(right).T * scale
        return BoundedSteps(rows, singular, scale, self.operator.box)

    def _by_active_set(self, x: Array, r: Array, length: float) -> Array:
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
        u, singular, vt = thin_svd(_solve(root, self.matrix.T, trans="T").T)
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


class _OfFactors(Linearisation):
    """Of a Kronecker product, in norms that are multiples of the plain ones."""

    def __init__(self, operator: Operator, product: Kronecker) -> None:
        x_root, y_root = (np.sqrt(s.number or 1) for s in (operator.x_space, operator.y_space))
        self.operator, self._product, self._y_root = operator, product, y_root
        self.reduction = y_root * product.left.T
        singular = y_root / x_root * product.singular
        self.svd = Svd(self.reduction, singular, product.right * (1 / x_root))

    @cached_property
    def matrix(self) -> Array:  # type: ignore[override]
        return self._y_root * self._product.singular[:, None] * dense(self._product.right).T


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
        operator, y_space = self.operator, self.operator.y_space
        if product := operator.kronecker:
            if operator.is_separable:
                return _OfFactors(operator, product)
            # Other norms mix the factors, but J is still compressed to its rank.
            matrix, reduction = _reduced(y_space, dense(product.left))
            rows = product.singular[:, None] * dense(product.right).T
            return Linearisation(operator, matrix @ rows, reduction)
        jacobian = dense(operator.jacobian_at(x))
        if not np.isfinite(jacobian).all():
            return None
        return Linearisation(operator, *_reduced(y_space, jacobian))


def _reduced(y_space: Gram, jacobian: Array) -> tuple[Array, Array]:
    """The `matrix` and the `reduction` of a `Linearisation`."""
    if y_space.is_diagonal:
        used = y_space.has_weight  # where J lacks rank, QR would fill up with the other entries
        roots = np.sqrt(y_space.diagonal[used])[:, None]
        basis, matrix = linalg.qr(roots * jacobian[used], mode="economic", check_finite=False)
        reduction = np.zeros((len(matrix), y_space.size))
        reduction[:, used] = (roots * basis).T
        return matrix, reduction
    # GY on the range of J is small, and as well conditioned as GY itself.
    basis, triangle = linalg.qr(jacobian, mode="economic", check_finite=False)
    weighted = y_space.apply(basis)
    values, vectors = linalg.eigh(basis.T @ weighted)
    seen = values > 1e-14 * values[-1]  # GY is singular if it leaves out some data
    roots, vectors = np.sqrt(values[seen])[:, None], vectors[:, seen]
    return roots * vectors.T @ triangle, vectors.T @ weighted.T / roots


def _solve(root: Array, b: Array, trans: str = "N") -> Array:
    if root.ndim == 1:
        return b / root[:, None]
    return linalg.solve_triangular(root, b, trans=trans, check_finite=False)
