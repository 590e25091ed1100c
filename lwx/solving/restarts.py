"""Tell from a run that its step size is too long, and how to start again."""

from typing import NamedTuple

import numpy as np

from lwx.errors import InputError
from lwx.methods.method import Method
from lwx.problems.derivative import squared_norm
from lwx.problems.model import Linear
from lwx.rules.evidence import SOON
from lwx.solving.run import Run
from lwx.tracing.trouble import ends_without_blowing_up

EARLY = 32  # a step that is too long mostly shows by this k
MARGIN = 0.9  # of the stable step size, since just below that the iterates swing for long


class Restart(NamedTuple):
    method: Method
    omega: float
    mild_failure_time: float = np.nan  # of the attempt before
    first_failure: float = np.nan  # likewise


def on_the_way(run: Run, start: Restart) -> Restart | None:
    """Look at a run after each octave. A user's step size is kept, and only the method changed."""
    if run.plan.is_omega_given:
        has_failed = run.first_failure < np.inf and not run.has_left_domain
        is_other = run.method != run.plan.fallback
        return Restart(run.plan.fallback, run.omega) if has_failed and is_other else None
    is_time_to_test = run.kmax == EARLY and run.end == np.inf
    return _if_failed(run, start, EARLY) or (_if_unstable(run, EARLY) if is_time_to_test else None)


def at_the_stop(run: Run, start: Restart) -> Restart | None:
    """Long after the stop, the noise may well drive an iterate out of the domain."""
    if run.plan.is_omega_given:
        return None
    k = run.stop().k
    is_time_to_test = k <= run.method.stable_from and run.end > SOON * k
    return _if_failed(run, start, SOON * k) or (
        _if_unstable(run, int(k)) if is_time_to_test else None
    )


def _if_failed(run: Run, start: Restart, until: float) -> Restart | None:
    if run.first_failure == np.inf or run.first_failure > until:
        return None
    # If the attempt before failed at the same k or place on the path, the step is not the cause.
    time = _mild_failure_time(run)
    is_same_k = run.has_left_domain and run.first_failure == start.first_failure
    if is_same_k or 0.7 < time / start.mild_failure_time < 1.4:
        return None
    return Restart(run.method, run.omega / 2, time, run.first_failure)


def _if_unstable(run: Run, k: int) -> Restart | None:
    """Start again if omega |F'(x_k)|^2 is too large for the method."""
    operator = run.plan.problem.operator
    if isinstance(operator.model, Linear) or run.method.stable == np.inf:
        return None
    try:
        with np.errstate(all="ignore"):
            norm = squared_norm(operator, run.iterate(k)[0], run.method.forgives)
    except InputError:  # the iterate is at the edge of the domain
        return None
    is_unstable = run.omega * norm > MARGIN * run.method.stable
    return Restart(run.method, 1 / norm, _mild_failure_time(run)) if is_unstable else None


def _mild_failure_time(run: Run) -> float:
    """The time omega k at which the run failed without blowing up, or NaN if it did not.

    Such a run leaves the domain of F, or its residual creeps up. If the cause is the path
    and not the step size, this time is the same for every step size.
    """
    if run.has_left_domain:
        return run.omega * run.end
    rises_late = run.end == np.inf and EARLY < run.first_failure < np.inf
    creeps = rises_late and ends_without_blowing_up(run.curves.residual)
    return run.omega * run.first_failure if creeps else np.nan
