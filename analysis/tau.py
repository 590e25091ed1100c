"""How the discrepancy principle depends on tau, and on knowing the noise level."""

import xarray as xr

import lwx
from analysis.common import Output, main, problems, show
from analysis.sweeps import LEGEND, sweep

TAUS = [1, 1.01, 1.05, 1.1, 1.2, 1.5, 2, 3, 5, 10]
GUESSES = [0.25, 0.5, 0.8, 0.9, 1, 1.1, 1.25, 2, 4]  # the assumed noise level over the true one


def study(ds: xr.Dataset, out: Output) -> None:
    """Stop by DP with a range of tau, and with each problem's own tau but a wrong noise level."""
    parts = [part for _, part in problems(ds)]
    guesses = xr.DataArray(GUESSES, {"guess": GUESSES})

    stops = (lwx.select(part, "DP", tau=TAUS) for part in parts)
    show("DP by tau", sweep(stops, "tau", "tau", "tau", out))

    # DP sees only the product of tau and the noise level.
    stops = (lwx.select(part, "DP", tau=guesses * float(part.tau)) for part in parts)
    label = "assumed over true noise level"
    show(f"DP with its own tau, by {label}", sweep(stops, "guess", label, "misjudged", out))
    print(LEGEND)


if __name__ == "__main__":
    main("tau", study)
