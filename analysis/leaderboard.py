"""All rules over all problems, noise levels and noise models."""

import json
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

import lwx
from analysis.common import HEURISTIC, Output, finished, flag, main, problems, ratio_axis, show

# The problems that auto was designed on, with white noise and seeds below 1000, and the others.
GROUPS = {
    **dict.fromkeys(["hammerstein", "diffusion", "autoconvolution"], "paper"),
    **dict.fromkeys(["spect", "aet75", "aet100"], "paper"),
    **dict.fromkeys(["shaw", "deriv2", "abel", "potential"], "design"),
    **dict.fromkeys(["gravity", "heat", "growth", "gravimetry"], "kept apart"),
}


def study(ds: xr.Dataset, out: Output) -> None:
    """Rank the rules by their worst cell and their tail, for each group of problems and noise."""
    runs = _runs(ds)
    white = runs[runs.noise == "white"]
    by_group = _scores(white, "group")
    # Smoother noise is run on fewer problems, so all models are compared on those.
    everywhere = runs.groupby("operator").noise.transform("nunique") >= runs.noise.nunique() - 1
    by_noise = _scores(runs[everywhere] if everywhere.any() else runs, "noise")
    for title, scores in (("White noise", by_group), ("Each noise model", by_noise)):
        for column in scores:
            table = scores[column].unstack().reindex(columns=runs.rule.unique())
            show(f"{title}: {column}", table.reindex(scores.index.unique(0)))
    auto = runs[runs.rule == "auto"]
    trust = auto.groupby([auto.noise.where(auto.noise == "white", "other"), "status"]).ratio
    trust = trust.agg(runs="size", median="median", **{"share above 2": lambda r: (r > 2).mean()})
    show("What the status of auto says", trust)
    out.table("status", trust.reset_index())
    out.table("groups", _scores(runs, "noise", "group").reset_index())
    out.table("cells", _scores(runs, "noise", "problem", "delta").reset_index())
    out.figure("noise", _figure(by_noise["median"].unstack().reindex(by_noise.index.unique(0))))


def _runs(ds: xr.Dataset) -> pd.DataFrame:
    """A row for each rule and finished trajectory. A rule that found no k has an infinite ratio."""
    configurations, frames = json.loads(ds.problem.attrs["configurations"]), []
    for label, part in problems(ds):
        config = configurations[label]
        extras = {"NCP": "periodogram", "GCV": "freedom"}
        rules = ["auto", *HEURISTIC, "LC", "Reginska"]
        rules += [rule for rule, name in extras.items() if name in config["extras"]] + ["DP"]
        stops = lwx.select(part, rules).compute(scheduler="threads")
        meanings = {flag(stops.status, name): name for name in stops.status.flag_meanings.split()}
        frame = stops.to_dataframe()[finished(stops).to_series()].reset_index()
        frames.append(
            frame.assign(
                ratio=frame.error_ratio.fillna(np.inf),
                status=frame.status.map(meanings),
                operator=config["built_in"] or label,
                group=GROUPS.get(config["built_in"], "other"),
                noise=_name(config["noise"]),
            )
        )
    return pd.concat(frames, ignore_index=True)


def _name(noise: dict[str, Any]) -> str:
    if noise["model"] != "coloured":
        return str(noise["model"])
    return next(f"{key} {noise[key]:g}" for key in ("slope", "length") if key in noise)


def _scores(runs: pd.DataFrame, *by: str) -> pd.DataFrame:
    keys = [*by, "rule"]
    cells = runs.groupby([*dict.fromkeys([*keys, "problem", "delta"])], sort=False).ratio.median()
    ratios = runs.groupby(keys, sort=False).ratio
    return pd.DataFrame(
        {
            "median": ratios.median(),
            "95th percentile": ratios.quantile(0.95, interpolation="higher"),
            "median of the worst cell": cells.groupby(keys, sort=False).max(),
        }
    )


def _figure(medians: pd.DataFrame) -> Figure:
    """The noise models from the easiest to the hardest for the best rule without a noise level."""
    medians = medians.loc[medians.drop(columns="DP").min(axis=1).sort_values().index]
    figure = Figure(figsize=(8, 4.5), layout="constrained")
    ax = figure.add_subplot()
    for rule, look in lwx.plot.styles(list(medians)).items():
        ax.plot(list(medians.index), medians[rule], label=rule, linewidth=0.8, **look)
    ratio_axis(ax, medians)
    ax.set_xticks(range(len(medians)), medians.index, rotation=45, ha="right")
    ax.set_xlabel("noise model")
    ax.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside right upper", frameon=False)
    return figure


if __name__ == "__main__":
    main("leaderboard", study)
