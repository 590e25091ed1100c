"""Landweber's iteration: each step moves one unit of time along the gradient flow."""

from dataclasses import dataclass

from lwx.arrays import Array
from lwx.methods import updates
from lwx.methods.method import Method, Walk, Walker
from lwx.methods.stepping import Stepper
from lwx.methods.walks import StepByStep


@dataclass(frozen=True)
class Landweber(Method):
    """Explicit steps along the gradient, on whichever back end is fastest."""

    name = "landweber"
    stable = 2.0
    update = staticmethod(updates.plain)

    def walk(self, walker: Walker, data: Array, count: int, omega: float) -> Walk:
        return StepByStep(self.stepper(walker, data, omega))

    def stepper(self, walker: Walker, data: Array, omega: float) -> Stepper:
        return walker.back_end.stepper(walker.x0, data, omega, self.update)

    def lanes(self, walker: Walker) -> int:
        return walker.back_end.fewest_lanes if walker.single else walker.back_end.lanes

    def is_thread_safe(self, walker: Walker) -> bool:
        return walker.back_end.thread_safe


METHOD = Landweber()
