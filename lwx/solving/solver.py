"""`lwx.solve`, and the steps from a problem and a measurement to a solution."""

import logging
import os
import time
import warnings
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from lwx.checks.diagnosis import require_runnable
from lwx.errors import Interrupted, LwxWarning
from lwx.methods.levenberg_marquardt import require_fit
from lwx.problems.problem import Problem
from lwx.problems.stacking import as_real, spaces
from lwx.progress import progress_bar
from lwx.rules.naming import OneRule
from lwx.solving.evidence import Evidence
from lwx.solving.from_file import plain_arrays
from lwx.solving.measurement import Measurement, measure
from lwx.solving.plan import Plan
from lwx.solving.request import Request, read_request
from lwx.solving.search import Outcome, Search
from lwx.solving.solution import Solution, solution_at
from lwx.testbed.catalogue import as_problem

log = logging.getLogger("lwx")


def solve(
    problem: Problem | str,
    data: ArrayLike | os.PathLike[str],
    kmax: int | None = None,
    *,
    sigma: ArrayLike | None = None,
    rule: OneRule = "auto",
    delta: float | str | None = None,
    tau: float | None = None,
    omega: float | None = None,
    discard: int = 10,
    flank: bool = True,
    method: str | None = None,
    max_seconds: float | None = None,
    skip_nan: bool = False,
    progress: bool = True,
) -> Solution:
    """Reconstruct x from one measurement. It needs no truth and no noise level.

    Parameters
    ----------
    problem
        A `Problem`, or a name for `get_problem`. A truth serves for the step size alone.
    data
        The measurement, in the shape of ``forward(x)``, or a file for `read_data`. Masked entries
        are left out. Labelled data are aligned to the problem's ``data_grid``.
    kmax
        The last k. By default the iteration goes on by octaves until the choice is settled.
    sigma
        The standard deviation of the noise: one number, or one for each entry, and inf to leave an
        entry out. For complex data it holds for each part. The weights 1 / sigma^2 take the place
        of the problem's ``gram_y``, and its own ``omega`` is then not used.
    rule
        Any one rule that `select` takes, except ``"optimal"``. ``"Cp"`` and ``"DP"`` need `sigma`
        or `delta`, and ``"Cp"`` forgives a rough one.
    delta
        The noise level relative to the norm of `data`, for the rules that need one. With `sigma`
        they need no `delta`.
    tau
        The factor of the rule ``"DP"``. The default is the problem's own.
    omega
        The step size. If the problem has none either, it comes from F' at the truth or else at
        x0, and is made smaller if it proves too long.
    discard
        A functional's minimum is sought from this k on. It does not affect ``"auto"``.
    flank
        Also drop a functional's rise up to its first decrease.
    method
        ``"landweber"``, ``"nesterov"`` or ``"lm"``, which all follow one path. If the problem
        names none either, lwx takes the cheapest, or with a `kmax` plain Landweber steps.
    max_seconds
        After this time, return the best choice so far, with the status ``"timed_out"``.
    skip_nan
        Leave out the entries at which `data` or `sigma` is NaN, instead of refusing them.
    progress
        Show the k reached and the choice so far.

    Returns
    -------
    Solution
        The reconstruction ``x``, its ``k``, ``status`` and ``fit``, and ways to examine it.

    Examples
    --------
    >>> import numpy as np
    >>> import lwx
    >>> t, tau = np.linspace(0, 10, 200), np.geomspace(0.05, 20, 60)
    >>> data = np.exp(-t / 2) + np.random.default_rng(0).normal(0, 0.005, t.size)
    >>> problem = lwx.from_matrix("decay", np.exp(-t[:, None] / tau), bounds=(0, None))
    >>> solution = lwx.solve(problem, data, sigma=0.005)
    >>> print(f"{tau[solution.x.argmax()]:.0f}, {solution.chi2:.1f}")
    2, 1.1
    """
    began, problem = time.monotonic(), as_problem(problem)
    request = read_request(
        rule=rule,
        kmax=kmax,
        delta=delta,
        has_sigma=sigma is not None,
        tau=tau,
        omega=omega,
        method=method,
        discard=discard,
        flank=flank,
        max_seconds=max_seconds,
        skip_nan=skip_nan,
    )
    solver = Solver(problem, request)
    measurement = solver.measure(*plain_arrays(problem, data, sigma, skip_nan))
    solver.require_runnable()
    plan = solver.plan(measurement)
    plan.require_time(measurement.values)
    with progress_bar(progress, "starting") as update:
        outcome = Search(plan, measurement, began, update if progress else None).outcome()
    if (omega := outcome.run.stage.omega) != plan.omega and not outcome.run.has_left_domain:
        log.warning("The step size %.3g was too long; restarted with %.3g", plan.omega, omega)
    if outcome.warning:
        warnings.warn(outcome.warning, LwxWarning, stacklevel=2)
    elif outcome.run.has_left_domain:
        log.warning("Long after the stop, %s", outcome.domain_advice)
    solution = solver.solution(plan, measurement, outcome, outcome.recording.walk.checkpoints)
    if outcome.halt == "interrupted":
        raise Interrupted(solution)
    return solution


def compute_choices(solution: Solution) -> None:
    """Compute `choices` now. Ctrl-C during their twin run leaves a solution without Cp."""
    try:
        _ = solution.choices
    except KeyboardInterrupt:
        evidence = replace(solution._evidence, halt="interrupted")
        raise Interrupted(replace(solution, _evidence=evidence)) from None


class Solver:
    """A problem and a request, for any number of measurements."""

    def __init__(self, problem: Problem, request: Request) -> None:
        self.given = problem.replace(method=request.method) if request.method else problem
        self.real, self.request = as_real(self.given), request
        self.x_space, self.y_space = spaces(self.given)
        if self.real.method == "lm":
            require_fit(self.real.operator)

    def require_runnable(self) -> None:
        require_runnable(self.real.replace(truth=None))

    def measure(self, data: Any, sigma: Any) -> Measurement:
        return measure(self.given, self.real, data, sigma, self.request.skip_nan)

    def plan(self, measurement: Measurement) -> Plan:
        """Make the plan for this measurement, and for all others with the same weights."""
        return Plan.of(measurement.weighted(self.real), self.request)

    def solution(
        self,
        plan: Plan,
        measurement: Measurement,
        outcome: Outcome,
        checkpoints: Sequence[Any] = (),
    ) -> Solution:
        evidence = Evidence(
            given=self.given,
            problem=plan.problem,
            x_space=self.x_space,
            measurement=measurement,
            run=outcome.run,
            checkpoints=list(checkpoints),
            halt=outcome.halt,
        )
        return solution_at(evidence, outcome.k, outcome.x)
