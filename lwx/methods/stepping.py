"""What every way of taking steps has in common."""

from typing import Any, NamedTuple, Protocol

import numpy as np

from lwx.arrays import Array
from lwx.simd import recycling


class Position(NamedTuple):
    """All that it takes to go on from a step. Its arrays are never changed, so it can be kept."""

    step: int
    x: Array
    z: Any  # the second array of explicit steps, for the momentum; None for implicit ones


class Visits(NamedTuple):
    """Iterates and their residuals, each of shape (points, size, lanes)."""

    x: Array
    r: Array

    @classmethod
    def empty(cls, points: int, x: Array, data: Array) -> "Visits":
        return cls(recycling.empty((points, *x.shape)), recycling.empty((points, *data.shape)))

    @classmethod
    def joined(cls, parts: list["Visits"]) -> "Visits":
        if len(parts) == 1:
            return parts[0]
        return cls(*map(np.concatenate, zip(*parts, strict=True)))

    def rows(self, which: slice | np.ndarray) -> "Visits":
        return Visits(self.x[which], self.r[which])


class Stepper(Protocol):
    """One method on one block of data. A lane that leaves the domain of F turns to NaN, alone."""

    @property
    def start(self) -> Position: ...

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        """Go on from `position` through the increasing `steps`, none of which lies before it."""
        ...


def unbounded(bounds: Any, v: Any) -> Any:
    """The projection of a problem without bounds."""
    return v
