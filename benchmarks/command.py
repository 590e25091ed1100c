"""The whole command, with start-up, recording and writing: python benchmarks/command.py

RegPy comes with the extra `lwx[benchmark]`. Needs a POSIX system and two idle cores.
"""

import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from typing import NamedTuple

import psutil
from kernels import regpy_seconds_per_step
from timing import verdict

import lwx

SEEDS, LONG_RUN = 2048, 16384


class Cost(NamedTuple):
    wall: float
    cpu: float  # of the command and all its workers
    worker_bytes: int  # the peak of the largest


def cost(line, watch_memory=False):
    """Run `lwx LINE` in an empty folder."""
    command = [sys.executable, "-m", "lwx", *line.split()]
    before, start, peak = children_cpu(), time.perf_counter(), 0
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        process = subprocess.Popen(command, cwd=folder, stdout=log, stderr=log)
        while watch_memory and process.poll() is None:
            with suppress(psutil.Error):
                workers = psutil.Process(process.pid).children()
                peak = max([peak, *(worker.memory_info().rss for worker in workers)])
            time.sleep(0.05)
        failed, wall = process.wait(), time.perf_counter() - start
        if failed:
            log.seek(0)
            sys.exit(log.read())
    return Cost(wall, children_cpu() - before, peak)


def children_cpu():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    verdict("lwx --help, s", min(cost("--help").wall for _ in range(5)), at_most=0.3)
    cost("run --seeds 1 --kmax 16")  # fills the cache of compiled kernels
    verdict("lwx run, s", cost("run").wall, at_most=20)

    one = "run hammerstein --deltas 1%"
    steps = SEEDS * 2 * lwx.get_problem("hammerstein").kmax
    ours, regpy = cost(f"{one} --seeds {SEEDS}").cpu / steps, regpy_seconds_per_step()
    what = f"RegPy / command, CPU per step and seed ({1e6 * regpy:.1f} us / {1e6 * ours:.3f} us)"
    verdict(what, regpy / ours, at_least=300)

    # In turns, and the best of each: a shared machine's speed drifts within minutes.
    walls = [cost(f"{one} --seeds {LONG_RUN} --workers {n}").wall for n in (1, 2) * 3]
    alone, two = min(walls[::2]), min(walls[1::2])
    verdict(f"one worker / two ({alone:.1f} s / {two:.1f} s)", alone / two, at_least=1.7)

    short, long = (
        cost(f"{one} --seeds 64 --workers 1 --kmax {kmax}", watch_memory=True).worker_bytes / 1e6
        for kmax in (4096, 262144)
    )
    what = f"worker's memory, kmax 262144 / 4096 ({long:.0f} MB / {short:.0f} MB)"
    verdict(what, long / short, at_most=1.1)
