"""The numbers by which the paper's findings are judged, and the verdict that follows from them."""

import operator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

import lwx
from analysis.common import HEURISTIC, finished

RULES = ["DP", *HEURISTIC]
SIGNS = {"<": operator.lt, "≤": operator.le, ">": operator.gt, "≥": operator.ge}


class Missing(Exception):
    """The store lacks what a finding is about."""


@dataclass(frozen=True)
class Check:
    """A criterion: each of `values`, one number or one for each label, against a limit."""

    what: str
    values: xr.DataArray
    sign: str
    limit: float

    def holds(self) -> list[bool]:
        return SIGNS[self.sign](np.ravel(self.values), self.limit).tolist()

    def __str__(self) -> str:
        labels = self.values[self.values.dims[0]].values if self.values.dims else [""]
        pairs = zip(np.ravel(self.values), self.holds(), strict=True)
        numbers = [f"{value:.3g}" + " (no)" * (not holds) for value, holds in pairs]
        found = ", ".join(f"{a} {b}".strip() for a, b in zip(labels, numbers, strict=True))
        return f"{self.what} {self.sign} {self.limit:g}: {found}"


def judge(checks: list[Check]) -> str:
    """Reproduced if every comparison holds, partly if some do."""
    holds = [one for check in checks for one in check.holds()]
    return "reproduced" if all(holds) else "partly" if any(holds) else "not reproduced"


class Case:
    """One problem of the store, with its statistics for each delta and `pooled` over them."""

    def __init__(self, ds: xr.Dataset) -> None:
        self.ds = ds
        self.stops = lwx.select(ds, [*RULES, "optimal"]).compute()
        self.table = lwx.summarize(self.stops).squeeze("problem")
        self.pooled = lwx.summarize(self.stops, pool="delta").squeeze("problem")

    def get(self, name: str, rules: Any = RULES, delta: float | None = None) -> xr.DataArray:
        """A statistic at one delta, or over all."""
        table = self.pooled if delta is None else self.table.sel(delta=self.require(delta))
        return table[name].sel(rule=rules)

    def ratio(self, rules: Any = RULES) -> xr.DataArray:
        return self.get("error_ratio_median", rules)

    def errors(self, rules: Any) -> xr.DataArray:
        """The median error along the positive deltas, of which a shape needs three."""
        errors = self.table.error_median.sel(rule=rules, delta=self.table.delta > 0)
        if errors.sizes["delta"] < 3:
            raise Missing("three noise levels")
        return errors

    def rates(self, rules: Any = RULES) -> xr.DataArray:
        self.errors(rules)
        if not self._rates["count"].all():
            raise Missing("a seed with all noise levels")
        return self._rates.rate.sel(rule=rules)

    def wins(self, rules: list[str], others: list[str]) -> xr.DataArray:
        """For each rule, its least share of runs with a smaller error than one of the others."""
        wins = lwx.wins(self.stops, pool="delta").win.squeeze("problem")
        return wins.sel(rule=rules, other=others).min("other")

    def with_tau(self, *taus: float) -> xr.DataArray:
        """DP's median ratio at the problem's own tau, over that at each of these."""
        tau = xr.DataArray(list(taus), {"other": [f"tau={tau:g}" for tau in taus]})
        table = lwx.summarize(lwx.select(self.ds, "DP", tau=tau), pool="delta")
        return self.ratio("DP") / table.error_ratio_median.squeeze(["rule", "problem"])

    def minima(self, rules: Any, delta: float, first: int, last: float = np.inf) -> xr.DataArray:
        """How many local minima each run's functional has from one k to another."""
        psi = lwx.functionals(self.ds.sel(delta=self.require(delta)), rules).compute()
        lowest = (psi < psi.shift(k=1)) & (psi < psi.shift(k=-1))
        return lowest.sel(k=slice(first, last)).sum("k")

    def share(self, hits: xr.DataArray) -> xr.DataArray:
        """Of the finished runs."""
        done = finished(self.ds).sel(delta=hits.delta)
        return hits.where(done).mean(done.dims)

    def require(self, delta: float) -> float:
        if delta not in self.ds.delta.values:
            raise Missing(f"delta {100 * delta:g}%")
        return delta

    @cached_property
    def _rates(self) -> xr.Dataset:
        return lwx.rates(self.stops).squeeze("problem")
