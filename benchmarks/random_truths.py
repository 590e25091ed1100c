"""Random truths beside as many seeds of one truth.

    python benchmarks/random_truths.py [SEEDS]    1,000 by default

Each run has its problem's own noise levels and writes a store, in this process.
"""

import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from timing import cpu_seconds, stay_on_one_core, verdict

import lwx

CASES = [("gravity", "landweber"), ("gravity", "tikhonov"), ("hammerstein", "landweber")]
KMAX = 1024


def with_a_bump(truth, rng):
    s = np.linspace(0, 1, truth.size)
    return truth + 0.1 * np.exp(-50 * (s - rng.random()) ** 2)


def compare(name, method, seeds):
    problem = lwx.get_problem(name)
    random = problem.replace(truth=partial(with_a_bump, problem.truth))
    fixed, files = random.replace(truth=random.truth), {}

    def run(problem):
        with TemporaryDirectory() as folder:
            store = Path(folder, "runs.zarr")
            lwx.run(problem, seeds=seeds, kmax=KMAX, method=method, store=store, progress=False)
            files[problem] = sum(path.is_file() for path in store.rglob("*"))

    many, one = cpu_seconds(partial(run, random), partial(run, fixed), repeats=2)
    what = f"{name}, {method}: random / fixed"
    verdict(f"{what} time ({many:.2f} s / {one:.2f} s)", many / one, at_most=1.3)
    counts = f"{files[random]} / {files[fixed]}"
    verdict(f"{what} files ({counts})", files[random] / files[fixed], at_most=1)


if __name__ == "__main__":
    stay_on_one_core()
    for case in CASES:
        compare(*case, seeds=int(sys.argv[1]) if sys.argv[1:] else 1000)
