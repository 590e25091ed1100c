"""The inner products that are recorded of iterates, on stacks of shape (points, size, lanes).

For blocks of 8 or more lanes, one compiled pass computes them all, and rounds as `inner.py` does.
"""

from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.problems.gram import Gram
from lwx.simd.jit import compiled
from lwx.simd.lanes import load8, splat8, store
from lwx.tracing.inner import SparseRows, compiled_rows, inner_product


class Singles(NamedTuple):
    squared_norm: Array
    squared_distance: Array  # from x0
    squared_error: Array


class Pairs(NamedTuple):
    squared_gap: Array  # which is the partner minus x_k
    product: Array  # of the gap with x_k


class IterateProducts:
    """`x0` and `truth` are blocks. Each result is of shape (points, lanes)."""

    def __init__(self, gram: Gram, x0: Array, truth: Array | None) -> None:
        lanes = x0.shape[1]
        self._x0, self._truth = x0, truth
        self._inner, self._rows = inner_product(gram, lanes), compiled_rows(gram, lanes)

    def singles(self, x: Array) -> Singles:
        x0, truth = self._x0, self._truth
        if self._rows:
            squares = np.empty((3, len(x), x.shape[2]))
            stand_in = x0 if truth is None else truth
            _singles(self._rows, np.ascontiguousarray(x), x0, stand_in, squares)
            size, distance, error = squares
        else:
            size, distance = self._squared(x), self._squared(x - x0)
            error = size if truth is None else self._squared(x - truth)
        return Singles(size, distance, size * np.nan if truth is None else error)

    def pairs(self, half: Array, double: Array) -> Pairs:
        if self._rows:
            products = np.empty((2, len(half), half.shape[2]))
            _pairs(self._rows, np.ascontiguousarray(half), np.ascontiguousarray(double), products)
            return Pairs(*products)
        gap = double - half
        return Pairs(self._squared(gap), self._inner(half, gap))

    def _squared(self, v: Array) -> Array:
        return self._inner(v, v)


@compiled
def _singles(gram: SparseRows, x: Array, x0: Array, truth: Array, out: Array) -> None:
    starts, columns, values = gram
    points, size, lanes = x.shape
    groups = lanes // 8
    for point in range(points):
        first = point * size * groups
        for group in range(groups):
            norm = distance = error = splat8(0.0)
            for i in range(size):
                norm_row = distance_row = error_row = splat8(0.0)
                for j in range(starts[i], starts[i + 1]):
                    at = group + groups * columns[j]
                    entry = load8(x, first + at)
                    norm_row += values[j] * entry
                    distance_row += values[j] * (entry - load8(x0, at))
                    error_row += values[j] * (entry - load8(truth, at))
                at = group + groups * i
                entry = load8(x, first + at)
                norm += norm_row * entry
                distance += distance_row * (entry - load8(x0, at))
                error += error_row * (entry - load8(truth, at))
            store(out, point * groups + group, norm)
            store(out, (points + point) * groups + group, distance)
            store(out, (2 * points + point) * groups + group, error)


@compiled
def _pairs(gram: SparseRows, half: Array, double: Array, out: Array) -> None:
    starts, columns, values = gram
    points, size, lanes = half.shape
    groups = lanes // 8
    for point in range(points):
        for group in range(groups):
            first = point * size * groups + group
            squared = product = splat8(0.0)
            for i in range(size):
                row = splat8(0.0)
                for j in range(starts[i], starts[i + 1]):
                    at = first + groups * columns[j]
                    row += values[j] * (load8(double, at) - load8(half, at))
                entry = load8(half, first + groups * i)
                squared += row * (load8(double, first + groups * i) - entry)
                product += row * entry
            store(out, point * groups + group, squared)
            store(out, (points + point) * groups + group, product)
