"""Extend a trace by octaves until the choice of k is settled, with a step size that is safe."""

import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lwx.errors import InputError
from lwx.methods.costs import Horizon
from lwx.methods.method import Method
from lwx.progress import Update
from lwx.rules.settling import LEAST_KMAX, Outlook, is_exhausted
from lwx.solving import restarts
from lwx.solving.measurement import Measurement
from lwx.solving.plan import Plan
from lwx.solving.restarts import EARLY, Restart
from lwx.solving.result import Result
from lwx.solving.run import Run, Stage

RESTARTS = 40


class TimeIsUp(Exception):
    """The search has used up its `max_seconds`."""


@dataclass
class Search:
    """The search of a block of measurements with the same weights."""

    plan: Plan
    deadline: float = np.inf  # on the monotonic clock
    update: Update | None = None
    cancelled: threading.Event | None = None
    cause: BaseException | None = field(default=None, init=False)  # of the last halt
    _choice_so_far: str = field(default="", init=False)

    def results(self, measurements: Sequence[Measurement]) -> Iterator[Result]:
        """The result of each, in order. One whose step proves too long goes on alone."""
        first = Restart(self.plan.method, self.plan.omega)
        for run, restart in self._attempt(measurements, first):
            for _ in range(RESTARTS):
                if restart:
                    run, restart = self._again(run, restart)
            if restart:
                raise InputError(
                    f"the method {run.method.name!r} fails even with the step size "
                    f"{run.omega:.3g}; if it leaves the domain of F at once, give the problem "
                    "bounds, and else check the method, and that the data have the units of F"
                )
            try:
                result = Result.at_stop(run)
            except (Exception, KeyboardInterrupt) as cause:  # in the model's last calls
                if run.halt or np.isnan(run.stop().k) or len(measurements) > 1:
                    raise
                result = Result.at_stop(replace(run, halt=self._halt(cause)))
            yield result

    def _again(self, run: Run, restart: Restart) -> tuple[Run, Restart | None]:
        """The next attempt, or the last one if the model has stopped working since."""
        try:
            ((new, again),) = self._attempt([run.measurement], restart)
        except (Exception, KeyboardInterrupt) as cause:
            return replace(run, halt=self._halt(cause)), None
        return (new, again) if new.curves.steps >= 0 else (run, None)

    def _halt(self, cause: BaseException) -> str:
        """The status of a search that this cuts short."""
        if isinstance(cause, CancelledError):
            raise cause
        self.cause = cause
        halts = {TimeIsUp: "timed_out", KeyboardInterrupt: "interrupted"}
        return next((name for kind, name in halts.items() if isinstance(cause, kind)), "failed")

    def _attempt(
        self, measurements: Sequence[Measurement], start: Restart
    ) -> list[tuple[Run, Restart | None]]:
        """Each measurement's run with one step size, and how to start again if that is too long."""
        plan, request, method = self.plan, self.plan.request, start.method
        trace, horizon = plan.trace(measurements, method, start.omega), method.horizon(plan.costs)
        known = plan.known_of(measurements, method)
        ended: dict[int, tuple[Run, Restart | None]] = {}

        def open_runs(kmax: int, halt: str | None = None) -> list[Run]:
            curves = trace.extend(kmax, partial(self._on_progress, method))
            stage = Stage(curves.assign(**known), trace.replay)
            rows = [row for row in range(len(measurements)) if row not in ended]
            return [Run(plan, request, measurements[row], stage, row, halt) for row in rows]

        try:
            last, self._choice_so_far = request.kmax or horizon.last, ""
            for kmax in [*(2**n for n in range(2, (last - 1).bit_length())), last]:
                for run in open_runs(kmax):
                    restart = restarts.on_the_way(run, start)
                    if restart or kmax == last or self._is_over(run, horizon):
                        ended[run.row] = run, restart
                if len(ended) == len(measurements):
                    break
            runs = [ended[row] for row in sorted(ended)]
            stops = [run.stop().k for run, restart in runs if not restart]
            if ks := sorted({int(k) for k in stops if k >= 0}):
                trace.iterates(np.array(ks))  # one replay for all, which is kept
            return [(run, restart or restarts.at_the_stop(run, start)) for run, restart in runs]
        except (Exception, KeyboardInterrupt) as cause:
            halt = self._halt(cause)
            # Of several measurements, any may be the cause of a failure.
            if trace.kmax < 1 or (halt != "timed_out" and len(measurements) > 1):
                raise
            is_final = halt == "timed_out" and len(ended) < len(measurements)
            ended = {row: pair for row, pair in ended.items() if is_final and not pair[1]}
            ended |= {run.row: (run, None) for run in open_runs(min(trace.kmax, last), halt)}
            return [ended[row] for row in sorted(ended)]

    def _is_over(self, run: Run, horizon: Horizon) -> bool:
        request = run.request
        if run.end < np.inf:
            return True
        if self.update and run.kmax >= EARLY and (k := run.stop().k) >= 0:
            self._choice_so_far = f", {request.rule} so far at {k:,.0f}"
        if request.kmax or run.kmax < max(EARLY, 2 * request.discard * request.uses_discard):
            return False
        if is_exhausted(run.curves, run.method.may_pause):
            return True
        if run.kmax < min(LEAST_KMAX, horizon.cheap):  # going on costs less than asking
            return False
        outlook = Outlook(run.curves, run.stop, horizon.patience, horizon.cheap, horizon.last)
        return request.rules[request.rule].is_settled(outlook)

    def _on_progress(self, method: Method, k: int) -> None:
        """End the search if it is cancelled or out of time, and else show the k reached."""
        if self.cancelled and self.cancelled.is_set():
            raise CancelledError
        if k >= 2 and time.monotonic() > self.deadline:
            raise TimeIsUp
        if not self.update or k == 0:
            return
        if kmax := self.plan.request.kmax:  # a run goes on to 2 kmax
            share = float(method.steps_to(k) / method.steps_to(2 * kmax))
            text = f"k {k:,} of {2 * kmax:,}{self._choice_so_far}"
            self.update(share if self.deadline == np.inf else None, text)
        else:
            self.update(None, f"k {k:,}{self._choice_so_far}")
