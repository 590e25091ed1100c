"""The default `solve` beside Krylov methods, and its memory: python benchmarks/one_measurement.py

NewtonCG and lsqr are told the noise level and stop by the discrepancy principle; `solve` is not
told. RegPy comes with the extra `lwx[benchmark]`. Needs a POSIX system.
"""

import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from regpy_solvers import newton_cg
from scipy import fft
from scipy.sparse.linalg import LinearOperator, lsqr
from threadpoolctl import threadpool_limits
from timing import peak_gigabytes, readable, verdict

import lwx
from lwx.noise import noisy_data

TAU = 1.1


class Tally:
    """Counts the calls of the functions that it wraps, and times one solver after another."""

    def __init__(self):
        self.calls = 0

    def counted(self, function):
        def call(*arguments):
            self.calls += 1
            return function(*arguments)

        return call

    def measure(self, label, problem, solver):
        """Print and return the calls and the CPU seconds of `solver`, which returns an x."""
        self.calls, start = 0, time.process_time()
        x = solver()
        seconds, norm = time.process_time() - start, problem.x_space.norm
        error = norm(x - problem.truth) / norm(problem.truth)
        print(f"  {label:<16}{self.calls:>8,} calls{seconds:>8.2f} s   relative error {error:.4f}")
        return self.calls, seconds


def print_lag(label, ours, theirs):
    calls, seconds = np.divide(ours, theirs)
    print(f"  lwx / {label}: {calls:.1f} times the calls, {seconds:.0f} times the CPU time")


def hammerstein_jvp(x, v):
    """F'(x) v, which NewtonCG needs and lwx does not."""
    a, b, square = x[:-1], x[1:], (x[:-1] + x[1:]) ** 2
    cells = (square + 2 * a * a) * v[:-1] + (square + 2 * b * b) * v[1:]
    return np.append(0, np.cumsum(cells)) / (4 * cells.size)


def hammerstein():
    tally, plain = Tally(), readable(lwx.get_problem("hammerstein"))
    problem = plain.replace(forward=tally.counted(plain.forward), vjp=tally.counted(plain.vjp))
    data, jvp = noisy_data(problem, 0.002, 0), tally.counted(hammerstein_jvp)
    residual = TAU * problem.y_space.norm(data - problem.y)
    lwx.solve(plain, data, progress=False)  # loads the compiled code
    print("Hammerstein's NumPy functions at 0.2 %")
    ours = tally.measure("lwx.solve", problem, lambda: lwx.solve(problem, data, progress=False).x)
    theirs = tally.measure("NewtonCG", problem, lambda: newton_cg(problem, jvp, data, residual))
    print_lag("NewtonCG", ours, theirs)
    verdict("calls of forward and vjp", ours[0], at_most=400)


def small_problems():
    print("Other nonlinear problems as NumPy functions, at 0.2 % and 2 %")
    for name in ("diffusion", "autoconvolution", "abel", "growth", "potential", "gravimetry"):
        plain = readable(lwx.get_problem(name))
        for delta in (0.002, 0.02):
            tally = Tally()
            problem = plain.replace(
                forward=tally.counted(plain.forward), vjp=tally.counted(plain.vjp)
            )
            lwx.solve(problem, noisy_data(plain, delta, 0), progress=False)
            verdict(f"calls for {name} at {delta:.1%}", tally.calls, at_most=1000)


def blurred_image(side, tally):
    """A disc, a square and a bump under a Gaussian blur of 3 pixels, with 1 % noise."""
    s, t = np.meshgrid(*2 * [np.linspace(0, 1, side)], sparse=True)
    truth = 1.0 * (np.hypot(s - 0.35, t - 0.4) < 0.2)
    truth += 0.6 * (np.maximum(abs(s - 0.7), abs(t - 0.7)) < 0.12)
    truth += np.exp(-200 * ((s - 0.75) ** 2 + (t - 0.25) ** 2))
    gain = np.exp(
        -2 * (3 * np.pi) ** 2 * (fft.fftfreq(side)[:, None] ** 2 + fft.rfftfreq(side) ** 2)
    )

    @tally.counted
    def blur(x):
        return fft.irfft2(gain * fft.rfft2(x.reshape(side, side))).ravel()

    operator = LinearOperator(2 * [truth.size], blur, blur, dtype=float)
    problem = lwx.from_matrix("blur", operator, truth=truth)
    return problem, operator, noisy_data(problem, 0.01, 0)


def deblurring(side=256):
    problem, operator, data = blurred_image(side, tally := Tally())
    tolerance = TAU * np.linalg.norm(data - problem.y) / np.linalg.norm(data)

    def krylov():
        return lsqr(operator, data, atol=0, btol=tolerance)[0].reshape(side, side)

    print(f"A blurred image of {side} x {side} at 1 %")
    ours = tally.measure("lwx.solve", problem, lambda: lwx.solve(problem, data, progress=False).x)
    theirs = tally.measure("lsqr", problem, krylov)
    print_lag("lsqr", ours, theirs)
    verdict("calls over those of lsqr", ours[0] / theirs[0], at_most=8)


def memory(side=2048):
    """To be run in a new process."""
    problem, _, data = blurred_image(side, tally := Tally())
    print(f"A blurred image of {side} x {side} at 1 %")
    with threadpool_limits(1):
        tally.measure("lwx.solve", problem, lambda: lwx.solve(problem, data, progress=False).x)
    verdict("peak memory of the process, GB", peak_gigabytes(), at_most=2)


if __name__ == "__main__":
    with threadpool_limits(1):
        hammerstein()
        small_problems()
        deblurring()
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        pool.submit(memory).result()
