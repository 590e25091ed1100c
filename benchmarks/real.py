"""The default `solve` on public measurements: python benchmarks/real.py FOLDER [CASE ...]

The folder holds the files, and their forward models as models.py, pictures.py and tank.py. Each
case prints its result, and the calls of `forward` where the model is a function.
"""

import sys
import time
from importlib import import_module
from pathlib import Path

import numpy as np
from matplotlib.image import imread
from one_measurement import Tally
from scipy.io import loadmat
from scipy.optimize import nnls
from threadpoolctl import threadpool_limits
from timing import verdict

import lwx


def solved(problem, data, bounds=(0, None)):
    start = time.process_time()
    solution = lwx.solve(problem.replace(bounds=bounds), data, progress=False)
    seconds = time.process_time() - start
    print(f"  {solution.method}, k = {solution.k:,}, {solution.status}, {seconds:.1f} s")
    return solution


def over_nnls(problem, data, solution):
    """The residual, over the least that any x >= 0 has."""
    roots = np.sqrt(problem.y_space.diagonal)
    least = nnls(roots[:, None] * problem.forward.matrix, roots * data, maxiter=10**5)[1]
    return solution.residual / least


def deer(folder):
    x = solved(*import_module("models").deer()).x
    print(f"  peak at {np.linspace(2, 7, 100)[x[:-1].argmax()]:.2f} nm")


def battery(folder):
    problem, data = import_module("models").battery()
    print(f"  residual over that of NNLS: {over_nnls(problem, data, solved(problem, data)):.2f}")


def lifetimes(folder):
    x, taus = solved(*import_module("models").lifetimes()).x[:-1], np.geomspace(0.1, 20, 50)
    print(f"  mean lifetime {x @ taus**2 / (x @ taus):.2f} ns, weighted by intensity")


def scattering(folder):
    x = solved(*import_module("models").light_scattering()).x
    print(f"  peak at {np.geomspace(1, 1e4, 80)[x.argmax()]:.0f} nm")


def sounding(folder):
    forward, x0, data = import_module("models").sounding()
    solution = solved(lwx.Problem("sounding", forward, x0=x0), data, bounds=None)
    misfit, layers = np.sqrt(np.mean((solution.fit - data) ** 2)), np.exp(solution.x)
    print(f"  {layers.min():.0f} to {layers.max():.0f} ohm m, misfit {misfit:.1%}")


def tanks(folder):
    tank = import_module("tank")
    plain = tank.problem()
    for target in (1, 3):
        tally, data = Tally(), loadmat(folder / f"tank-{target}.mat")["Uel"].ravel()
        x = solved(plain.replace(forward=tally.counted(plain.forward)), data, bounds=None).x
        score = tank.score(x, folder / f"tank-{target}-truth.mat")
        verdict(f"score of target {target}", score, at_least=0.75)
        verdict("calls of forward", tally.calls, at_most=2500)


def disc(folder):
    x, truth = solved(*import_module("models").disc()).x, imread(folder / "disc-truth.png")
    truth = np.atleast_3d(truth)[..., 0].reshape(len(x), -1, len(x), len(truth) // len(x))
    correlation = np.corrcoef(x.ravel(), truth.mean(axis=(1, 3)).ravel())[0, 1]
    print(f"  correlation with the truth {correlation:.2f}")


def tooth(folder):
    matrix, data, reference = import_module("pictures").tooth()
    for bounds in ((0, None), None):
        x = solved(lwx.from_matrix("tooth", matrix), data, bounds).x
        error = np.linalg.norm(x - reference.ravel()) / np.linalg.norm(reference)
        print(f"  error {error:.2f} with bounds={bounds}")


def sandstone(folder):
    first, second, data = import_module("pictures").sandstone()
    problem = lwx.from_kronecker("sandstone", [first, second])
    print(f"  residual {solved(problem, data).residual:.5g}")


if __name__ == "__main__":
    cases = deer, battery, lifetimes, scattering, sounding, tanks, disc, tooth, sandstone
    if len(sys.argv) < 2:
        sys.exit(f"{__doc__}\nThe cases are {', '.join(case.__name__ for case in cases)}.")
    sys.path.append(sys.argv[1])
    with threadpool_limits(1):
        for case in cases:
            if case.__name__ in sys.argv[2:] or not sys.argv[2:]:
                print(case.__name__)
                case(Path(sys.argv[1]))
