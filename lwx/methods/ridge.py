"""Compiled ridge regression, min |A e - b|^2 + shift^2 |e|^2, on some columns A of a matrix.

The normal equations are quick, and cheap to update when a few columns change. At the small shifts
that long steps bring they are singular, and QR takes over.
"""

import numpy as np

from lwx.arrays import Array
from lwx.simd.jit import inlined, step
from lwx.simd.lanes import load8, splat8, store


@step
def update_gram(gram: Array, columns: Array, was_chosen: np.ndarray, chosen: np.ndarray) -> None:
    """Bring A A^T up to date, and with it the mask `was_chosen` of the columns that it holds."""
    signs, changed, count = np.zeros(len(columns)), np.empty(len(columns), np.int64), 0
    for i in chosen:
        signs[i] = 1
    for i in range(len(columns)):
        signs[i], was_chosen[i] = signs[i] - was_chosen[i], signs[i] > 0
        changed[count] = i
        count += signs[i] != 0
    plain, signed = np.empty((count, len(gram))), np.empty((count, len(gram)))
    for i in range(count):
        column, sign = columns[changed[i]], signs[changed[i]]
        for j in range(len(gram)):
            plain[i, j], signed[i, j] = column[j], sign * column[j]
    change = np.dot(signed.T, plain)
    for j in range(len(gram)):
        add_multiple(gram[j], 1.0, change[j])


@step
def by_cholesky(gram: Array, columns: Array, chosen: np.ndarray, b: Array, shift: float) -> Array:
    """The minimiser e = A^T (A A^T + shift^2 I)^-1 b, where `gram` is A A^T."""
    height, triangle = len(b), gram.copy()
    for j in range(height):
        row = triangle[j, j:]
        row[0] += shift * shift
        for i in range(j):
            add_multiple(row, -triangle[i, j], triangle[i, j:])
        factor = 1 / np.sqrt(row[0])
        for i in range(len(row)):
            row[i] *= factor
    solved, e = _solve(triangle, _solve_transposed(triangle, b)), np.empty(len(chosen))
    for i in range(len(chosen)):
        e[i] = np.dot(columns[chosen[i]][:height], solved)
    return e


@step
def by_qr(columns: Array, chosen: np.ndarray, b: Array, shift: float) -> Array:
    """The minimiser e, where column i of A is ``columns[chosen[i], : len(b)]``.

    It factorises A or its transpose, whichever has fewer columns, below shift times the identity.
    """
    height, width = len(b), len(chosen)
    if width <= height:
        panels = np.zeros((width // 8 + 1, height, 8))
        for j in range(width + 1):  # b is reflected too, as a last column
            column = columns[chosen[j]] if j < width else b
            for i in range(height):
                panels[j // 8, i, j % 8] = column[i]
        triangle, _ = _factorise(panels, width, shift)
        return _solve(triangle, triangle[:, width].copy())

    # e is part of the shortest solution of (shift I, A) z = b, which is Q R^-T b.
    panels = np.zeros(((height + 7) // 8, width, 8))
    for i in range(width):
        column = columns[chosen[i]]
        for j in range(height):
            panels[j // 8, i, j % 8] = column[j]
    triangle, reflectors = _factorise(panels, height, shift)
    solved, e = _solve_transposed(triangle, b), np.zeros(width)
    for j in range(height - 1, -1, -1):
        product, pivot = np.dot(reflectors[j], e), triangle[j, j]
        add_multiple(e, (solved[j] - product / (shift + pivot)) / pivot, reflectors[j])
    return e


@step
def _factorise(panels: Array, count: int, shift: float) -> tuple[Array, Array]:
    """The first `count` rows of R, and the lower parts of their reflectors.

    Column j of the matrix below the identity is ``panels[j // 8, :, j % 8]``. It is overwritten.
    """
    groups, height, _ = panels.shape
    triangle, reflectors = np.empty((count, 8 * groups)), np.empty((count, height))
    for j in range(count):
        for i in range(height):
            reflectors[j, i] = panels[j // 8, i, j % 8]
        pivot = shift
        for group in range(j // 8, groups):
            first, products = group * height, splat8(0.0)
            for i in range(height):
                products += reflectors[j, i] * load8(panels, first + i)
            if group == j // 8:  # which holds the product of column j with itself
                store(triangle, j * groups + group, products)
                pivot = np.sqrt(shift * shift + triangle[j, j])
            store(triangle, j * groups + group, (1 / pivot) * products)
            shares = (-1 / (pivot * (shift + pivot))) * products
            for i in range(height):
                store(panels, first + i, load8(panels, first + i) + reflectors[j, i] * shares)
        triangle[j, j] = pivot
    return triangle, reflectors


@step
def _solve(triangle: Array, b: Array) -> Array:
    """R^-1 b, in the place of b."""
    for j in range(len(b) - 1, -1, -1):
        for i in range(j + 1, len(b)):
            b[j] -= triangle[j, i] * b[i]
        b[j] /= triangle[j, j]
    return b


@step
def _solve_transposed(triangle: Array, b: Array) -> Array:
    solved = b.copy()
    for j in range(len(b)):
        solved[j] /= triangle[j, j]
        add_multiple(solved[j + 1 :], -solved[j], triangle[j, j + 1 :])
    return solved


@inlined
def add_multiple(total: Array, factor: float, vector: Array) -> None:
    """Add to `total` a multiple of as many leading entries of `vector`."""
    for i in range(len(total)):
        total[i] += factor * vector[i]
