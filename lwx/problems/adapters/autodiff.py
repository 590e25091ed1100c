"""Problems from a JAX function, which is differentiated, compiled and batched in float64."""

from collections.abc import Callable, Iterable
from functools import cached_property, partial
from typing import Any

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.problems.adapters import library
from lwx.problems.gram import Gram
from lwx.problems.problem import Kernel, Problem, Visits

LANES = 8
DENSE_LIMIT = 1024  # the batch holds a Gram matrix that is not diagonal as a dense one


def from_jax(name: str, function: Callable[[Any], Any], x0: Any, **fields: Any) -> Problem:
    """A problem from its forward function alone, written in JAX.

    It runs in float64 whatever JAX's configuration, which is left as it is. Seeds run eight at a
    time in a compiled loop if each Gram matrix is diagonal or a matrix of at most 1024 rows.

    Parameters
    ----------
    name
        The label of the problem.
    function
        F(x) for one real array, fit for ``jax.jit``. Keep its constants in NumPy arrays: JAX
        rounds its own to float32 when they are made.
    x0
        The start of the iteration.
    **fields
        Other fields of `Problem`, such as ``truth`` or ``gram_x``.
    """
    jax = library("jax")
    model = _Model(function)
    problem = Problem(name, model.forward, model.vjp, x0).replace(**fields)
    try:
        spaces = problem.x_space, problem.y_space
    except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
        raise InputError(
            f"JAX cannot compile the function of {name!r} ({str(error).splitlines()[0]}); use "
            "jax.numpy for numpy, and jax.numpy.where for a branch or a mask that depends on x"
        ) from error
    if all(map(_fits_batch, spaces)) and model.can_batch(problem.x0):
        return problem.replace(kernel=_Batch(function, *spaces))
    return problem


class _Model:
    """F and its vjp for one sample. Compiled code is rebuilt after pickling."""

    def __init__(self, function: Callable[[Any], Any]) -> None:
        self.function, jax = function, library("jax")
        self._forward = jax.jit(lambda x: function(x))  # jit refuses some callables
        self._vjp = jax.jit(lambda x, w: _linearise(function, x)[1](w)[0])

    def __reduce__(self) -> tuple[Any, ...]:
        return _Model, (self.function,)

    def forward(self, x: Array) -> Array:
        with _float64():
            return np.array(self._forward(x))

    def vjp(self, x: Array, w: Array) -> Array:
        with _float64():
            return np.array(self._vjp(x, w))

    def can_batch(self, x: Array) -> bool:
        jax = library("jax")
        try:
            with _float64():
                jax.eval_shape(jax.vmap(lambda x: self._vjp(x, self._forward(x))), x[None])
        except NotImplementedError:  # such as a callback with no batching rule
            return False
        return True


class _Batch:
    """The recipe for the kernel. It compiles once, however many blocks ask for it."""

    def __init__(self, function: Callable[[Any], Any], x_space: Gram, y_space: Gram) -> None:
        self.function, self.x_space, self.y_space = function, x_space, y_space

    def __reduce__(self) -> tuple[Any, ...]:
        return _Batch, (self.function, self.x_space, self.y_space)

    def __call__(self) -> Kernel:
        return Kernel(LANES, self._walk)

    def _walk(self, x: Array, data: Array, omega: float, ks: Iterable[int]) -> Visits:
        done = 0
        for k in ks:
            with _float64():  # not across the yield, where the caller's code runs
                x, r = self._advance(k - done, omega, x, data)
            done = k
            yield np.array(x, order="C"), np.array(r, order="C")

    @cached_property
    def _advance(self) -> Callable[..., Any]:
        jax = library("jax")
        jnp = jax.numpy

        def forward(x: Any) -> Any:
            return jnp.ravel(jnp.asarray(self.function(x.reshape(self.x_space.shape))))

        def times(matrix: Any, v: Any) -> Any:
            return matrix * v if matrix.ndim == 1 else matrix @ v

        def advance(solve_x: Any, gram_y: Any, steps: Any, omega: Any, x: Any, data: Any) -> Any:
            def step(_: Any, x: Any) -> Any:
                y, pull = _linearise(forward, x)
                moved = x + omega * times(solve_x, pull(times(gram_y, data - y))[0])
                return jnp.where(jnp.isfinite(y).all(), moved, jnp.nan)

            x = jax.lax.fori_loop(0, steps, step, x)
            return x, data - forward(x)

        matrices = _held(self.x_space, self.x_space.solve), _held(self.y_space, self.y_space.apply)
        batched = jax.vmap(advance, in_axes=(None, None, None, None, 1, 1), out_axes=1)
        return partial(jax.jit(batched), *map(jnp.asarray, matrices))


def _float64() -> Any:
    return library("jax").enable_x64(True)  # for this thread, inside a `with`


def _linearise(function: Callable[[Any], Any], x: Any) -> Any:
    """F(x) and its pullback, which takes float64 even if F returns float32 or a list."""
    jax = library("jax")
    return jax.vjp(lambda x: jax.numpy.asarray(function(x), dtype=float), x)


def _is_diagonal(gram: Gram) -> bool:
    return gram.sparse.count_nonzero() == gram.size


def _fits_batch(gram: Gram) -> bool:
    functions = isinstance(gram.given, tuple) and callable(gram.given[0])
    return not functions and (gram.size <= DENSE_LIMIT or _is_diagonal(gram))


def _held(gram: Gram, operation: Callable[[Array], Array]) -> Array:
    """The diagonal of `operation` if that is all there is, or else its dense matrix."""
    if _is_diagonal(gram):
        return operation(np.ones(gram.size))
    return np.column_stack([operation(unit) for unit in np.eye(gram.size)])
