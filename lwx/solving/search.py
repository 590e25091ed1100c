"""Walk one measurement by octaves until the choice of k is settled, with a step that is safe."""

import threading
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.methods.methods import Method
from lwx.problems.derivative import squared_norm
from lwx.problems.model import Linear
from lwx.progress import Update
from lwx.solving.measurement import Measurement
from lwx.solving.plan import Plan
from lwx.solving.recording import EARLY, Recording, Run
from lwx.solving.settling import LEAST_KMAX

RESTARTS = 40
MARGIN = 0.9  # of the stable step size, since just below that the iterates swing for long


@dataclass(frozen=True)
class Outcome:
    """Where a search ended. Its iterate is computed on demand, with the others of its block."""

    recording: Recording
    run: Run
    k: int
    halt: str | None = None  # "timed_out" or "interrupted", if the search did not end by itself

    def __post_init__(self) -> None:
        self.recording.announce(self.run.row, self.k)

    @property
    def x(self) -> Array:
        return self.recording.iterate(self.run.row, self.k)

    @property
    def warning(self) -> str:
        """What went wrong early enough to affect the result; empty if nothing did."""
        run = self.run
        if run.has_left_domain:
            return self.domain_advice if run.end <= 4 * self.k else ""
        if run.first_failure > max(EARLY, self.k):
            return ""
        return (
            f"the residual grows at k = {run.first_failure:.0f}, so omega = {run.stage.omega:.3g} "
            "is too long; give a smaller one, or none"
        )

    @property
    def domain_advice(self) -> str:
        remedy = _bounds_remedy(self.recording)
        return f"the iteration leaves the domain of F at k = {self.run.end:.0f}; {remedy}"


def _bounds_remedy(recording: Recording) -> str:
    if recording.walker.problem.bounds:
        return "move the bounds inside that domain, and away from its edge"
    return "give the problem bounds that keep x inside, such as bounds=(0, None)"


class StepTooLong(Exception):
    """A run has failed, and should start again with the step size `shorter`."""

    def __init__(self, run: Run, shorter: float) -> None:
        self.shorter, self.mild_failure_time = shorter, run.mild_failure_time


class TimeIsUp(Exception):
    """The search has used up its `max_seconds`."""


class Search:
    """The search for one measurement's k.

    `shared` is a recording with the plan's step size and method, and the measurement's row in it.
    If that step proves too long, the search goes on with a recording of its own.
    """

    def __init__(
        self,
        plan: Plan,
        measurement: Measurement,
        began: float,
        update: Update | None = None,
        shared: tuple[Recording, int] | None = None,
        cancelled: threading.Event | None = None,
    ) -> None:
        self.plan, self.request, self.measurement = plan, plan.request, measurement
        self.deadline = began + (self.request.max_seconds or np.inf)
        self.update = update
        if shared:
            self._recording, self._row = shared
        else:
            self._restart(plan.method, plan.omega)
        self._cancelled, self._choice_so_far = cancelled, ""

    def outcome(self) -> Outcome:
        try:
            return self._with_given_step() if self.plan.is_omega_given else self._with_restarts()
        except TimeIsUp:
            return self._best_so_far("timed_out")
        except KeyboardInterrupt:
            if not self._recording.kmax:
                raise
            return self._best_so_far("interrupted")

    def _with_restarts(self) -> Outcome:
        """Start again with a smaller step, for as long as the step proves too long."""
        last_failure_time = np.nan
        for _ in range(RESTARTS):
            try:
                return self._attempt(last_failure_time)
            except StepTooLong as failure:
                last_failure_time = failure.mild_failure_time
                self._restart(self.plan.method, failure.shorter)
        raise InputError(
            f"the iteration fails even with the step size {self._recording.omega:.3g}; if it "
            "leaves the domain of F at once, give the problem bounds, and else check that the "
            "data have the units of forward(x)"
        )

    def _with_given_step(self) -> Outcome:
        """Keep the user's step size. If it is too long for momentum, start again without that."""

        def require_no_failure(run: Run) -> None:
            if run.first_failure < np.inf and not run.has_left_domain:
                raise StepTooLong(run, self.plan.omega)

        if self.plan.fallback:
            with suppress(StepTooLong):
                return self._conclude(self._walk(require_no_failure))
            self._restart(self.plan.fallback, self.plan.omega)
        return self._conclude(self._walk(lambda run: None))

    def _attempt(self, last_failure_time: float) -> Outcome:
        """Search with the present step size, and raise `StepTooLong` if that is too long."""

        def require_no_failure(run: Run, until: float) -> None:
            if run.first_failure == np.inf or run.first_failure > until:
                return
            # If the attempt before failed at the same place on the path, the step is not the cause.
            if not 0.7 < run.mild_failure_time / last_failure_time < 1.4:
                raise StepTooLong(run, run.stage.omega / 2)

        def watch(run: Run) -> None:
            require_no_failure(run, EARLY)
            if run.stage.kmax == EARLY and run.end == np.inf:
                self._require_stable(run, EARLY)

        run = self._walk(watch)
        # Long after the stop, the noise may well drive an iterate out of the domain.
        require_no_failure(run, 4 * run.stop(self.request.rule).k)
        outcome = self._conclude(run)
        if outcome.k <= run.stage.method.turn and run.end > 4 * outcome.k:
            self._require_stable(run, outcome.k)  # implicit steps are stable at any length
        return outcome

    def _walk(self, watch: Callable[[Run], None]) -> Run:
        """Double kmax until the choice is settled, and call `watch` after each octave."""
        request, method = self.request, self._recording.walker.method
        least_kmax = max(LEAST_KMAX, 2 * request.discard) if request.uses_discard else LEAST_KMAX
        for kmax in self.plan.stages(method):
            run = Run(self._recording.stage(kmax, partial(self._on_progress, method)), self._row)
            watch(run)
            if run.end < np.inf:
                break
            may_end_early = not request.kmax and kmax >= least_kmax
            if may_end_early and self.plan.horizon(method).is_settled(run):
                break
            if self.update and kmax >= EARLY and (k := run.stop(request.rule).k) >= 0:
                self._choice_so_far = f", {request.rule} so far at {k:,.0f}"
        return run

    def _on_progress(self, method: Method, k: int) -> None:
        """End the search if it is cancelled or out of time, and else show the k reached."""
        if self._cancelled and self._cancelled.is_set():
            raise CancelledError
        if k >= 2 and time.monotonic() > self.deadline:
            raise TimeIsUp
        if not self.update or k == 0:
            return
        if kmax := self.request.kmax:  # a run goes on to 2 kmax
            share = float(method.steps_to(k) / method.steps_to(2 * kmax))
            text = f"k {k:,} of {2 * kmax:,}{self._choice_so_far}"
            self.update(share if self.request.max_seconds is None else None, text)
        else:
            self.update(None, f"k {k:,}{self._choice_so_far}")

    def _conclude(self, run: Run) -> Outcome:
        rule = self.request.rule
        if not np.isnan(k := run.stop(rule).k):
            return Outcome(self._recording, run, int(k))
        if run.end == np.inf:
            raise InputError(f"the functional of {rule} has no finite value; check the rule")
        if run.has_left_domain:
            raise InputError(
                f"the iteration leaves the domain of F at k = {run.end:.0f}, before {rule} has "
                f"a k; {_bounds_remedy(self._recording)}"
            )
        raise InputError(
            f"the iteration diverged within {run.end:.0f} steps, so {rule} has no k; give a "
            f"smaller omega than {run.stage.omega:.3g}, or none, and bounds if F has a limited "
            "domain"
        )

    def _best_so_far(self, halt: str) -> Outcome:
        """The rule's choice on what has been recorded, or else the iterate that fits best."""
        recording = self._recording
        run = Run(recording.stage(recording.kmax), self._row)
        if run.stop(self.request.rule).k >= 0:
            return replace(self._conclude(run), halt=halt)
        k = int(run.stage.ks[np.nanargmin(run["residual"])])
        return Outcome(recording, run, k, halt)

    def _require_stable(self, run: Run, k: int) -> None:
        """Raise `StepTooLong` if omega |F'(x_k)|^2 is too large for the method."""
        operator = self.plan.problem.operator
        if isinstance(operator.model, Linear):  # whose derivative is the same everywhere
            return
        try:
            with np.errstate(all="ignore"):
                norm = squared_norm(operator, self._recording.iterate(run.row, k))
        except InputError:  # the iterate is at the edge of the domain
            return
        if run.stage.omega * norm > MARGIN * run.stage.method.explicit.STABLE:
            raise StepTooLong(run, 1 / norm)

    def _restart(self, method: Method, omega: float) -> None:
        self._recording = self.plan.recording([self.measurement], method, omega)
        self._row, self._choice_so_far = 0, ""
