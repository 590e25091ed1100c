"""Landweber's steps beside those of lwx 0.1.0: python benchmarks/release.py FOLDER

FOLDER holds that version's package `lwx`. Each version runs in a process of its own, and they take
turns. Names after FOLDER choose among the cases.
"""

import os
import statistics
import subprocess
import sys
import time
from functools import cache
from pathlib import Path

import numpy as np

# "numpy" stands for hammerstein's plain functions, as a user would give them.
STEPS = {"hammerstein": 20_000, "diffusion": 40_000, "autoconvolution": 150_000}
STEPS |= {"spect": 8, "aet75": 20, "shaw": 2000, "abel": 2000, "numpy": 1000}
TURNS = 21


@cache
def work(name):
    """A function that takes the steps on one block, with whichever lwx this process imports."""
    import lwx
    from lwx.noise import noisy_data
    from lwx.problems.derivative import step_size

    problem = lwx.get_problem("hammerstein" if name == "numpy" else name)
    is_released = (Path(lwx.__file__).parent / "landweber").is_dir()
    if is_released:
        from lwx.landweber.walk import Walker
    else:
        from lwx.methods.method import Walker
    if name == "numpy" and is_released:
        problem = problem.replace(kernel=None)
    elif name == "numpy":
        problem = problem.replace(forward=problem.forward._forward, vjp=problem.forward._vjp)
    walker, omega, ks = Walker(problem), step_size(problem), np.array([STEPS[name]])
    data = [noisy_data(problem, problem.deltas[0], seed) for seed in range(walker.lanes)]
    if is_released:
        return lambda: next(walker.walk(walker.block(data), omega, ks.tolist()))
    return lambda: walker.walk(data, omega).visit(ks)


def serve():
    """Answer each name on the input with its CPU time."""
    for line in sys.stdin:
        steps, start = work(line.strip()), time.process_time()
        steps()
        print(time.process_time() - start, flush=True)


def started(folder):
    threads = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    environment = os.environ | threads | {"PYTHONPATH": str(folder)}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen([sys.executable, __file__, "-"], env=environment, text=True, **pipes)


def seconds(process, name):
    print(name, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def compare(folder, names):
    from timing import stay_on_one_core, verdict

    stay_on_one_core()
    with started(Path(__file__).parents[1]) as new, started(folder) as old:
        for name in names:
            turns = [(seconds(new, name), seconds(old, name)) for _ in range(1 + TURNS)][1:]
            ratio = statistics.median(now / then for now, then in turns)
            step = 1e6 * min(then for _, then in turns) / STEPS[name]
            verdict(f"{name}: now / 0.1.0 ({step:.1f} us a step of a block)", ratio, at_most=1.05)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "-":
        serve()
    else:
        compare(Path(sys.argv[1]).resolve(), sys.argv[2:] or STEPS)
