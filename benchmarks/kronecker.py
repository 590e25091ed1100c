"""`from_kronecker` with x >= 0 beside a compressed NNLS: python benchmarks/kronecker.py [FOLDER]

A T1-T2 measurement of 16 waits and 1,024 echoes, for 50 x 50 relaxation times. The data are made
up, unless FOLDER holds `sandstone.dat`: the measurement in `example_data/spinsolve_txt/IRCPMG/` of
github.com/aris-mav/NMRInversions.jl. NNLS gets the leading singular vectors of both factors.
"""

import sys
from pathlib import Path

import numpy as np
from scipy.optimize import nnls
from timing import cpu_seconds, verdict

import lwx

TIMES = np.geomspace(0.1, 1e4, 50)
WAITS, ECHOES = np.geomspace(1, 3000, 16), 0.1 * np.arange(1, 1025)
FIRST, SECOND = 1 - 2 * np.exp(-WAITS[:, None] / TIMES), np.exp(-ECHOES[:, None] / TIMES)
KEPT = 12, 20  # singular vectors of each factor


def made_up():
    def peak(time):
        return np.exp(-2 * np.log(TIMES / time) ** 2)

    clean = FIRST @ (np.outer(peak(300), peak(40)) + np.outer(peak(20), peak(3)) / 2) @ SECOND.T
    return clean + np.random.default_rng(0).normal(0, 0.003 * clean.max(), clean.shape)


def compressed_nnls(data):
    u, v = (
        np.linalg.svd(factor, full_matrices=False)[0][:, :kept]
        for factor, kept in zip([FIRST, SECOND], KEPT, strict=True)
    )
    x, _ = nnls(np.kron(u.T @ FIRST, v.T @ SECOND), (u.T @ data @ v).ravel(), maxiter=100_000)
    return x.reshape(len(TIMES), -1)


def with_lwx(data):
    problem = lwx.from_kronecker("t1t2", [FIRST, SECOND], bounds=(0, None))
    return lwx.solve(problem, data, progress=False).x


if __name__ == "__main__":
    if len(sys.argv) > 1:
        data = np.loadtxt(Path(sys.argv[1]) / "sandstone.dat", delimiter=",")[:, ::2]
    else:
        data = made_up()
    ours, theirs = cpu_seconds(lambda: with_lwx(data), lambda: compressed_nnls(data), repeats=2)
    verdict(f"solve / compressed NNLS ({ours:.2f} s / {theirs:.3f} s)", ours / theirs, at_most=10)
    ours, theirs = (
        np.linalg.norm(FIRST @ solve(data) @ SECOND.T - data)
        for solve in (with_lwx, compressed_nnls)
    )
    verdict("the same for their residuals", ours / theirs, at_most=1.17)
