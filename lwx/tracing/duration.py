"""How long a walk will take, and what to say if that is days or years."""

import logging
import time

import numpy as np

from lwx.arrays import Array
from lwx.errors import InputError
from lwx.methods import levenberg_marquardt, nesterov
from lwx.methods.method import Walker

log = logging.getLogger("lwx")
DAY = 86400
YEAR = 365 * DAY
_SAMPLE_SECONDS = 0.02


def walk_seconds(walker: Walker, data: Array, omega: float, kmax: int) -> float:
    """Estimate the time of one block to 2 kmax, from a few steps."""
    method, walk = walker.method, walker.walk([data], omega)
    total = int(method.steps_to(2 * kmax))

    def go_to(step: int) -> int:
        """Visit the first k at or after this step, and return the steps to that k."""
        walk.visit(k := np.ceil(method.time(np.array([step]))).astype(np.int64))
        return int(method.steps_to(k)[0])

    with np.errstate(all="ignore"):
        first = go_to(min(method.opening_steps, total))  # which also compiles
        taken, began = 0, time.perf_counter()
        while not taken or (time.perf_counter() - began < _SAMPLE_SECONDS and taken < total / 8):
            taken = go_to(first + 2 * taken + 1) - first
    return total * (time.perf_counter() - began) / taken


def require_time(seconds: float, slowest: Walker, kmax: int) -> None:
    """Warn if a run takes days, and refuse it if it takes years. The message names `slowest`."""
    if seconds < DAY:
        return
    problem, steps = slowest.problem, int(slowest.method.steps_to(2 * kmax))
    span = f"{seconds / YEAR:,.1f} years" if seconds > YEAR else f"{seconds / DAY:,.1f} days"
    others = nesterov.METHOD, levenberg_marquardt.METHOD
    counts = {m.name: int(m.steps_to(2 * kmax)) for m in others if not m.obstacle(problem.operator)}
    faster = [f"--method {name} takes {count:,}" for name, count in counts.items() if count < steps]
    remedy = f"On Landweber's path, {' and '.join(faster)}" if faster else "Ask for a smaller kmax"
    message = (
        f"this would take about {span}: a run of {problem.name!r} to kmax {kmax:,} has {steps:,} "
        f"steps with the method {slowest.method.up_to(kmax).name}. {remedy}"
    )
    if seconds > YEAR:
        raise InputError(message)
    log.warning("Note: %s", message)
