"""Start or join a Dask cluster, and keep it fed with tasks."""

import logging
import multiprocessing.resource_tracker
import os
import signal
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, SimpleQueue
from typing import Any

import dask
from distributed import Client, Future, KilledWorker, LocalCluster

from lwx.ensemble.shipping import Shipment, compute, signature
from lwx.ensemble.tasks import Finish, Task
from lwx.errors import InputError, RunError, StoreError

log = logging.getLogger("lwx")
CONNECT_SECONDS = 5
KILLED = RunError("each worker that tried it died, perhaps for lack of memory")


class Cluster:
    """Runs tasks through a client. Workers return arrays, and never touch the store."""

    def __init__(self, client: Client) -> None:
        if not isinstance(client, Client) or client.status != "running":
            raise InputError(f"client is {client!r}; give a running distributed.Client")
        self.client = client

    @property
    def threads(self) -> int:
        with self._connected():
            return max(1, sum(self.client.nthreads().values()))

    def execute(self, tasks: Sequence[Task], finish: Finish) -> None:
        """Call `finish` once for each task."""
        shipment = Shipment({task.label: task.job for task in tasks}.values())
        suspects: list[Task] = []

        def first_try(task: Task, result: Any) -> None:
            if result is KILLED and len(shipment.packed) > 1:
                suspects.append(task)
            else:
                finish(task, result)

        with self._connected():
            try:
                self.client.register_plugin(shipment)
                self._feed(shipment.name, tasks, first_try)
                for task in suspects:  # Dask blames all the tasks that a dying worker held
                    self._feed(shipment.name, [task], finish)
            finally:
                if self.client.status == "running":
                    with suppress(OSError, ValueError):
                        self.client.unregister_worker_plugin(shipment.name)

    def _feed(self, shipment: str, tasks: Sequence[Task], finish: Finish) -> None:
        """Keep two tasks in flight for each thread of the cluster."""
        waiting = deque(tasks)
        flying: dict[Future, Task] = {}
        landed: SimpleQueue[Future] = SimpleQueue()
        try:
            while waiting or flying:
                room = 2 * self.threads
                while waiting and len(flying) < room:
                    if not (task := waiting.popleft()).job.cancelled.is_set():
                        call = task.delayed(compute, shipment, task.label)
                        future = self.client.compute(call, priority=len(waiting))
                        future.add_done_callback(landed.put)
                        flying[future] = task
                # A short wait, so that workers that have just joined get tasks.
                with suppress(Empty):
                    future = landed.get(timeout=1 if flying else 0)
                    finish(flying.pop(future), _fetch(future))
                    future.release()
        finally:
            for future in flying:
                future.release()

    def ready(self) -> "Cluster":
        """Wait for a first worker, and refuse a cluster that has another lwx."""

        def installed() -> str:  # nested, so that it is sent as code
            try:
                from lwx.ensemble.shipping import signature
            except ImportError as error:
                return f"no usable lwx ({error})"
            return f"lwx {signature()}"

        with self._connected():
            _require_same("the scheduler", self.client.run_on_scheduler(installed))
            if not self.client.nthreads():
                log.info("Waiting for workers to join %s", self.client.scheduler.address)
                self.client.submit(int, pure=False).result()  # an adaptive cluster waits for work
            for address, found in self.client.run(installed).items():
                _require_same(f"the worker {address}", found)
        return self

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            yield
        except (StoreError, InputError):
            raise
        except Exception as error:
            if self.client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise RunError(
                "the Dask scheduler was lost; what was finished is kept, so repeat the command"
            ) from error


def _require_same(who: str, found: str) -> None:
    if found != f"lwx {signature()}":
        raise InputError(
            f"{who} has {found}, and this process has lwx {signature()}; "
            "install the same lwx on all of them"
        )


def _fetch(future: Future) -> Any:
    try:
        return future.result()
    except KilledWorker:
        return KILLED
    except Exception as error:
        if future.status != "error":
            raise
        return RunError(f"a worker could not run it ({type(error).__name__}: {error})")


@contextmanager
def joined(address: str) -> Iterator[Cluster]:
    """A cluster that someone else started."""
    for name in ("distributed", "distributed.client"):  # they log a lost scheduler as tracebacks
        logging.getLogger(name).setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        log.info("Dashboard: %s", client.dashboard_link)
        yield Cluster(client).ready()


@contextmanager
def local(workers: int, dashboard: str) -> Iterator[Cluster]:
    """Worker processes of one thread each on this machine, which talk over loopback."""
    settings = {
        "distributed.scheduler.worker-saturation": 1.0,
        "distributed.worker.profile.enabled": False,  # costs a few per cent, and sees no kernel
        "distributed.admin.tick.limit": "1h",
    }
    stack = ExitStack()
    try:
        stack.enter_context(dask.config.set(settings))
        with _undisturbed(), _deaf_children(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")  # the link tells
            try:
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=dashboard,
                    memory_limit=0,
                    silence_logs=logging.CRITICAL,
                )
            except RuntimeError as error:
                raise RunError(f"Dask could not start: {error}") from error
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        log.info("Dashboard: %s", client.dashboard_link)
        yield Cluster(client).ready()
    finally:
        with _undisturbed():
            stack.close()


@contextmanager
def _undisturbed() -> Iterator[None]:
    """Put Ctrl-C off to the end of the block: a cluster that is half up cannot be closed."""
    pressed: list[int] = []
    handler = signal.signal(signal.SIGINT, lambda number, frame: pressed.append(number))
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, handler)
        if pressed:
            signal.raise_signal(signal.SIGINT)


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Processes started here never see Ctrl-C, so that the driver can close them in order."""
    if os.name == "nt":
        yield
        return
    multiprocessing.resource_tracker.ensure_running()  # starting it would unblock the signal
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)
