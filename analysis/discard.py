"""How each rule depends on where its search begins and ends: discard, the flank step and kmax."""

import xarray as xr

import lwx
from analysis.common import HEURISTIC, Output, main, problems, show
from analysis.sweeps import LEGEND, sweep

DISCARDS = [1, 2, 5, 10, 20, 50, 100, 200, 500]
CUTS = [64, 32, 16, 8, 4, 2, 1]


def study(ds: xr.Dataset, out: Output) -> None:
    """Vary discard with and without the flank step, and cut kmax short."""
    parts = [part for _, part in problems(ds)]
    for name, flank, how in (("discard", True, "with"), ("discard-no-flank", False, "without")):
        stops = (by_discard(part, flank) for part in parts)
        label = f"discard, {how} the flank step"
        show(f"By {label}", sweep(stops, "discard", label, name, out))
    label = "kmax divided by"
    show(f"By {label}", sweep(map(by_kmax, parts), "cut", label, "kmax", out))
    print(LEGEND)


def by_discard(ds: xr.Dataset, flank: bool) -> xr.Dataset:
    discards = [discard for discard in DISCARDS if discard <= ds.kmax]
    stops = [lwx.select(ds, HEURISTIC, discard, flank=flank) for discard in discards]
    return xr.concat(stops, xr.DataArray(discards, dims="discard"), data_vars="all")


def by_kmax(ds: xr.Dataset) -> xr.Dataset:
    """As if the run had ended sooner, but with ratios to the optimum of the whole run."""
    kmax, rules = int(ds.kmax), ["auto", *HEURISTIC, "DP"]
    cuts = sorted(cut for cut in CUTS if cut == 1 or kmax // cut > 10)
    shorter = [lwx.select(ds.sel(k=slice(kmax // cut)), rules) for cut in cuts]
    stops = xr.concat(shorter, xr.DataArray(cuts, dims="cut"), data_vars="all")
    least = lwx.select(ds, "optimal").error.squeeze("rule", drop=True)
    return stops.assign(error_ratio=(stops.error / least).where(stops.error != least, 1))


if __name__ == "__main__":
    main("discard", study)
