"""Steps in a Python loop, on any back end that gives the residual and the gradient of a block."""

from dataclasses import dataclass

import numpy as np

from lwx.arrays import Array
from lwx.methods import landweber, nesterov
from lwx.methods.stepping import Position, Visits, unbounded
from lwx.problems.operator import Descent
from lwx.problems.projection import Projection


@dataclass(frozen=True)
class NumpySteps:
    """`x0`, `data` and `descent` are on blocks, or on flat vectors for a single lane."""

    x0: Array
    data: Array
    descent: Descent
    momentum: bool
    projection: Projection | None

    @property
    def start(self) -> Position:
        return Position(0, self.x0, self.x0)

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        done, x, z = position
        descent, bounds = self.descent, self.projection
        update = nesterov.update if self.momentum else landweber.update
        project = Projection.nearest if bounds else unbounded
        xs, rs = Visits.empty(len(steps), x, self.data)
        for i, wanted in enumerate(steps.tolist()):
            for j in range(done, wanted + 1):
                r, move = descent(x)
                if j == wanted:
                    xs[i], rs[i] = x, r
                x, z = update(x, z, move, j, project, bounds)
            done = wanted + 1
        return Position(done, x, z), Visits(np.atleast_3d(xs), np.atleast_3d(rs))
