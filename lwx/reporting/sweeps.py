"""What a report shows of a problem that was swept, in place of a section for each label."""

from dataclasses import dataclass

import numpy as np
import xarray as xr

from lwx.plot.ensemble import summary
from lwx.plot.sweep import varied
from lwx.reporting import verdict
from lwx.schema import State
from lwx.store import factors


@dataclass(frozen=True)
class Row:
    """One label, over all noise levels."""

    label: str
    levels: list[str]
    seeds: list[int]
    best: verdict.Verdict | None
    cells: dict[str, dict[str, float | str]]  # each rule's statistics


@dataclass(frozen=True)
class Sweep:
    factors: list[str]
    rows: list[Row]
    pooled: xr.Dataset  # the summary of each label over all noise levels


def only_in_sweeps(stops: xr.Dataset) -> xr.Dataset:
    """Blank the factors of each label that is alone of its problem, which pooling then keeps."""
    families = factors.families(stops).values()
    swept = {label: at for labels in families if len(labels) > 1 for label, at in labels.items()}
    coords = factors.coordinates([swept.get(label, {}) for label in stops.problem.values])
    return stops.drop_vars(factors.names_in(stops)).assign_coords(coords)


def sweep(stops: xr.Dataset, duels: xr.Dataset) -> Sweep:
    """The table of one problem's labels, from their selection and their wins over all deltas."""
    pooled, columns, rows = summary(stops, "delta"), varied(stops), []
    names = ["count", "error_ratio_median", "error_ratio_q95", "share_failed", "error_grade"]
    for i, label in enumerate(stops.problem.values.tolist()):
        part, seeds = pooled.isel(problem=i), finished_seeds(stops.isel(problem=i))
        best = verdict.verdict(part, duels.sel(problem=label), len(seeds)) if seeds else None
        cells = part[names].reset_coords(drop=True).to_dataframe().to_dict("index")
        rows.append(Row(label, [column[i] for column in columns.values()], seeds, best, cells))
    return Sweep(list(columns), rows, pooled)


def finished_seeds(stops: xr.Dataset) -> list[int]:
    others = [dim for dim in stops.state.dims if dim != "seed"]
    return np.sort(stops.seed.values[(stops.state >= State.DONE).any(others)]).tolist()
