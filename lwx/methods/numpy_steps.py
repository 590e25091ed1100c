"""Steps in a Python loop, on any back end that gives the residual and the gradient of a block."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from lwx.arrays import Array
from lwx.methods.stepping import Position, Update, Visits, empty_stacks, unbounded
from lwx.problems.operator import Descent
from lwx.problems.projection import Projection


@dataclass(frozen=True)
class NumpySteps:
    """`x0`, `data` and `descent` are on blocks, or on flat vectors for a single lane."""

    x0: Array
    data: Array
    descent: Descent
    update: Update
    projection: Projection | None

    @property
    def start(self) -> Position:
        return Position(0, self.x0, self.x0)

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        done, x, z, _ = position
        descent, update, bounds = self.descent, self.update, self.projection
        project: Callable[..., Array] = Projection.nearest if bounds else unbounded
        xs, rs = empty_stacks(len(steps), x, self.data)
        for i, wanted in enumerate(steps.tolist()):
            for j in range(done, wanted + 1):
                r, move = descent(x)
                if j == wanted:
                    xs[i], rs[i] = x, r
                x, z = update(x, z, move, j, project, bounds)
            done = wanted + 1
        return Position(done, x, z), Visits(np.atleast_3d(xs), np.atleast_3d(rs))
