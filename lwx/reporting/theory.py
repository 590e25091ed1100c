"""Each problem's constants beside how the rules that depend on them did."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from math import prod

import numpy as np
import pandas as pd
import xarray as xr

from lwx.ensemble.replay import rebuild
from lwx.errors import InputError
from lwx.problems.problem import Problem
from lwx.schema import Configuration
from lwx.statistics.conditions import RULES_OF_P, conditions

MAX_SIZE = 1000  # of x and of y, so that a report stays quick


def constants_table(
    configurations: dict[str, Configuration], pooled: xr.Dataset, using: Sequence[Problem | str]
) -> pd.DataFrame:
    """A row for each problem and p. A problem without constants has one row, with the reason."""
    rows = []
    for label in filter(configurations.__contains__, pooled.problem.values.tolist()):
        ratios = pooled.error_ratio_median.sel(problem=label).to_series().dropna()
        rows += [
            {"problem": label} | row for row in _rows(label, configurations[label], ratios, using)
        ]
    return pd.DataFrame(
        rows, columns=["problem", "p", "muckenhoupt", "regularity", "ratios", "reason"]
    )


def _rows(
    label: str, config: Configuration, ratios: pd.Series, using: Sequence[Problem | str]
) -> Iterator[dict[str, object]]:
    found = _constants(label, config, using)
    if isinstance(found, str):
        yield {"reason": found}
        return
    reached = found.isel(t=found.t.values * config["omega"] * config["kmax"] >= 1)
    for p, rules in RULES_OF_P.items():
        medians = {
            name: _median(reached[name].sel(p=p).values) for name in ("muckenhoupt", "regularity")
        }
        yield {
            "p": p,
            **medians,
            "ratios": {r: ratios[r] for r in rules if r in ratios},
            "reason": "",
        }


def _median(values: np.ndarray) -> float:
    return float(np.quantile(values, 0.5, method="lower")) if values.size else np.nan


def _constants(
    label: str, config: Configuration, using: Sequence[Problem | str]
) -> xr.Dataset | str:
    if config["path"] not in ("flow", "tikhonov"):
        return "the theory is for Landweber's and Tikhonov's paths"
    if max(map(prod, config["shapes"].values())) > MAX_SIZE:
        return "it is large; call lwx.conditions yourself"
    for candidate in [*using, None]:
        with suppress(InputError):
            return conditions(rebuild(label, config, candidate).replace(method=config["method"]))
    return "a store holds no code; give the problem as using= (--using)"
