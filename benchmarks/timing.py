"""Measure side by side, and print a ratio beside its target."""

import os
import resource
import sys
import time

import numpy as np
from threadpoolctl import threadpool_limits

from lwx.methods.catalogue import method_of
from lwx.methods.method import Walker
from lwx.noise import noisy_data


def cpu_seconds(*works, repeats=5):
    """The best CPU time of each function, run in turns on one thread after a warm-up."""
    best = [float("inf")] * len(works)
    with threadpool_limits(1):
        for _ in range(repeats + 1):
            for i, work in enumerate(works):
                start = time.process_time()
                work()
                best[i] = min(best[i], time.process_time() - start)
    return best


def stay_on_one_core():
    """Keep this process and its children on one core: those of a shared machine differ in speed."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})


def peak_gigabytes():
    """The largest resident memory that this process has had."""
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak / 1e9 if sys.platform == "darwin" else 1024 * peak / 1e9


def readable(problem):
    """The same problem as two plain NumPy functions, without its kernel."""
    return problem.replace(forward=problem.forward._forward, vjp=problem.forward._vjp)


def iterating(problem, data, omega):
    """A function from k to x_k, for one measurement."""
    walker = Walker(problem, method_of(problem))
    return lambda k: (
        walker.walk([data], omega).visit(np.array([k])).x[0, :, 0].reshape(problem.x0.shape)
    )


def kernel_work(problem, omega, steps):
    """A function that takes `steps` steps on a full block of seeds, and the number of seeds."""
    walker = Walker(problem, method_of(problem))
    data = [noisy_data(problem, problem.deltas[0], seed) for seed in range(walker.lanes)]
    return lambda: walker.walk(data, omega).visit(np.array([steps])), walker.lanes


def verdict(what, ratio, *, at_least=None, at_most=None):
    met = ratio >= at_least if at_most is None else ratio <= at_most
    target = f">= {at_least}" if at_most is None else f"<= {at_most}"
    print(f"{what:<72}{ratio:>9.2f}  target {target:<9}{'met' if met else 'MISSED'}", flush=True)
