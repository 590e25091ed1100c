"""Extend a trace by octaves until the choice of k is settled, with a step size that is safe."""

import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from dataclasses import dataclass
from functools import partial

import numpy as np

from lwx.errors import InputError
from lwx.methods.costs import Horizon
from lwx.methods.method import Method
from lwx.progress import Update
from lwx.rules.settling import Outlook
from lwx.solving import restarts
from lwx.solving.measurement import Measurement
from lwx.solving.plan import Plan
from lwx.solving.restarts import EARLY, Restart
from lwx.solving.result import Result
from lwx.solving.run import Run, Stage

RESTARTS = 40
LEAST_KMAX = 1024


class TimeIsUp(Exception):
    """The search has used up its `max_seconds`."""


@dataclass
class Search:
    """The search of a block of measurements with the same weights."""

    plan: Plan
    deadline: float = np.inf  # on the monotonic clock
    update: Update | None = None
    cancelled: threading.Event | None = None
    _choice_so_far: str = ""

    def results(self, measurements: Sequence[Measurement]) -> Iterator[Result]:
        """The result of each, in order. One whose step proves too long goes on alone."""
        first = Restart(self.plan.method, self.plan.omega)
        for run, restart in self._attempt(measurements, first):
            for _ in range(RESTARTS):
                if restart:
                    ((run, restart),) = self._attempt([run.measurement], restart)
            if restart:
                raise InputError(
                    f"the method {run.method.name!r} fails even with the step size "
                    f"{run.omega:.3g}; if it leaves the domain of F at once, give the problem "
                    "bounds, and else check the method, and that the data have the units of F"
                )
            yield Result.at_stop(run)

    def _attempt(
        self, measurements: Sequence[Measurement], start: Restart
    ) -> list[tuple[Run, Restart | None]]:
        """Each measurement's run with one step size, and how to start again if that is too long."""
        plan, request, method = self.plan, self.plan.request, start.method
        trace, horizon = plan.trace(measurements, method, start.omega), method.horizon(plan.costs)
        levels = {
            "noise_norm": np.array(
                [m.noise_norm(plan.problem, request.delta) for m in measurements]
            ),
            "tau": np.full(len(measurements), request.tau or plan.problem.tau),
        }
        ended: dict[int, tuple[Run, Restart | None]] = {}

        def open_runs(kmax: int, halt: str | None = None) -> list[Run]:
            curves = trace.extend(kmax, partial(self._on_progress, method))
            stage = Stage(curves.assign(**levels), trace.replay)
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
        except (TimeIsUp, KeyboardInterrupt) as cause:
            is_key = isinstance(cause, KeyboardInterrupt)
            if is_key and (trace.kmax < 1 or self.cancelled):
                raise
            halt = "interrupted" if is_key else "timed_out"
            ended = {row: pair for row, pair in ended.items() if not (is_key or pair[1])}
            ended |= {run.row: (run, None) for run in open_runs(min(trace.kmax, last), halt)}
            return [ended[row] for row in sorted(ended)]

    def _is_over(self, run: Run, horizon: Horizon) -> bool:
        request = run.request
        if run.end < np.inf:
            return True
        if self.update and run.kmax >= EARLY and (k := run.stop().k) >= 0:
            self._choice_so_far = f", {request.rule} so far at {k:,.0f}"
        if request.kmax or run.kmax < max(LEAST_KMAX, 2 * request.discard * request.uses_discard):
            return False
        outlook = Outlook(run.curves, run.stop(), run.stop("auto"), horizon.patience, horizon.cheap)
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
