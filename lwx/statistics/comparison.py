"""Rules against each other on the same seeds, and the error against the noise level."""

import warnings
from collections.abc import Sequence

import numpy as np
import xarray as xr

from lwx import inputs
from lwx.arrays import Array
from lwx.errors import InputError, LwxWarning
from lwx.schema import State, Status
from lwx.statistics.cells import (
    Cell,
    Pool,
    by_cell,
    computed_for,
    interval_names,
    scores,
    split_off,
    with_interval,
)
from lwx.statistics.cutoff import NOTED, cut_off
from lwx.statistics.intervals import Intervals


def wins(stops: xr.Dataset, *, pool: Pool = (), confidence: float = 0.95) -> xr.Dataset:
    """How often each rule has a smaller error than each other one, on the same trajectory.

    A pair is compared on the runs that both have. A rule that failed to find a k loses.

    Parameters
    ----------
    stops
        The result of `select`, or any part of it. It is computed now.
    pool
        Dimensions or factors of a sweep to merge into each cell, such as ``"delta"``.
    confidence
        The level of the intervals.

    Returns
    -------
    xarray.Dataset
        With dims (rule, other, problem, delta): the shares ``win`` and ``tie``, each with its
        Wilson interval as ``_low`` and ``_high``.

    Examples
    --------
    >>> import lwx
    >>> ds = lwx.run("shaw", seeds=4, deltas="5%", kmax=256, progress=False)
    >>> lwx.wins(lwx.select(ds)).win.sel(rule="QO", other="optimal").item()
    0.0
    """
    stops, pooled = split_off(computed_for(stops, pool), pool)
    intervals = Intervals.checked(confidence)

    def measure(cell: Cell) -> dict[str, Array]:
        errors = scores(cell["error"], cell["status"], cell["present"])
        measured: dict[str, Array] = {}
        for name, compare in (("win", np.less), ("tie", np.equal)):
            shares = [
                intervals.share(compare(own, errors), ~np.isnan(own + errors)) for own in errors
            ]
            measured |= with_interval(name, np.stack(shares, axis=1))
        return measured

    names = interval_names("win", "share of runs in which rule has a smaller error than other")
    names |= interval_names("tie", "share of runs in which both have the same error")
    table = by_cell(stops, pooled, measure, names, ("rule", "other"))
    return table.assign_coords(other=stops.rule.values)


def rates(
    stops: xr.Dataset, *, pool: Pool = (), confidence: float = 0.95, seed: int = 0
) -> xr.Dataset:
    """The convergence rate: the slope of log error against log delta.

    A line is fitted for each seed that has finished all of its problem's positive deltas, and the
    slopes are averaged. The rate is NaN with fewer than two deltas, or if a rule found no k.

    Parameters
    ----------
    stops
        The result of `select`, or any part of it. It is computed now.
    pool
        Factors of a sweep, or dimensions, over which the slopes are averaged too.
    confidence, seed
        The level of the interval, and the seed of its bootstrap.

    Returns
    -------
    xarray.Dataset
        With dims (rule, problem): ``rate``, ``rate_low``, ``rate_high``, the seeds' ``count``,
        and ``share_without_stop``: the share of the fitted runs whose status is neither ok nor
        unsure. Their k is only where the search ended, so trust a rate only if this is small.

    Warns
    -----
    LwxWarning
        If a quarter of the runs at some delta end before their optimum, at kmax or by diverging.

    Examples
    --------
    >>> import numpy as np
    >>> import lwx
    >>> j = np.arange(1, 101.0)
    >>> problem = lwx.from_matrix("diagonal", np.diag(1 / j), truth=j**-1.5)
    >>> ds = lwx.run(problem, seeds=8, deltas="2%,5%,10%", kmax=4096, progress=False)
    >>> round(lwx.rates(lwx.select(ds, "optimal")).rate.item(), 1)
    0.4
    """
    pool = [name for name in inputs.listed(pool) if name != "delta"]
    stops, pooled = split_off(computed_for(stops, ["delta", "problem", *pool]), pool)
    table = fit_rates(stops, confidence, seed, pooled)
    if advice := cut_off(_shares_cut_off(stops, table), NOTED):
        warnings.warn(
            f"{advice}. A rate may only reflect where these runs end", LwxWarning, stacklevel=2
        )
    return table


def fit_rates(
    stops: xr.Dataset, confidence: float = 0.95, seed: int = 0, pooled: Sequence[str] = ()
) -> xr.Dataset:
    """`rates` of a computed selection, without the warning."""
    if "delta" not in stops.dims:
        raise InputError(f"delta repeats along {stops.delta.dims}; give each run just once")
    stops = stops.isel(delta=stops.delta.values > 0)
    intervals, log_deltas = Intervals.checked(confidence, seed), np.log(stops.delta.values)

    def measure(cell: Cell) -> dict[str, Array]:
        errors = scores(cell["error"], cell["status"], cell["present"])
        rules, seeds, _ = errors.shape
        by_member = errors.reshape(rules, seeds, -1, log_deltas.size).swapaxes(1, 2)
        slopes = np.array([[_slopes(log_deltas, e) for e in rule] for rule in by_member])
        slopes = slopes.swapaxes(1, 2)
        rate = intervals.mean(slopes)
        rate[np.isinf(rate)] = np.nan
        fitted = cell["present"] & ~np.isnan(slopes).repeat(log_deltas.size, axis=2)
        has_stop = np.isin(cell["status"], [Status.OK, Status.UNSURE])
        return with_interval("rate", rate) | {
            "count": (~np.isnan(slopes)).any(axis=2).sum(axis=1),
            "share_without_stop": intervals.share(~has_stop, fitted)[0],
        }

    names = interval_names("rate", "slope of log error against log delta") | {"count": "seeds used"}
    names["share_without_stop"] = "share of the fitted runs whose status is neither ok nor unsure"
    table = by_cell(stops, [*pooled, "delta"], measure, names)
    return table.assign(count=table["count"].fillna(0).astype(int))


def _slopes(log_deltas: Array, errors: Array) -> Array:
    """Fit each seed's slope to errors (seed, delta): NaN if it lacks a delta, inf if none fits."""
    used = ~np.isnan(errors).all(axis=0)
    if np.unique(log_deltas[used]).size < 2:
        return np.full(len(errors), np.nan)
    x, errors = log_deltas[used] - log_deltas[used].mean(), errors[:, used]
    with np.errstate(all="ignore"):
        slopes = np.log(errors) @ (x / (x @ x))
    slopes[~np.isfinite(slopes)] = np.inf
    return np.where(np.isnan(errors).any(axis=1), np.nan, slopes)


def _shares_cut_off(stops: xr.Dataset, table: xr.Dataset) -> xr.Dataset:
    """The share of runs that end before their optimum, in each cell that went into a rate."""
    used = (stops.state >= State.DONE) & (stops.delta > 0) & table.rate.notnull()
    runs = used.sum("seed").clip(min=1)
    status = stops.get("optimal_status", Status.OK)
    return xr.Dataset(
        {
            f"share_optimum_{end.name.lower()}": (used & (status == end)).sum("seed") / runs
            for end in (Status.AT_KMAX, Status.DIVERGED)
        }
    )
