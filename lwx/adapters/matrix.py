"""Linear problems."""

from collections.abc import Mapping
from itertools import product
from math import prod
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from lwx.arrays import Array, finite_array, numbers
from lwx.errors import InputError
from lwx.problems.forms import Grid, Matrix, MatrixLike, OptionalFields
from lwx.problems.gram import is_pair_of_functions
from lwx.problems.grid_fit import axis_lengths
from lwx.problems.matrix_free import MatrixFree
from lwx.problems.model import Linear
from lwx.problems.problem import Problem
from lwx.problems.random_truth import example_of


def from_matrix(
    name: str, matrix: MatrixLike, *, x0: ArrayLike | None = None, **fields: Unpack[OptionalFields]
) -> Problem:
    """The linear problem F(x) = A x.

    Parameters
    ----------
    name
        The label of the problem.
    matrix
        A, of shape (m, n): dense, sparse, or any operator that SciPy's ``lsqr`` takes.
    x0
        The start: n values in any shape, flattened in C order for A. The default is zeros like the
        truth. Without a truth they are complex if A is, unless there are bounds.
    **fields
        Other fields of `Problem`, such as ``truth`` or ``gram_x``.

    Returns
    -------
    Problem
        Its data are m values in C order. They have the shape of ``data_grid``, ``exact_data`` or
        the weights ``gram_y``; if none of these tells it, `solve` takes them in any shape.

    Examples
    --------
    >>> import lwx
    >>> problem = lwx.from_matrix("pair", [[2, 0], [1, 1]], bounds=(0, None))
    >>> problem.forward(problem.x0 + 1)
    array([2., 2.])
    """
    checked = _checked(name, matrix)
    model = Linear(checked, _data_shape(checked.shape[0], fields))
    if x0 is None and (truth := example_of(fields.get("truth"))) is not None:
        x0 = np.zeros(np.shape(truth))
    elif x0 is None:
        is_complex = np.iscomplexobj(checked) and fields.get("bounds") is None
        shape = _shape_of(fields.get("grid"), checked.shape[1])
        x0 = np.zeros(shape, complex if is_complex else float)
    problem = Problem(name, model, model.vjp, x0)
    if problem.x0.size != checked.shape[1]:
        raise InputError(
            f"x has {problem.x0.size} values and the matrix has shape {checked.shape}; give x0 and "
            "truth one value for each column, or transpose the matrix"
        )
    return problem.replace(**fields)


def _checked(name: str, matrix: MatrixLike) -> Matrix:
    if hasattr(matrix, "matvec"):
        operator = MatrixFree(f"the operator of {name!r}", matrix)
        operator.rmatvec(np.zeros(operator.shape[0]))  # which refuses one without a transpose
        return operator
    if hasattr(matrix, "to_scipy_sparse"):  # an array of the package sparse
        matrix = matrix.to_scipy_sparse()
    if not isinstance(matrix, sparse.sparray | sparse.spmatrix):
        array = numbers("the matrix", matrix)
        _require_two_axes(array.shape)
        if _has_stray_gaps((~np.isfinite(array)).sum(axis=1), array.shape[1]):
            finite_array("the matrix", array)
        return array
    _require_two_axes(matrix.shape)
    rows = sparse.csr_array(matrix, dtype=complex if np.iscomplexobj(matrix) else float, copy=True)
    gaps = np.diff(np.flatnonzero(~np.isfinite(rows.data)).searchsorted(rows.indptr))
    if _has_stray_gaps(gaps, rows.shape[1]):
        finite_array("the list of the matrix's stored entries", rows.data)
    if max(rows.nnz, *rows.shape) < 2**31:  # short indices make a product faster
        rows.indices, rows.indptr = rows.indices.astype("i4"), rows.indptr.astype("i4")
    return rows


def _require_two_axes(shape: tuple[int, ...]) -> None:
    if len(shape) != 2:
        raise InputError(f"the matrix has shape {shape}; give one with two axes")


def _has_stray_gaps(gaps: Array, columns: int) -> bool:
    """Whether entries that are not finite are a mistake, given how many each row has.

    A point at which the model is undefined spoils most of its row, and the data may leave it out.
    """
    return bool(gaps.all() or (2 * gaps[gaps > 0] <= columns).any())


def _data_shape(size: int, fields: OptionalFields) -> tuple[int, ...]:
    arrays: list[Any] = [fields.get("exact_data"), fields.get("gram_y")]
    shapes = [np.shape(a) for a in arrays if not (callable(a) or is_pair_of_functions(a))]
    fitting = [shape for shape in shapes if prod(shape) == size > 1]
    if fields.get("data_grid") is None and fitting:
        return fitting[0]
    return _shape_of(fields.get("data_grid"), size)


def _shape_of(grid: Grid | None, size: int) -> tuple[int, ...]:
    """The shape of a grid with this many entries, or else a flat one."""
    axes = grid.values() if isinstance(grid, Mapping) else []
    shapes = product(*map(axis_lengths, axes))
    return next((shape for shape in shapes if shape and prod(shape) == size), (size,))
