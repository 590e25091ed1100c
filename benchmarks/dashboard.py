"""What the dashboard's page costs a run: python benchmarks/dashboard.py [REPEATS]

The scheduler and the worker live in this process, so its CPU time is that of the whole run. With
the page, a thread fetches it as often as it asks a browser to.
"""

import re
import sys
import threading
from functools import partial
from unittest.mock import patch
from urllib.request import urlopen

from distributed import Client
from timing import cpu_seconds, stay_on_one_core, verdict

import lwx
from lwx.parallel.cluster import Cluster


def watched(run, link):
    ended = threading.Event()

    def watch():
        seconds = 0
        while not ended.wait(seconds):
            with urlopen(link) as reply:
                seconds = float(re.search(rb'data-seconds="(.*?)"', reply.read())[1])

    watcher = threading.Thread(target=watch)
    watcher.start()
    try:
        run()
    finally:
        ended.set()
        watcher.join()


def without_page(run):
    with patch.object(Cluster, "open_page", return_value=None):
        run()


if __name__ == "__main__":
    stay_on_one_core()
    repeats = int(sys.argv[1]) if sys.argv[1:] else 5
    problem = lwx.get_problem("hammerstein")
    hundred = [problem.replace(name=f"label {i}") for i in range(100)]
    cases = {
        "one label, 4,000 runs to kmax 1024": (problem, 4000, 1024),
        "100 labels, 32 runs each to kmax 1024": (hundred, 32, 1024),
    }
    loopback = {"protocol": "tcp", "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with Client(processes=False, n_workers=1, set_as_default=False, **loopback) as client:
        link = client.dashboard_link.replace("/status", "/lwx")
        run = partial(lwx.run, deltas=0.01, client=client, progress=False)
        run(problem, seeds=1, kmax=16)  # installs the page
        for what, (problems, seeds, kmax) in cases.items():
            case = partial(run, problems, seeds=seeds, kmax=kmax)
            works = partial(watched, case, link), partial(without_page, case)
            shown, plain = cpu_seconds(*works, repeats=repeats)
            what += f", with / without ({shown:.2f} s / {plain:.2f} s)"
            verdict(what, shown / plain, at_most=1.05)
