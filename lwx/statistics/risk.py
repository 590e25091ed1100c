"""Whether a rule's risk comes true."""

import pandas as pd

POOR = 2  # the error ratio whose chance the risk is
BANDS = (0, 0.02, 0.05, 0.1, 0.2, 0.4, 1)


def calibration(runs: pd.DataFrame, by: list[str]) -> pd.DataFrame:
    """For each group and band of `risk`: its foretold and its observed share of `ratio` over 2."""
    runs = runs.dropna(subset=["risk", "ratio"])
    bands = pd.cut(runs.risk, BANDS, include_lowest=True)
    groups = runs.assign(band=bands, is_poor=runs.ratio > POOR).groupby(
        [*by, "band"], observed=True
    )
    return groups.agg(
        runs=("risk", "size"), foretold=("risk", "mean"), observed=("is_poor", "mean")
    )
