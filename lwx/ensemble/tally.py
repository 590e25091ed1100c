"""What the dashboard's page shows of a run: counts, time left and median error ratios."""

import math
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lwx.ensemble.workload import Workload
from lwx.parallel.tasks import Row, Table, Task, Values
from lwx.rules import definitions
from lwx.rules.reduction import FIELDS, Reduction
from lwx.rules.rule import Settings
from lwx.schema import STANDARD, UNNAMED, Configuration, State, traits_in
from lwx.tracing.grid import k_grid

if TYPE_CHECKING:
    from lwx.parallel.page import Page

RULES = {name: definitions.RULES[name] for name in definitions.DEFAULT if name != "optimal"}
SAMPLE = 1000  # the rules see about this many of a label's runs at most, evenly spread
DISCARD = 10  # as in `select`


@contextmanager
def tallied(
    page: "Page | None", workload: Workload, tasks: Sequence[Task]
) -> Iterator[Callable[[Task, Values], None]]:
    """Keep the page current during the block. Yield a function that takes each task's result."""
    if page is None or not page.is_up:
        yield lambda task, result: None
        return
    tally = Tally(workload, tasks)
    # The rules compile on first use. In a thread of their own they keep no worker waiting.
    rules_thread = ThreadPoolExecutor(1)

    def apply_rules(label: str, sample: Values) -> None:
        with page.optional():
            tally.apply_rules(label, sample)

    def add(task: Task, result: Values) -> None:
        if page.is_up:
            rules_thread.submit(apply_rules, task.label, tally.count(task, result))

    with page.showing(tally.table):
        try:
            yield add
            rules_thread.shutdown()
        finally:
            rules_thread.shutdown(wait=False, cancel_futures=True)


@dataclass
class _Label:
    """The runs of one label."""

    total: int = 0
    done: int = 0
    diverged: int = 0
    work_left: float = 0  # in estimated seconds
    ratios: np.ndarray = field(default_factory=lambda: np.empty((0, len(RULES))))
    medians: list[float] = field(default_factory=list)


class Tally:
    """The runs that one call computes, by label, in the order in which their tasks start."""

    def __init__(self, workload: Workload, tasks: Sequence[Task]) -> None:
        self.workload = workload
        names = [*(task.label for task in tasks), *workload.failures]
        self.labels = {name: _Label() for name in names}
        for task in tasks:
            self.labels[task.label].total += len(task.where)
            self.labels[task.label].work_left += task.seconds
        self.positions = {name: i for i, name in enumerate(workload.ledger.labels)}
        self.began = self.last_result = time.monotonic()
        self.work_done = 0.0

    def count(self, task: Task, result: Values) -> Values:
        """Count a task's runs, and return those that belong to the sample."""
        label, diverged = self.labels[task.label], int((result["state"] == State.DIVERGED).sum())
        label.diverged += diverged
        label.done += len(task.where) - diverged
        label.work_left -= task.seconds
        self.work_done += task.seconds
        self.last_result = time.monotonic()
        stride = math.ceil(label.total / SAMPLE)
        names = (*STANDARD, "noise_norm", "steps", "state")
        return {name: np.ascontiguousarray(result[name][::stride]) for name in names}

    def apply_rules(self, name: str, sample: Values) -> None:
        label, ledger = self.labels[name], self.workload.ledger
        configuration = ledger.configurations[name]
        if name in self.workload.larger_kmax:  # which the ledger learns only at the end
            configuration = configuration | {"kmax": self.workload.larger_kmax[name]}
        new = _error_ratios(sample, configuration, ledger.points_per_octave)
        label.ratios = np.concatenate([label.ratios, new])
        label.medians = np.median(label.ratios, axis=0).tolist()

    def table(self) -> Table:
        rows: list[Row] = []
        work_ahead = 0.0  # until this label is finished
        for name, label in self.labels.items():
            failure, medians = self.workload.failures.get(name), label.medians
            is_open = not failure and label.done + label.diverged < label.total
            work_ahead += label.work_left if is_open else 0
            rules = zip(medians, RULES.values(), strict=False)
            rows.append(
                Row(
                    label=name,
                    total=label.total,
                    done=label.done,
                    failed=label.total - label.done if failure else label.diverged,
                    note=str(failure or (f"{label.diverged} diverged" if label.diverged else "")),
                    seconds_left=self._seconds_for(work_ahead) if is_open else None,
                    medians=medians,
                    best=min((m for m, rule in rules if not rule.is_informed), default=None),
                )
            )
        return Table(
            rules=list(RULES),
            rows=sorted(rows, key=lambda row: self.positions.get(row["label"], math.inf)),
            seconds=time.monotonic() - self.began,
            seconds_left=self._seconds_for(work_ahead),
            already_done=int(self.workload.already_done),
        )

    def _seconds_for(self, work: float) -> float | None:
        """The time from now that this much work takes, at the pace so far."""
        if not self.work_done:
            return None
        pace = (self.last_result - self.began) / self.work_done
        return max(1.0, float(work * pace - (time.monotonic() - self.last_result)))


def _error_ratios(runs: Values, configuration: Configuration, points_per_octave: int) -> np.ndarray:
    """As `select` gives them, by run and rule. Where a rule finds no k, the ratio is infinite."""
    kmax = configuration["kmax"]
    settings = {"tau": configuration["tau"], **traits_in(UNNAMED | configuration)}
    arrays = {name: values.reshape(len(values), -1) for name, values in runs.items()}
    arrays |= {name: np.full((1, 1), value) for name, value in settings.items()}
    reduction = Reduction(
        RULES,
        sources={name: rule.needs for name, rule in RULES.items()},
        settings=Settings(min(DISCARD, kmax), flank=True),
        k=k_grid(kmax, points_per_octave),
        names=list(arrays),
        unchecked=[],
        ledger=[],
    )
    ratios = reduction(*arrays.values())[:, list(FIELDS).index("error_ratio")]
    return np.where(np.isnan(ratios), np.inf, ratios)
