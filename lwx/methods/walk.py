"""Run the iteration. A walk is the run of one block of seeds, which visits increasing ks."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from lwx.arrays import Array
from lwx.methods.backends import back_end
from lwx.methods.interpolation import Interpolation
from lwx.methods.levenberg_marquardt import ImplicitSteps, Linearisations, require_fit
from lwx.methods.methods import METHODS, NEVER, Method
from lwx.methods.stepping import Position, Stepper, Visits
from lwx.problems.model import Linear
from lwx.problems.problem import Problem

_CHECKPOINT_BYTES = 2**27


class Walker:
    """Starts walks on blocks of shape (size, lanes).

    A block is always full, so a seed's rounding does not depend on the other seeds in it.
    """

    def __init__(
        self, problem: Problem, method: Method | None = None, single: bool = False
    ) -> None:
        operator = problem.operator
        self.problem, self.method = problem, method or METHODS[problem.method or "landweber"]
        self.is_implicit = self.method.explicit_steps != NEVER
        if self.is_implicit:
            require_fit(operator)
        is_linear = isinstance(operator.model, Linear)
        is_seed_by_seed = self.is_implicit and not (is_linear and operator.bounds is None)
        self.back_end = back_end(operator, single or is_seed_by_seed)
        self.lanes = self.back_end.lanes
        self.thread_safe = self.back_end.thread_safe and (is_linear or not self.is_implicit)
        self.x0 = self.block([problem.x0])

    def block(self, samples: Sequence[Array]) -> Array:
        """Up to `lanes` arrays as one block; the last fills the spare lanes."""
        flat = [sample.ravel() for sample in samples]
        return np.stack(flat + flat[-1:] * (self.lanes - len(flat)), axis=1)

    def walk(
        self, data: Sequence[Array], omega: float, checkpoints: Sequence[Position] = ()
    ) -> "Walk":
        """A walk from x0, for up to `lanes` measurements, with an earlier walk's checkpoints."""
        block, method = self.block(data), self.method
        stepper = self.back_end.stepper(self.x0, block, omega, method.momentum)
        if self.is_implicit:
            implicit = ImplicitSteps(self.linearisations, block, len(data), omega, method.time)
            stepper = _ExplicitThenImplicit(stepper, implicit, method.explicit_steps)
        return Walk(stepper, method, stepper.start, checkpoints)

    def iterate(self, data: Array, omega: float, k: int) -> Array:
        """x_k for one measurement, in the shape of x."""
        iterates = self.walk([data], omega).iterates(np.array([k]))
        return iterates[0, :, 0].reshape(self.problem.x0.shape).copy()

    @cached_property
    def linearisations(self) -> Linearisations:
        return Linearisations(self.problem.operator)


class Walk:
    """The run of one block. It can keep checkpoints, from which to compute iterates again."""

    def __init__(
        self,
        stepper: Stepper,
        method: Method,
        position: Position,
        checkpoints: Sequence[Position] = (),
    ) -> None:
        self.stepper, self.method, self.position = stepper, method, position
        self.checkpoints = list(checkpoints) or [position]
        steps_are_ks = method == METHODS["landweber"]
        self._visit = (stepper if steps_are_ks else Interpolation(stepper, method)).visit

    def visit(self, ks: np.ndarray) -> Visits:
        """x_k and r_k = data - F(x_k), for increasing `ks` beyond all those of earlier calls."""
        self.position, visits = self._visit(self.position, ks)
        return visits

    def keep_checkpoint(self) -> None:
        """Let `iterates` set out from here. Earlier checkpoints thin out if they grow large."""
        count = len(self.checkpoints)
        if count >= 32 and 2 * count * self.position.x.nbytes > _CHECKPOINT_BYTES:
            self.checkpoints = self.checkpoints[::2]
        self.checkpoints.append(self.position)

    def iterates(self, ks: np.ndarray) -> Array:
        """x_k at any increasing `ks`, as (k, size, lanes), from the last checkpoint before them."""
        first_needed = max(0, self.method.steps_to(ks[0]) - 1)
        start = [kept for kept in self.checkpoints if kept.step <= first_needed][-1]
        with np.errstate(all="ignore"):
            return Walk(self.stepper, self.method, start).visit(ks).x


class _ExplicitThenImplicit:
    """Explicit steps up to the step `switch`, and implicit ones from there."""

    def __init__(self, explicit: Stepper, implicit: ImplicitSteps, switch: int) -> None:
        self.explicit, self.implicit, self.switch = explicit, implicit, switch
        self.start = explicit.start

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        early, late = steps[steps < self.switch], steps[steps >= self.switch]
        parts = []
        if early.size:
            position, visits = self.explicit.visit(position, early)
            parts.append(visits)
        if late.size:
            if position.z is not None:  # still explicit
                _, last_explicit = self.explicit.visit(position, np.array([self.switch]))
                position = Position(self.switch, last_explicit.x[0], None)
            position, visits = self.implicit.visit(position, late)
            parts.append(visits)
        return position, Visits.joined(parts)
