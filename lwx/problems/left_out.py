"""Entries of the data that have no weight. F need not be finite there, as sin(q) / q at 0."""

import dataclasses
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lwx.arrays import Array, as_floats, first_entry
from lwx.errors import InputError
from lwx.problems.forms import Function, Matrix
from lwx.problems.model import Linear
from lwx.problems.operator import Operator
from lwx.problems.problem import MAX_DIFFERENCES, Problem


def require_defined(problem: Problem, used: Array) -> None:
    """Refuse a problem whose F(x0) is not finite at an entry that counts."""
    operator = problem.operator
    if (wrong := used.reshape(operator.y_shape) & ~operator.is_defined).any():
        raise InputError(
            f"forward(x0) of {problem.name!r} is {first_entry(operator.value_at_start, wrong)}; "
            "every value must be finite, unless that entry of the data is masked or has no weight"
        )


def restricted(problem: Problem, used: Array) -> Problem:
    """The real `problem` as if its data had only the entries at which `used` is true."""
    if used.all():
        return problem
    return blanked(problem.replace(gram_y=problem.y_space.restricted(used)))


def blanked(problem: Problem) -> Problem:
    """The real `problem`, with 0 wherever F or F' is not finite at an entry without weight."""
    operator, counts = problem.operator, problem.y_space.has_weight
    model = operator.model
    if counts.all() or (model and operator.is_defined.all()):  # a model keeps its speed
        return problem
    if isinstance(model, Linear):
        model = Linear(_blanked_rows(model.matrix, counts), model.y_shape)
        return dataclasses.replace(problem, forward=model, vjp=model.vjp)
    problem = dataclasses.replace(
        problem,
        forward=_Blanked(problem.forward, counts),
        jacobian=partial(_jacobian, operator, counts) if problem.jacobian else None,
    )
    if operator.is_defined.all() or not problem.vjp:
        return problem
    with np.errstate(all="ignore"):
        if np.isfinite(problem.operator.transpose(problem.x0.ravel(), 1.0 * counts)).all():
            return problem
    # The vjp multiplies the NaN by its weight 0, and that spoils all its sums.
    if not problem.jacobian and problem.x0.size > MAX_DIFFERENCES:
        raise InputError(
            f"{operator.derivative_name} of {problem.name!r} is not finite, though w is 0 wherever "
            "forward is not; leave those entries out of its sums, as np.nan_to_num does"
        )
    return dataclasses.replace(problem, vjp=None)


def unblanked(given: Problem, fit: Array) -> Array:
    """A flat fit of the real form of `given`, with NaN again where F is undefined."""
    is_defined = given.operator.is_defined.ravel()
    return np.where(is_defined, fit.reshape(-1, is_defined.size), np.nan).ravel()


@dataclass(frozen=True, eq=False)
class _Blanked:
    """A function of one sample or a batch. A result of the wrong size is left to its caller."""

    function: Function
    counts: np.ndarray

    def __call__(self, x: Array) -> ArrayLike:
        y = as_floats(self.function(x))
        if y.size % self.counts.size or np.isfinite(y).all():
            return y
        rows = y.reshape(-1, self.counts.size)
        return np.where(self.counts | np.isfinite(rows), rows, 0).reshape(y.shape)


def _jacobian(operator: Operator, counts: np.ndarray, x: Array) -> Matrix:
    return _blanked_rows(operator.own_jacobian(x.reshape(operator.x0.shape)), counts)


def _blanked_rows(matrix: Matrix, counts: np.ndarray) -> Matrix:
    if isinstance(matrix, LinearOperator):
        product = _Blanked(matrix.matvec, counts)
        return LinearOperator(matrix.shape, product, matrix.rmatvec, dtype=float)
    with np.errstate(invalid="ignore"):
        is_kept = counts | np.isfinite(matrix @ np.zeros(matrix.shape[1]))
    if isinstance(matrix, np.ndarray):
        return np.where(is_kept[:, None], matrix, 0)
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.data[~is_kept.repeat(np.diff(matrix.indptr))] = 0
    return matrix
