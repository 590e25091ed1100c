"""Steps in a compiled loop, around the kernel of a built-in problem."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.methods import updates
from lwx.methods.stepping import Position, Update, Visits, empty_stacks
from lwx.problems.bounds import Box
from lwx.problems.operator import Descent
from lwx.simd.blocks import aligned, block, copy
from lwx.simd.jit import inlined
from lwx.simd.lanes import Vector, at_least, at_most, load8, splat8, store

Constants = tuple[object, ...]  # each kernel has its own
Compiled = Callable[..., None]  # `Kernel` has the arguments


class Layout(NamedTuple):
    """How a kernel holds vectors. Both functions act on the last two axes, (size, lanes)."""

    to_kernel: Callable[[Array], Array] = np.asarray
    from_kernel: Callable[[Array], Array] = np.asarray


class Kernel(NamedTuple):
    """A problem's gradient, compiled for `lanes` seeds side by side.

    Attributes
    ----------
    descend
        ``descend(x, data, r, total, constants)`` writes the residual of x to r, and adds the move
        omega g(x) to `total`, which may be x itself.
    loop
        ``loop(call, constants)`` is `take_steps` or `take_fused_steps`, compiled with `descend`.
    constants
        Makes the tables and the work arrays of one walk, from omega.
    """

    lanes: int
    descend: Compiled
    loop: Compiled
    constants: Callable[[float], Constants]
    x_layout: Layout = Layout()
    y_layout: Layout = Layout()


class LoopCall(NamedTuple):
    """The arguments of a compiled loop.

    It starts at step `done`, and writes x and its residual at each of `steps` to `xs` and `rs`.
    """

    done: int
    steps: np.ndarray
    xs: Array
    rs: Array
    x: Array
    z: Array
    data: Array
    r: Array  # work space, as is `move`
    move: Array
    momentum: bool
    lower: Array  # of each row, or empty without bounds
    upper: Array


class LaneSteps:
    """Bounds are kept by clipping, so GX must be diagonal if there are any."""

    def __init__(
        self, kernel: Kernel, box: Box | None, x0: Array, data: Array, omega: float, update: Update
    ) -> None:
        self.kernel, self.constants = kernel, kernel.constants(omega)
        self.momentum = update is updates.momentum  # the loop holds both updates
        x0, self.data = kernel.x_layout.to_kernel(x0), aligned(kernel.y_layout.to_kernel(data))
        self.start = Position(0, x0, x0)
        self.r, self.move = block(*self.data.shape), block(*x0.shape)
        self.lower, self.upper = (limit.copy() for limit in box or Box.of(None, 0))

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        kernel, x = self.kernel, aligned(position.x)
        z = aligned(position.z) if self.momentum else x
        xs, rs = empty_stacks(len(steps), x, self.data)
        steps = np.array(steps, np.int64)
        fixed = self.data, self.r, self.move, self.momentum, self.lower, self.upper
        kernel.loop(LoopCall(position.step, steps, xs, rs, x, z, *fixed), self.constants)
        visits = Visits(kernel.x_layout.from_kernel(xs), kernel.y_layout.from_kernel(rs))
        return Position(int(steps[-1]) + 1, x, z), visits


def kernel_descent(kernel: Kernel, data: Array, omega: float) -> Descent:
    """A kernel's descent for a Python loop, which can project in any norm."""
    constants, data = kernel.constants(omega), aligned(kernel.y_layout.to_kernel(data))

    def descent(x: Array) -> tuple[Array, Array]:
        x = np.ascontiguousarray(kernel.x_layout.to_kernel(x))
        r, move = np.empty_like(data), np.zeros_like(x)
        kernel.descend(x, data, r, move, constants)
        return kernel.y_layout.from_kernel(r), kernel.x_layout.from_kernel(move)

    return descent


_plain, _momentum = inlined(updates.plain), inlined(updates.momentum)


@inlined
def take_steps(descend: Compiled, call: LoopCall, constants: Constants) -> None:
    """Take the steps that `call` asks for, with a kernel's `descend`."""
    done, steps, xs, rs, x, z, data, r, move, momentum, lower, upper = call
    is_plain = not momentum and not lower.size  # then the kernel adds its move to x itself
    total = x if is_plain else move
    for i in range(len(steps)):
        for j in range(done, steps[i] + 1):
            if j == steps[i]:
                copy(x, xs[i])
            descend(x, data, r, total, constants)
            if not is_plain:
                _update(x, z, move, j, momentum, lower, upper)
        copy(r, rs[i])
        done = steps[i] + 1


@inlined
def take_fused_steps(
    descend: Compiled, advance: Compiled, call: LoopCall, constants: Constants
) -> None:
    """`take_steps`, for a kernel that is measurably faster at many plain Landweber steps in a row.

    ``advance(steps, x, data, r, constants)`` takes them on x in place, with r as work space.
    """
    if call.momentum or call.lower.size:
        take_steps(descend, call, constants)
        return
    # x moves in this one place alone, so its rounding does not depend on which steps are visited.
    done, steps, x, data = call.done, call.steps, call.x, call.data
    for i in range(len(steps) + 1):
        step = steps[i] if i < len(steps) else steps[-1] + 1
        if step > done:
            advance(step - done, x, data, call.r, constants)
        if i < len(steps):
            copy(x, call.xs[i])
            descend(x, data, call.rs[i], call.move, constants)
        done = step


@inlined
def _update(
    x: Array, z: Array, move: Array, j: int, momentum: bool, lower: Array, upper: Array
) -> None:
    """Update x and z, 8 lanes at a time, and clear `move`."""
    groups = x.shape[1] // 8
    for row in range(len(x)):
        bounds = (lower[row], upper[row]) if lower.size else (-np.inf, np.inf)
        for i in range(groups * row, groups * (row + 1)):
            if momentum:
                new, plain = _momentum(load8(x, i), load8(z, i), load8(move, i), j, _clip, bounds)
                store(z, i, plain)
            else:
                new, _ = _plain(load8(x, i), load8(z, i), load8(move, i), j, _clip, bounds)
            store(x, i, new)
            store(move, i, splat8(0.0))


@inlined
def _clip(bounds: tuple[float, float], v: Vector) -> Vector:
    return at_most(at_least(v, bounds[0]), bounds[1])
