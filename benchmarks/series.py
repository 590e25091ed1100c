"""`solve_many` beside loops over `solve` and `scipy.optimize.nnls`: python benchmarks/series.py

Each curve is a sum of two decays at 200 times, with 1 % noise, and has 100 unknowns. The loop over
`solve` takes a sample of the curves. Times are on the wall clock, and with bounds in CPU time.
"""

import time

import numpy as np
from scipy.optimize import nnls
from timing import cpu_seconds, verdict

import lwx

CURVES, SAMPLE = 1000, 64
TIMES, RELAXATION_TIMES = np.linspace(0.01, 10, 200), np.geomspace(0.01, 100, 100)
MATRIX = np.exp(-TIMES[:, None] / RELAXATION_TIMES)


def curves(count):
    rng = np.random.default_rng(0)
    fast, slow = rng.uniform(0.1, 0.5, (count, 1)), rng.uniform(1, 5, (count, 1))
    clean = 0.4 * np.exp(-TIMES / fast) + 0.6 * np.exp(-TIMES / slow)
    return clean + rng.normal(0, 0.01, clean.shape)


def milliseconds_each(solve, data):
    solve(data[:2])  # loads compiled code
    start = time.perf_counter()
    solve(data)
    return 1e3 * (time.perf_counter() - start) / len(data)


def together(problem):
    return lambda data: lwx.solve_many(problem, data, progress=False)


def in_a_loop(problem):
    return lambda data: [lwx.solve(problem, curve, progress=False) for curve in data]


if __name__ == "__main__":
    free, data = lwx.from_matrix("relaxation", MATRIX), curves(CURVES)
    many, loop = (
        milliseconds_each(together(free), data),
        milliseconds_each(in_a_loop(free), data[:SAMPLE]),
    )
    verdict(
        f"loop over solve / solve_many ({loop:.1f} ms / {many:.2f} ms a curve)",
        loop / many,
        at_least=10,
    )
    more = milliseconds_each(together(free), curves(10 * CURVES))
    verdict(f"ten times the curves ({more:.2f} ms a curve)", 10 * more / many, at_most=12)

    bounded, data = free.replace(bounds=(0, None)), data[: 4 * SAMPLE]
    seconds = cpu_seconds(
        lambda: together(bounded)(data), lambda: [nnls(MATRIX, curve) for curve in data], repeats=2
    )
    many, plain = 1e3 * np.array(seconds) / len(data)
    verdict(f"x >= 0: solve_many / nnls ({many:.1f} ms / {plain:.2f} ms)", many / plain, at_most=30)
