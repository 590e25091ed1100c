"""Call a problem's functions on flat vectors, or on blocks with a sample in each column.

This is the innermost loop of a user's problem, so each function is a closure that looks nothing up.
A result may be the user's own buffer, and is good until the next call.
"""

from collections.abc import Callable
from contextlib import suppress
from math import isfinite, prod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lwx.arrays import Array, as_floats, as_numpy
from lwx.errors import InputError
from lwx.problems.forms import Function, VjpFunction
from lwx.problems.model import Batched, Linear

Shape = tuple[int, ...]

# What NumPy code raises, rather than returning inf or NaN, once an iterate has run away.
RUNAWAY = (OverflowError, FloatingPointError, np.linalg.LinAlgError)


class Calls(NamedTuple):
    forward: Callable[[Array], Array]
    vjp: Callable[[Array, Array], Array]


def on_matrix(model: Linear) -> Calls:
    transpose = model.transposed.dot
    return Calls(model.matrix.dot, lambda x, w: transpose(w))


def on_vector(forward: Function, vjp: VjpFunction, x_shape: Shape, y_shape: Shape) -> Calls:
    """The functions get copies, and never a value that is not finite."""
    copy_x, copy_y = copier(x_shape), copier(y_shape)
    columns, rows = prod(x_shape), prod(y_shape)
    dot: Callable[..., float]  # dot(v, v) is the quickest test of whether v is finite
    dot = _dot_on_one_thread if max(columns, rows) > 8192 else np.ndarray.dot

    def flat_forward(x: Array) -> Array:
        try:
            if isfinite(dot(x, x)):
                y = as_floats(forward(copy_x(x))).ravel()
                return y if len(y) == rows else _misshapen("forward", y, y_shape)
        except RUNAWAY:
            pass
        return np.full(rows, np.nan)

    def flat_vjp(x: Array, w: Array) -> Array:
        try:
            if isfinite(dot(w, w)):
                g = as_floats(vjp(copy_x(x), copy_y(w))).ravel()
                return g if len(g) == columns else _misshapen("vjp", g, x_shape)
        except RUNAWAY:
            pass
        return np.full(columns, np.nan)

    return Calls(flat_forward, flat_vjp)


def in_turn(single: Calls) -> Calls:
    """Compute a block one column after another."""

    def forward(x: Array) -> Array:
        return np.array([single.forward(sample).copy() for sample in x.T]).T

    def vjp_of_sample(x: Array, w: Array) -> Array:
        single.forward(x)
        return single.vjp(x, w).copy()

    return Calls(forward, lambda x, w: np.array(list(map(vjp_of_sample, x.T, w.T))).T)


def together(model: Batched, x_shape: Shape, y_shape: Shape) -> Calls:
    """Compute a block in one call of lwx's own functions, which need no guard."""
    xs, ys = (-1, *x_shape), (-1, *y_shape)
    forward, vjp = model.__call__, model.vjp
    return Calls(
        lambda x: forward(x.T.reshape(xs)).reshape(x.shape[1], -1).T,
        lambda x, w: vjp(x.T.reshape(xs), w.T.reshape(ys)).reshape(x.shape[1], -1).T,
    )


def batched(
    forward: Function, vjp: VjpFunction | None, x0: Array, y_shape: Shape, in_turn: Calls
) -> Calls:
    """Compute a block in one call of a user's functions, with x0 in place of a diverged sample.

    If they raise one of `RUNAWAY`, the samples go through `in_turn`, so that only the culprit ends.
    """
    has_raised = False

    def block_forward(x: Array) -> Array:
        nonlocal has_raised
        samples, alive = _copy_samples(x, x0.shape, x0.ravel())
        try:
            has_raised = False
            return _as_block(forward(samples), alive)
        except RUNAWAY:
            has_raised = True
            return in_turn.forward(x)

    def block_vjp(x: Array, w: Array) -> Array:
        if vjp and not has_raised:
            weights, alive = _copy_samples(w, y_shape, 0.0)
            with suppress(*RUNAWAY):
                samples, _ = _copy_samples(x, x0.shape, x0.ravel())
                return _as_block(vjp(samples, weights), alive)
        return in_turn.vjp(x, w)

    return Calls(block_forward, block_vjp)


def as_batch_of_one(function: Callable[..., ArrayLike], what: str) -> Callable[..., Array]:
    """A function of one sample, from one that takes a leading axis of samples."""

    def of_one(*samples: Array) -> Array:
        try:
            result = function(*(sample[None] for sample in samples))
        except (ValueError, IndexError) as error:
            if not _accepts(function, samples):
                raise
            raise InputError(
                f"{what} takes one sample, and fails on a batch of shape {(1, *samples[0].shape)} "
                f"({error}); give it a leading axis of samples, or leave out batched=True"
            ) from error
        result = as_numpy(result)
        if result.shape[:1] != (1,):
            raise InputError(
                f"{what} returns shape {result.shape} for a batch of shape "
                f"{(1, *samples[0].shape)}; with batched=True, keep the leading axis of samples"
            )
        return result[0]

    return of_one


def _misshapen(role: str, result: Array, shape: Shape) -> Array:
    """A lone NaN stands for a whole array of them. Any other wrong size is a mistake."""
    if result.size and not np.isfinite(result).any():
        return np.full(prod(shape), np.nan)
    raise InputError(f"{role} returns {result.size} values at some x; return shape {shape} at all")


def _accepts(function: Callable[..., object], arguments: tuple[Array, ...]) -> bool:
    with suppress(Exception):
        function(*arguments)
        return True
    return False


def _copy_samples(block: Array, shape: Shape, filler: Array | float) -> tuple[Array, np.ndarray]:
    """A copy with the samples along its first axis, and which of them were finite."""
    samples = np.array(block.T, order="C")
    alive = np.isfinite(np.vecdot(samples, samples))
    if not alive.all():
        samples[~alive] = filler
    return samples.reshape(-1, *shape), alive


def _as_block(samples: ArrayLike, alive: np.ndarray) -> Array:
    block = as_floats(samples).reshape(alive.size, -1).T
    return block if alive.all() else np.where(alive, block, np.nan)


def _dot_on_one_thread(a: Array, b: Array) -> float:
    """A dot product without BLAS, whose threads would go on spinning during the next call."""
    return np.einsum("i,i", a, b)


def copier(shape: Shape) -> Callable[[Array], Array]:
    """Make a function that copies a flat vector into this shape."""
    return np.ndarray.copy if len(shape) == 1 else lambda v: v.reshape(shape).copy()
