"""The whole command with Nesterov's method beside Landweber's, and Krylov's beside Nesterov's.

    python benchmarks/methods.py hammerstein [SEEDS]     16,384 seeds at 1 %
    python benchmarks/methods.py paper [SEEDS]           data/paper.toml, which has 100
    python benchmarks/methods.py krylov [SEEDS]          aet75 and spect in this process, 8 seeds

CPU times are those of the driver and one worker, with start-up, writing and the closing table.
"""

import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import xarray as xr
from processes import cost
from timing import stay_on_one_core, verdict

import lwx
from lwx.statistics.summary import tabulate

PAPER = Path(__file__).parents[1] / "data" / "paper.toml"
TIMED = Path(__file__).with_name("timed_hammerstein.py")
THIRD = 0.333


def hammerstein(seeds=16384):
    options = "--deltas 1% --workers 1"
    cost(f"run hammerstein {options} --seeds 1 --kmax 16")  # fills the cache of compiled kernels
    with tempfile.TemporaryDirectory() as folder:
        os.environ["KERNEL_SECONDS"] = log = str(Path(folder, "seconds.txt"))
        landweber = cost(f"run {options} --seeds {seeds}", f"{TIMED}:problem").cpu
        kernel = np.loadtxt(log).sum()
    what = f"Landweber / its bare kernel ({landweber:.1f} s / {kernel:.1f} s)"
    verdict(what, landweber / kernel, at_most=1.3)
    nesterov = cost(f"run hammerstein {options} --seeds {seeds} --method nesterov").cpu
    compare_times(nesterov, landweber)


def paper(seeds=100):
    cost("run --workers 1 --seeds 1 --deltas 1% --kmax 4 --method nesterov", PAPER)
    seconds, stops = {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for method in ("nesterov", "landweber"):
            store = Path(folder, f"{method}.zarr")
            line = f"run --workers 1 --seeds {seeds} --method {method} --output"
            seconds[method] = cost(line, store, PAPER).cpu
            stops[method] = lwx.select(lwx.open(store)).compute()
    compare_times(seconds["nesterov"], seconds["landweber"])
    compare_conclusions(stops)


def krylov(seeds=8):
    for name in ("aet75", "spect"):
        problem, seconds, errors = lwx.get_problem(name), {}, {}
        options = {"seeds": seeds, "deltas": problem.deltas[0], "progress": False}
        for method in ("nesterov", "krylov"):
            lwx.run(problem, method=method, kmax=2, **options)  # compiles
            start = time.process_time()
            errors[method] = lwx.run(problem, method=method, **options).error.sel(k=slice(32, None))
            seconds[method] = time.process_time() - start
        times = f"{seconds['krylov']:.1f} s / {seconds['nesterov']:.1f} s"
        ratio = seconds["krylov"] / seconds["nesterov"]
        verdict(f"{name}: Krylov / Nesterov ({times})", ratio, at_most=1)
        difference = float(abs(errors["krylov"] / errors["nesterov"] - 1).max())
        verdict("largest difference of the errors", difference, at_most=0.05)


def compare_times(nesterov, landweber):
    what = f"Nesterov / Landweber ({nesterov:.1f} s / {landweber:.1f} s)"
    verdict(what, nesterov / landweber, at_most=THIRD)


def compare_conclusions(stops):
    """Each rule's median error ratio and grade, pooled over the noise levels."""
    tables = [tabulate(of_method, pool="delta") for of_method in stops.values()]
    table = xr.concat(tables, xr.DataArray(list(stops), dims="method"))
    table = table.drop_sel(rule="optimal", errors="ignore")
    medians = table.error_ratio_median.to_series().unstack("rule").swaplevel().sort_index()
    print(f"\nMedian error ratios:\n{medians.round(2).to_string()}\n")
    grades = table.error_grade.to_series().unstack("method")
    differing = grades[grades.landweber != grades.nesterov]
    print(f"{len(grades) - len(differing)} of {len(grades)} grades are the same")
    if len(differing):
        print(differing.to_string())


if __name__ == "__main__":
    cases = {"hammerstein": hammerstein, "paper": paper, "krylov": krylov}
    if len(sys.argv) < 2 or sys.argv[1] not in cases:
        sys.exit(__doc__)
    stay_on_one_core()
    cases[sys.argv[1]](*map(int, sys.argv[2:]))
