"""A sweep of 100 labels beside one label with as many runs: python benchmarks/studies.py"""

import tempfile
from pathlib import Path

import dask
import numpy as np
from timing import cpu_seconds, verdict

import lwx

LABELS, SEEDS = 100, 64
SWEEP = {"over": {"omega_factor": np.linspace(0.5, 1, LABELS)}, "seeds": SEEDS}
SINGLE = {"seeds": LABELS * SEEDS}


def run(is_stored, **settings):
    with tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "runs.zarr") if is_stored else None
        lwx.run("diffusion", deltas="1%", store=store, progress=False, **settings)


def compare(is_stored, kmax):
    sweep, single = cpu_seconds(
        lambda: run(is_stored, kmax=kmax, **SWEEP),
        lambda: run(is_stored, kmax=kmax, **SINGLE),
        repeats=0,
    )
    where = "in a store" if is_stored else "in memory"
    what = f"{LABELS} labels over one, kmax {kmax}, {where}: {sweep:.1f} s / {single:.1f} s"
    verdict(what, sweep / single, at_most=1.3)


if __name__ == "__main__":
    dask.config.set(num_workers=1)
    run(True, kmax=16, seeds=SEEDS)  # compiles the kernel
    for kmax in (lwx.get_problem("diffusion").kmax, 4096):
        for is_stored in (True, False):
            compare(is_stored, kmax)
