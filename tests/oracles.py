"""Checks that every problem must pass, and the shortest way to one trajectory."""

import csv
from pathlib import Path

import numpy as np
from numpy.testing import assert_allclose

from lwx.methods.catalogue import method_of
from lwx.methods.method import Walker
from lwx.noise import noisy_data
from lwx.problems.derivative import step_size
from lwx.tracing.trace import Trace


def readable(problem):
    """The same problem without its kernel, matrix or batches: two plain functions."""
    return problem.replace(forward=lambda x: problem.forward(x), exact_data=problem.exact_data)


def walker_of(problem, single=False):
    return Walker(problem, method_of(problem), single)


def iterate(problem, data, omega, k):
    """x_k for one measurement, in the shape of x."""
    visits = Trace(walker_of(problem), [data], omega).iterates(np.array([k]))
    return visits.x[0, :, 0].reshape(problem.x0.shape)


def record(problem, delta, seeds, kmax):
    """The recorded variables, as (seed, k), of at most one block of seeds."""
    data = [noisy_data(problem, delta, seed) for seed in seeds]
    return Trace(walker_of(problem), data, step_size(problem)).extend(kmax).variables


def assert_reference_values(problem):
    """Compare with an independent implementation, whose values have ten digits."""
    with (Path(__file__).parent / "reference-values.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["problem"] == problem.name]
    assert len(rows) == 4
    omega = step_size(problem)
    found = record(problem.replace(omega=omega), float(rows[0]["delta"]), [0], 100)
    for row in rows:
        assert_allclose(omega, float(row["omega"]), rtol=1e-8)
        assert_allclose(problem.y_space.norm(problem.y), float(row["data_norm"]), rtol=1e-8)
        for name in ("residual", "error", "residual_product", "gap", "gap_product"):
            assert_allclose(found[name][0, int(row["k"])], float(row[name]), rtol=1e-6)


def assert_derivative(problem):
    """The adjoint identity, and a Taylor remainder of order 2, between the start and the truth."""
    rng = np.random.default_rng(1)
    x = (problem.x0 + problem.truth) / 2
    v = np.abs(x).max() * (0.1 + 0.1 * rng.standard_normal(x.shape))
    w = 1 + rng.standard_normal(problem.y.shape)
    slope = np.vdot(problem.vjp(x, w), v)

    def along(t):
        return np.vdot(problem.forward(x + t * v), w)

    assert_allclose((along(1e-4) - along(-1e-4)) / 2e-4, slope, rtol=1e-7)
    ts = 2.0 ** -np.arange(5, 10)
    assert abs(rate(ts, [abs(along(t) - along(0) - t * slope) for t in ts]) - 2) < 0.05


def assert_kernel(problem, delta, kmax):
    """The compiled path records what the NumPy form does, in every lane."""
    problem = problem.replace(omega=step_size(problem))
    lanes = walker_of(problem).lanes
    assert lanes > 1
    fast = record(problem, delta, range(lanes), kmax)
    for seed in range(lanes):
        for name, values in record(readable(problem), delta, [seed], kmax).items():
            assert np.isfinite(values).all()
            # <x_k, x_2k - x_k> cancels, so its rounding error is that of |x_k|^2.
            floor = 1e-12 * np.abs(values).max()
            if name == "gap":  # a difference too, with the rounding error of |x_k|
                floor += 1e-14 * fast["iterate_norm"].max()
            if name == "gap_product":
                floor += 1e-14 * fast["iterate_norm"].max() ** 2
            assert_allclose(fast[name][seed], values[0], rtol=1e-10, atol=floor)


def rate(sizes, errors):
    """The fitted order of convergence."""
    return np.polyfit(np.log(sizes), np.log(errors), 1)[0]
