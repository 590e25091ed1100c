"""`lwx.summarize`: the statistics of each rule in each cell, and its grades."""

import warnings
from functools import partial

import numpy as np
import xarray as xr

from lwx.arrays import Array
from lwx.errors import LwxWarning
from lwx.inputs import percent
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
from lwx.statistics.cutoff import UNGRADED, cut_off
from lwx.statistics.intervals import Intervals

QUANTILES = {"q05": 0.05, "q25": 0.25, "median": 0.5, "q75": 0.75, "q95": 0.95}
GRADES = ("Excellent", "Good", "Average", "Bad")
# The upper limits of the first three grades.
LIMITS = {"error": (1.1, 1.5, 2.5), "index": (2, 5, 20)}
_ERRORS = {"error": "error", "error_ratio": "error ratio"}
_INDICES = {
    "k_stop": "stopping index",
    "k_optimal": "optimal index",
    "k_ratio": "stopping index over the optimal one",
    "k_factor": "factor between stopping and optimal index",
}
_SHARES = {f"share_{status.name.lower()}": f"status {status.name.lower()}" for status in Status} | {
    "share_failed": "any status but ok",
    "share_optimum_at_kmax": "the smallest error at kmax",
    "share_optimum_diverged": "the smallest error just before they diverged",
}


def summarize(
    stops: xr.Dataset, *, pool: Pool = (), confidence: float = 0.95, seed: int = 0
) -> xr.Dataset:
    """Say how each rule performs over the finished seeds.

    Every finished run counts, whatever its status. Where a rule failed to find a k, its error
    counts as infinite. What is masked or was never recorded is left out. A cell with no run has a
    count of 0 and NaN elsewhere.

    Parameters
    ----------
    stops
        The result of `select`, or any part of it. It is computed now.
    pool
        Dimensions or factors of a sweep to merge into each cell, such as ``"delta"`` or
        ``"noise"``. Whole seeds are resampled.
    confidence, seed
        The level of all intervals, and the seed of the bootstrap.

    Returns
    -------
    xarray.Dataset
        With dims (rule, problem, delta). A name with ``_low`` or ``_high`` added is the end of an
        interval. ``count``, ``pending``, ``diverged``; for ``error`` and ``error_ratio``, the
        suffixes ``_median``, ``_mean``, ``_q05``, ``_q25``, ``_q75``, ``_q95`` and ``_max``; the
        ``_median`` of ``k_stop``, ``k_optimal``, ``k_ratio`` and ``k_factor``; ``share_`` of each
        status, of ``failed``, ``optimum_at_kmax`` and ``optimum_diverged``; ``error_grade`` and
        ``index_grade``.

    Warns
    -----
    LwxWarning
        If kmax or divergence cuts off the optimum in 90 % of a cell's runs, so that its ratios
        may flatter.

    Examples
    --------
    >>> import lwx
    >>> ds = lwx.run("shaw", seeds=4, deltas="5%,10%", kmax=4096, progress=False)
    >>> row = lwx.summarize(lwx.select(ds), pool="delta").sel(rule="optimal", problem="shaw")
    >>> row["count"].item(), row.error_ratio_median.item(), row.error_grade.item()
    (8, 1.0, 'Excellent')
    """
    table = tabulate(stops, pool, confidence, seed)
    if message := cut_off(table, 0.9):
        warnings.warn(message, LwxWarning, stacklevel=2)
    return table


def tabulate(
    stops: xr.Dataset, pool: Pool = (), confidence: float = 0.95, seed: int = 0
) -> xr.Dataset:
    """`summarize` without its advice on kmax."""
    stops, pooled = split_off(computed_for(stops, pool), pool)
    measure = partial(_measure, Intervals.checked(confidence, seed))
    table = by_cell(stops, pooled, measure, _long_names())
    merged = [dim for dim in stops.state.dims if dim not in table.dims]
    for name, text, which in (
        ("count", "finished runs", stops.state >= State.DONE),
        ("pending", "runs that are not finished", stops.state == State.PENDING),
        ("diverged", "finished runs that diverged", stops.state == State.DIVERGED),
    ):
        table[name] = xr.Variable(
            table.error_max.dims, which.sum(merged).values, {"long_name": text}
        )
    is_cut_short = table.share_optimum_diverged >= UNGRADED
    table["error_grade"] = _grades("error", table.error_ratio_median, is_cut_short)
    table["index_grade"] = _grades("index", table.k_factor_median, is_cut_short)
    return table.assign_attrs(confidence=confidence)


def _grades(name: str, medians: xr.DataArray, is_cut_short: xr.DataArray) -> xr.Variable:
    """Grade the rules.

    A run that diverged before its optimum flatters a rule, so such runs support only a Bad.
    """
    grades = np.array(GRADES)[np.searchsorted(LIMITS[name], medians)]
    ungraded = medians.isnull().values | (is_cut_short.values & (grades != "Bad"))
    attrs = {"long_name": f"grade of the {name}"}
    return xr.Variable(medians.dims, np.where(ungraded, "", grades), attrs)


def _measure(intervals: Intervals, cell: Cell) -> dict[str, Array]:
    status, present = cell["status"], cell["present"]
    measured: dict[str, Array] = {}
    for name in _ERRORS:
        measured |= _distribution(name, scores(cell[name], status, present), intervals)
    ratio = np.maximum(cell["k_stop"], 1) / np.maximum(cell["k_optimal"], 1)
    indices = cell | {"k_ratio": ratio, "k_factor": np.maximum(ratio, 1 / ratio)}
    for name in _INDICES:
        median = intervals.quantiles(scores(indices[name], status, present), (0.5,))[..., 0]
        measured |= with_interval(f"{name}_median", median)
    hits = {f"share_{member.name.lower()}": status == member for member in Status} | {
        "share_failed": status != Status.OK,
        "share_optimum_at_kmax": cell["optimal_status"] == Status.AT_KMAX,
        "share_optimum_diverged": cell["optimal_status"] == Status.DIVERGED,
    }
    for name, hit in hits.items():
        measured |= with_interval(name, intervals.share(hit, present))
    return measured


def _distribution(name: str, errors: Array, intervals: Intervals) -> dict[str, Array]:
    measured = with_interval(f"{name}_mean", intervals.mean(errors))
    measured[f"{name}_max"] = np.fmax.reduce(errors, axis=(1, 2))
    quantiles = intervals.quantiles(errors, tuple(QUANTILES.values()))
    for i, suffix in enumerate(QUANTILES):
        measured |= with_interval(f"{name}_{suffix}", quantiles[..., i])
    # The tails may well lie beyond all of a few seeds, so their intervals are open outwards.
    seeds = (~np.isnan(errors)).any(axis=2).sum(axis=1)
    too_few = (seeds > 1) & (seeds < intervals.seeds_to_bound(QUANTILES["q95"]))
    measured[f"{name}_q05_low"][too_few] = 0
    measured[f"{name}_q95_high"][too_few] = np.inf
    return measured


def _long_names() -> dict[str, str]:
    names: dict[str, str] = {}
    for name, text in _ERRORS.items():
        for suffix, level in QUANTILES.items():
            what = "median" if level == 0.5 else f"{percent(level)} quantile of the"
            names |= interval_names(f"{name}_{suffix}", f"{what} {text}")
        names |= interval_names(f"{name}_mean", f"mean {text}") | {f"{name}_max": f"worst {text}"}
    for name, text in _INDICES.items():
        names |= interval_names(f"{name}_median", f"median {text}")
    for name, text in _SHARES.items():
        names |= interval_names(name, f"share of runs with {text}")
    return names
