"""Choose what computes the gradient: a kernel, JAX, a matrix, or the problem's own functions."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.methods import jax_steps
from lwx.methods.lane_steps import LaneSteps, kernel_descent
from lwx.methods.numpy_steps import NumpySteps
from lwx.methods.stepping import Stepper, Update
from lwx.problems.jax_model import JaxModel
from lwx.problems.model import Batched, Compiled, Linear
from lwx.problems.operator import Descent, Operator
from lwx.problems.projection import Projection


class BackEnd(NamedTuple):
    lanes: int  # the seeds in a block
    # Called as stepper(x0, data, omega, update), where x0 and data are blocks.
    stepper: Callable[[Array, Array, float, Update], Stepper]
    thread_safe: bool  # true if it never calls the user's Python code
    fewest_lanes: int = 1  # in a block for one measurement


def back_end(operator: Operator) -> BackEnd:
    model, x_space, y_space = operator.model, operator.x_space, operator.y_space
    can_clip = operator.bounds is None or x_space.is_diagonal  # compiled loops can only clip
    if isinstance(model, Compiled) and model.has_norms(x_space, y_space):
        kernel = model.kernel()
        if can_clip:
            box = operator.box if operator.bounds else None
            return BackEnd(kernel.lanes, partial(LaneSteps, kernel, box), True, kernel.lanes)
        descent = partial(kernel_descent, kernel)
        return BackEnd(kernel.lanes, partial(_numpy_steps, operator, descent), True, kernel.lanes)
    fits_loop = can_clip and jax_steps.fits_loop(x_space) and jax_steps.fits_loop(y_space)
    if isinstance(model, JaxModel) and fits_loop and model.can_batch(operator.x0):
        loop = jax_steps.JaxLoop(operator, model)
        return BackEnd(jax_steps.LANES, partial(jax_steps.JaxSteps, loop), True)
    is_matrix = isinstance(model, Linear) and not hasattr(model.matrix, "matvec")
    has_own_norms = x_space.is_function or y_space.is_function
    thread_safe = (is_matrix or isinstance(model, Batched)) and not has_own_norms
    if isinstance(model, Batched):
        lanes = model.lanes
    elif is_matrix or (operator.batched and operator.vjp and not model):
        lanes = _lanes_for(x_space.size + y_space.size)
    else:
        lanes = 1
    stepper = partial(_numpy_steps, operator, operator.descent)
    return BackEnd(lanes, stepper, thread_safe)


def _lanes_for(size: int) -> int:
    """Enough seeds to make up for Python's overhead, and few enough for the memory."""
    if size <= 4096:
        return 32
    return 8 if size <= 100_000 else 1


def _numpy_steps(
    operator: Operator,
    descent: Callable[[Array, float], Descent],
    x0: Array,
    data: Array,
    omega: float,
    update: Update,
) -> NumpySteps:
    if x0.shape[1] == 1:
        x0, data = x0[:, 0], data[:, 0]
    elif not isinstance(operator.model, Linear | Compiled):  # each sample in one piece of memory
        x0, data = np.asfortranarray(x0), np.asfortranarray(data)
    projection = Projection(operator.box, operator.x_space) if operator.bounds else None
    return NumpySteps(x0, data, descent(data, omega), update, projection)
