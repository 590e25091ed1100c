"""Cut the missing trajectories into tasks."""

from typing import NamedTuple

import numpy as np

from lwx.ensemble.job import Job
from lwx.parallel.tasks import Task

# The length of a task: Dask's overhead is small beside it, and an interruption loses little.
MIN_SECONDS, MAX_SECONDS = 1.0, 8.0
# The size of a task's result, which has a row for each trajectory.
MAX_ROWS, MAX_BYTES = 2048, 2**25
BYTES_PER_POINT = 72  # of all variables at one k


class TimedWork(NamedTuple):
    """The missing trajectories of one job, and an estimate of their cost."""

    seconds: float  # for each trajectory
    job: Job
    where: np.ndarray


def cut(timed: list[TimedWork], deltas: np.ndarray, seeds: np.ndarray, threads: int) -> list[Task]:
    """Tasks of whole blocks: the slowest blocks first, and shorter tasks towards the end."""
    seconds_left = sum(seconds * len(where) for seconds, _, where in timed)
    tasks = []
    for seconds, job, where in sorted(timed, key=_block_seconds, reverse=True):
        lanes = job.walker.lanes
        most_rows = min(MAX_ROWS, MAX_BYTES // (BYTES_PER_POINT * job.ks.size))
        while len(where):
            task_seconds = np.clip(seconds_left / (8 * threads), MIN_SECONDS, MAX_SECONDS)
            blocks = max(1, int(min(most_rows, task_seconds / seconds) // lanes))
            part, where = np.split(where, [blocks * lanes])
            at_delta, at_seed = part.T
            tasks.append(Task(job, part, (deltas[at_delta], seeds[at_seed]), seconds * len(part)))
            seconds_left -= tasks[-1].seconds
    return tasks


def _block_seconds(timed: TimedWork) -> float:
    seconds, job, _ = timed
    return seconds * job.walker.lanes
