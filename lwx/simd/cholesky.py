"""Sparse Cholesky factors L L^T: of one matrix for all lanes, or of a matrix in each lane.

L is stored by columns in the order of elimination, each starting with the reciprocal of its
diagonal entry. Rows keep their numbers in the matrix, so no vector is ever permuted.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import depth_first_order
from scipy.sparse.linalg import splu

from lwx.arrays import Array
from lwx.simd.jit import inlined
from lwx.simd.lanes import Load, Vector, load8, load24, splat8, sqrt, store

PANEL = 8  # columns that update the rest of L together


class Factor(NamedTuple):
    starts: np.ndarray  # of the columns in `rows` and `values`
    rows: np.ndarray
    values: Array  # (entries,), or for a matrix in each lane (entries + 1, 8) with a spare row


def factor_of(matrix: sparse.csr_array) -> Factor:
    """The factor of one positive definite matrix, in minimum degree order."""
    lu = splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
    lower = sparse.csc_array(lu.L @ sparse.diags_array(np.sqrt(lu.U.diagonal())))
    lower.sort_indices()
    # Eliminate each subtree in one go: its columns share their rows, and so the cache.
    children = np.arange(matrix.shape[0] - 1)
    parents = lower.indices[lower.indptr[children] + 1]
    tree = sparse.csr_array((np.ones(children.size), (parents, children)), matrix.shape)
    order = depth_first_order(tree, children.size, return_predecessors=False)[::-1]
    lower = lower[order][:, order].sorted_indices()
    lower.data[lower.indptr[:-1]] **= -1
    rows = np.argsort(lu.perm_c)[order][lower.indices]
    return Factor(lower.indptr.astype(np.uint32), rows.astype(np.uint32), lower.data)


class Pattern:
    """The symbolic factorisation that all matrices with the non-zeros of `matrix` share.

    Attributes
    ----------
    panels
        The first column of each run of columns that have the same rows below the run.
    targets
        For each panel in turn, the entries that the products of those rows update, in 2 x 2 tiles.
    """

    def __init__(self, matrix: sparse.csr_array) -> None:
        graph = (matrix != 0).astype(float)
        # In the factor of an M-matrix nothing cancels, so every possible entry shows.
        self.starts, self.rows, _ = factor_of(sparse.diags_array(graph.sum(axis=1) + 1e-3) - graph)
        starts, size = self.starts.astype(int), matrix.shape[0]
        counts, pivots = np.diff(starts), self.rows[starts[:-1]]
        self._rank = np.argsort(pivots)
        self._keys = np.repeat(np.arange(size), counts) * size + self._rank[self.rows]
        nested = (self.rows[starts[:-2] + 1] == pivots[1:]) & (counts[:-1] == counts[1:] + 1)
        runs = pairwise([0, *np.flatnonzero(~nested) + 1, size])
        self.panels = np.array([*(k for run in runs for k in range(*run, PANEL)), size])
        below = (self.rows[starts[end - 1] + 1 : starts[end]] for end in self.panels[1:])
        self.targets = np.concatenate([self._tiles(rows) for rows in below])

    def entry(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """Where the entries (i, j) of the matrix go among the values of its factor."""
        i, j = self._rank[i], self._rank[j]
        keys = np.minimum(i, j) * self._rank.size + np.maximum(i, j)
        return np.searchsorted(self._keys, keys).astype(np.uint32)

    def _tiles(self, rows: np.ndarray) -> np.ndarray:
        across, down = 2 * np.array(np.triu_indices((rows.size + 1) // 2))[..., None]
        i, j = down + np.array([0, 1, 0, 1]), across + np.array([0, 0, 1, 1])
        wanted = (j <= i) & (i < rows.size)
        tiles = np.full(i.shape, self.rows.size, np.uint32)  # what sticks out goes to a spare entry
        tiles[wanted] = self.entry(rows[i[wanted]], rows[j[wanted]])
        return tiles


@inlined
def factorise(factor: Factor, panels: np.ndarray, targets: np.ndarray) -> None:
    """Overwrite the matrix of each lane, placed by `Pattern.entry`, with its factor."""
    starts, _, values = factor
    tile = 0
    for panel in range(len(panels) - 1):
        first, end = np.uint32(panels[panel]), np.uint32(panels[panel + 1])
        # The columns of a panel end in the same rows, so entries are counted from their ends.
        for column in range(first, end):
            stop = np.int64(starts[column + 1])
            count = stop - starts[column]
            scale = splat8(1.0)
            for i in range(-count, 0):
                entry = load8(values, stop + i)
                for k in range(first, column):
                    entry -= load8(values, starts[k + 1] + i) * load8(values, starts[k + 1] - count)
                if i == -count:
                    scale = 1.0 / sqrt(entry)
                    store(values, stop + i, scale)
                else:
                    store(values, stop + i, scale * entry)

        below = np.int64(starts[end]) - starts[end - 1] - 1
        for j in range(-below, 0, 2):
            for i in range(j, 0, 2):
                a, b = load8(values, targets[tile, 0]), load8(values, targets[tile, 1])
                c, d = load8(values, targets[tile, 2]), load8(values, targets[tile, 3])
                for k in range(first, end):
                    stop = np.int64(starts[k + 1])
                    upper, lower = load8(values, stop + i), load8(values, stop + i + 1)
                    left, right = load8(values, stop + j), load8(values, stop + j + 1)
                    a, b = a - upper * left, b - lower * left
                    c, d = c - upper * right, d - lower * right
                store(values, targets[tile, 0], a)
                store(values, targets[tile, 1], b)
                store(values, targets[tile, 2], c)
                store(values, targets[tile, 3], d)
                tile += 1


@inlined
def _number(values: Array, i: int) -> float:
    return values[i]


def _solver(
    value: Callable[[Array, int], Vector | float], load: Load
) -> Callable[[Factor, Array], None]:
    """Make a solver that reads the factor's entries with `value`, and rows of x with `load`."""

    @inlined
    def solve(factor: Factor, x: Array) -> None:
        """Overwrite x with (L L^T)^-1 x."""
        starts, rows, values = factor
        for column in range(len(starts) - 1):
            top = starts[column]
            z = value(values, top) * load(x, rows[top])
            store(x, rows[top], z)
            for i in range(top + np.uint32(1), starts[column + 1]):
                store(x, rows[i], load(x, rows[i]) - value(values, i) * z)
        for column in range(len(starts) - 2, -1, -1):
            top = starts[column]
            z = load(x, rows[top])
            for i in range(top + np.uint32(1), starts[column + 1]):
                z -= value(values, i) * load(x, rows[i])
            store(x, rows[top], value(values, top) * z)

    return solve


solve_one = _solver(_number, load8)  # one matrix, one field
solve_three = _solver(_number, load24)  # one matrix, three fields
solve_three_by_lane = _solver(load8, load24)  # a matrix in each lane, three fields
