"""The work of `solve_many`, as a worker does it: measurements in, their results out."""

import threading
import time
from collections import defaultdict
from concurrent.futures import CancelledError
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.methods.backends import back_end
from lwx.parallel.tasks import ONE_AT_A_TIME, Values
from lwx.problems.model import Linear
from lwx.problems.problem import Problem
from lwx.scripts import describe_failure
from lwx.solving.measurement import Measurement
from lwx.solving.plan import Plan
from lwx.solving.recording import Recording
from lwx.solving.request import Request
from lwx.solving.search import Outcome, Search
from lwx.solving.solution import Solution
from lwx.solving.solver import Solver

FAILED, MISSING = "failed", "missing"
NUMBERS = ("k", "residual", "chi2", "omega")


def blank_results(problem: Problem, count: int) -> Values:
    """The results of `count` measurements that have not been solved yet."""
    return {
        "iterate": np.full((count, *problem.x0.shape), np.nan, problem.x0.dtype),
        **{name: np.full(count, np.nan) for name in NUMBERS},
        "status": np.full(count, MISSING, object),
        "message": np.full(count, "", object),
    }


@dataclass
class SeriesJob:
    problem: Problem
    request: Request
    cancelled: threading.Event = field(default_factory=threading.Event)
    has_users_code = True  # a rule may be the user's

    def __post_init__(self) -> None:
        self._last_plan: tuple[bytes, Plan] | None = None

    @cached_property
    def solver(self) -> Solver:
        return Solver(self.problem, self.request)

    @cached_property
    def lanes(self) -> int:
        """How many measurements the back end takes side by side."""
        return back_end(self.solver.real.operator, single=False).lanes

    @cached_property
    def _is_thread_safe(self) -> bool:
        """Whether no code of the user's runs, which might keep state between calls."""
        operator = self.solver.real.operator
        return isinstance(operator.model, Linear) and back_end(operator, single=False).thread_safe

    def compute(self, data: Array, sigma: Array | None) -> Values:
        """The results for the rows of `data`. One that fails gets a status and a message."""
        with nullcontext() if self._is_thread_safe else ONE_AT_A_TIME:
            results = blank_results(self.problem, len(data))
            by_weights: dict[bytes, dict[int, Measurement]] = defaultdict(dict)
            for row in range(len(data)):
                try:
                    one = self.solver.measure(data[row], None if sigma is None else sigma[row])
                except InputError as error:
                    _note_failure(results, row, error)
                else:
                    by_weights[one.weighting][row] = one
            for group in by_weights.values():
                rows = list(group)
                for start in range(0, len(rows), self.lanes):
                    self._solve(
                        {row: group[row] for row in rows[start : start + self.lanes]}, results
                    )
        return results

    def _solve(self, block: dict[int, Measurement], results: Values) -> None:
        """Solve measurements with the same weights, side by side where the method allows."""
        waiting = dict(block)

        def conclude(row: int, outcome: Outcome) -> None:
            _note_solution(results, row, self.solver.solution(plan, block[row], outcome))
            if outcome.warning:  # it names the cause, which the status does not
                results["message"][row] = outcome.warning
            del waiting[row]

        try:
            plan = self._plan(next(iter(block.values())))
            recording = self._shared_recording(plan, list(block.values()))
            outcomes = {}
            for lane, (row, measurement) in enumerate(block.items()):
                shared = (recording, lane) if recording else None
                search = Search(plan, measurement, time.monotonic(), None, shared, self.cancelled)
                outcomes[row] = search.outcome()
                # Rows of the shared recording wait for each other. Any other is freed at once.
                if outcomes[row].recording is not recording:
                    conclude(row, outcomes.pop(row))
            for row, outcome in outcomes.items():
                conclude(row, outcome)
        except CancelledError:
            raise
        except (Exception, SystemExit) as error:
            if len(block) == 1:
                _note_failure(results, next(iter(block)), error)
                return
            for row, measurement in waiting.items():  # any of them may be the cause
                self._solve({row: measurement}, results)

    def _shared_recording(self, plan: Plan, block: list[Measurement]) -> Recording | None:
        if len(block) == 1 or plan.walker(plan.method, single=False).lanes < len(block):
            return None
        return plan.recording(block, plan.method, plan.omega)

    def _plan(self, measurement: Measurement) -> Plan:
        if (last := self._last_plan) is None or last[0] != measurement.weighting:
            self._last_plan = last = measurement.weighting, self.solver.plan(measurement)
        return last[1]


def _note_solution(results: Values, row: int, solution: Solution) -> None:
    results["iterate"][row] = solution.x
    results["status"][row], results["message"][row] = solution.status, solution._meaning
    for name in NUMBERS:
        results[name][row] = getattr(solution, name)


def _note_failure(results: Values, row: int, error: BaseException) -> None:
    results["status"][row] = FAILED
    results["message"][row] = (
        str(error) if isinstance(error, InputError) else describe_failure(error)
    )
