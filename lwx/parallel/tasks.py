"""Tasks, and running them on Dask's threads."""

import re
import threading
import uuid
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, Protocol, TypedDict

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


@dataclass(frozen=True, eq=False)
class Task:
    """One call of a job's `compute`."""

    job: Work
    where: np.ndarray  # where each row of the result belongs, such as on the delta and seed axes
    arguments: tuple[Any, ...]
    seconds: float = 0  # an estimate

    @property
    def label(self) -> str:
        return self.job.problem.name


def unique_key(label: str) -> str:
    """A key that Dask's plots show as this label. They would cut it at a hyphen or a comma."""
    name = re.sub(r"\W+", "_", label).strip("_") or "problem"
    return f"{name}-{uuid.uuid4().hex}"


class Row(TypedDict):
    """What the dashboard's page shows of one label's runs."""

    label: str
    total: int
    done: int
    failed: int
    note: str  # why they failed
    seconds_left: float | None
    medians: list[float]  # of the error ratio, for each rule; empty at first
    best: float | None  # of the medians of the rules that do not know the noise level


class Table(TypedDict):
    """What the dashboard's page shows of one call of `lwx.run`."""

    rules: list[str]
    rows: list[Row]
    seconds: float
    seconds_left: float | None
    already_done: int


Finish = Callable[[Task, Values | RunError], None]


class Threads:
    """Runs tasks in this process."""

    def __init__(self) -> None:
        self.threads = dask.config.get("num_workers", None) or CPU_COUNT

    def open_page(self) -> None:
        """Threads have no dashboard."""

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

        graph = [
            dask.delayed(work(task))(*task.arguments, dask_key_name=unique_key(task.label))
            for task in tasks
        ]
        with ThreadPoolExecutor(self.threads) as pool:
            try:
                dask.compute(*graph, scheduler="threads", pool=pool)
            finally:
                cancel()
