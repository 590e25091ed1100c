"""Inner products of stacks of blocks, from two of shape (points, size, lanes) to (points, lanes).

Each product is computed on its own, so its rounding does not depend on what else is in the stack.
"""

from collections.abc import Callable

import numpy as np

from lwx.arrays import Array
from lwx.problems.gram import Gram
from lwx.simd.jit import compiled
from lwx.simd.lanes import load8, splat8, store

Inner = Callable[[Array, Array], Array]
SparseRows = tuple[np.ndarray, np.ndarray, Array]  # the starts, columns and values of CSR


def inner_product(gram: Gram, lanes: int) -> Inner:
    if rows := compiled_rows(gram, lanes):
        return _by_lanes(rows)

    def inner(a: Array, b: Array) -> Array:
        a, b = (np.ascontiguousarray(v.swapaxes(1, 2)).reshape(-1, gram.size) for v in (a, b))
        if gram.number:
            return gram.number * _row_products(a, b).reshape(-1, lanes)
        return _row_products(a, gram.apply_to_rows(b)).reshape(-1, lanes)

    return inner


def compiled_rows(gram: Gram, lanes: int) -> SparseRows | None:
    """G in the form that compiled products take, or None if they cannot serve these blocks."""
    if lanes % 8 or gram.is_function:
        return None
    matrix = gram.sparse
    return matrix.indptr.astype(np.uint32), matrix.indices.astype(np.uint32), matrix.data


def _by_lanes(rows: SparseRows) -> Inner:
    def inner(a: Array, b: Array) -> Array:
        products = np.empty((len(a), a.shape[2]))
        a, b = np.ascontiguousarray(a), np.ascontiguousarray(b)
        _sparse_products(*rows, a, b, products)
        return products

    return inner


@compiled
def _sparse_products(
    starts: np.ndarray, columns: np.ndarray, values: Array, a: Array, b: Array, out: Array
) -> None:
    points, size, lanes = a.shape
    groups = lanes // 8
    for point in range(points):
        for group in range(groups):
            first, total = point * size * groups + group, splat8(0.0)
            for i in range(size):
                row = splat8(0.0)
                for j in range(starts[i], starts[i + 1]):
                    row += values[j] * load8(b, first + groups * columns[j])
                total += row * load8(a, first + groups * i)
            store(out, point * groups + group, total)


@compiled
def _row_products(a: Array, b: Array) -> Array:
    """The dot product of each row of a with that of b. Unlike BLAS, this wakes no threads."""
    products, size = np.zeros(len(a)), a.shape[1]
    sums = np.empty(8)
    for row in range(len(a)):
        left, right, total = a[row], b[row], splat8(0.0)
        for i in range(size // 8):
            total += load8(left, i) * load8(right, i)
        store(sums, 0, total)
        products[row] = sums.sum()
        for i in range(size - size % 8, size):
            products[row] += left[i] * right[i]
    return products
