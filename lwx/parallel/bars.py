"""Make Dask's progress bars count a whole run."""

import time
from collections.abc import Sequence
from contextlib import suppress

from distributed import Client, Future

from lwx.parallel.tasks import Task, unique_key


class Bars:
    """Empty stand-ins for the tasks that are not yet submitted, and for those that are finished.

    Dask counts only the tasks that it holds, and a run submits a few at a time to bound its memory.
    """

    def __init__(self, client: Client, tasks: Sequence[Task]) -> None:
        self.client = client
        self.waiting: dict[Task, Future] = {}
        self.finished: list[Future] = []
        self.uncounted: list[Task] = []
        self.counted_at = 0.0
        self.is_shown = bool(tasks)
        if tasks:
            # No worker has this resource, so that what depends on it waits and never runs.
            end = client.submit(int, key=unique_key("end of run"), resources={"lwx-end": 1})
            keys = [unique_key(task.label) for task in tasks]
            self.waiting = dict(
                zip(tasks, client.map(int, [end] * len(tasks), key=keys), strict=True)
            )

    def start(self, task: Task) -> None:
        if stand_in := self.waiting.pop(task, None):
            stand_in.release()

    def finish(self, task: Task) -> None:
        self.uncounted.append(task)

    def update(self) -> None:
        """Count the finished tasks, every two seconds at most."""
        if self.is_shown and self.uncounted and time.monotonic() > self.counted_at + 2:
            stand_ins = {unique_key(task.label): 0 for task in self.uncounted}
            with suppress(OSError):  # no worker can take them now
                self.finished += self.client.scatter(stand_ins, timeout=0, direct=False).values()
                self.uncounted.clear()
            self.counted_at = time.monotonic()

    def close(self) -> None:
        for stand_in in (*self.waiting.values(), *self.finished):
            stand_in.release()
