"""From curves to a table of runs, and from that to scores.

A table of runs has a row for each rule and run: its problem, delta and seed, the rule's `k_stop`,
`status`, `risk` and error `ratio`, and `k_optimal`. A cell is one problem at one noise level.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

import lwx
from lwx.rules.naming import Rules
from lwx.schema import Status

BEST_FIXED = "best fixed k"
CELL = ["problem", "delta"]


def judge(ds: xr.Dataset, rules: Rules) -> pd.DataFrame:
    """The runs of one problem. A rule that finds no k has an infinite ratio."""
    stops = lwx.select(ds, rules).to_dataframe().reset_index()
    return stops[["rule", *CELL, "seed", "k_stop", "k_optimal", "risk"]].assign(
        ratio=stops.error_ratio.fillna(np.inf),
        status=stops.status.map({status.value: status.name.lower() for status in Status}),
    )


def best_fixed_k(ds: xr.Dataset) -> pd.DataFrame:
    """The runs of an oracle that stops all seeds of a cell at the k of least mean log ratio."""
    ratios = (ds.error / ds.error.min("k")).fillna(np.inf)
    chosen = ratios.isel(
        k=xr.ufuncs.log(ratios).mean("seed", skipna=False).argmin("k", skipna=False)
    )
    runs = chosen.to_dataframe("ratio").reset_index().rename(columns={"k": "k_stop"})
    return runs[[*CELL, "seed", "k_stop", "ratio"]].assign(rule=BEST_FIXED)


def scores(runs: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """For each group and rule: the ratios of all runs, and of those with the status ok."""
    keys = [*by, "rule"]
    ratios = runs.groupby(keys, sort=False).ratio
    medians = runs.groupby([*keys, *CELL], sort=False).ratio.median()
    ok = runs[runs.status == "ok"].groupby(keys, sort=False).ratio
    columns = {
        "runs": ratios.size(),
        "median": ratios.median(),
        "95th percentile": ratios.quantile(0.95, interpolation="higher"),
        "worst cell": medians.groupby(keys, sort=False).max(),
        "% ok": 100 * ok.size() / ratios.size(),
        "% of ok above 2": ok.agg(lambda ratio: 100 * (ratio > 2).mean()),
        "ok above 10": ok.agg(lambda ratio: (ratio > 10).sum()),
        "worst ok": ok.max(),
    }
    if "estimate" in runs:  # over the true level; a run without an estimate is a miss
        is_close = runs.assign(close=runs.estimate.between(1 / 1.5, 1.5))[runs.status == "ok"]
        columns["% of ok with the noise within 1.5"] = 100 * is_close.groupby(keys).close.mean()
    table = pd.DataFrame(columns).reindex(ratios.size().index).fillna({"% ok": 0})
    return table.sort_index(level=list(by), sort_remaining=False) if by else table


def cells(runs: pd.DataFrame, by: Sequence[str]) -> pd.DataFrame:
    """The medians of each rule in each cell, and its most frequent status there; worst first."""
    keys = ["rule", *by, *CELL]
    table = runs.groupby(keys)[["ratio", "k_stop", "k_optimal"]].median()
    counts = runs.value_counts([*keys, "status"]).reset_index("status")
    table["status"] = counts.status[~counts.index.duplicated()]
    return table.sort_values("ratio", ascending=False).reset_index()
