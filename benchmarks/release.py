"""Kernels, ensembles and `solve` beside those of lwx 0.2.0: python benchmarks/release.py FOLDER

FOLDER holds that version's package `lwx`. Each version runs in a process of its own, and they take
turns. Words after FOLDER choose among the cases.
"""

import os
import statistics
import subprocess
import sys
import time
from functools import cache, partial
from pathlib import Path

import numpy as np

# "numpy" stands for hammerstein's plain functions, as a user would give them.
STEPS = {"hammerstein": 20_000, "diffusion": 40_000, "autoconvolution": 150_000}
STEPS |= {"spect": 8, "aet75": 20, "shaw": 2000, "abel": 2000, "numpy": 1000}
CASES = [f"steps {name}" for name in STEPS]
CASES += [f"run {name} landweber" for name in ("hammerstein", "autoconvolution", "shaw")]
CASES += ["run diffusion nesterov", "run numpy nesterov", "run shaw lm"]
CASES += [f"solve {name}" for name in ("hammerstein", "numpy", "shaw", "bounded", "abel")]
CASES += ["series shaw"]
TURNS = 11


@cache
def work(case):
    """A function that does the case, with whichever lwx this process imports."""
    import dask

    import lwx
    from lwx.noise import noisy_data

    dask.config.set(num_workers=1)
    if case.startswith("read "):  # for reading.py
        return partial(lwx.read_table, case.removeprefix("read "))
    kind, name, *method = case.split()
    problem = lwx.get_problem({"numpy": "hammerstein", "bounded": "shaw"}.get(name, name))
    if name == "numpy":
        problem = problem.replace(forward=problem.forward._forward, vjp=problem.forward._vjp)
    if name == "bounded":
        problem = problem.replace(bounds=(0, None))
    if kind == "run":
        seeds = 2 if name == "numpy" else 64
        return partial(lwx.run, problem, seeds=seeds, deltas="1%", kmax=4096, method=method[0])
    data = [noisy_data(problem, 0.01, seed) for seed in range(128)]
    if kind == "solve":
        return partial(lwx.solve, problem, data[0])
    if kind == "series":
        return partial(lwx.solve_many, problem, data)
    return partial(
        steps, walker_of(problem), data, lwx.solve(problem, data[0], 1).omega, STEPS[name]
    )


def walker_of(problem):
    import lwx

    if (Path(lwx.__file__).parent / "iteration").is_dir():
        from lwx.iteration.walk import Walker

        return Walker(problem)
    from lwx.methods import landweber, method

    return method.Walker(problem, landweber.METHOD)


def steps(walker, data, omega, count):
    walker.walk(data[: walker.lanes], omega).visit(np.array([count]))


def serve():
    """Answer each case on the input with its CPU time."""
    for line in sys.stdin:
        case, start = work(line.strip()), time.process_time()
        case()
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
            then = min(then for _, then in turns)
            verdict(f"{name}: now / 0.2.0 ({then:.3f} s)", ratio, at_most=1.1)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    if sys.argv[1] == "-":
        serve()
    else:
        compare(Path(sys.argv[1]).resolve(), [c for c in CASES if {*sys.argv[2:]} <= {*c.split()}])
