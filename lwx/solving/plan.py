"""From a problem and a request to what the searches of its measurements have in common."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from lwx.arrays import Array
from lwx.checks.diagnosis import require_runnable
from lwx.errors import InputError
from lwx.methods import landweber, nesterov
from lwx.methods.catalogue import cheapest, in_geometry, method_of
from lwx.methods.costs import Costs
from lwx.methods.landweber import Landweber
from lwx.methods.method import Method, Walker
from lwx.problems.counts import require_counts
from lwx.problems.derivative import LARGE, step_size
from lwx.problems.left_out import require_defined, restricted
from lwx.problems.problem import Problem
from lwx.problems.stacking import as_real
from lwx.solving.measurement import Measurement, measure
from lwx.solving.request import Request
from lwx.tracing.duration import require_time, walk_seconds
from lwx.tracing.in_basis import can_measure_in_basis
from lwx.tracing.trace import Trace

_WORTH_TIMING = 4096  # steps


class Solver:
    """A problem and a request, for any number of measurements."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self.given = problem.replace(**request.changes) if request.changes else problem
        self.real, self.request = as_real(self.given), request
        method_of(self.real)  # which refuses a problem that it cannot run

    def require_runnable(self) -> None:
        """Check the problem at the entries where F is defined. `measure` admits no others."""
        require_runnable(restricted(self.real.replace(truth=None), self.real.operator.is_defined))

    def measure(self, data: ArrayLike, sigma: ArrayLike | None) -> Measurement:
        if self.real.misfit == "poisson" and (sigma is not None or self.request.delta is not None):
            raise InputError("the misfit 'poisson' implies the noise; leave out sigma and delta")
        measurement = measure(self.given, self.real, data, sigma, self.request.skip_nan)
        require_defined(self.real, measurement.used)
        require_counts(self.real, measurement.values, "the data")
        return measurement

    def plan(self, measurement: Measurement) -> "Plan":
        """The plan for this measurement, and for all others with the same weights."""
        weighted, request = measurement.weighted(self.real), self.request
        plan = Plan(self.given, weighted.replace(truth=None), request, np.nan)
        plan = replace(plan, omega=request.omega or _step_size(plan.method, weighted))
        last = request.kmax or plan.method.horizon(plan.costs).last
        if request.uses_discard and request.discard > last:
            raise InputError(
                f"discard is {request.discard}, beyond kmax {last}; give a smaller discard"
            )
        return plan


def _step_size(method: Method, problem: Problem) -> float:
    """Only here does a truth serve. A large problem's default can do with a rough estimate."""
    if method.forgives and not problem.method and problem.x0.size > LARGE:
        return step_size(problem, is_rough=True)
    return method.step_size(problem)


@dataclass(frozen=True, eq=False)
class Plan:
    """The weighted problem, and the first step size and method to try on it."""

    given: Problem  # as the user gave it
    problem: Problem  # real, weighted, and without a truth
    request: Request
    omega: float

    @property
    def is_omega_given(self) -> bool:
        return bool(self.request.omega or self.problem.omega)

    @cached_property
    def costs(self) -> Costs:
        return Costs(self.problem.operator)

    @cached_property
    def method(self) -> Method:
        if self.request.kmax or self.problem.method:
            return method_of(self.problem)
        return self._cheapest(nesterov.METHOD)

    @cached_property
    def fallback(self) -> Method:
        """The method to take if the user's step size is too long for one that lwx chose."""
        if (
            self.request.kmax
            or self.problem.method
            or self.method.stable >= landweber.METHOD.stable
        ):
            return self.method
        return self._cheapest(landweber.METHOD)

    def _cheapest(self, explicit: Landweber) -> Method:
        method = in_geometry(explicit, self.problem)
        needs_iterates = not can_measure_in_basis(self.request.quantities)
        return cheapest(self.costs, explicit, needs_iterates) if method is explicit else method

    def walker(self, method: Method, single: bool) -> Walker:
        return self._walkers.setdefault((method, single), Walker(self.problem, method, single))

    @cached_property
    def _walkers(self) -> dict[tuple[Method, bool], Walker]:
        return {}

    def trace(self, measurements: Sequence[Measurement], method: Method, omega: float) -> Trace:
        """A trace from x0, for as many measurements as the method has lanes."""
        walker, data = self.walker(method, len(measurements) == 1), [m.values for m in measurements]
        deviations = measurements[0].deviations(self.problem)
        return Trace(
            walker, data, omega, self.request.quantities, deviations=deviations, keeps=True
        )

    def known_of(self, measurements: Sequence[Measurement], method: Method) -> dict[str, Array]:
        """What rules may read of each measurement, besides its curves."""
        problem, request = self.problem, self.request
        levels = np.array([one.noise_norm(problem, request.delta) for one in measurements])
        shared = {
            "tau": request.tau or problem.tau,
            "kind_of_path": np.int8(method.path),
            "x_size": problem.x0.size,
            "y_size": measurements[0].used.sum(),
        }
        known = {name: np.full(levels.size, value) for name, value in shared.items()}
        return known | {"noise_norm": levels, "given_noise": levels}

    def require_time(self, measurement: Measurement) -> None:
        """Warn of a kmax that would take days, and refuse one that would take years."""
        kmax, is_limited = self.request.kmax, self.request.max_seconds is not None
        if kmax and not is_limited and self.method.steps_to(2 * kmax) > _WORTH_TIMING:
            walker = self.walker(self.method, single=True)
            require_time(walk_seconds(walker, measurement.values, self.omega, kmax), walker, kmax)
