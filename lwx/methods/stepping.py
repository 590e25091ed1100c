"""What every way of taking steps has in common."""

from collections.abc import Callable
from typing import NamedTuple, Protocol, Self, TypeVar

import numpy as np

from lwx.arrays import Array
from lwx.simd import recycling


class Visits(NamedTuple):
    """Iterates and their residuals, each of shape (points, size, lanes)."""

    x: Array
    r: Array
    partner: "Visits | None" = None  # of each x_k, from a method whose partner is not x_2k

    @classmethod
    def joined(cls, parts: list["Visits"]) -> "Visits":
        if len(parts) == 1:
            return parts[0]
        return cls(np.concatenate([p.x for p in parts]), np.concatenate([p.r for p in parts]))

    def rows(self, which: slice | np.ndarray) -> "Visits":
        return Visits(self.x[which], self.r[which])


def empty_stacks(points: int, x: Array, data: Array) -> tuple[Array, Array]:
    """Room for the iterates and the residuals of so many visits."""
    return recycling.empty((points, *x.shape)), recycling.empty((points, *data.shape))


class Position(NamedTuple):
    """All that it takes to go on from a step. Its arrays are never changed, so it can be kept."""

    step: int  # the first that can still be visited
    x: Array
    z: Array  # the second array of an update, for the momentum
    memory: Array = np.empty(0)  # anything else, such as where an inner solver stands


class Stepper(Protocol):
    """The steps of one method on one block of data."""

    @property
    def start(self) -> Position: ...

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        """Go on from `position` through the increasing `steps`, none of which lies before it."""


class Vector(Protocol):
    """What an update computes with: a NumPy array, a traced JAX array, or compiled lanes."""

    def __add__(self, other: Self, /) -> Self: ...
    def __sub__(self, other: Self, /) -> Self: ...
    def __rmul__(self, factor: float, /) -> Self: ...


V = TypeVar("V", bound=Vector)
B = TypeVar("B")  # the bounds, in whatever form the projection takes them


class Update(Protocol):
    def __call__(
        self, x: V, z: V, move: V, j: int, project: Callable[[B, V], V], bounds: B
    ) -> tuple[V, V]:
        """The x and z after step j.

        `move` is omega g(x), and ``project(bounds, v)`` is the nearest point within the bounds.
        Every back end runs the same function: in Python, traced by JAX, or compiled.
        """


def unbounded(bounds: object, v: V) -> V:
    """The projection of a problem without bounds."""
    return v
