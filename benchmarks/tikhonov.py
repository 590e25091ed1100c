"""Tikhonov's method beside Nesterov's.

    python benchmarks/tikhonov.py matrix [SEEDS]     200 x 200, to k = 2^14, with 1,000 seeds
    python benchmarks/tikhonov.py default [SEEDS]    the whole of `lwx run`, which has 64

CPU times of `default` are those of the driver and one worker, with start-up and writing.
"""

import sys
from functools import partial

from processes import cost
from timing import cpu_seconds, stay_on_one_core, verdict

import lwx

METHODS = ("tikhonov", "nesterov")


def matrix(seeds=1000):
    problem = lwx.get_problem("gravity", cells=200)
    run = partial(lwx.run, problem, deltas="1%", seeds=seeds, kmax=2**14)
    tikhonov, nesterov = cpu_seconds(*(partial(run, method=name) for name in METHODS), repeats=2)
    what = f"Tikhonov / Nesterov ({tikhonov:.2f} s / {nesterov:.2f} s)"
    verdict(what, tikhonov / nesterov, at_most=1)


def default(seeds=64):
    cost("run --workers 1 --seeds 1 --kmax 4 --method nesterov")  # compiles the kernels
    line = f"run --workers 1 --seeds {seeds} --method"
    tikhonov, nesterov = (cost(f"{line} {name}").cpu for name in METHODS)
    print(f"Tikhonov / Nesterov ({tikhonov:.1f} s / {nesterov:.1f} s): {tikhonov / nesterov:.1f}")


if __name__ == "__main__":
    cases = {"matrix": matrix, "default": default}
    if len(sys.argv) < 2 or sys.argv[1] not in cases:
        sys.exit(__doc__)
    stay_on_one_core()
    cases[sys.argv[1]](*map(int, sys.argv[2:]))
