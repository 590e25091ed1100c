"""What the searches of all measurements with the same weights have in common."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.methods.methods import METHODS, Method
from lwx.methods.walk import Walker
from lwx.problems.derivative import step_size
from lwx.problems.problem import Problem
from lwx.schema import RECORDED_FOR, TWIN
from lwx.solving.costs import Costs
from lwx.solving.measurement import Measurement
from lwx.solving.recording import Recording
from lwx.solving.request import Request
from lwx.solving.settling import Horizon
from lwx.tracing.closed_form import ClosedForm, Filters, has_closed_form
from lwx.tracing.duration import require_time, walk_seconds
from lwx.tracing.grid import POINTS_PER_OCTAVE
from lwx.tracing.record import Recorder

_WORTH_TIMING = 4096  # steps


@dataclass(frozen=True, eq=False)
class Plan:
    """The first step size, the method, and how far to go."""

    problem: Problem  # real, weighted, and without a truth
    omega: float
    is_omega_given: bool
    request: Request
    _walkers: dict[tuple[Method, bool], Walker] = field(default_factory=dict)
    _filters: dict[tuple[Walker, float], Filters] = field(default_factory=dict)
    _horizons: dict[Method, Horizon] = field(default_factory=dict)

    @classmethod
    def of(cls, weighted: Problem, request: Request) -> "Plan":
        """Settle the step size, and then drop the problem's truth, which served only for that."""
        omega = request.omega or step_size(weighted)
        is_given = bool(request.omega or weighted.omega)
        plan = cls(weighted.replace(truth=None), omega, is_given, request)
        *_, last = plan.stages(plan.method)
        if request.uses_discard and request.discard > last:
            raise InputError(
                f"discard is {request.discard}, beyond kmax {last}; give a smaller discard"
            )
        return plan

    @cached_property
    def method(self) -> Method:
        if self.request.kmax or self.problem.method:
            return METHODS[self.problem.method or "landweber"]
        return self._costs.cheapest(momentum=True)

    @cached_property
    def fallback(self) -> Method | None:
        """The method without momentum to take if a user's step size is too long for `method`."""
        if self.request.kmax or self.problem.method or not self.method.momentum:
            return None
        return self._costs.cheapest(momentum=False)

    def walker(self, method: Method, single: bool) -> Walker:
        if (method, single) not in self._walkers:
            self._walkers[method, single] = Walker(self.problem, method, single)
        return self._walkers[method, single]

    def recording(
        self, measurements: Sequence[Measurement], method: Method, omega: float
    ) -> Recording:
        """A walk from x0, for as many measurements as the walker has lanes."""
        walker, data = self.walker(method, len(measurements) == 1), [m.values for m in measurements]
        extras = RECORDED_FOR.get(self.request.rule, ())
        deviations = measurements[0].deviations(self.problem) if extras == TWIN else None
        recorder: Recorder | ClosedForm
        if has_closed_form(walker) and extras in ((), TWIN):
            if (walker, omega) not in self._filters:
                self._filters[walker, omega] = Filters(walker, omega, max(self.stages(method)))
            recorder = ClosedForm(self._filters[walker, omega], data, deviations)
        else:
            recorder = Recorder(walker, data, omega, POINTS_PER_OCTAVE, extras, deviations)
        return Recording(walker, recorder, measurements, omega, self.request)

    def horizon(self, method: Method) -> Horizon:
        if method not in self._horizons:
            self._horizons[method] = Horizon.of(self._costs, method)
        return self._horizons[method]

    def stages(self, method: Method) -> Iterator[int]:
        """The values of kmax at which a search looks at its run."""
        last = self.request.kmax or self.horizon(method).last
        yield from (2**n for n in range(2, (last - 1).bit_length()))
        yield last

    def require_time(self, data: Array) -> None:
        """Warn of a kmax that would take days, and refuse one that would take years."""
        kmax, is_limited = self.request.kmax, self.request.max_seconds is not None
        if kmax and not is_limited and self.method.steps_to(2 * kmax) > _WORTH_TIMING:
            walker = self.walker(self.method, single=True)
            require_time(walk_seconds(walker, data, self.omega, kmax), walker, kmax)

    @cached_property
    def _costs(self) -> Costs:
        return Costs(self.problem.operator)
