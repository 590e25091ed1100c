"""Choose the method of a search, from sizes and counts of calls alone.

No clock is read, so the choice is the same on every run and machine. Costs are in floating-point
operations at the speed of dense linear algebra, and need only be right to a small factor.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lwx.inputs import MAX_KMAX
from lwx.methods import levenberg_marquardt
from lwx.methods.methods import METHODS, Method
from lwx.problems.model import Compiled, Linear
from lwx.problems.operator import Operator

SHORT_RUN = 8192  # a k that nearly every search reaches
CALL = 2e5  # what Python adds to a call
PER_ENTRY = 50  # the least that a user's function spends on each entry of x and y


@dataclass(frozen=True)
class Costs:
    operator: Operator

    def cheapest(self, momentum: bool) -> Method:
        """Explicit steps, and implicit ones from the first octave that is cheaper that way."""
        explicit = Method(momentum)
        if levenberg_marquardt.fits(self.operator):
            for k in (2**n for n in range(3, MAX_KMAX.bit_length())):
                # A linear problem's one factorisation has until the end of a short search to pay.
                if (
                    self._saving(explicit, k, 2 * k) > 0
                    and self._saving(explicit, k, max(2 * k, SHORT_RUN)) > self._setup
                ):
                    return METHODS["lm"] if k <= 64 else Method(momentum, int(explicit.steps_to(k)))
        return explicit

    def reach(self, method: Method, steps: int) -> int:
        """The largest kmax, a power of 2, that costs no more than this many explicit steps."""
        if method == METHODS["lm"]:  # which was asked for, or is cheap
            return MAX_KMAX
        return self.reach_within(method, steps * self._explicit_step, steps)

    def reach_within(self, method: Method, flops: float, explicit_steps: int) -> int:
        """The largest kmax, a power of 2, that takes no more than these operations and steps."""
        kmax = 2 ** np.arange(MAX_KMAX.bit_length())
        steps = method.steps_to(2 * kmax)
        explicit = np.minimum(steps, method.explicit_steps)
        work = explicit * self._explicit_step + (steps - explicit) * self._implicit_step
        return int(kmax[(work <= flops) & (explicit <= explicit_steps)].max(initial=1))

    def _saving(self, explicit: Method, start: int, end: int) -> float:
        """What implicit steps save between two times."""
        first, last = explicit.steps_to([start, end]).tolist()
        implicit_steps = levenberg_marquardt.STEPS_PER_OCTAVE * math.log2(end / start)
        return (last - first) * self._explicit_step - implicit_steps * self._implicit_step

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        return self.operator.y_space.size, self.operator.x_space.size

    @cached_property
    def _is_linear(self) -> bool:
        return isinstance(self.operator.model, Linear)

    @cached_property
    def _call(self) -> float:
        (rows, columns), model = self._sizes, self.operator.model
        if isinstance(model, Linear) and not hasattr(model.matrix, "matvec"):
            return CALL / 2 + 8 * model.matrix.size  # which counts a sparse matrix's entries
        return CALL + PER_ENTRY * (rows + columns)

    @cached_property
    def _explicit_step(self) -> float:
        (rows, columns), operator = self._sizes, self.operator
        if isinstance(operator.model, Compiled) and operator.bounds is None:
            return 4 * PER_ENTRY * (rows + columns)
        if operator.vjp is None:
            return operator.calls_per_jacobian * self._call + 8 * rows * columns
        return 2 * self._call

    @cached_property
    def _factorisation(self) -> float:
        """A Jacobian, its QR and, without bounds, an SVD."""
        short, long = sorted(self._sizes)
        calls = 0 if self._is_linear else self.operator.calls_per_jacobian * self._call
        return calls + 6 * short**2 * long + 20 * short**3 * (self.operator.bounds is None)

    @cached_property
    def _setup(self) -> float:
        return self._factorisation if self._is_linear else 0

    @cached_property
    def _implicit_step(self) -> float:
        rows, columns = self._sizes
        solve = 4 * CALL + 8 * min(rows, columns) * (rows + columns)
        if self.operator.bounds:  # a few QR factorisations of the free columns
            solve += 16 * CALL + 6 * columns**3
        return solve + self._call + (0 if self._is_linear else self._factorisation)
