"""Start or join a Dask cluster, and run tasks on it."""

import logging
import warnings
from collections import deque
from collections.abc import Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from queue import Empty, SimpleQueue

import dask
from dask.system import CPU_COUNT
from distributed import Client, Future, KilledWorker, LocalCluster, Scheduler

from lwx.errors import InputError, RunError, StoreError
from lwx.parallel import signals
from lwx.parallel.bars import Bars
from lwx.parallel.memory import free_memory
from lwx.parallel.page import Page
from lwx.parallel.shipping import JobsPlugin, compute, signature
from lwx.parallel.tasks import Finish, Task, Values, unique_key

log = logging.getLogger("lwx")
CONNECT_SECONDS = 5
WORKER_BYTES = 400_000_000  # allowed for each local worker: its libraries, kernels and results
KILLED = RunError("each worker that tried it died, perhaps for lack of memory")
PAUSED = (
    "All workers are paused, since they are near their memory limit; the model may leak memory. "
    "The run waits, and goes on if you restart the workers or add some. Or stop it, and repeat it "
    "on workers with a higher limit: a store keeps what is finished"
)


class Cluster:
    """Runs tasks through a client. Workers return arrays, and never touch the store."""

    def __init__(self, client: Client) -> None:
        if not isinstance(client, Client) or client.status != "running":
            raise InputError(f"client is {client!r}; give a running distributed.Client")
        self.client = client
        self.page: Page | None = None

    def open_page(self) -> Page:
        """Add the page "lwx" to the dashboard, if there is one."""
        self.page = self.page or Page(self.client)
        return self.page

    @property
    def threads(self) -> int:
        with self._watching_scheduler():
            return max(1, sum(self.client.nthreads().values()))

    def execute(self, tasks: Sequence[Task], finish: Finish) -> None:
        """Call `finish` once for each task."""
        plugin = JobsPlugin({task.label: task.job for task in tasks}.values())
        retry_alone: list[Task] = []

        def finish_or_retry(task: Task, result: Values | RunError) -> None:
            if result is KILLED and len(plugin.labels) > 1:
                retry_alone.append(task)
            else:
                finish(task, result)

        with self._watching_scheduler():
            try:
                self.client.register_plugin(plugin)
                self._submit_all(plugin.name, tasks, finish_or_retry)
                for task in retry_alone:  # Dask blames all the tasks that a dying worker held
                    self._submit_all(plugin.name, [task], finish)
            finally:
                if self.client.status == "running":
                    with suppress(OSError, ValueError):
                        self.client.unregister_worker_plugin(plugin.name)

    def _submit_all(self, plugin_name: str, tasks: Sequence[Task], finish: Finish) -> None:
        """Run the tasks, with two at a time submitted for each thread of the cluster."""
        waiting = deque(tasks)
        running: dict[Future, Task] = {}
        completed: SimpleQueue[Future] = SimpleQueue()
        were_paused = False
        bars = Bars(self.client, tasks if self.page and self.page.is_up else [])
        try:
            while waiting or running:
                most_running = 2 * self.threads
                while waiting and len(running) < most_running:
                    bars.start(task := waiting.popleft())
                    if not task.job.cancelled.is_set():
                        arguments = plugin_name, task.label, *task.arguments
                        key = unique_key(task.label)
                        future = self.client.submit(
                            compute, *arguments, key=key, priority=len(waiting)
                        )
                        future.add_done_callback(completed.put)
                        running[future] = task
                bars.update()
                # A short wait, so that workers that have just joined get tasks.
                try:
                    future = completed.get(timeout=1 if running else 0)
                except Empty:
                    are_paused = self._all_are_paused()
                    if are_paused and not were_paused:
                        log.warning(PAUSED)
                    were_paused = are_paused
                else:
                    finish(task := running.pop(future), _fetch(future))
                    bars.finish(task)
                    future.release()
        finally:
            bars.close()
            for future in running:
                future.release()

    def _all_are_paused(self) -> bool:
        def statuses(dask_scheduler: Scheduler) -> set[str]:  # nested, so that it is sent as code
            return {worker.status.name for worker in dask_scheduler.workers.values()}

        return self.client.run_on_scheduler(statuses) == {"paused"}

    def ready(self) -> "Cluster":
        """Wait for a first worker, and refuse a cluster that has another lwx."""

        def installed() -> str:  # nested, so that it is sent as code
            try:
                from lwx.parallel.shipping import signature
            except ImportError as error:
                return f"no usable lwx ({error})"
            return f"lwx {signature()}"

        with self._watching_scheduler():
            _require_same("the scheduler", self.client.run_on_scheduler(installed))
            if not self.client.nthreads():
                log.info("Waiting for workers to join %s", self.client.scheduler.address)
                self.client.submit(int, pure=False).result()  # an adaptive cluster waits for work
            for address, installed_lwx in self.client.run(installed).items():
                _require_same(f"the worker {address}", installed_lwx)
        return self

    @contextmanager
    def _watching_scheduler(self) -> Iterator[None]:
        """Report the errors that follow from a lost scheduler as one RunError."""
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


def _require_same(who: str, installed_lwx: str) -> None:
    if installed_lwx != f"lwx {signature()}":
        raise InputError(
            f"{who} has {installed_lwx}, and this process has lwx {signature()}; "
            "install the same lwx on all of them"
        )


def _fetch(future: Future) -> Values | RunError:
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


def most_local_workers() -> int:
    """One worker for each core that we may use, as far as the free memory goes."""
    return max(1, min(CPU_COUNT, free_memory() // WORKER_BYTES))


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
        stack.enter_context(signals.no_children_left())
        with signals.postponed(), signals.blocked_in_children(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Port .* is already in use")  # it takes another
            try:
                cluster = LocalCluster(
                    n_workers=workers,
                    threads_per_worker=1,
                    host="127.0.0.1",
                    dashboard_address=dashboard,
                    memory_limit=0,
                    preload=[*dask.config.get("distributed.worker.preload"), signals.__name__],
                    silence_logs=logging.CRITICAL,
                )
            except RuntimeError as error:
                raise RunError(f"Dask could not start: {error}") from error
            stack.enter_context(cluster)
            client = stack.enter_context(Client(cluster, set_as_default=False))
        runner = Cluster(client)
        runner.open_page()  # before anyone follows the link
        log.info("Dashboard: %s", client.dashboard_link)
        yield runner.ready()
    finally:
        with signals.postponed():
            stack.close()
