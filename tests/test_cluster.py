"""Runs on clusters: one started apart from the driver, and the command's own."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest
from distributed import Client, Status
from ensembles import assert_refused, assert_same, toy

import lwx
from lwx.schema import State

LOOPBACK = ["--host", "127.0.0.1", "--dashboard-address", "127.0.0.1:0"]
# Makes a worker blind to the driver's folder, as if it were on another machine.
BLIND = """
import sys

def refuse(event, arguments):
    if event in ("open", "os.listdir") and "driver-only" in str(arguments[0]):
        raise FileNotFoundError(arguments[0])

sys.addaudithook(refuse)
"""
MODEL = """
import os, pathlib, signal, subprocess, threading, time
import numpy as np
import lwx
import neighbour

LOCK = threading.Lock()
SIGNS = pathlib.Path({signs!r})

def linear(name, apply=lambda x: x, at_seed_1=lambda: None):
    def noise(rng, y):
        if rng.bit_generator.seed_seq.entropy == 1:
            at_seed_1()
        return rng.standard_normal(y.shape)

    weights = np.array([1, 0.5, 0.1])
    forward, vjp = lambda x: weights * apply(x), lambda x, w: weights * apply(w)
    return lwx.Problem(name, forward, vjp, [0, 0, 0], [1, 2, 3], noise=noise, kmax=16, deltas=0.01)

def with_lock(x):
    with LOCK:
        return neighbour.scaled(x)

def with_late_import(x):
    import neighbour
    return neighbour.scaled(x)

def wait():
    with subprocess.Popen(["sleep", "600"]) as program:
        program.terminate()  # this would hang if a worker passed on its disregard of SIGTERM
    (SIGNS / "waiting").touch()
    while (SIGNS / "hold").exists():
        time.sleep(0.02)

def die_once():
    if (SIGNS / "die").exists():
        (SIGNS / "die").unlink()
        os.kill(os.getpid(), signal.SIGKILL)

closure = linear("closure", neighbour.scaled)
locked = linear("locked", with_lock)
late = linear("late", with_late_import)
placed = linear("placed", lambda x: x * (2 if os.getcwd().endswith("driver-only") else 3))
broken = linear("broken", at_seed_1=lambda: 1 / 0)
gated = linear("gated", at_seed_1=wait)
barred = linear("barred", at_seed_1=wait)
fragile = linear("fragile", at_seed_1=die_once)
deadly = linear("deadly", at_seed_1=lambda: os._exit(1))
"""


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not (result := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return result


@contextmanager
def started(*arguments, **options):
    """`python -m ...` in a process group of its own, which ends with the block."""
    command = [sys.executable, "-m", *map(str, arguments)]
    with subprocess.Popen(command, start_new_session=True, text=True, **options) as process:
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)


@contextmanager
def scheduler_in(folder):
    file = folder / "scheduler.json"
    arguments = "--port", 0, "--scheduler-file", file, "--no-dashboard", *LOOPBACK
    env = os.environ | {"DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES": "1"}
    with started("dask", "scheduler", *arguments, cwd=folder, env=env) as process:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield process, json.loads(file.read_text())["address"]


def worker_in(folder, address, preload, *arguments):
    (folder / "preload.py").write_text(preload)
    arguments += "--nthreads", 1, "--no-dashboard", "--preload", "preload.py", *LOOPBACK
    return started("dask", "worker", address, "--local-directory", folder, *arguments, cwd=folder)


@pytest.fixture(scope="module")
def address(tmp_path_factory):
    folder = tmp_path_factory.mktemp("cluster")
    with scheduler_in(folder) as (_, address), worker_in(folder, address, BLIND):
        yield address


@pytest.fixture
def client(address):
    with Client(address) as client:
        yield client


@pytest.fixture
def home(tmp_path, monkeypatch):
    """The working directory of the driver, with the user's files. Signs go in its parent."""
    (home := tmp_path / "driver-only").mkdir()
    (home / "model.py").write_text(MODEL.format(signs=str(tmp_path)))
    (home / "neighbour.py").write_text("def scaled(x):\n    return 2 * x\n")
    monkeypatch.chdir(home)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    # A shell starts a background job with SIGINT ignored, and children would inherit that.
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield home
    signal.signal(signal.SIGINT, previous)
    sys.modules.pop("neighbour", None)


def own(*names):
    return [f"model.py:{name}" for name in names]


def test_the_command_runs_your_own_files_on_workers_that_cannot_see_them(address, home, cli):
    problems = [*own("closure", "locked", "late"), "hammerstein"]
    result = cli("run", *problems, "--seeds", 3, "--kmax", 16, "--scheduler", address)
    assert result.returncode == 0, result.stderr
    assert "locked" in result.stdout
    assert_same(lwx.open("runs.zarr"), lwx.run(problems, seeds=3, kmax=16), rtol=1e-12)


def test_workers_that_stay_up_meet_an_edited_neighbour(client, home):
    for factor in (2, 30):
        (home / "neighbour.py").write_text(f"def scaled(x):\n    return {factor} * x\n")
        sys.modules.pop("neighbour", None)
        problems = own("locked", "late")
        assert_same(lwx.run(problems, seeds=2, client=client), lwx.run(problems, seeds=2))
    assert client.run(lambda dask_worker: [n for n in dask_worker.plugins if "lwx" in n]) == {
        worker: [] for worker in client.nthreads()
    }


def test_workers_keep_apart_two_neighbours_of_one_name(client, home):
    (other := home / "other").mkdir()
    (other / "neighbour.py").write_text("def scaled(x):\n    return 4 * x\n")
    (other / "model.py").write_text(
        "import lwx, neighbour\n"
        "scale = lambda *arguments: neighbour.scaled(arguments[-1])\n"
        "other = lwx.Problem('other', scale, scale, [0, 0], [1, 2], kmax=16, deltas=0.01)\n"
    )
    problems = [*own("late"), "other/model.py:other"]
    ds = lwx.run(problems, seeds=2, client=client)
    assert ds.omega.values == pytest.approx([1 / 2**2, 1 / 4**2])
    assert_same(ds, lwx.run(problems, seeds=2))


def test_a_default_client_never_reads_a_store_that_it_cannot_see_as_nan(client, home):
    ds = lwx.run(toy(), seeds=2, store="runs.zarr", client=client)
    shutil.move("runs.zarr", "moved.zarr")  # the blindness does not extend to `stat`
    with pytest.raises(lwx.StoreError, match="scheduler='threads'"):
        ds.error.compute()
    shutil.move("moved.zarr", "runs.zarr")
    assert ds.error.count().compute(scheduler="threads") == 2 * 17


@pytest.mark.parametrize("where", ["threads", "cluster"])
def test_an_exception_names_its_cause_and_spares_the_other_problems(client, home, where):
    client = client if where == "cluster" else None
    cause = r"'broken' failed: ZeroDivisionError: division by zero \(model.py, line \d+\)"
    with pytest.raises(lwx.RunError, match=cause) as failure:
        lwx.run(own("broken", "closure"), seeds=2, store="runs.zarr", client=client)
    for ds in (failure.value.dataset, lwx.open("runs.zarr")):
        assert ds.state.values[:, 0, 1].tolist() == [State.PENDING, State.DONE]


def test_an_exception_at_any_call_spares_the_other_problems():
    sound, calls = toy("sound", kmax=2), []

    def failing_at(last):
        def forward(x):
            calls.append(None)
            return sound.forward(x) if len(calls) != last else sys.exit("no licence")

        calls.clear()
        return sound.replace(name="unsound", forward=forward)

    lwx.run(failing_at(0), seeds=1)
    for last in (1, *range(len(calls) - 12, len(calls) + 1, 2)):  # set-up, pricing and the run
        with pytest.raises(lwx.RunError, match="'unsound' failed: SystemExit: no lic") as failure:
            lwx.run([failing_at(last), sound], seeds=1)
        assert failure.value.dataset.state.sel(problem="sound") == State.DONE


def test_a_problem_that_gives_other_values_on_the_workers_is_refused(client, home):
    with pytest.raises(lwx.RunError, match=r"'placed' failed.*there it gives other values"):
        lwx.run(own("placed"), seeds=1, client=client)


def test_a_killed_worker_costs_only_its_tasks(client, home):
    problems = own("fragile", "closure")
    (sign := home.parent / "die").touch()
    ds = lwx.run(problems, seeds=3, store="runs.zarr", client=client)
    assert not sign.exists()
    assert_same(ds, lwx.run(problems, seeds=3))


def test_a_problem_that_kills_every_worker_takes_no_other_with_it(client, home):
    deadly = lwx.get_problem("model.py:deadly").replace(kmax=4096)  # so that it goes first
    with pytest.raises(lwx.RunError, match="'deadly' failed: each worker") as failure:
        lwx.run([deadly, *own("closure")], seeds=2, client=client)
    assert (failure.value.dataset.state.sel(problem="closure") == State.DONE).all()


def test_an_unreachable_scheduler_is_named(home, cli):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))  # ours, and not listening
        address = "tcp://{}:{}".format(*closed.getsockname())
        result = cli("run", *own("closure"), "--scheduler", address)
    assert_refused(result, 2, f"no Dask scheduler answers at {address}")
    assert not (home / "runs.zarr").exists()


def test_late_workers_without_this_lwx_and_then_a_lost_scheduler(home, cli):
    folder = home.parent
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        scheduler, address = stack.enter_context(scheduler_in(folder))
        client = stack.enter_context(Client(address, set_as_default=False, timeout=3))
        waiting = pool.submit(lwx.run, toy(), store="runs.zarr", client=client)
        wait_for(lambda: client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        hidden = "import sys; sys.modules['lwx'] = None"
        stack.enter_context(worker_in(folder, address, hidden, "--no-nanny"))
        with pytest.raises(lwx.InputError, match=r"the worker tcp://.* has no usable lwx"):
            waiting.result(240)

        client.run(exec, "import sys; del sys.modules['lwx']; import lwx; lwx.__version__ = '0.0'")
        with pytest.raises(lwx.InputError, match=r"has lwx 0\.0 .*install the same lwx"):
            lwx.run(toy(), store="runs.zarr", client=client)
        assert not (home / "runs.zarr").exists()

        mend = "from lwx.parallel.shipping import lwx, signature; signature.cache_clear()"
        client.run(exec, f"{mend}; lwx.__version__ = {lwx.__version__!r}")
        client.close()
        (folder / "hold").touch()
        running = pool.submit(cli, "run", *own("gated"), "--seeds", 2, "--scheduler", address)
        wait_for(lambda: (folder / "waiting").exists() or running.done())
        scheduler.kill()
        assert_refused(running.result(), 1, "scheduler was lost", "repeat the command")
    (folder / "hold").unlink()
    assert (lwx.run(own("gated"), seeds=2, store="runs.zarr").state == State.DONE).all()


@contextmanager
def held_run(home, *problems, workers):
    """The command on its own cluster, with a task that waits until `hold` is deleted."""
    (home.parent / "hold").touch()
    arguments = "--seeds", 40, "--kmax", 16, "--workers", workers, "--dashboard", 0
    options = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE}
    with started("lwx", "run", *own("gated"), *problems, *arguments, **options) as process:
        yield process


def test_the_local_cluster_shows_named_tasks_and_listens_on_loopback_only(home):
    from playwright.sync_api import sync_playwright

    flags = "gpu", "quic", "background-networking", "component-update", "sync"
    arguments = ["--no-first-run", *(f"--disable-{flag}" for flag in flags)]
    names = "[...Bokeh.documents[0].all_models].flatMap(m => m.data ? [...m.data.name ?? []] : [])"
    with held_run(home, *own("barred"), "hammerstein", workers=2) as process:
        link = next(line for line in process.stderr if "Dashboard" in line).split()[-1]
        assert re.fullmatch(r"http://127\.0\.0\.1:\d+/status", link)
        wait_for((home.parent / "waiting").exists)
        driver = psutil.Process(process.pid)
        hosts = [
            connection.laddr.ip
            for member in (driver, *driver.children(recursive=True))
            for connection in member.net_connections()
            if connection.status == psutil.CONN_LISTEN
        ]
        assert len(hosts) >= 4
        assert set(hosts) == {"127.0.0.1"}
        with sync_playwright() as playwright:
            chromium = shutil.which("chromium") or pytest.skip("chromium is not on PATH")
            page = playwright.chromium.launch(executable_path=chromium, args=arguments).new_page()
            page.route(lambda url: "//127.0.0.1:" not in url, lambda route: route.abort())
            page.goto(link, timeout=240_000)
            shown = (
                f"window.Bokeh?.documents[0] && ['gated', 'barred'].every(n => {names}.includes(n))"
            )
            page.wait_for_function(shown, timeout=120_000, polling=200)
        (home.parent / "hold").unlink()
        assert process.wait(240) == 0
    expected = lwx.run([*own("gated", "barred"), "hammerstein"], seeds=40, kmax=16)
    assert_same(lwx.open("runs.zarr"), expected, rtol=1e-12)


@pytest.mark.parametrize(
    ("number", "moment"),
    [
        (signal.SIGINT, "imports"),
        (signal.SIGINT, "start of the cluster"),
        (signal.SIGINT, "tasks"),
        (signal.SIGTERM, "start of the cluster"),
        (signal.SIGTERM, "tasks"),
    ],
)
def test_a_signal_leaves_no_traceback_no_process_and_a_run_that_resumes(home, number, moment):
    with held_run(home, *own("closure"), workers=1) as process:
        driver = psutil.Process(process.pid)
        wait_for(
            {
                "imports": lambda: any("numpy" in part.path for part in driver.memory_maps()),
                "start of the cluster": lambda: len(driver.children()) > 1,
                "tasks": (home.parent / "waiting").exists,
            }[moment]
        )
        for _ in range(2):
            os.killpg(process.pid, number)  # to all processes, as a terminal and SLURM do
            time.sleep(0.05)
        (home.parent / "hold").unlink()
        errors = process.communicate(timeout=240)[1]  # ends when the last child has closed the pipe
    assert process.returncode in (128 + number, -signal.SIGINT), errors  # a shell shows -2 as 130
    assert "Interrupted." in errors
    expected = r"|Dashboard: .*|\d+ (of \d+ )?trajectories.*|Interrupted\. .*"
    assert all(re.fullmatch(expected, line) for line in errors.splitlines()), errors
    settings = {"problems": own("gated", "closure"), "seeds": 40, "kmax": 16}
    assert_same(lwx.run(**settings, store="runs.zarr"), lwx.run(**settings))


@pytest.mark.parametrize(("name", "code"), [("SIGINT", 130), ("SIGTERM", 143)])
def test_a_signal_is_not_lost_in_a_callback(home, cli, name, code):
    (home / "rude.py").write_text(
        "import signal, time\n"
        "class Rude:\n"
        "    def __del__(self):\n"
        f"        signal.raise_signal(signal.{name})\n"
        "Rude()\n"
        "while True:\n"
        "    time.sleep(0.01)\n"
    )
    result = cli("run", "rude.py:x")
    assert (result.returncode, result.stderr.split()[0]) == (code, "Interrupted.")


def test_a_run_says_once_that_all_workers_are_paused_and_goes_on_with_a_new_one(caplog):
    options = {"processes": False, "n_workers": 1, "dashboard_address": None, "memory_limit": 0}
    options |= {"host": "127.0.0.1", "protocol": "tcp"}
    with Client(set_as_default=False, **options) as client, ThreadPoolExecutor(1) as pool:
        client.run(lambda dask_worker: setattr(dask_worker, "status", Status.paused))
        running = pool.submit(lwx.run, toy(), seeds=2, client=client)
        deadline = time.monotonic() + 30
        while "paused" not in caplog.text and time.monotonic() < deadline:
            time.sleep(0.05)
        client.cluster.scale(2)
        assert_same(running.result(60), lwx.run(toy(), seeds=2))
    assert caplog.text.count("All workers are paused") == 1
