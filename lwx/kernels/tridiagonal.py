"""The last part of a step in H1 on a line: x += omega GX^-1 g, with GX tridiagonal."""

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpttrf

from lwx.arrays import Array
from lwx.kernels.jit import inlined
from lwx.kernels.lanes import load16, splat16, store


def factorise(gram: sparse.csr_array, scale: float) -> tuple[Array, Array]:
    """From G = L D L^T: the subdiagonal of L, padded with a zero, and `scale` / D."""
    pivots, lower, _ = dpttrf(gram.diagonal(), gram.diagonal(1))
    return np.append(lower, 0.0), scale / pivots


@inlined
def descend(x: Array, g: Array, lower: Array, weight: Array) -> None:
    """x += scale * G^-1 g, overwriting g."""
    z = load16(g, 0)
    for i in range(1, lower.size):
        z = load16(g, i) - lower[i - 1] * z
        store(g, i, z)
    z = splat16(0.0)
    for i in range(lower.size - 1, -1, -1):
        z = weight[i] * load16(g, i) - lower[i] * z
        store(x, i, load16(x, i) + z)
