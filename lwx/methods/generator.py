"""A user's method: a generator ``method(problem, data)`` that yields x_1, x_2, ..."""

import reprlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from lwx.arrays import Array, as_numpy
from lwx.errors import InputError
from lwx.methods.method import Method, Walk, Walker
from lwx.methods.stepping import Visits, empty_stacks
from lwx.problems.forms import UsersMethod
from lwx.problems.problem import Problem
from lwx.problems.projection import Projection
from lwx.problems.stacking import Space, users_spaces
from lwx.schema import Path

_FLOAT = np.dtype(float)


@dataclass(frozen=True, eq=False)
class Generator(Method):
    name: str
    function: UsersMethod
    largest_rise = 10.0  # nothing says that its residual must fall, but it must not blow up
    may_pause = True
    path = Path.OWN

    def walk(self, walker: Walker, data: Array, count: int, omega: float) -> Walk:
        return _Yielded(self.function, _Guard(walker.problem, self.name), data[:, 0], omega)


class _Guard:
    """Checks what a method hands over, and makes flat real vectors of it."""

    def __init__(self, problem: Problem, method: str) -> None:
        self.problem, self.method = problem, method
        self.xs, self.ys = users_spaces(problem)
        self.calls = problem.operator.on_vector
        self.forget()

    def forget(self) -> None:
        self._last_x, self._last_fit = b"", np.empty(0)

    def fit(self, x: Array) -> Array:
        """F(x). It is called unless its last call was at the same point."""
        if (point := x.tobytes()) != self._last_x:
            if self.problem.bounds and self.problem.operator.box.excludes(x):
                raise InputError(
                    f"the method {self.method!r} leaves the bounds of {self.problem.name!r}; keep "
                    "each x within them by x = problem.project(x)"
                )
            self._last_x, self._last_fit = point, self.calls.forward(x).copy()
        return self._last_fit

    def flattener(self, space: Space, deed: str) -> Callable[[ArrayLike], Array]:
        """A closure, since it runs several times in each step."""
        shape = None if space.is_complex else space.shape

        def flat(value: ArrayLike) -> Array:
            if type(value) is np.ndarray and value.dtype is _FLOAT and value.shape == shape:
                return value.ravel()
            with suppress(TypeError, ValueError):
                array = as_numpy(value)
                if array.shape == space.shape and (space.is_complex or np.isrealobj(array)):
                    return space.stacked(array).ravel()
            found = reprlib.repr(value)
            if isinstance(value, np.ndarray):
                found = f"{value.dtype} of shape {value.shape}"
            raise InputError(
                f"the method {self.method!r} {deed} that is {found}; give "
                f"{'complex' if space.is_complex else 'real'} numbers of shape {space.shape}"
            )

        return flat


class ProblemView:
    """What a user's method gets as its `problem`. All arrays have the user's shapes.

    `vjp` is the adjoint in the problem's norms, so a method that is written for plain norms is
    right in any. It may be called at any point, whatever `forward` was last called with.
    """

    def __init__(self, guard: _Guard, omega: float) -> None:
        problem, self._guard = guard.problem, guard
        self._x_space, self._y_space = problem.x_space, problem.y_space
        self._x = guard.flattener(guard.xs, "passes on an x")
        self._y = guard.flattener(guard.ys, "passes on a y")
        self._as_x, self._as_y = guard.xs.unflattened, guard.ys.unflattened
        self._projection = Projection(problem.operator.box, problem.x_space)
        self.name, self.omega, self.bounds = problem.name, omega, problem.bounds
        self.x0 = guard.xs.unflattened(problem.x0.ravel())

    def forward(self, x: ArrayLike) -> Array:
        return self._as_y(self._guard.fit(self._x(x)))

    def vjp(self, x: ArrayLike, w: ArrayLike) -> Array:
        """GX^-1 F'(x)^T GY w."""
        self._guard.fit(x := self._x(x))
        gradient = self._guard.calls.vjp(x, self._y_space.apply(self._y(w)))
        return self._as_x(self._x_space.solve(gradient))

    def project(self, x: ArrayLike) -> Array:
        """The nearest point within the bounds."""
        return self._as_x(self._projection.nearest(self._x(x)))

    def inner_x(self, a: ArrayLike, b: ArrayLike) -> float:
        return self._x_space.inner(self._x(a), self._x(b))

    def inner_y(self, a: ArrayLike, b: ArrayLike) -> float:
        return self._y_space.inner(self._y(a), self._y(b))


class _Yielded:
    """The walk along a generator. After its end, the last iterate stands for all later k."""

    def __init__(self, function: UsersMethod, guard: _Guard, data: Array, omega: float) -> None:
        self._guard, self._data = guard, data
        self._flat = guard.flattener(guard.xs, "yields an x")
        self._k, self._x = 0, guard.problem.x0.ravel()
        self._iterates = function(ProblemView(guard, omega), guard.ys.unflattened(data))
        if not isinstance(self._iterates, Iterator):
            raise InputError(
                f"the method {guard.method!r} returns {reprlib.repr(self._iterates)}; write it as "
                "a generator, which says `yield x` after each step"
            )

    def visit(self, ks: np.ndarray) -> Visits:
        guard, x = self._guard, self._x
        guard.forget()  # another walk may have called F in between
        xs, rs = empty_stacks(len(ks), x, self._data)
        for i, k in enumerate(ks.tolist()):
            for iterate in islice(self._iterates, k - self._k):
                x = self._flat(iterate).copy()
            self._k, xs[i], rs[i] = k, x, self._data - guard.fit(x)
        self._x = x
        return Visits(xs[..., None], rs[..., None])

    def fork(self) -> None:
        """A generator cannot be copied."""
