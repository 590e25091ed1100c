"""Our own stop beside solvers that are tuned on the truth: python benchmarks/penalties.py

PyProximal, which comes with the extra `lwx[benchmark]`, solves the penalised problem for a range of
weights, of which the best counts. Richardson-Lucy counts at its best step. Each figure is the
median over some draws of the ratio of the errors.
"""

import numpy as np
import pylops
import pyproximal
from pyproximal.optimization.primal import ProximalGradient
from pyproximal.optimization.primaldual import PrimalDual
from scipy import sparse
from timing import verdict

import lwx
from lwx.noise import noisy_data

SIDE = 32


def blur_of_pictures(width):
    offsets = np.arange(SIDE)[:, None] - np.arange(SIDE)
    spread = np.exp(-((offsets / width) ** 2) / 2) * (abs(offsets) <= 3 * width)
    spread /= spread.sum(axis=1).max()
    return sparse.kron(spread, spread, format="csr")


def shapes():
    u, v = np.meshgrid(*2 * [np.linspace(0, 1, SIDE)])
    truth = 1.0 * (np.hypot(u - 0.35, v - 0.4) < 0.22) + 0.6 * (
        np.maximum(abs(u - 0.7), abs(v - 0.7)) < 0.15
    )
    return lwx.from_matrix("shapes", blur_of_pictures(1.5), truth=truth, penalty="tv")


def stars(mean_counts):
    rng, truth = np.random.default_rng(0), np.full((SIDE, SIDE), 0.01)
    truth.flat[rng.choice(SIDE**2, 15, replace=False)] += rng.exponential(size=15)
    truth *= mean_counts / truth.mean()
    return lwx.from_matrix("stars", blur_of_pictures(1.5), truth=truth, misfit="poisson")


def lasso(problem, data):
    matrix = problem.forward.matrix
    misfit, x = pyproximal.L2(pylops.MatrixMult(matrix), data), np.zeros(matrix.shape[1])
    for weight in abs(matrix.T @ data).max() * np.geomspace(0.1, 1e-4, 13):
        x = ProximalGradient(
            misfit, pyproximal.L1(weight), x, tau=1.0, niter=1500, acceleration="fista"
        )
        yield x


def total_variation(problem, data):
    shape, size = problem.x0.shape, problem.x0.size
    gradient, x = pylops.Gradient(shape, kind="forward"), np.zeros(size)
    stacked = pylops.VStack([pylops.MatrixMult(problem.forward.matrix), gradient])
    for weight in np.geomspace(0.05, 5e-5, 10):
        parts = [pyproximal.L2(b=data), pyproximal.L21(len(shape), sigma=weight)]
        both = pyproximal.VStack(parts, nn=[data.size, len(shape) * size])
        # Steps in the proportion of x to the dual variable, whose size is the weight.
        tau = 0.1 / np.sqrt(weight)
        x = PrimalDual(
            pyproximal.Box(), both, stacked, x, tau, 0.99 / tau / (1 + 4 * len(shape)), niter=1000
        )
        yield x


def richardson_lucy(problem, data):
    matrix, x = problem.forward.matrix, np.ones(problem.x0.size)
    turned, seen = matrix.T.tocsr(), matrix.sum(axis=0)
    for _ in range(10_000):
        x = x * (turned @ (data / (matrix @ x))) / seen
        yield x


def compare(label, problem, rival, draws):
    ratios = []
    for data in draws:
        ours = np.linalg.norm(lwx.solve(problem, data, progress=False).x - problem.truth)
        ratios.append(
            ours / min(np.linalg.norm(x - problem.truth.ravel()) for x in rival(problem, data))
        )
    verdict(f"{label}: lwx / {rival.__name__}", np.median(ratios), at_most=1.3)


if __name__ == "__main__":
    cases = [
        (lwx.get_problem("spikes"), lasso),
        (lwx.get_problem("edges"), total_variation),
        (shapes(), total_variation),
    ]
    for problem, rival in cases:
        for delta in (0.01, 0.05):
            draws = [noisy_data(problem, delta, seed) for seed in range(3)]
            compare(f"{problem.name} at {delta:.0%}", problem, rival, draws)
    for mean_counts in (10, 300):
        problem = stars(mean_counts)
        draws = [1.0 * np.random.default_rng(seed).poisson(problem.y) for seed in range(3)]
        compare(f"stars at {mean_counts} counts", problem, richardson_lucy, draws)
