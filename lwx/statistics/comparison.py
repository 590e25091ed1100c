"""Rules against each other on the same seeds, and the error against the noise level."""

from typing import Any

import numpy as np
import xarray as xr

from lwx.arrays import Array
from lwx.statistics.cells import Cell, by_cell, computed, failures_last, intervals, with_interval


def wins(stops: xr.Dataset, *, pool: Any = (), confidence: float = 0.95) -> xr.Dataset:
    """How often each rule has a smaller error than each other one, on the same trajectory.

    Parameters
    ----------
    stops, pool, confidence
        As for `summarize`.

    Returns
    -------
    xarray.Dataset
        With dims (rule, other, problem, delta): the shares ``win`` and ``tie``, each with its
        Wilson interval as ``_low`` and ``_high``.
    """
    stops, found = computed(stops), intervals(confidence, 0)

    def measure(cell: Cell) -> dict[str, Array]:
        error = failures_last(cell["error"], cell["present"])
        measured: dict[str, Array] = {}
        for name, compare in (("win", np.less), ("tie", np.equal)):
            shares = [found.share(compare(own, error), cell["present"]) for own in error]
            measured |= with_interval(name, np.stack(shares, axis=1))
        return measured

    names = with_interval("win", "share of runs in which rule has a smaller error than other")
    names |= with_interval("tie", "share of runs in which both have the same error")
    table = by_cell(stops, pool, measure, names, ("rule", "other"))
    return table.assign_coords(other=stops.rule.values)


def rates(stops: xr.Dataset, *, confidence: float = 0.95, seed: int = 0) -> xr.Dataset:
    """The convergence rate: the slope of log error against log delta.

    A line is fitted for each seed that has finished all of its problem's positive deltas, and the
    slopes are averaged. The rate is NaN with fewer than two deltas, or if a rule found no k.

    Parameters
    ----------
    stops, confidence, seed
        As for `summarize`.

    Returns
    -------
    xarray.Dataset
        With dims (rule, problem): ``rate``, ``rate_low``, ``rate_high`` and the seeds' ``count``.
    """
    stops, found = computed(stops), intervals(confidence, seed)
    stops = stops.isel(delta=stops.delta.values > 0)

    def measure(cell: Cell) -> dict[str, Array]:
        used = cell["present"].any(axis=0)
        whole = cell["present"][:, used].all(axis=1)
        if used.sum() < 2 or not whole.any():
            return {}
        x = np.log(stops.delta.values[used])
        x -= x.mean()
        with np.errstate(all="ignore"):
            slopes = np.log(cell["error"][:, whole][..., used]) @ (x / (x @ x))
        defined = np.isfinite(slopes).all(axis=1)
        rate = found.mean(np.where(defined[:, None], slopes, 0)[..., None])
        return with_interval("rate", np.where(defined, rate, np.nan)) | {"count": whole.sum()}

    names = with_interval("rate", "slope of log error against log delta") | {"count": "seeds used"}
    table = by_cell(stops, "delta", measure, names)
    return table.assign(count=table["count"].fillna(0).astype(int))
