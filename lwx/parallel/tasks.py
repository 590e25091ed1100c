"""Tasks, and running them on Dask's threads."""

import re
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol

import dask
import numpy as np
from dask.system import CPU_COUNT

from lwx.errors import RunError
from lwx.problems.problem import Problem

Values = dict[str, np.ndarray]
# A user's functions may keep state between calls, so a process runs one at a time.
ONE_AT_A_TIME = threading.Lock()


class Work(Protocol):
    """What a task computes: a `Job`, or any dataclass like it. Workers get a copy of its fields."""

    problem: Problem
    cancelled: threading.Event

    @property
    def has_users_code(self) -> bool:
        """Whether it may hold a user's functions besides the problem's."""

    @property
    def compute(self) -> Callable[..., Values]: ...


@dataclass(frozen=True)
class Task:
    """One call of a job's `compute`."""

    job: Work
    where: np.ndarray  # where each row of the result belongs, such as on the delta and seed axes
    arguments: tuple[Any, ...]
    seconds: float = 0  # an estimate

    @property
    def label(self) -> str:
        return self.job.problem.name

    def delayed(self, function: Callable[..., Any], *first: Any) -> Any:
        """A call that ends with this task's arguments, under the name that the dashboard shows."""
        name = re.sub(r"[^A-Za-z0-9]+", "_", self.label).strip("_") or "problem"
        key = f"{name}-{uuid.uuid4().hex}"
        return dask.delayed(function)(*first, *self.arguments, dask_key_name=key)


Finish = Callable[[Task, Values | RunError], None]


class Threads:
    """Runs tasks in this process."""

    def __init__(self) -> None:
        self.threads = dask.config.get("num_workers", None) or CPU_COUNT

    def execute(self, tasks: Sequence[Task], finish: Finish) -> None:
        """Call `finish` once for each task, never twice at a time."""
        writing = threading.Lock()

        def cancel() -> None:
            for task in tasks:
                task.job.cancelled.set()

        def work(task: Task) -> Callable[..., None]:
            def compute(*arguments: Any) -> None:
                result: Values | RunError
                try:
                    result = task.job.compute(*arguments)
                except RunError as error:
                    result = error
                with writing:
                    try:
                        if not task.job.cancelled.is_set():
                            finish(task, result)
                    except BaseException:
                        cancel()  # nothing is written after a failed write
                        raise

            return compute

        graph = [task.delayed(work(task)) for task in tasks]
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                dask.compute(*graph, scheduler="threads", pool=pool)
            finally:
                cancel()
