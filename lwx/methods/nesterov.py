"""Nesterov's momentum, damped so strongly that it stays on Landweber's path.

The time of a step is what the same recurrence makes of a variable that each plain step raises by 1.
So the method reaches time k in about 8 sqrt(k) steps.
"""

from dataclasses import dataclass

import numpy as np

from lwx.arrays import Array
from lwx.methods import updates
from lwx.methods.costs import Costs, Horizon
from lwx.methods.landweber import Landweber
from lwx.methods.method import Walk, Walker
from lwx.methods.updates import DAMPING
from lwx.methods.walks import Interpolation


@dataclass(frozen=True)
class Nesterov(Landweber):
    name = "nesterov"
    meaning_of_k = "k counts the Landweber steps that would get as far."
    stable = 4 / 3
    largest_rise = 1e-3  # for the last ripples of the momentum
    update = staticmethod(updates.momentum)

    def walk(self, walker: Walker, data: Array, count: int, omega: float) -> Walk:
        return Interpolation(self.stepper(walker, data, omega), self)

    def time(self, steps: np.ndarray) -> np.ndarray:
        return steps * (steps + 2.0 * DAMPING + 1) / (2 * DAMPING + 2)

    def steps_to(self, ks: np.ndarray | int) -> np.ndarray:
        steps = np.rint(np.sqrt((DAMPING + 0.5) ** 2 + (2.0 * DAMPING + 2) * ks) - DAMPING - 0.5)
        return (steps + (self.time(steps) < ks)).astype(np.int64)

    def horizon(self, costs: Costs) -> Horizon:
        return costs.horizon(self.steps_to)


METHOD = Nesterov()
