"""Turn a complex problem into a real one, whose arrays have their two parts on a first axis.

The real inner product of two stacked arrays is the real part of the complex one. So the transpose
of the stacked derivative is the conjugate transpose, and the iteration is the same in both forms.
"""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import prod
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lwx.arrays import Array, as_numpy, finite_array
from lwx.errors import InputError
from lwx.problems.calling import copier
from lwx.problems.forms import GramLike, Grid, Matrix, MatrixLike, TruthFunction
from lwx.problems.gram import is_pair_of_functions
from lwx.problems.grid_fit import aligned
from lwx.problems.jax_model import JaxModel
from lwx.problems.left_out import blanked
from lwx.problems.model import Linear
from lwx.problems.operator import as_matrix
from lwx.problems.problem import Problem

if TYPE_CHECKING:
    import jax

PART = "part"  # the name of the first axis


@dataclass(frozen=True)
class Space:
    """The shape and the kind of the user's x or y. A real one is left as it is."""

    shape: tuple[int, ...]
    is_complex: bool

    @property
    def size(self) -> int:
        return prod(self.shape)

    @property
    def stacked_shape(self) -> tuple[int, ...]:
        return (2, *self.shape) if self.is_complex else self.shape

    def stacked(self, values: ArrayLike, axis: int = 0) -> Array:
        values = as_numpy(values)
        return np.stack([values.real, values.imag], axis) if self.is_complex else values.real

    def joined(self, stacked: Array, axis: int = 0) -> Array:
        if not self.is_complex:
            return stacked
        real, imaginary = np.moveaxis(stacked, axis, 0)
        return real + 1j * imaginary

    @property
    def unflattened(self) -> Callable[[Array], Array]:
        """The function that copies a flat real vector into the form in which the user has it."""
        if self.is_complex:
            return lambda flat: self.joined(flat.reshape(self.stacked_shape))
        return copier(self.shape)


def spaces(problem: Problem) -> tuple[Space, Space]:
    """x is complex if x0 is, and y if forward(x0) is."""
    return (
        Space(problem.x0.shape, np.iscomplexobj(problem.x0)),
        Space(problem.y_shape, np.iscomplexobj(problem.operator.value_at_start)),
    )


def users_spaces(real: Problem) -> tuple[Space, Space]:
    """The spaces of the problem from which `as_real` made this one."""
    (x_is_complex, y_is_complex), x_shape, y_shape = real.stacked, real.x0.shape, real.y_shape
    return (
        Space(x_shape[1:] if x_is_complex else x_shape, x_is_complex),
        Space(y_shape[1:] if y_is_complex else y_shape, y_is_complex),
    )


def as_real(problem: Problem) -> Problem:
    """The problem that lwx computes with. It is `problem` itself if that is real and finite."""
    real = _stacked(problem)
    if problem.operator.is_defined.all():
        return real
    is_left_out = ~real.y_space.has_weight
    return blanked(real) if (real.operator.is_defined.ravel() | is_left_out).all() else real


def _stacked(problem: Problem) -> Problem:
    xs, ys = spaces(problem)
    if not (xs.is_complex or ys.is_complex):
        return problem
    fields = _functions(problem, xs, ys)
    if xs.is_complex:
        fields |= {
            "x0": xs.stacked(problem.x0),
            "truth": _truth(problem, xs),
            "gram_x": _gram("gram_x", problem.gram_x, xs),
            "grid": _grid(problem.grid, [np.arange(size) for size in xs.shape]),
        }
    if ys.is_complex:
        fields |= {
            "gram_y": _gram("gram_y", problem.gram_y, ys),
            "data_grid": _grid(problem.data_grid, [np.linspace(0, 1, size) for size in ys.shape]),
        }
        if problem.exact_data is not None:
            fields["exact_data"] = partial(_exact_data, problem, ys)
        if callable(problem.noise):
            fields["noise"] = partial(_noise, problem.noise, ys)
    return dataclasses.replace(problem, stacked=(xs.is_complex, ys.is_complex), **fields)


def _functions(problem: Problem, xs: Space, ys: Space) -> dict[str, Any]:
    """The fields that hold F and its derivative. A matrix and a JAX function keep their speed."""
    model = problem.operator.model
    axis = 1 if problem.batched else 0  # of the two parts
    if isinstance(model, Linear):
        model = Linear(_matrix(model.matrix, xs, ys), ys.stacked_shape)
    elif isinstance(model, JaxModel):
        model = JaxModel(partial(_jax_forward, model, xs, ys))
    else:
        vjp, jacobian = problem.vjp, problem.jacobian
        return {
            "forward": _Stacked(problem.forward, (xs,), ys, axis),
            "vjp": _Stacked(vjp, (xs, ys), xs, axis) if vjp else None,
            "jacobian": partial(_jacobian, jacobian, xs, ys, axis) if jacobian else None,
        }
    return {"forward": model, "vjp": model.vjp, "jacobian": None}


@dataclass(frozen=True)
class _Stacked:
    """A user's function, on stacked arrays. In a batch the parts follow the axis of samples."""

    function: Callable[..., ArrayLike]
    argument_spaces: tuple[Space, ...]
    result_space: Space
    axis: int = 0

    def __call__(self, *arguments: Array) -> Array:
        pairs = zip(self.argument_spaces, arguments, strict=True)
        result = as_numpy(self.function(*(space.joined(v, self.axis) for space, v in pairs)))
        return self.result_space.stacked(result, min(self.axis, result.ndim))


def _jax_forward(
    model: JaxModel, xs: Space, ys: Space, x: "jax.Array"
) -> "jax.Array | list[jax.Array]":
    y = model.as_first_traced(x[0] + 1j * x[1] if xs.is_complex else x)
    return [y.real, y.imag] if ys.is_complex else y


def _jacobian(
    function: Callable[[Array], MatrixLike], xs: Space, ys: Space, axis: int, x: Array
) -> Matrix:
    matrix = as_matrix(function(xs.joined(x, axis)))
    if isinstance(matrix, np.ndarray) and matrix.size == ys.size * xs.size and matrix.ndim != 2:
        matrix = matrix.reshape(ys.size, xs.size)
    if matrix.shape != (ys.size, xs.size):
        raise InputError(
            f"jacobian has shape {matrix.shape}; return shape {(ys.size, xs.size)}, with a row "
            "for each entry of y and a column for each entry of x"
        )
    return _matrix(matrix, xs, ys)


def _matrix(matrix: Matrix, xs: Space, ys: Space) -> Matrix:
    """The real matrix of x -> A x, or of its real part if y is real."""
    if isinstance(matrix, LinearOperator):
        return LinearOperator(
            (prod(ys.stacked_shape), prod(xs.stacked_shape)),
            partial(_flat_product, matrix.matvec, xs, ys),
            partial(_flat_product, matrix.rmatvec, ys, xs),
            dtype=float,
        )
    blocks = [[matrix.real, -matrix.imag], [matrix.imag, matrix.real]]
    if not ys.is_complex:
        blocks = blocks[:1]
    if not xs.is_complex:
        blocks = [row[:1] for row in blocks]
    return sparse.block_array(blocks, format="csr") if sparse.issparse(matrix) else np.block(blocks)


def _flat_product(product: Callable[[Array], Array], given: Space, made: Space, v: Array) -> Array:
    return made.stacked(product(given.joined(v.reshape(given.stacked_shape)).ravel())).ravel()


def _gram(what: str, given: GramLike | None, space: Space) -> GramLike | None:
    """Stack a Gram matrix. Weights hold for both parts, and a matrix may be Hermitian."""
    if given is None:
        return None
    if is_pair_of_functions(given):
        return tuple(_Stacked(function, (space,), space) for function in given)
    gram = as_matrix(given) if sparse.issparse(given) else finite_array(what, given)
    if gram.shape in {(), space.shape, (space.size,)} and not sparse.issparse(gram):
        weights = gram.reshape(space.shape if gram.shape else ())
        return np.broadcast_to(weights, space.stacked_shape)
    if gram.shape != (space.size, space.size):
        raise InputError(
            f"{what} has shape {gram.shape}; give weights of shape {space.shape} or a "
            f"{space.size} x {space.size} matrix"
        )
    return _matrix(gram, space, space)


def _grid(grid: Grid | None, default_axes: list[Array]) -> Grid:
    axes = dict(grid or {f"dim_{i}": axis for i, axis in enumerate(default_axes)})
    free = PART
    while free in axes:
        free += "_axis"
    axes = {free if name == PART else name: axis for name, axis in axes.items()}
    return {PART: ["real", "imag"]} | axes


def _truth(problem: Problem, xs: Space) -> Array | TruthFunction | None:
    if problem.random_truth:
        return partial(_random_truth, problem, xs)
    return None if problem.truth is None else xs.stacked(problem.truth)


def _random_truth(problem: Problem, xs: Space, rng: np.random.Generator) -> Array:
    assert problem.random_truth
    return xs.stacked(aligned(problem.grid, "truth", problem.random_truth[0](rng)))


def _exact_data(problem: Problem, ys: Space) -> Array:
    return ys.stacked(problem.y)


def _noise(
    function: Callable[..., ArrayLike], ys: Space, rng: np.random.Generator, y: Array
) -> Array:
    return ys.stacked(function(rng, ys.joined(y)))
