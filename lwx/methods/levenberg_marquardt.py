"""Levenberg-Marquardt: implicit steps of the gradient flow, whose length grows with the time."""

from dataclasses import dataclass

import numpy as np

from lwx.arrays import Array
from lwx.inputs import MAX_KMAX
from lwx.methods.costs import Costs, Horizon
from lwx.methods.implicit_steps import ImplicitSteps
from lwx.methods.landweber import Landweber
from lwx.methods.least_squares import dense_entries, shares_products
from lwx.methods.method import Filters, Method, Walk, Walker
from lwx.methods.nesterov import Nesterov
from lwx.methods.stepping import Position, Stepper, Visits
from lwx.methods.walks import Interpolation
from lwx.problems.operator import Operator
from lwx.problems.problem import Problem

STEPS_PER_OCTAVE = 8
MAX_UNKNOWNS, MAX_ENTRIES = 5000, 2**27  # of the dense Jacobian, which then takes 1 GB


class LevenbergMarquardt(Method):
    """So many steps of an explicit method, and then implicit ones."""

    name = "lm"
    meaning_of_k = Nesterov.meaning_of_k

    def __init__(self, explicit: Landweber, explicit_steps: int) -> None:
        self.explicit, self.explicit_steps = explicit, explicit_steps
        self.stable, self.largest_rise = explicit.stable, explicit.largest_rise
        self.stable_from = float(explicit.time(np.array(explicit_steps)))
        self.opening_steps = explicit_steps + 1  # the first implicit one may factorise for all

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LevenbergMarquardt) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.explicit, self.explicit_steps))

    def walk(self, walker: Walker, data: Array, count: int, omega: float) -> Walk:
        explicit = self.explicit.stepper(walker, data, omega)
        implicit = ImplicitSteps(walker.linearisations, data, count, omega, self.time)
        return Interpolation(_ThisThenThat(explicit, implicit, self.explicit_steps), self)

    def time(self, steps: np.ndarray) -> np.ndarray:
        implicit = np.maximum(steps - self.explicit_steps, 0)
        return np.where(implicit > 0, self._time_after(implicit), self.explicit.time(steps))

    def steps_to(self, ks: np.ndarray | int) -> np.ndarray:
        later = np.maximum(ks, self.stable_from)
        implicit = np.rint(STEPS_PER_OCTAVE * np.log2(later / self.stable_from))
        implicit += self._time_after(implicit) < later
        return np.minimum(self.explicit.steps_to(ks), self.explicit_steps) + implicit.astype(int)

    def _time_after(self, implicit_steps: np.ndarray) -> np.ndarray:
        return self.stable_from * 2 ** (implicit_steps / STEPS_PER_OCTAVE)

    def horizon(self, costs: Costs) -> Horizon:
        horizon = costs.horizon(self.steps_to, self.explicit_steps)
        is_lm_alone = self == METHOD  # which was asked for, or is cheap
        return horizon._replace(last=MAX_KMAX, patience=MAX_KMAX) if is_lm_alone else horizon

    def up_to(self, k: int) -> Method:
        return METHOD if k > self.stable_from or self == METHOD else self.explicit

    def obstacle(self, operator: Operator) -> str:
        unknowns, data = operator.x_space.size, operator.y_space.size
        entries = dense_entries(operator)
        if not entries or (unknowns <= MAX_UNKNOWNS and entries <= MAX_ENTRIES):
            return ""
        return (
            f"{operator.name!r} has {unknowns:,} unknowns and {data:,} data, too large for the "
            f"method 'lm', whose dense Jacobian may have {MAX_UNKNOWNS:,} columns and "
            f"{MAX_ENTRIES:,} entries; use 'nesterov'"
        )

    def lanes(self, walker: Walker) -> int:
        is_together = shares_products(walker.problem.operator)
        return self.explicit.lanes(walker) if is_together else walker.back_end.fewest_lanes

    def is_thread_safe(self, walker: Walker) -> bool:
        return walker.back_end.thread_safe and walker.linearisations.is_linear

    def has_filters(self, problem: Problem) -> bool:
        """An ensemble takes the steps, since it must round as the stores that it extends do."""
        return self == METHOD and problem.truth is None

    def filters(self, singular: Array, omega: float, ks: np.ndarray) -> Filters:
        steps = np.arange(max(int(self.steps_to(2 * ks[-1])), 1) + 1)
        lengths = omega * np.diff(self.time(steps))[:, None]
        is_explicit, rates = steps[:-1, None] < self.explicit_steps, lengths * singular**2
        factors = np.where(is_explicit, 1 - rates, 1 / (1 + rates))
        remaining = np.vstack([np.ones_like(singular), factors.cumprod(axis=0)])
        remaining[abs(remaining) < 1e-100] = 0  # products with such numbers are slow
        moves = lengths * singular * np.where(is_explicit, remaining[:-1], remaining[1:])
        taken = np.vstack([np.zeros_like(singular), moves.cumsum(axis=0)])

        def at(ks: np.ndarray, table: Array) -> Array:
            after = np.maximum(self.steps_to(ks), 1)
            start, end = self.time(after - 1), self.time(after)
            share = ((ks - start) / (end - start))[:, None]
            return table[after - 1] + share * (table[after] - table[after - 1])

        distance = at(ks, taken)
        gap = at(2 * ks, taken) - distance
        return Filters(at(ks, remaining), distance, at(2 * ks, remaining), gap)


@dataclass(frozen=True)
class _ThisThenThat:
    """Explicit steps up to the step `switch`, and implicit ones from there."""

    explicit: Stepper
    implicit: ImplicitSteps
    switch: int

    @property
    def start(self) -> Position:
        return self.explicit.start

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        early, late = steps[steps < self.switch], steps[steps >= self.switch]
        parts = []
        if early.size:
            position, visits = self.explicit.visit(position, early)
            parts.append(visits)
        if late.size:
            if position.step <= self.switch:
                x = self.explicit.visit(position, np.array([self.switch]))[1].x[0]
                position = Position(self.switch + 1, x, x)
            position, visits = self.implicit.visit(position, late)
            parts.append(visits)
        return position, Visits.joined(parts)


# Landweber steps come first, while an implicit step would be shorter than one.
METHOD = LevenbergMarquardt(Landweber(), 8)
