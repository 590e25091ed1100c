"""What lwx adds around a user's one-sample NumPy functions: python benchmarks/user_loop.py

lwx copies arguments, looks for divergence and records what the rules need; the bare loop does none
of it. Recording is densest in the first steps, so a short run shows the larger ratio. Last, an
ensemble of a user's matrix runs beside the built-in problem that has the same matrix.
"""

from collections import deque
from functools import partial
from itertools import islice
from types import SimpleNamespace

import dask
import numpy as np
from numpy_loop import bare_loop, require_same
from timing import cpu_seconds, iterating, readable, verdict

import lwx
from lwx.methods.catalogue import method_of
from lwx.methods.method import Walker
from lwx.noise import noisy_data
from lwx.problems.derivative import step_size
from lwx.tracing.trace import Trace


def blurred_exponential(shape):
    """F(x) = A exp(x), with a Gaussian blur A and no Gram matrices."""
    s = np.linspace(0, 1, shape[0])
    blur = np.exp(-(((s - s[:, None]) / 0.1) ** 2)) / s.size
    return lwx.Problem(
        f"A exp(x), x of shape {shape}",
        forward=lambda x: blur @ np.exp(x),
        vjp=lambda x, w: np.exp(x) * (blur.T @ w),
        x0=np.zeros(shape),
        truth=np.resize(np.sin(np.pi * s), shape),
    )


def compare(problem, kmax):
    omega, data = step_size(problem), noisy_data(problem, problem.deltas[0], 0)
    walker, bare = Walker(problem, method_of(problem)), bare_loop(problem, data, omega)
    require_same(iterating(problem, data, omega)(100), bare(100))

    def recorded():
        return Trace(walker, [data], omega).extend(kmax)

    plain, ours = cpu_seconds(lambda: bare(2 * kmax), recorded, repeats=5)
    what = f"{problem.name}, kmax {kmax}: lwx / bare ({1e6 * plain / 2 / kmax:.1f} us a step)"
    verdict(what, ours / plain, at_most=1.3)


def heavy_ball(problem, data):
    x = before = problem.x0
    while True:
        step = problem.omega * problem.vjp(x, data - problem.forward(x))
        x, before = x + step + 0.5 * (x - before), x
        yield x


def own_method(problem, kmax):
    """A user's generator in a trace, beside a bare loop over it on the same plain functions."""
    omega, data = step_size(problem), noisy_data(problem, problem.deltas[0], 0)
    xs, ys, forward, vjp = problem.x_space, problem.y_space, problem.forward, problem.vjp
    adjoint = vjp if problem.gram_x is None else lambda x, w: xs.solve(vjp(x, ys.apply(w)))
    plain = SimpleNamespace(x0=problem.x0, omega=omega, forward=forward, vjp=adjoint)

    def bare(steps):
        return deque(islice(heavy_ball(plain, data), steps), maxlen=1)[0]

    own = problem.replace(method=heavy_ball)
    require_same(iterating(own, data, omega)(100), bare(100))
    walker = Walker(own, method_of(own))
    alone, ours = cpu_seconds(
        lambda: bare(2 * kmax), lambda: Trace(walker, [data], omega).extend(kmax)
    )
    what = f"heavy ball on {problem.name}, kmax {kmax} ({1e6 * alone / 2 / kmax:.1f} us a step)"
    verdict(what, ours / alone, at_most=1.5)


def own_matrix(seeds=64):
    shaw = lwx.get_problem("shaw")
    fields = {name: getattr(shaw, name) for name in ("truth", "gram_x", "gram_y", "kmax")}
    own = lwx.from_matrix("own", np.array(shaw.forward.matrix), **fields)
    runs = [partial(lwx.run, problem, deltas="1%", seeds=seeds) for problem in (own, shaw)]
    with dask.config.set(num_workers=1):
        ours, built_in = cpu_seconds(*runs, repeats=3)
    verdict(f"{seeds} seeds: from_matrix / shaw ({built_in:.2f} s)", ours / built_in, at_most=1.3)


if __name__ == "__main__":
    names = "hammerstein", "diffusion", "autoconvolution"
    problems = [readable(lwx.get_problem(name)) for name in names]
    for problem in [*problems, *map(blurred_exponential, [(64,), (256,), (48, 48)])]:
        for kmax in (1024, 8192):
            compare(problem, kmax)
            own_method(problem, kmax)
    own_matrix()
