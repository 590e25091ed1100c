"""From 10,000 to 100,000 trajectories, and the driver's write rate: python benchmarks/scaling.py"""

import tempfile
import time
import warnings
from pathlib import Path

import numpy as np
import xarray as xr
from distributed import Client
from timing import peak_gigabytes, verdict

import lwx
from lwx.ensemble.cutting import cut
from lwx.ensemble.plan import make_plan
from lwx.ensemble.workload import find_workload
from lwx.rules.definitions import DEFAULT, RULES
from lwx.schema import State
from lwx.store.ledger import Ledger
from lwx.store.writer import Writer
from lwx.tracing.grid import POINTS_PER_OCTAVE

KMAX, DELTAS = 128, [0.001, 0.002, 0.005, 0.01, 0.02]
PAPER = "hammerstein", "diffusion", "autoconvolution", "spect", "aet75", "aet100"


def seconds(work, repeats=1):
    """The best wall time."""
    found = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        found.append(time.perf_counter() - start)
    return min(found)


def run_and_summarise(store, trajectories, client):
    settings = {"deltas": DELTAS, "seeds": trajectories // len(DELTAS), "kmax": KMAX}
    run = seconds(lambda: lwx.run("hammerstein", **settings, store=store, client=client))
    return run, seconds(lambda: lwx.summarize(lwx.select(lwx.open(store))), repeats=3)


def read(store):
    """Decode each chunk that the default rules need, with plain xarray."""
    needs = {name for rule in DEFAULT for name in RULES[rule].needs} - {"level"}
    xr.open_zarr(store)[[*needs, "noise_norm", "state"]].persist(scheduler="threads")


def scaling(folder, client):
    run_and_summarise(folder / "warm.zarr", 5000, client)
    small, large = (run_and_summarise(folder / f"{n}.zarr", n, client) for n in (10_000, 100_000))
    for what, few, many in zip(("run", "summary"), small, large, strict=True):
        verdict(f"{what}: 100,000 / 10,000 ({many:.2f} s / {few:.2f} s)", many / few, at_most=12)
    verdict("driver's peak memory, GB", peak_gigabytes(), at_most=1)
    reading = seconds(lambda: read(folder / "100000.zarr"), repeats=3)
    verdict(f"summary / reading its variables ({reading:.2f} s)", large[1] / reading, at_most=2)


def feeding(store, name, client):
    """Fetch and write tasks of the size that a long run has, with made-up values."""
    plan = make_plan(name, seeds=20_000, deltas=0.01)
    workload = find_workload(plan, ledger := Ledger(POINTS_PER_OCTAVE), None, overwrite=False)
    ((job, where),) = workload.work
    priced = min(job.block_seconds() for _ in range(3)) / job.walker.lanes
    tasks = cut([(priced, job, where)], ledger.deltas, ledger.seeds, threads=1)[:8]
    (writer := Writer(store, ledger)).commit(workload.references)
    rows, draw = len(tasks[0].where), np.random.default_rng(0).random
    values = {variable: draw((rows, job.ks.size)) for variable in ledger.curves()}
    values |= {"noise_norm": draw(rows), "steps": np.ones(rows, int)}
    sent = client.scatter([values | {"state": np.full(rows, State.DONE, np.int8)}])[0]

    def work():
        for task in tasks:
            result = client.submit(dict, sent, pure=False).result()
            writer.write(name, task.where, {n: v[: len(task.where)] for n, v in result.items()})

    rate = sum(len(task.where) for task in tasks) / seconds(work)
    megabytes = rate * len(ledger.curves()) * job.ks.size * 8e-6
    print(
        f"{name:<16}{job.problem.kmax:>7}{rows:>9}{1 / priced:>13.1f}{rate:>13.0f}"
        f"{megabytes:>7.0f}{rate * priced:>9.0f}",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", lwx.LwxWarning)  # so short a kmax cuts off the optimum
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "set_as_default": False}
    with (
        tempfile.TemporaryDirectory() as folder,
        Client(n_workers=2, threads_per_worker=1, **options) as client,
    ):
        scaling(Path(folder), client)
        print("\nTrajectories in a task, and each second from a worker and through the driver:")
        print("problem            kmax     task       worker       driver   MB/s  workers")
        for name in PAPER:
            feeding(Path(folder, f"{name}.zarr"), name, client)
