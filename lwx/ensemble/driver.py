"""`lwx.run`: from a plan to a Dataset, with this process as the only writer."""

import logging
import os
import time
from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import AbstractContextManager, ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import xarray as xr

from lwx.ensemble.cutting import TimedWork, cut
from lwx.ensemble.factors import Over
from lwx.ensemble.plan import DEFAULT_PROBLEMS, Plan, make_plan
from lwx.ensemble.tally import tallied
from lwx.ensemble.workload import Workload, find_workload, starting_ledger
from lwx.errors import InputError, RunError
from lwx.parallel.tasks import Task, Threads, Values
from lwx.problems.forms import DeltasLike, NoiseLike, UsersMethod
from lwx.problems.geometry import PenaltyLike
from lwx.problems.problem import Problem
from lwx.progress import progress_bar
from lwx.schema import State
from lwx.store.access import Folder
from lwx.store.durable import busy, drafting, locked
from lwx.store.location import Location, is_vacant, local_path, require_writable
from lwx.store.reader import Reader
from lwx.store.reader import open as open_store
from lwx.store.source import open_source
from lwx.store.writer import MemoryWriter, Writer
from lwx.tracing.duration import require_time
from lwx.tracing.own_quantity import Record
from lwx.tracing.trouble import ends_without_blowing_up

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("lwx")
ProblemSource = str | os.PathLike[str] | Problem | Callable[..., Problem]
# Starts `Threads` or a `Cluster`, given the largest number of workers that could be busy.
Start = Callable[[int], AbstractContextManager[Any]]


def run(
    problems: ProblemSource | Iterable[ProblemSource] = DEFAULT_PROBLEMS,
    *,
    over: Over | None = None,
    seeds: int | str | Iterable[int] | None = None,
    deltas: DeltasLike | None = None,
    kmax: int | None = None,
    noise: NoiseLike | None = None,
    omega: float | None = None,
    method: str | UsersMethod | None = None,
    penalty: PenaltyLike | None = None,
    misfit: str | None = None,
    record: Record | None = None,
    every_k: bool | None = None,
    points_per_octave: int | None = None,
    store: Location | None = None,
    overwrite: bool = False,
    client: "Client | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Record a method's path for each problem, noise level and seed.

    Parameters
    ----------
    problems
        One or several of: a built-in name, ``"file.py:name"``, a `Problem`, a function that
        returns one, a study file.
    over
        Factors to cross, as in ``{"method": ["nesterov", "tikhonov"], "cells": [32, 64]}``:
        ``method``, ``penalty``, ``misfit``, ``noise``, ``omega_factor`` (times the step size),
        and the options of a built-in problem or of your function. Each of up to 1,000
        combinations is a label along ``problem``, and each factor a coordinate along it.
    seeds
        A count (64 by default, meaning 0 to 63), or a list or range of seeds.
    deltas, kmax, noise, omega
        Relative noise levels, the last k, the noise model and the step size of all problems.
        By default each has its own. kmax is rounded up to the grid.
    method
        ``"landweber"``, or ``"nesterov"``, ``"lm"`` or ``"krylov"`` on its path in fewer steps;
        ``"tikhonov"``; or your own generator ``method(problem, data)`` of x_1, x_2, ..., also as
        ``"file.py:name"``. The default is each problem's own, or else ``"landweber"``.
    penalty
        ``"l1"`` for spikes, ``"tv"`` for edges, ``"entropy"`` for positive peaks, or ``"none"``.
        The first two have a weight, as in ``{"name": "tv", "weight": 3}``.
    misfit
        ``"squares"``, or ``"poisson"`` for counts. The default of both is each problem's own.
    record
        What else to record at each k: ``"NCP"``, ``"GCV"`` or ``"Cp"`` for what that rule needs,
        ``"split"`` for the two parts of the error, and your own functions from x_k and r_k to a
        number, as in ``{"peak": lambda x, r: x.max()}`` or ``"file.py:name"``. GCV, Cp and the
        split need a second run, which doubles the work.
    every_k, points_per_octave
        Record every k, or this many in each octave (64). A store keeps its first choice.
    store
        A Zarr folder. If it exists, only what it lacks is computed. A larger kmax than a label's
        stored one takes all its runs that far, and a smaller one leaves it as it is.
    overwrite
        Replace those of these problems whose configuration differs from the stored one, if only
        in kmax, and compute again those of the requested runs that diverged.
    client
        A Dask client. Without one, the tasks run on Dask's threads.
    progress
        Show a progress bar on a terminal.

    Returns
    -------
    xarray.Dataset
        With dims (problem, delta, seed, k): the whole store, lazily, or the run in memory.

    Raises
    ------
    RunError
        If a problem's own code raised, after the other problems have finished.

    Examples
    --------
    >>> import lwx
    >>> ds = lwx.run("shaw", seeds=2, deltas="1%,2%", kmax=16, store="grown.zarr")
    >>> dict(ds.error.sizes)
    {'problem': 1, 'delta': 2, 'seed': 2, 'k': 17}

    A wider run on the same store computes only the new seeds.

    >>> lwx.run("shaw", seeds=3, deltas="1%,2%", kmax=16, store="grown.zarr").seed.values
    array([0, 1, 2])
    """
    plan = make_plan(
        problems,
        over=over,
        seeds=seeds,
        deltas=deltas,
        kmax=kmax,
        noise=noise,
        omega=omega,
        method=method,
        penalty=penalty,
        misfit=misfit,
        record=record,
        every_k=every_k,
        points_per_octave=points_per_octave,
    )
    if client is None:
        return carry_out(plan, store, overwrite, lambda most: nullcontext(Threads()), progress)
    from lwx.parallel.cluster import Cluster

    cluster = Cluster(client)
    return carry_out(plan, store, overwrite, lambda most: nullcontext(cluster.ready()), progress)


def carry_out(
    plan: Plan, store: Location | None, overwrite: bool, start: Start, progress: bool
) -> xr.Dataset:
    """Compute what the store lacks. Nothing is written until all checks have passed."""
    path = None if store is None else _folder(store)
    with ExitStack() as stack:
        reader = None
        if path and not is_vacant(path):
            open_source(path)  # what is no store gets no lock file
            stack.enter_context(locked(path))
            reader = Reader(path)
        ledger = starting_ledger(plan, reader)
        plan.require_room(ledger, path)
        workload = find_workload(plan, ledger, reader, overwrite)
        if not ledger.labels:
            raise _failure(workload, None)
        blocks = sum(-(-len(where) // job.walker.lanes) for job, where in workload.work)
        timed = _estimate_times(workload)
        runner = stack.enter_context(start(blocks)) if workload.work else None
        if runner and timed:
            _require_time(timed, runner.threads)
        _announce(workload)
        writer = _prepare(path, reader, workload, stack) if path else MemoryWriter(ledger)
        if runner:
            _compute(workload, timed, runner, writer, progress)
        if isinstance(writer, Writer):
            reached = workload.larger_kmax.keys() - workload.failures.keys()
            if reached:
                writer.commit_kmax({label: workload.larger_kmax[label] for label in reached})
            if runner:
                writer.back_up()
    ds = open_store(writer.path) if isinstance(writer, Writer) else ledger.dataset(writer.curves)
    if workload.failures:
        raise _failure(workload, ds)
    return ds


def _prepare(path: Path, reader: Reader | None, workload: Workload, stack: ExitStack) -> Writer:
    """Create the store and lock it until `stack` closes, or grow and repair the locked one."""
    if reader:
        writer = Writer(path, workload.ledger)
        if workload.work or workload.needs_repair or workload.references or workload.larger_kmax:
            writer.commit(workload.references, reader, workload.obsolete)
        return writer
    with drafting(path) as draft:
        Writer(draft, workload.ledger).commit(workload.references)
        committed = Folder(draft).read("zarr.json")
    stack.enter_context(locked(path))
    if Folder(path).read("zarr.json") != committed:  # another run took the lock in between
        raise busy(path)
    return Writer(path, workload.ledger)


def _folder(store: Location) -> Path:
    path = local_path(store)
    if path is None or path.suffix in (".nc", ".zip"):
        raise InputError(
            f"a run writes to a local folder, and {store} is none; "
            "write to runs.zarr, then copy that with `lwx export`"
        )
    if is_vacant(path) and (path == Path.cwd() or os.path.ismount(path)):
        raise InputError(f"a store cannot replace the folder {path}; name {path / 'runs.zarr'}")
    return require_writable(path)


def _announce(workload: Workload) -> None:
    if workload.already_done and workload.work:
        log.info(
            "Resuming: %d trajectories are done, %d to compute",
            workload.already_done,
            workload.missing,
        )
    elif workload.work:
        log.info("%d trajectories to compute", workload.missing)
    elif workload.already_done:
        log.info("Nothing to compute: all %d trajectories are already done", workload.already_done)


def _estimate_times(workload: Workload) -> list[TimedWork]:
    timed = []
    for job, where in workload.work:
        with workload.noting_failure(job.problem.name):
            timed.append(TimedWork(job.block_seconds() / job.walker.lanes, job, where))
    return timed


def _require_time(timed: list[TimedWork], threads: int) -> None:
    """Warn of days, and refuse years.

    A block runs on one thread, and takes equally long however few seeds it holds.
    """
    totals = [
        seconds * max(len(where), job.walker.lanes * threads) for seconds, job, where in timed
    ]
    slowest = timed[totals.index(max(totals))].job
    work = sum(seconds * len(where) for seconds, _, where in timed)
    require_time(max(work, *totals) / threads, slowest.walker, slowest.problem.kmax)


def _compute(
    workload: Workload,
    timed: list[TimedWork],
    runner: Any,
    writer: Writer | MemoryWriter,
    progress: bool,
) -> None:
    ledger, began = workload.ledger, time.monotonic()
    left_domains: Counter[str] = Counter()
    tasks = cut(timed, ledger.deltas, ledger.seeds, runner.threads)
    total, done, seconds = sum(task.seconds for task in tasks), 0, 0.0

    def finish(task: Task, result: Values | RunError) -> None:
        nonlocal done, seconds
        if isinstance(result, RunError):
            workload.failures.setdefault(task.label, result)
            task.job.cancelled.set()
            return
        writer.write(task.label, task.where, result)
        diverged = result["residual"][(result["state"] == State.DIVERGED) & (result["steps"] >= 0)]
        left_domains[task.label] += sum(map(ends_without_blowing_up, diverged))
        done, seconds = done + len(task.where), seconds + task.seconds
        tally(task, result)
        update(min(1, seconds / total), f"{done} of {workload.missing} trajectories")

    with (
        progress_bar(progress, f"0 of {workload.missing} trajectories") as update,
        tallied(runner.open_page(), workload, tasks) as tally,
    ):
        runner.execute(tasks, finish)
    log.info("Computed %d trajectories in %.1f s", done, time.monotonic() - began)
    _warn_of_divergence(workload, left_domains)


def _warn_of_divergence(workload: Workload, left_domains: Counter[str]) -> None:
    ledger = workload.ledger
    for job, _ in workload.work:
        p = ledger.labels.index(job.problem.name)
        state, steps = ledger.state[p], ledger.cells["steps"][p]
        if count := int(((state == State.DIVERGED) & (steps < 0)).sum()):
            log.warning(
                "In %d of the runs of %r the model gave no finite value even at x0; once it "
                "works again, repeat the run with --overwrite (overwrite=True)",
                count,
                job.problem.name,
            )
        elif count := left_domains[job.problem.name]:
            log.warning(
                "%d of the runs of %r left the domain of F; bounds on x would keep them inside",
                count,
                job.problem.name,
            )
        elif (state == State.DIVERGED).any() and not (state == State.DONE).any():
            log.warning(
                "Every run of %r diverged; try a smaller omega than %.3g, bounds, or `lwx check`",
                job.problem.name,
                job.problem.omega,
            )


def _failure(workload: Workload, ds: xr.Dataset | None) -> RunError:
    causes = "; ".join(f"{label!r} failed: {error}" for label, error in workload.failures.items())
    error = RunError(causes + ("" if ds is None else ". What else finished is kept"))
    error.dataset, error.__cause__ = ds, next(iter(workload.failures.values())).__cause__
    return error
