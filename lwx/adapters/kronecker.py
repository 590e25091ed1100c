"""Linear problems that act on the two axes of x separately."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lwx.arrays import Array, finite_array
from lwx.errors import InputError
from lwx.problems.forms import OptionalFields
from lwx.problems.kronecker import Kronecker
from lwx.problems.model import Linear
from lwx.problems.problem import Problem


def from_kronecker(
    name: str,
    factors: Sequence[ArrayLike],
    *,
    x0: ArrayLike | None = None,
    **fields: Unpack[OptionalFields],
) -> Problem:
    """The linear problem F(x) = first @ x @ second.T, as in two-dimensional NMR.

    The Kronecker product of the two matrices is never formed, and its SVD comes from theirs.

    Parameters
    ----------
    name
        The label of the problem.
    factors
        The matrices ``[first, second]``, of shapes (m, n) and (p, q). Sparse ones are made dense.
    x0
        The start, of shape (n, q). The default is zeros, which are complex if a factor is, unless
        there are bounds.
    **fields
        Other fields of `Problem`, such as ``bounds`` or ``grid``.

    Returns
    -------
    Problem
        Its data have the shape (m, p).

    Examples
    --------
    >>> import lwx
    >>> problem = lwx.from_kronecker("sums", [[[1, 1]], [[1, 0], [1, 1]]], bounds=(0, None))
    >>> problem.forward(problem.x0 + 1)
    array([[2., 4.]])
    """
    first, second = _checked(factors)
    model = Linear(Kronecker(first, second), (len(first), len(second)))
    shape = first.shape[1], second.shape[1]
    if x0 is None:
        x0 = np.zeros(shape, model.matrix.dtype if fields.get("bounds") is None else float)
    problem = Problem(name, model, model.vjp, x0)
    if problem.x0.shape != shape:
        raise InputError(
            f"x0 has shape {problem.x0.shape}, and the factors have shapes {first.shape} and "
            f"{second.shape}; give x0 the shape {shape}, from their columns"
        )
    return problem.replace(**fields)


def _checked(factors: Sequence[ArrayLike]) -> list[Array]:
    is_list = isinstance(factors, Sequence | np.ndarray) and np.iterable(factors)
    if not is_list or len(factors) != 2:
        given = f"has {len(factors)} items" if is_list else f"is a {type(factors).__name__}"
        raise InputError(f"factors {given}; give two matrices, as [first, second]")
    checked = []
    for what, factor in zip(["the first factor", "the second factor"], factors, strict=True):
        is_sparse = isinstance(factor, sparse.sparray | sparse.spmatrix)
        matrix = finite_array(what, sparse.csr_array(factor).toarray() if is_sparse else factor)
        if matrix.ndim != 2:
            raise InputError(f"{what} has shape {matrix.shape}; give a matrix, with two axes")
        checked.append(matrix)
    return checked
