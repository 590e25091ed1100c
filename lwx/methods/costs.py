"""What steps cost and how far a search may go, from sizes and counts of calls alone.

No clock is read, so a search is the same on every run and machine. Costs are in floating-point
operations at the speed of dense linear algebra, and need only be right to a small factor.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lwx.inputs import MAX_KMAX
from lwx.methods.least_squares import has_compiled_steps, is_small_matrix, jacobian_rows
from lwx.problems.model import Compiled, Linear
from lwx.problems.operator import Operator

CALL = 2e5  # what Python adds to a call
PER_ENTRY = 50  # the least that a user's function spends on each entry of x and y
FEW_COLUMNS = 200  # reading so many of an operator takes no more calls than a Krylov basis
# Budgets of a search, as numbers of explicit steps. They give the three fields of `Horizon`.
MOST_STEPS = 2**18
PATIENT_STEPS = 2**15
CHEAP_STEPS, CHEAP_FLOPS = 2**12, 4e9  # a fraction of a second


class Horizon(NamedTuple):
    """How far a search may go, as values of kmax."""

    last: int
    patience: int  # up to here it waits for signal that shows signs of coming
    cheap: int  # up to here it costs next to nothing to look further


@dataclass(frozen=True)
class Costs:
    operator: Operator

    def horizon(
        self, steps_to: Callable[[np.ndarray], np.ndarray], explicit_steps: float = np.inf
    ) -> Horizon:
        """The horizon of a method whose steps are implicit after so many explicit ones."""
        kmax = 2 ** np.arange(MAX_KMAX.bit_length())
        steps = steps_to(2 * kmax)
        explicit = np.minimum(steps, explicit_steps)
        work = explicit * self.explicit_step + (steps - explicit) * self.implicit_step

        def reach(most_steps: int, flops: float | None = None) -> int:
            is_within = work <= (flops or most_steps * self.explicit_step)
            return int(kmax[is_within & (explicit <= most_steps)].max(initial=1))

        return Horizon(reach(MOST_STEPS), reach(PATIENT_STEPS), reach(CHEAP_STEPS, CHEAP_FLOPS))

    @cached_property
    def suits_krylov(self) -> bool:
        """Whether calls of the model are what a search costs, and a Krylov basis saves most.

        Bounds cut its legs short, and a Jacobian that is at hand is best factorised.
        """
        operator = self.operator
        if operator.bounds or operator.jacobian or operator.is_separable or not operator.vjp:
            return False
        if is_small_matrix(operator):
            return self._is_matrix_free and min(self._sizes) > FEW_COLUMNS
        return self._gradient > CALL  # which a small kernel is not

    @cached_property
    def _is_matrix_free(self) -> bool:
        model = self.operator.model
        return isinstance(model, Linear) and hasattr(model.matrix, "matvec")

    @cached_property
    def _sizes(self) -> tuple[int, int]:
        return self.operator.y_space.size, self.operator.x_space.size

    @cached_property
    def _is_linear(self) -> bool:
        return isinstance(self.operator.model, Linear)

    @cached_property
    def _call(self) -> float:
        (rows, columns), model = self._sizes, self.operator.model
        if product := self.operator.kronecker:
            return CALL + 2 * product.multiplications + 8 * (rows + columns)
        if isinstance(model, Linear) and not self._is_matrix_free:
            return CALL / 2 + 8 * model.matrix.size  # which counts a sparse matrix's entries
        return CALL + PER_ENTRY * (rows + columns)

    @cached_property
    def explicit_step(self) -> float:
        return self._gradient + self._projection

    @cached_property
    def _projection(self) -> float:
        """Clipping is free. Otherwise each entry that meets or leaves a bound takes a solve."""
        gram = self.operator.x_space
        if self.operator.bounds is None or gram.is_diagonal:
            return 0
        return CALL * max(gram.size, 20)

    @cached_property
    def _gradient(self) -> float:
        (rows, columns), operator = self._sizes, self.operator
        if isinstance(operator.model, Compiled) and operator.bounds is None:
            return 4 * PER_ENTRY * (rows + columns)
        if operator.vjp is None:
            return operator.calls_per_jacobian * self._call + 8 * rows * columns
        return 2 * self._call

    @cached_property
    def _factorisation(self) -> float:
        """A Jacobian, its QR and, without bounds, an SVD."""
        if self.operator.is_separable:
            return 0  # the step size has needed the SVD already
        short, long = jacobian_rows(self.operator), max(self._sizes)
        calls = 0 if self._is_linear else self.operator.calls_per_jacobian * self._call
        return calls + 6 * short**2 * long + 20 * short**3 * (self.operator.bounds is None)

    @cached_property
    def setup(self) -> float:
        return self._factorisation if self._is_linear else 0

    @cached_property
    def implicit_step(self) -> float:
        rows, columns = self._sizes
        rank = jacobian_rows(self.operator)
        products = 2 * self._call if self.operator.is_separable else 8 * rank * (rows + columns)
        solve = 4 * CALL + products
        if self.operator.bounds:  # a few factorisations of the free columns
            solve += 16 * CALL + self._faces
        return solve + self._call + (0 if self._is_linear else self._factorisation)

    @cached_property
    def _faces(self) -> float:
        """Compiled steps factorise only the components that they fit, which may be known."""
        columns, product = self._sizes[1], self.operator.kronecker
        if not has_compiled_steps(self.operator):
            return 6 * columns**3
        fitted = np.sum(product.singular > 1e-5 * product.singular[0]) if product else None
        return float(fitted or min(self._sizes)) ** 2 * columns
