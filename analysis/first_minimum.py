"""How often each functional has a spurious minimum in the first steps, problem by problem."""

import pandas as pd
import xarray as xr

import lwx
from analysis.common import HEURISTIC, Output, finished, main, problems, show

EARLY = 10  # the last k at which a minimum counts as early, as in `findings`
SPURIOUS = 1.5  # the error ratio beyond which it is no good stop


def study(ds: xr.Dataset, out: Output) -> None:
    """Count the runs in which a functional has an early local minimum with a large error."""
    shares = pd.DataFrame({label: share_of_runs(part) for label, part in problems(ds)}).T
    show(f"Share of runs with a spurious minimum by k = {EARLY}", shares)
    out.table("first-minimum", shares.rename_axis("problem").reset_index())


def share_of_runs(ds: xr.Dataset) -> pd.Series:
    """For each rule, over all noise levels. A functional that only rises from k = 1 has none."""
    psi = lwx.functionals(ds, HEURISTIC).sel(k=slice(1, EARLY + 1)).compute()
    is_lowest = (psi < psi.shift(k=1)) & (psi < psi.shift(k=-1))
    is_poor = ds.error > SPURIOUS * ds.error.min("k")
    has_one = (is_lowest & is_poor).any("k")
    return has_one.where(finished(ds)).mean(["delta", "seed"]).to_series()


if __name__ == "__main__":
    main("first_minimum", study)
