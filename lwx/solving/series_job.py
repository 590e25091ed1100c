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
from lwx.methods.blas import one_blas_thread
from lwx.methods.catalogue import method_of
from lwx.methods.least_squares import has_compiled_steps
from lwx.methods.method import Walker
from lwx.parallel.tasks import ONE_AT_A_TIME, Values
from lwx.problems.model import Linear
from lwx.problems.problem import Problem
from lwx.scripts import describe_failure
from lwx.solving.measurement import Measurement
from lwx.solving.plan import Plan, Solver
from lwx.solving.request import Request
from lwx.solving.result import Result
from lwx.solving.search import Search

FAILED, MISSING = "failed", "missing"
NUMBERS = ("k", "risk", "residual", "chi2", "omega")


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
        return back_end(self.solver.real.operator).lanes

    @cached_property
    def _is_thread_safe(self) -> bool:
        """Whether no code of the user's runs, which might keep state between calls."""
        walker = Walker(self.solver.real, method_of(self.solver.real))
        if any(quantity.is_users for quantity in self.request.record):
            return False
        return isinstance(walker.problem.operator.model, Linear) and walker.method.is_thread_safe(
            walker
        )

    def compute(self, data: Array, sigma: Array | None) -> Values:
        """The results for the rows of `data`. One that fails gets a status and a message."""
        # Such steps limit the threads themselves, which takes long unless the limit holds already.
        limit = one_blas_thread if has_compiled_steps(self.solver.real.operator) else nullcontext
        with nullcontext() if self._is_thread_safe else ONE_AT_A_TIME, limit():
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
                self._solve(group, results)
        return results

    def _solve(self, group: dict[int, Measurement], results: Values) -> None:
        """Solve measurements with the same weights, side by side where the method allows."""
        waiting = dict(group)
        while rows := list(waiting)[:1]:
            try:
                plan = self._plan(waiting[rows[0]])
                rows = list(waiting)[: plan.walker(plan.method, single=False).lanes]
                deadline = time.monotonic() + len(rows) * (self.request.max_seconds or np.inf)
                search = Search(plan, deadline, cancelled=self.cancelled)
                for row, result in zip(rows, search.results([group[r] for r in rows]), strict=True):
                    if result.run.halt == "interrupted":
                        raise KeyboardInterrupt
                    _note_result(results, row, result)
                    if result.status == FAILED and search.cause:  # which keeps its best iterate
                        _note_failure(results, row, search.cause)
                    del waiting[row]
            except CancelledError:
                raise
            except (Exception, SystemExit) as error:
                for row in [row for row in rows if row in waiting]:  # any may be the cause
                    if len(rows) == 1:
                        _note_failure(results, row, error)
                    else:
                        self._solve({row: group[row]}, results)
                    del waiting[row]

    def _plan(self, measurement: Measurement) -> Plan:
        if (last := self._last_plan) is None or last[0] != measurement.weighting:
            self._last_plan = last = measurement.weighting, self.solver.plan(measurement)
        return last[1]


def _note_result(results: Values, row: int, result: Result) -> None:
    results["iterate"][row], results["status"][row] = result.x, result.status
    results["message"][row] = result.warning or result.verdict.meaning  # a warning names the cause
    for name in NUMBERS:
        results[name][row] = getattr(result, name)


def _note_failure(results: Values, row: int, error: BaseException) -> None:
    results["status"][row] = FAILED
    results["message"][row] = (
        str(error) if isinstance(error, InputError) else describe_failure(error)
    )
