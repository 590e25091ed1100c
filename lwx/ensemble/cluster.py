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


class Cluster:
    """Runs tasks through a client. Workers return arrays, and never touch the store."""

    def __init__(self, client: Client) -> None:
        if not isinstance(client, Client) or client.status != "running":
            raise InputError(f"client is {client!r}; give a running distributed.Client")
        self.client = client
        self._require_lwx()

    @property
    def threads(self) -> int:
        return max(1, sum(self.client.nthreads().values()))

    def execute(self, tasks: Sequence[Task], finish: Finish) -> None:
        """Call `finish` for each task, with two in flight for each thread of the cluster."""
        client, waiting = self.client, deque(tasks)
        shipment = Shipment({task.label: task.job for task in tasks}.values())
        flying: dict[Future, Task] = {}
        landed: SimpleQueue[Future] = SimpleQueue()
        try:
            client.register_plugin(shipment)
            while waiting or flying:
                room = 2 * self.threads
                while waiting and len(flying) < room:
                    if not (task := waiting.popleft()).job.cancelled.is_set():
                        call = task.delayed(compute, shipment.name, task.label)
                        future = client.compute(call, priority=len(waiting))
                        future.add_done_callback(landed.put)
                        flying[future] = task
                # A short wait, so that workers that have just joined get tasks.
                with suppress(Empty):
                    future = landed.get(timeout=1 if flying else 0)
                    finish(flying.pop(future), _fetch(future))
                    future.release()
        except StoreError:
            raise
        except Exception as error:
            if client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise RunError(
                "the Dask scheduler was lost; what was finished is kept, so repeat the command"
            ) from error
        finally:
            if client.status == "running":
                with suppress(OSError):
                    client.cancel(list(flying))
                    client.unregister_worker_plugin(shipment.name)

    def _require_lwx(self) -> None:
        def installed() -> str:  # nested, so that it is sent as code
            try:
                from lwx.ensemble.shipping import signature
            except ImportError as error:
                return f"no usable lwx ({error})"
            return f"lwx {signature()}"

        found = self.client.run(installed)
        if not found:
            log.info("Waiting for workers to join %s", self.client.scheduler.address)
        found = {f"the worker {address}": text for address, text in found.items()}
        for who, text in (
            found | {"the scheduler": self.client.run_on_scheduler(installed)}
        ).items():
            if text != f"lwx {signature()}":
                raise InputError(
                    f"{who} has {text}, and this process has lwx {signature()}; "
                    "install the same lwx on all of them"
                )


def _fetch(future: Future) -> Any:
    try:
        return future.result()
    except KilledWorker:
        return RunError("each worker that tried it died, perhaps for lack of memory")
    except Exception as error:
        if future.status != "error":
            raise
        return RunError(f"a worker could not run it ({type(error).__name__}: {error})")


@contextmanager
def joined(address: str) -> Iterator[Cluster]:
    """A cluster that someone else started."""
    try:
        client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); give the address that "
            "`dask scheduler` prints, such as tcp://127.0.0.1:8786"
        ) from None
    with client:
        log.info("Dashboard: %s", client.dashboard_link)
        yield Cluster(client)


@contextmanager
def local(workers: int, dashboard: str) -> Iterator[Cluster]:
    """Worker processes of one thread each on this machine, which talk over loopback."""
    settings = {
        "distributed.scheduler.worker-saturation": 1.0,
        "distributed.worker.profile.enabled": False,  # costs a few per cent, and sees no kernel
        "distributed.admin.tick.limit": "1h",
    }
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(settings))
        with _deaf_children(), warnings.catch_warnings():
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
        yield Cluster(client)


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
