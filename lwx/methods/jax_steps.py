"""Steps in a loop that JAX compiles, around a function that it differentiates."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from lwx.arrays import Array
from lwx.methods.stepping import Position, Update, Visits, empty_stacks, unbounded
from lwx.optional import library
from lwx.problems.gram import Gram
from lwx.problems.jax_model import JaxModel, float64
from lwx.problems.operator import Operator

if TYPE_CHECKING:
    import jax

# JAX traces these functions with arrays of its own, which act like NumPy's.
Carried = tuple[Array, Array, Array, Array]  # the next x and z, and the last x and its residual
Constants = tuple[tuple[Array, Array], tuple[Array, Array] | None]  # GX^-1 and GY, and the bounds

LANES = 8
DENSE_LIMIT = 1024  # the loop holds a Gram matrix that is not diagonal as a dense one


def fits_loop(gram: Gram) -> bool:
    return not gram.is_function and (gram.size <= DENSE_LIMIT or gram.is_diagonal)


class JaxLoop:
    """The compiled functions of one operator, which all its blocks share.

    Bounds are kept by clipping, so GX must be diagonal if there are any.
    """

    def __init__(self, operator: Operator, model: JaxModel) -> None:
        jax, x_space, y_space = library("jax"), operator.x_space, operator.y_space
        self._linearise = lambda x: model.linearise(x.reshape(x_space.shape))
        grams = _as_array(x_space, x_space.solve), _as_array(y_space, y_space.apply)
        bounds = tuple(limit[:, None] for limit in operator.box) if operator.bounds else None
        with float64():
            self._constants = jax.tree.map(jax.numpy.asarray, (grams, bounds))
        self._advance = jax.jit(self._traced_advance, static_argnames="update")

    def advance(
        self, position: Position, last: int, data: Array, omega: float, update: Update
    ) -> Carried:
        """Take the steps up to `last`."""
        with float64():
            return self._advance(position[:3], last, data, omega, self._constants, update)

    def _traced_advance(
        self,
        position: Position,
        last: int,
        data: Array,
        omega: float,
        constants: Constants,
        update: Update,
    ) -> Carried:
        jax = library("jax")
        first, x, z = position[:3]
        (solve_x, gram_y), bounds = constants
        project = (lambda bounds, v: jax.numpy.clip(v, *bounds)) if bounds else unbounded

        def descent(x: Array, data: Array) -> tuple[Array, Array]:
            y, pullback = self._linearise(x)
            r = data - y.ravel()
            g = pullback(_times(gram_y, r).reshape(y.shape))[0].ravel()
            inside = jax.numpy.isfinite(y).all()
            return r, jax.numpy.where(inside, omega * _times(solve_x, g), np.nan)

        def step(j: int, carried: Carried) -> Carried:
            x, z, *_ = carried
            r, move = jax.vmap(descent, in_axes=1, out_axes=1)(x, data)
            return *update(x, z, move, j, project, bounds), x, r

        return jax.lax.fori_loop(first, last + 1, step, (x, z, x, data))


class JaxSteps:
    def __init__(self, loop: JaxLoop, x0: Array, data: Array, omega: float, update: Update) -> None:
        self.loop, self.data, self.omega, self.update = loop, data, omega, update
        self.start = Position(0, x0, x0)

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        xs, rs = empty_stacks(len(steps), position.x, self.data)
        for i, last in enumerate(steps.tolist()):
            x, z, xs[i], rs[i] = self.loop.advance(
                position, last, self.data, self.omega, self.update
            )
            position = Position(last + 1, np.asarray(x), np.asarray(z))  # to pickle as float64
        return position, Visits(xs, rs)


def _as_array(gram: Gram, operation: Callable[[Array], Array]) -> Array:
    """The diagonal of `operation` if that is all there is, or else its dense matrix."""
    return operation(np.ones(gram.size) if gram.is_diagonal else np.eye(gram.size))


def _times(matrix: Array, v: "Array | jax.Array") -> "Array | jax.Array":
    return matrix * v if matrix.ndim == 1 else matrix @ v
