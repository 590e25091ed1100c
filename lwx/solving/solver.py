"""`lwx.solve`."""

import logging
import os
import time
import warnings
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from lwx.errors import Interrupted, LwxWarning
from lwx.problems.forms import UsersMethod
from lwx.problems.geometry import PenaltyLike
from lwx.problems.problem import Problem
from lwx.progress import progress_bar
from lwx.rules.naming import OneRule
from lwx.solving.from_file import plain_arrays
from lwx.solving.plan import Solver
from lwx.solving.request import read_request
from lwx.solving.result import domain_advice
from lwx.solving.search import Search
from lwx.solving.solution import Solution, as_solution
from lwx.testbed.catalogue import as_problem
from lwx.tracing.own_quantity import Record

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
    method: str | UsersMethod | None = None,
    penalty: PenaltyLike | None = None,
    misfit: str | None = None,
    record: Record | None = None,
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
        or `delta`, and ``"Cp"`` forgives a rough one. ``"auto"`` takes either as evidence that
        may be wrong.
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
        Any method that `run` takes. If the problem names none either, lwx follows Landweber's
        path in the cheapest way, or with a `kmax` in plain Landweber steps.
    penalty
        ``"l1"`` for spikes, ``"tv"`` for edges, or ``"entropy"`` for positive peaks; see `run`.
    misfit
        ``"poisson"`` if the data are counts. The squared residual is then the deviance.
    record
        What else to record in the trajectory, as for `run`. Your own rule may read it.
    max_seconds
        After this time, return the best choice so far, with the status ``"timed_out"``.
    skip_nan
        Leave out the entries at which `data` or `sigma` is NaN, instead of refusing them.
    progress
        Show the k reached and the choice so far.

    Returns
    -------
    Solution
        The reconstruction ``x``, its ``k``, ``status``, ``risk`` and ``fit``, and ways to
        examine it.

    Examples
    --------
    >>> import numpy as np
    >>> import lwx
    >>> t, tau = np.linspace(0, 10, 200), np.geomspace(0.05, 20, 60)
    >>> data = np.exp(-t / 2) + np.random.default_rng(0).normal(0, 0.005, t.size)
    >>> problem = lwx.from_matrix("decay", np.exp(-t[:, None] / tau), bounds=(0, None))
    >>> solution = lwx.solve(problem, data, sigma=0.005)
    >>> print(f"{tau[solution.x.argmax()]:.0f}, {solution.chi2:.1f}")
    2, 0.9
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
        penalty=penalty,
        misfit=misfit,
        record=record,
        discard=discard,
        flank=flank,
        max_seconds=max_seconds,
        skip_nan=skip_nan,
    )
    solver = Solver(problem, request)
    measurement = solver.measure(*plain_arrays(problem, data, sigma, skip_nan))
    solver.require_runnable()
    plan = solver.plan(measurement)
    plan.require_time(measurement)
    with progress_bar(progress, "starting") as update:
        search = Search(plan, began + (request.max_seconds or np.inf), update if progress else None)
        (result,) = search.results([measurement])
    run = result.run
    if run.omega != plan.omega and not run.has_left_domain:
        log.warning("The step size %.3g was too long; restarted with %.3g", plan.omega, run.omega)
    if result.warning:
        warnings.warn(result.warning, LwxWarning, stacklevel=2)
    elif run.has_left_domain:
        log.warning("Long after the stop, %s", domain_advice(run))
    if not run.halt:
        run.stage.replay.forget()
    elif run.halt == "interrupted":
        raise Interrupted(as_solution(result))
    elif run.halt == "failed" and search.cause:
        vars(search.cause)["result"] = as_solution(result)
        search.cause.add_note("lwx: the best result so far is this exception's attribute `result`")
        raise search.cause
    return as_solution(result)


def compute_choices(solution: Solution) -> None:
    """Compute `choices` now. Ctrl-C during their twin run leaves a solution without Cp."""
    try:
        _ = solution.choices
    except KeyboardInterrupt:
        run = replace(solution._result.run, halt="interrupted")
        raise Interrupted(as_solution(replace(solution._result, run=run))) from None
