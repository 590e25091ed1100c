"""How long a walk will take, and what to say if that is days or years."""

import logging
import time

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.methods import levenberg_marquardt
from lwx.methods.methods import METHODS
from lwx.methods.walk import Walker

log = logging.getLogger("lwx")
DAY = 86400
YEAR = 365 * DAY
_SAMPLE_SECONDS = 0.02


def walk_seconds(walker: Walker, data: Array, omega: float, kmax: int) -> float:
    """Estimate the time of one block to 2 kmax, from a few steps."""
    method, stepper = walker.method, walker.walk([data], omega).stepper
    total = int(method.steps_to(2 * kmax))
    # The first step compiles, and the first implicit one may factorise for all the others.
    first = min(method.explicit_steps + 1, total) if walker.is_implicit else 0
    with np.errstate(all="ignore"):
        position, _ = stepper.visit(stepper.start, np.array([first]))
        taken, began = 0, time.perf_counter()
        while not taken or (time.perf_counter() - began < _SAMPLE_SECONDS and taken < total / 8):
            taken = 2 * taken + 1
            position, _ = stepper.visit(position, np.array([first + taken]))
    return total * (time.perf_counter() - began) / taken


def require_time(seconds: float, slowest: Walker, kmax: int) -> None:
    """Warn if a run takes days, and refuse it if it takes years. The message names `slowest`."""
    if seconds < DAY:
        return
    problem, steps = slowest.problem, int(slowest.method.steps_to(2 * kmax))
    span = f"{seconds / YEAR:,.1f} years" if seconds > YEAR else f"{seconds / DAY:,.1f} days"
    usable = ["nesterov", "lm"] if levenberg_marquardt.fits(problem.operator) else ["nesterov"]
    counts = {name: int(METHODS[name].steps_to(2 * kmax)) for name in usable}
    faster = [f"--method {name} takes {count:,}" for name, count in counts.items() if count < steps]
    remedy = f"On the same path, {' and '.join(faster)}" if faster else "Ask for a smaller kmax"
    message = (
        f"this would take about {span}: a run of {problem.name!r} to kmax {kmax:,} has {steps:,} "
        f"steps with the method {slowest.method.name_at(kmax)}. {remedy}"
    )
    if seconds > YEAR:
        raise InputError(message)
    log.warning("Note: %s", message)
