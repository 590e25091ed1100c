"""The gradient of `lwx.testbed.hammerstein`, 16 seeds at a time."""

from scipy import sparse

from lwx.arrays import Array
from lwx.methods.lane_steps import Kernel, LoopCall, take_fused_steps
from lwx.simd.blocks import block
from lwx.simd.jit import compiled, inlined
from lwx.simd.lanes import load16, splat16, store
from lwx.simd.tridiagonal import factorise

Constants = tuple[Array, Array, Array, Array]


def kernel(gram_x: sparse.csr_array) -> Kernel:
    h = 1 / (gram_x.shape[0] - 1)

    def constants(omega: float) -> Constants:
        scale = omega * h / 4 * h / 6  # the factors that _descend leaves out
        return block(gram_x.shape[0], 16), *factorise(gram_x, scale)

    return Kernel(16, _descend, _loop, constants)


@compiled
def _loop(call: LoopCall, constants: Constants) -> None:
    take_fused_steps(_descend, _advance, call, constants)


@inlined
def _descend(x: Array, data: Array, r: Array, total: Array, constants: Constants) -> None:
    work, above, below, weight = constants
    cells = len(x) - 1
    quarter = 0.25 / cells
    a, integral = load16(x, 0), splat16(0.0)
    store(r, 0, load16(data, 0))
    for i in range(1, cells + 1):
        b = load16(x, i)
        integral += (a + b) * (a * a + b * b)
        store(r, i, load16(data, i) - quarter * integral)
        a = b

    _sweep_down(x, r, work, above)
    z = splat16(0.0)
    for i in range(cells + 1):
        z = weight[i] * load16(work, i) - below[i] * z
        store(total, i, load16(total, i) + z)


@inlined
def _advance(steps: int, x: Array, data: Array, work: Array, constants: Constants) -> None:
    """Landweber steps of two sweeps instead of three: one moves x and makes its residual.

    `work` holds the gradient and the residual in turn, so three arrays pass through the cache.
    """
    _, above, below, weight = constants
    cells = len(x) - 1
    quarter = 0.25 / cells
    for i in range(cells + 1):
        store(work, i, splat16(0.0))
    for step in range(steps + 1):
        z = weight[0] * load16(work, 0)
        a, integral = load16(x, 0) + z, splat16(0.0)
        store(x, 0, a)
        store(work, 0, load16(data, 0))
        for i in range(1, cells + 1):
            z = weight[i] * load16(work, i) - below[i] * z
            b = load16(x, i) + z
            store(x, i, b)
            integral += (a + b) * (a * a + b * b)
            store(work, i, load16(data, i) - quarter * integral)
            a = b
        if step < steps:
            _sweep_down(x, work, work, above)


@inlined
def _sweep_down(x: Array, r: Array, work: Array, above: Array) -> None:
    """F'^T GY r and the first half of the solve with GX, into `work`, which may be r itself."""
    # The sum of 6/h M r over the nodes beyond a cell is 2 r_right + r_left from that cell,
    # and 3 (r_left + r_right) from each later one.
    cells = len(x) - 1
    b, right = load16(x, cells), load16(r, cells)
    later, carried = splat16(0.0), splat16(0.0)
    for i in range(cells - 1, -1, -1):
        a, left = load16(x, i), load16(r, i)
        both = left + right
        beyond = 3.0 * later + (both + right)
        later += both
        square = (a + b) * (a + b)
        e = carried + beyond * (square + 2.0 * (b * b))
        store(work, i + 1, e)
        carried = beyond * (square + 2.0 * (a * a)) - above[i] * e
        b, right = a, left
    store(work, 0, carried)
