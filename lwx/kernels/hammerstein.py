"""Landweber steps for `lwx.problems.hammerstein`, 16 seeds at a time."""

from collections.abc import Iterable

from scipy import sparse

from lwx.arrays import Array
from lwx.kernels.blocks import block, visit
from lwx.kernels.jit import compiled
from lwx.kernels.lanes import load16, splat16, store
from lwx.kernels.tridiagonal import descend, factorise
from lwx.problems.problem import Kernel, Visits


def kernel(gram_x: sparse.csr_array) -> Kernel:
    def walk(x0: Array, data: Array, omega: float, ks: Iterable[int]) -> Visits:
        h = 1 / (len(x0) - 1)
        factors = factorise(gram_x, omega * h / 4 * h / 6)  # the constants that _advance omits
        return visit(_advance, x0, data, ks, block(*x0.shape), *factors)

    return Kernel(16, walk)


@compiled
def _advance(
    steps: int, x: Array, data: Array, r: Array, g: Array, lower: Array, weight: Array
) -> None:
    cells = len(x) - 1
    quarter = 0.25 / cells
    for _ in range(steps):
        a, integral = load16(x, 0), splat16(0.0)
        store(r, 0, load16(data, 0))
        for i in range(1, cells + 1):
            b = load16(x, i)
            integral += (a + b) * (a * a + b * b)
            store(r, i, load16(data, i) - quarter * integral)
            a = b

        # The sum of 6/h M r over the nodes beyond a cell is 2 r_right + r_left from that cell,
        # and 3 (r_left + r_right) from each later one.
        b, right = a, load16(r, cells)
        later, carried = splat16(0.0), splat16(0.0)
        for i in range(cells - 1, -1, -1):
            a, left = load16(x, i), load16(r, i)
            both = left + right
            beyond = 3.0 * later + (both + right)
            later += both
            square = (a + b) * (a + b)
            store(g, i + 1, carried + beyond * (square + 2.0 * (b * b)))
            carried = beyond * (square + 2.0 * (a * a))
            b, right = a, left
        store(g, 0, carried)
        descend(x, g, lower, weight)
