"""The gradient of `lwx.testbed.diffusion`, 16 seeds at a time."""

from scipy import sparse

from lwx.arrays import Array
from lwx.methods.lane_steps import Kernel, LoopCall, take_fused_steps
from lwx.simd.blocks import block
from lwx.simd.jit import compiled, inlined
from lwx.simd.lanes import load16, splat16, store, where_positive
from lwx.simd.tridiagonal import factorise

Constants = tuple[Array, Array, float, Array, Array, Array]


def kernel(gram_x: sparse.csr_array, source: float) -> Kernel:
    nodes = gram_x.shape[0]
    h = 1 / (nodes - 1)
    unit = 2 * h * h * source  # turns _descend's increments into those of u

    def constants(omega: float) -> Constants:
        return block(nodes, 16), block(nodes, 16), unit, *factorise(gram_x, -omega * unit * h / 6)

    return Kernel(16, _descend, _loop, constants)


@compiled
def _loop(call: LoopCall, constants: Constants) -> None:
    take_fused_steps(_descend, _advance, call, constants)


@inlined
def _advance(steps: int, x: Array, data: Array, r: Array, constants: Constants) -> None:
    """Take plain steps. The compiler sees here that `total` is x, and makes a faster loop."""
    for _ in range(steps):
        _descend(x, data, r, x, constants)


@inlined
def _descend(a: Array, data: Array, r: Array, total: Array, constants: Constants) -> None:
    g, resistance, unit, above, below, weight = constants
    cells = len(a) - 1
    left = load16(a, 0)
    in_series, moment = where_positive(left, 0.0), splat16(0.0)
    for i in range(cells):
        right = load16(a, i + 1)
        cell = 1.0 / where_positive(right, left + right)
        store(resistance, i, cell)
        in_series += cell
        moment += i * cell
        left = right
    flux = moment / in_series

    # One sweep makes u, the residual and, in g, the running sum of 6/h M r.
    u, load, moment = splat16(0.0), splat16(0.0), splat16(0.0)
    left = load16(data, 0)
    here = left
    store(r, 0, left)
    for i in range(cells):
        cell = load16(resistance, i)
        u += cell * (flux - i)
        right = load16(data, i + 1) - (unit if i < cells - 1 else 0.0) * u
        store(r, i + 1, right)
        load += 4.0 * here + (left + right)  # node 0 adds a constant, which the flux absorbs
        store(g, i, load)
        moment += cell * load
        left, here = here, right
    adjoint_flux = moment / in_series

    carried = splat16(0.0)
    for i in range(cells - 1, -1, -1):
        cell = load16(resistance, i)
        share = cell * cell * (flux - i) * (adjoint_flux - load16(g, i))
        store(g, i + 1, carried + share)
        carried = share - above[i] * (carried + share)
    store(g, 0, carried)

    z = splat16(0.0)
    for i in range(cells + 1):
        z = weight[i] * load16(g, i) - below[i] * z
        store(total, i, load16(total, i) + z)
