"""Kill runs at random moments, and see that no number is lost: python benchmarks/kills.py [KILLS]

The kills are spread over three methods and five stages of a store's life, and a run that resumes
may be killed again. After each kill the store must be absent, or verify and hold only right values.
After a few it is resumed to the end, and must equal an uninterrupted run. Needs a POSIX system.
"""

import argparse
import errno
import gc
import itertools
import logging
import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import threading
import time
from collections import Counter
from functools import partial
from pathlib import Path

import dask
import numpy as np
import xarray as xr

import lwx
from lwx.ensemble import cutting
from lwx.schema import State
from lwx.store.reader import Reader
from lwx.store.writer import Writer

METHODS = ("landweber", "nesterov", "lm")
STAGES = ("creation", "extension", "overwrite", "repair", "lengthening")
KILLS_IN_A_ROW = 8
FORK = multiprocessing.get_context("fork")  # cheap, as the child has nothing to load
FORKSERVER = multiprocessing.get_context("forkserver")  # safe whatever else this process runs
FORKSERVER.set_forkserver_preload(["lwx.ensemble.driver", "lwx.store.sharing", "scipy.linalg"])


def transposed(diagonal, x, w):
    return diagonal * w


def diagonal(name, scale, kmax, deltas):
    a = scale * np.array([1, 0.5, 0.1])
    functions = partial(np.multiply, a), partial(transposed, a)
    return lwx.Problem(name, *functions, [0, 0, 0], [1, 2, 3], kmax=kmax, deltas=deltas)


def command(stage, method="landweber"):
    """The arguments of a run. The later stages start from the store of the first."""
    first = diagonal("first", 1, 16, [0.02])
    return {"method": method} | {
        "creation": {"problems": first, "seeds": [2, 3]},
        "extension": {"problems": [first, diagonal("long", 2, 140, [0.01])], "seeds": [1, 2, 3]},
        "overwrite": {"problems": diagonal("first", 3, 8, [0.02]), "seeds": 2, "overwrite": True},
        "repair": {"problems": first, "seeds": [2, 3]},
        "lengthening": {"problems": first, "seeds": [3], "kmax": 140},
    }[stage]


def run_in_child(arguments, mishap, processes=FORKSERVER):
    """Run in a process of its own. Return its CPU seconds, or None if the mishap stopped it."""
    ours, theirs = processes.Pipe()
    child = processes.Process(target=drive, args=(arguments, mishap, theirs))
    with ours, theirs:
        child.start()
        child.join()
        assert child.exitcode in (0, -signal.SIGKILL), child.exitcode
        return ours.recv() if ours.poll() else None


def drive(arguments, mishap, pipe):
    logging.disable()
    multiprocessing.set_start_method("fork", force=True)  # or each kill leaks Blosc's semaphore
    cutting.MAX_ROWS = 1  # a write for each trajectory
    start = time.process_time()
    mishap()
    try:
        lwx.run(**arguments)
    except lwx.StoreError as error:
        assert mishap.func is full_disk and "runs.zarr: No space left" in str(error), error
    else:
        pipe.send(time.process_time() - start)


class Trials:
    """The uninterrupted result of each stage, and interrupted runs to compare with it."""

    def __init__(self, folder, method="landweber", processes=FORKSERVER):
        self.folder, self.method, self.processes = folder, method, processes
        self.store = folder / "trial" / "runs.zarr"
        self.expected, self.seconds, self.is_finished = {}, {}, False
        for stage in STAGES:
            self.reset(stage)
            start = time.process_time()
            ds = lwx.run(**command(stage, method), store=self.store)
            self.seconds[stage] = time.process_time() - start
            self.expected[stage] = ds.compute(scheduler="synchronous")
            if stage == "creation":
                shutil.copytree(self.store, folder / "start")

    def reset(self, stage):
        """Put the store in the state from which a stage starts."""
        shutil.rmtree(self.store.parent, ignore_errors=True)
        if stage != "creation":
            shutil.copytree(self.folder / "start", self.store)
        if stage == "repair":
            (self.store / "gap/c/0/0/0/0").write_bytes(b"damaged")

    def run(self, stage, mishap, *moment):
        arguments = command(stage, self.method) | {"store": self.store}
        return run_in_child(arguments, partial(mishap, *moment), self.processes)

    def inspect(self, stage, with_xarray=True):
        """Check what a mishap has left, and say what that is."""
        self.is_finished = False
        if not self.store.exists():
            assert stage == "creation"
            return "absent"
        reader = Reader(self.store)  # one for both of what `lwx.verify` and `lwx.open` do
        if damage := reader.scan(reader.ledger.labels):
            assert stage == "repair" and len(damage) == 1, damage
            return "still damaged"
        ds = reader.dataset().compute()
        replaced = ds.kmax.values[0] == self.expected[stage].kmax.values[0]
        expected = self.expected[stage if replaced else "creation"].reindex_like(ds)
        done = ds.state.values == State.DONE
        plain = [xr.open_zarr(self.store, chunks=None).reindex_like(ds)] if with_xarray else []
        if stage == "lengthening":
            xr.testing.assert_equal(ds, self.expected[stage if replaced else "creation"])
            plain = [opened.assign(steps=opened.steps.clip(max=2 * ds.kmax)) for opened in plain]
        for opened, name in itertools.product([ds, *plain], ds):
            if "seed" in ds[name].dims:
                values, right = opened[name].values[done], expected[name].values[done]
                assert np.array_equal(values, right, equal_nan=True), name
        if stage == "extension" or not replaced:  # what was finished before is finished still
            before = ds.state.sel(problem="first", delta=0.02, seed=[2, 3]) == State.DONE
            assert before.all() or (stage == "overwrite" and not before.any())
        self.is_finished = replaced and ds.state.equals(self.expected[stage].state)
        return "whole" if done.any() and (ds.state != State.PENDING).all() else "partly done"

    def resume(self, stage):
        ds = lwx.run(**command(stage, self.method), store=self.store).compute()
        xr.testing.assert_equal(ds, self.expected[stage])
        plain = xr.open_zarr(self.store, chunks=None).sel(delta=ds.delta, seed=ds.seed)
        np.testing.assert_array_equal(plain.gap.sel(k=ds.k), ds.gap)
        assert list(self.store.parent.iterdir()) == [self.store]


def die():
    os.kill(os.getpid(), signal.SIGKILL)


def killed_after(seconds):
    """Die after this much CPU time, which does not depend on the load of the machine."""
    end = time.process_time() + seconds

    def watch():
        while (left := end - time.process_time()) > 0:
            time.sleep(max(left / 2, 0.001))
        die()

    threading.Thread(target=watch, daemon=True).start()


def killed_at(file):
    """Die on the point of putting a file in place whose path ends like this."""
    replace = Path.replace
    Path.replace = lambda draft, to: die() if str(to).endswith(file) else replace(draft, to)


def killed_at_file(number):
    """Die on the point of putting a file in place, after this many others."""
    replace, count = Path.replace, itertools.count()
    Path.replace = lambda draft, to: die() if next(count) >= number else replace(draft, to)


def full_disk(files):
    """After this many files, each write stops halfway."""
    write, count = Path.write_bytes, itertools.count()

    def failing(path, content):
        if next(count) < files:
            return write(path, content)
        write(path, content[: len(content) // 2])
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    Path.write_bytes = failing


def kill_workers(store, draw, kills):
    """Kill a worker after each of several writes of one run, which must finish even so."""
    from distributed import Client

    settings = {"problems": "hammerstein", "seeds": 32 * 4 * kills, "deltas": 0.01, "kmax": 8192}
    write, count, killed = Writer.write, itertools.count(), []
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with Client(n_workers=2, threads_per_worker=1, set_as_default=False, **options) as client:

        def writing(*arguments):
            write(*arguments)
            if next(count) % 4 == 0 and len(killed) < kills:
                client.wait_for_workers(2)
                killed.append(draw.choice(list(client.run(os.getpid).values())))
                os.kill(killed[-1], signal.SIGKILL)

        cutting.MAX_ROWS, Writer.write = 32, writing
        ds = lwx.run(**settings, store=store, client=client)
    xr.testing.assert_equal(ds.compute(), lwx.run(**settings))
    return len(killed)


def kill_repeatedly(trials, stage, most, draw):
    """Kill a stage up to `most` times and then resume it. Return what each kill left."""
    trials.reset(stage)
    outcomes = []
    while len(outcomes) < most:
        seconds = trials.run(stage, killed_after, draw.uniform(0, trials.seconds[stage]))
        if seconds is not None:  # the kill came too late, and does not count
            break
        outcomes.append(trials.inspect(stage, with_xarray=not outcomes))
        if trials.is_finished:
            break
    trials.resume(stage)
    return outcomes


def fill_disk(trials, stage, draw):
    trials.reset(stage)
    while trials.run(stage, full_disk, draw.randrange(50)) is not None:
        trials.reset(stage)
    outcome = trials.inspect(stage)
    trials.resume(stage)
    return outcome


def main(kills):
    logging.disable()
    draw, outcomes, methods, stores = random.Random(0), Counter(), Counter(), 0
    with tempfile.TemporaryDirectory() as folder:
        with dask.config.set(scheduler="synchronous"):
            Trials(Path(folder, "warm-up"))  # so that no stage is timed with its imports
            all_trials = [Trials(Path(folder, method), method, FORK) for method in METHODS]
            gc.freeze()  # or each child copies all memory in its first collection
            cases = list(itertools.product(all_trials, STAGES))
            for trials, stage in itertools.cycle(cases):
                if not (most := min(KILLS_IN_A_ROW, kills - methods.total())):
                    break
                left = kill_repeatedly(trials, stage, most, draw)
                outcomes.update(("SIGKILL", stage, outcome) for outcome in left)
                methods[trials.method] += len(left)
                stores += bool(left)
                print(f"{methods.total()} of {kills} kills", end="\r", file=sys.stderr)
            for trials, stage in cases:
                outcomes["full disk", stage, fill_disk(trials, stage, draw)] += 1
        for (name, stage, outcome), count in sorted(outcomes.items()):
            print(f"{name:<10} during {stage:<11} left the store {outcome:<14}{count:>4} times")
        print("Kills:", ", ".join(f"{count} of {method}" for method, count in methods.items()))
        print(f"All {stores + len(cases)} stores equal an uninterrupted run after resuming.")
        print(f"That took {sum(os.times()[:4]):.0f} s of CPU time.", flush=True)
        workers = kill_workers(Path(folder, "workers.zarr"), draw, 5)
        print(f"A run that lost {workers} workers equals an uninterrupted one.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kills", type=int, nargs="?", default=100)
    main(max(0, parser.parse_args().kills))
