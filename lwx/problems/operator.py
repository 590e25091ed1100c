"""The one object that stands between a user's functions and the rest of lwx."""

import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse
from scipy.sparse.linalg import LinearOperator

from lwx.arrays import Array, as_numpy, finite_array, numbers, real_array
from lwx.errors import InputError
from lwx.problems import calling
from lwx.problems.bounds import Bounds, Box
from lwx.problems.differences import Differences
from lwx.problems.forms import Function, GramLike, Matrix, MatrixLike, VjpFunction
from lwx.problems.gram import Gram, Map
from lwx.problems.kronecker import Kronecker
from lwx.problems.matrix_free import MatrixFree
from lwx.problems.model import Adapter, Batched, Linear, Model

# From x to the residual r = data - F(x) and the move omega GX^-1 F'(x)^T GY r.
Descent = Callable[[Array], tuple[Array, Array]]

_TALL = 16  # with this many times more data than unknowns, differences beat a vjp for each row


@dataclass(frozen=True, eq=False, repr=False)
class Operator:
    """F and its derivative on flat float64 vectors, with the norms and the bounds of its spaces.

    A complex problem goes through `stacking.as_real` first. A vector is flat, or a block of shape
    (size, lanes) with a sample in each column.

    The user's functions get copies and their results are copied, so they may change their
    arguments and reuse their buffers. `vjp` and `jacobian` are called right after `forward` at the
    same point, so they may use what it kept. None of them is given a value that is not finite: the
    result is then NaN, as it is outside the domain of F.
    """

    name: str
    forward: Function
    vjp: VjpFunction | None
    jacobian: Callable[[Array], MatrixLike] | None
    batched: bool
    x0: Array
    gram_x: GramLike | None
    gram_y: GramLike | None
    bounds: Bounds | None

    def __reduce__(self) -> tuple[object, ...]:
        return Operator, tuple(getattr(self, field.name) for field in fields(self))  # no closure

    @cached_property
    def model(self) -> Model | None:
        """`forward` if it is a `Model` and `vjp` is still its own, or else None."""
        if isinstance(self.forward, Model) and self.vjp == self.forward.vjp:
            return self.forward
        return None

    @cached_property
    def kronecker(self) -> Kronecker | None:
        """The matrix of F, if it is a Kronecker product."""
        matrix = self.model.matrix if isinstance(self.model, Linear) else None
        return matrix if isinstance(matrix, Kronecker) else None

    @property
    def is_separable(self) -> bool:
        """Whether F is a Kronecker product in norms that keep its SVD, up to a factor."""
        return bool(self.kronecker and self.x_space.number and self.y_space.number)

    @property
    def is_linear(self) -> bool:
        return isinstance(self.model, Linear)

    @property
    def adapter(self) -> Adapter | None:
        """The wrapper of another library's operator, if the functions are its methods."""
        owner = getattr(self.vjp, "__self__", None)
        return owner if isinstance(owner, Adapter) else None

    @property
    def derivative_name(self) -> str:
        """What the user gave for F', to name it in a message."""
        if self.adapter:
            return f"the {self.adapter.library} operator's adjoint"
        if isinstance(self.model, Linear) and hasattr(self.model.matrix, "matvec"):
            return "the SciPy LinearOperator's rmatvec"
        if hasattr(self.model, "linearise"):
            return "JAX's derivative"
        if self.vjp:
            return "vjp"
        return "jacobian" if self.jacobian else "the derivative"

    @cached_property
    def value_at_start(self) -> Array:
        """F(x0). Entries that are not finite will have to be left out, so not all may be."""
        what = f"forward(x0) of {self.name!r}"
        with np.errstate(all="ignore"):
            y = numbers(what, self.unchecked_forward(self.x0))
        return y if np.isfinite(y).any() else finite_array(what, y)

    @cached_property
    def is_defined(self) -> np.ndarray:
        """Whether each entry of F(x0) is finite."""
        return np.isfinite(self.value_at_start)

    @cached_property
    def y_shape(self) -> tuple[int, ...]:
        return self.value_at_start.shape

    @cached_property
    def x_space(self) -> Gram:
        return Gram("gram_x", self.gram_x, self.x0.shape)

    @cached_property
    def y_space(self) -> Gram:
        return Gram("gram_y", self.gram_y, self.y_shape)

    @cached_property
    def box(self) -> Box:
        return Box.of(self.bounds, self.x0.size)

    @property
    def uses_differences(self) -> bool:
        return self.vjp is None and self.jacobian is None

    def evaluate(self, x: Array) -> Array:
        """F(x)."""
        return self._calls(x).forward(x).copy()

    def transpose(self, x: Array, w: Array) -> Array:
        """F'(x)^T w."""
        forward, vjp = self._calls(x)
        if not isinstance(self.model, Linear):
            forward(x)
        return vjp(x, w).copy()

    def descent(self, data: Array, omega: float) -> Descent:
        """The direction in which the misfit to `data` falls, for x flat or a block as `data` is."""
        forward, vjp = self._calls(data)
        x_space, y_space = self.x_space, self.y_space
        # Gram matrices that are numbers cost nothing once they are part of the step size.
        gain = np.array(omega * (y_space.number or 1) / (x_space.number or 1))
        weigh = None if y_space.number else y_space.apply
        solve = None if x_space.number else x_space.solve

        def descent(x: Array) -> tuple[Array, Array]:
            r = data - forward(x)
            g = vjp(x, weigh(r) if weigh else r)
            return r, gain * (solve(g) if solve else g)

        return descent

    def derivative(self, x: Array) -> tuple[Map, Map]:
        """The maps v -> F'(x) v and w -> F'(x)^T w, on flat vectors."""
        if self.vjp is None or isinstance(self.model, Linear):
            jacobian = self.jacobian_at(x)
            return jacobian.dot, jacobian.T.dot
        return Differences(self.evaluate, self.box, x).along, partial(self.transpose, x)

    def jacobian_at(self, x: Array) -> Matrix:
        """F'(x) for a flat x, as a dense or sparse matrix or a `LinearOperator`."""
        if self.jacobian:
            self.evaluate(x)
            return self.own_jacobian(x.reshape(self.x0.shape).copy())
        if self.model and (known := self.model.jacobian(x.reshape(self.x0.shape))) is not None:
            return known
        if self._jacobian_by_differences:
            return Differences(self.evaluate, self.box, x).jacobian()
        rows = self.y_space.size
        blocks = []
        for first in range(0, rows, 64):
            units = np.eye(min(64, rows - first), rows, first).T
            blocks.append(self.transpose(np.repeat(x[:, None], units.shape[1], axis=1), units).T)
        return np.vstack(blocks)

    @property
    def calls_per_jacobian(self) -> int:
        """How many calls of the problem's functions `jacobian_at` takes, counting each sample."""
        if self.jacobian:
            return 2
        return 2 * (self.x0.size if self._jacobian_by_differences else self.y_space.size)

    @property
    def _jacobian_by_differences(self) -> bool:
        return self.vjp is None or self.y_space.size > _TALL * self.x0.size

    def value_at(self, x: Array, what: str) -> Array:
        """F(x) in its own shape, at a point where it must be finite."""
        with np.errstate(all="ignore"):
            return finite_array(what, self.unchecked_forward(x))

    def unchecked_forward(self, x: Array) -> ArrayLike:
        """Whatever `forward` returns or raises for one sample, for the checks to judge."""
        return self._forward_of_one(x.reshape(self.x0.shape).copy())

    def unchecked_vjp(self, x: Array, w: Array) -> ArrayLike:
        """Whatever `vjp` returns or raises for one sample, for the checks to judge."""
        self.unchecked_forward(x)
        return self._vjp_of_one(x.reshape(self.x0.shape).copy(), w.reshape(self.y_shape).copy())

    def _calls(self, vector: Array) -> calling.Calls:
        return self.on_vector if vector.ndim == 1 else self._on_block

    @cached_property
    def on_vector(self) -> calling.Calls:
        if isinstance(self.model, Linear):
            return self._on_block
        shapes = self.x0.shape, self.y_shape
        return calling.on_vector(self._forward_of_one, self._vjp_of_one, *shapes)

    @cached_property
    def _on_block(self) -> calling.Calls:
        if isinstance(self.model, Linear):
            return calling.on_matrix(self.model)
        if isinstance(self.model, Batched):
            return calling.together(self.model, self.x0.shape, self.y_shape)
        in_turn = calling.in_turn(self.on_vector)
        if self.batched and not self.model:
            return calling.batched(self.forward, self.vjp, self.x0, self.y_shape, in_turn)
        return in_turn

    @cached_property
    def _forward_of_one(self) -> Function:
        return self._of_one("forward", self.forward)

    @cached_property
    def _vjp_of_one(self) -> VjpFunction:
        """The problem's own, or one made from its Jacobian or from differences."""
        if self.vjp:
            return self._of_one("vjp", self.vjp)

        def vjp(x: Array, w: Array) -> Array:
            jacobian = self.own_jacobian(x) if self.jacobian else self.jacobian_at(x.ravel())
            return (jacobian.T @ w.ravel()).reshape(self.x0.shape)

        return vjp

    def _of_one(self, role: str, function: Callable[..., ArrayLike]) -> Callable[..., ArrayLike]:
        if not self.batched or self.model:
            return function
        return calling.as_batch_of_one(function, f"{role} of {self.name!r}")

    def own_jacobian(self, x: Array) -> Matrix:
        """What the user's `jacobian` gives for an x in its own shape, once it is checked."""
        assert self.jacobian
        matrix = as_matrix(self.jacobian(x[None] if self.batched else x))
        if np.iscomplexobj(matrix):
            real_array(f"jacobian of {self.name!r}", 1j)  # refuses it, with the remedy
        wanted = math.prod(self.y_shape), x.size
        if _long_axes(matrix.shape) not in map(_long_axes, [wanted, self.y_shape + x.shape]):
            remedy = "transpose it" if matrix.shape == wanted[::-1] else f"return shape {wanted}"
            raise InputError(
                f"jacobian of {self.name!r} has shape {matrix.shape}, and needs a row for each of "
                f"the {wanted[0]} data and a column for each of the {wanted[1]} unknowns; {remedy}"
            )
        return matrix if isinstance(matrix, LinearOperator) else matrix.reshape(wanted).copy()


def as_matrix(given: MatrixLike) -> Matrix:
    """A user's Jacobian as an operator, a sparse matrix or an array."""
    if hasattr(given, "matvec"):
        return MatrixFree("the Jacobian", given)
    return given if sparse.issparse(given) else as_numpy(given)


def _long_axes(shape: tuple[int, ...]) -> list[int]:
    return [size for size in shape if size != 1]
