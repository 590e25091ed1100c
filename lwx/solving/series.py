"""`lwx.solve_many`: a series of measurements, as Dask tasks."""

import logging
import math
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lwx.arrays import Array
from lwx.errors import InputError, Interrupted, RunError
from lwx.parallel.tasks import Task, Threads, Values
from lwx.problems.forms import UsersMethod
from lwx.problems.geometry import PenaltyLike
from lwx.problems.problem import Problem
from lwx.progress import progress_bar
from lwx.rules.naming import OneRule
from lwx.solving.request import Request, read_request
from lwx.solving.series_job import FAILED, MISSING, SeriesJob, blank_results
from lwx.solving.series_layout import Series, read_series
from lwx.testbed.catalogue import as_problem
from lwx.tracing.own_quantity import Record

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("lwx")
_MOST_BLOCKS = 8  # in one task, so that progress shows and a dying worker loses little


def solve_many(
    problem: Problem | str,
    data: ArrayLike,
    kmax: int | None = None,
    *,
    sigma: ArrayLike | None = None,
    rule: OneRule = "auto",
    delta: float | str | None = None,
    tau: float | None = None,
    omega: float | None = None,
    discard: int = 10,
    flank: bool = True,
    method: str | UsersMethod | None = None,
    penalty: PenaltyLike | None = None,
    misfit: str | None = None,
    record: Record | None = None,
    max_seconds: float | None = None,
    skip_nan: bool = False,
    client: "Client | None" = None,
    progress: bool = True,
) -> xr.Dataset:
    """Solve a series of measurements. Each result is that of `solve` alone, up to rounding.

    Measurements with the same mask and sigma run side by side where the problem allows it: for a
    matrix, ``batched=True``, JAX and the built-in problems.

    Parameters
    ----------
    problem
        A `Problem`, or a name for `get_problem`.
    data
        An array whose first axis counts the measurements, a list of measurements or of files, or a
        DataArray. Its dims beyond those of the problem's ``data_grid`` are kept; without a
        ``data_grid``, its last dims are those of one measurement.
    kmax, rule, delta, tau, omega, discard, flank, max_seconds, skip_nan
        The keywords of `solve`, which hold for each measurement.
    method, penalty, misfit, record
        Likewise.
    sigma
        The standard deviation of the noise, in any shape that broadcasts to `data`.
    client
        A Dask client. Without one, the tasks run on Dask's threads.
    progress
        Show how many are done.

    Returns
    -------
    xarray.Dataset
        Each measurement's ``iterate``, ``k``, ``status``, ``risk``, ``residual``, ``chi2`` and
        ``omega``, and a ``message`` that explains its status. One that cannot be solved has the
        status ``"failed"``, with the best iterate before the failure or else NaN.

    Examples
    --------
    >>> import numpy as np
    >>> import xarray as xr
    >>> import lwx
    >>> t, tau = np.linspace(0, 10, 200), np.geomspace(0.05, 20, 60)
    >>> matrix = np.exp(-t[:, None] / tau)
    >>> problem = lwx.from_matrix("decay", matrix, grid={"tau": tau}, data_grid={"t": t})
    >>> curves = np.exp(-t / [[1], [2], [4]]) + np.random.default_rng(0).normal(0, 0.005, (3, 200))
    >>> data = xr.DataArray(curves, {"sample": ["a", "b", "c"], "t": t})
    >>> lwx.solve_many(problem, data).iterate.dims
    ('sample', 'tau')
    """
    problem = as_problem(problem)
    series = read_series(problem, data, sigma, skip_nan)
    request = read_request(
        rule=rule,
        kmax=kmax,
        delta=delta,
        has_sigma=series.sigma is not None,
        tau=tau,
        omega=omega,
        method=method,
        penalty=penalty,
        misfit=misfit,
        record=record,
        discard=discard,
        flank=flank,
        max_seconds=max_seconds,
        skip_nan=skip_nan,
    )
    return solve_series(problem, series, request, client, progress)


def solve_series(
    problem: Problem, series: Series, request: Request, client: "Client | None", progress: bool
) -> xr.Dataset:
    job = SeriesJob(problem, request)
    job.solver.require_runnable()
    _require_a_plan(job, series.data, series.sigma)
    try:
        results = solve_rows(job, series.data, series.sigma, client, progress)
    except Interrupted as interruption:
        raise Interrupted(series.dataset(interruption.result, problem, request.rule)) from None
    ds = series.dataset(results, problem, request.rule)
    if len(messages := ds.message.values[ds.status.values == FAILED]):
        log.warning(
            "%d of %d measurements failed, the first with: %s",
            len(messages),
            ds.k.size,
            messages[0],
        )
    return ds


def _require_a_plan(job: SeriesJob, data: Array, sigma: Array | None) -> None:
    """Raise a mistake that concerns all measurements, before any work."""
    first_error = None
    for row in range(len(data)):
        try:
            measurement = job.solver.measure(data[row], None if sigma is None else sigma[row])
        except InputError as error:
            first_error = first_error or error
        else:
            job.solver.plan(measurement).require_time(measurement)
            return
    raise InputError(f"no measurement can be solved; in the first, {first_error}")


def solve_rows(
    job: SeriesJob,
    data: Array,
    sigma: Array | None,
    client: "Client | None",
    progress: bool,
    noun: str = "measurements",
) -> Values:
    """The results for each row of `data`. Ctrl-C raises `Interrupted` with those that are done."""
    runner: Any = Threads()
    if client is not None:
        from lwx.parallel.cluster import Cluster

        runner = Cluster(client).ready()
    count, results = len(data), blank_results(job.problem, len(data))
    blocks = min(_MOST_BLOCKS, math.ceil(count / job.lanes / (8 * runner.threads)))
    parts = [slice(i, i + blocks * job.lanes) for i in range(0, count, blocks * job.lanes)]
    tasks = [
        Task(job, np.arange(count)[part], (data[part], None if sigma is None else sigma[part]))
        for part in parts
    ]

    def finish(task: Task, result: Values | RunError) -> None:
        if isinstance(result, RunError):
            results["status"][task.where], results["message"][task.where] = FAILED, str(result)
        else:
            for name, values in result.items():
                results[name][task.where] = values
        done = int((results["status"] != MISSING).sum())
        update(done / count, f"{done} of {count} {noun}")

    try:
        with progress_bar(progress, f"0 of {count} {noun}") as update:
            runner.execute(tasks, finish)
    except KeyboardInterrupt:
        raise Interrupted(results) from None
    return results
