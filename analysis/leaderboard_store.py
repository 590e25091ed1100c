"""Make the store for `analysis.leaderboard`: every built-in problem under every noise model.

`python -m analysis.leaderboard_store board.zarr` resumes if it is interrupted.
"""

import argparse
import logging
from typing import Any

from distributed import Client

import lwx

FIRST_SEED = 1000  # auto was designed on lower ones
SMALL = [
    *("hammerstein", "diffusion", "autoconvolution"),
    *("shaw", "deriv2", "abel", "potential", "gravity", "heat", "growth", "gravimetry"),
]
MODELS: dict[str, Any] = {
    **{name: name for name in ("white", "uniform", "multiplicative", "outliers", "poisson")},
    "slope -1": {"model": "coloured", "slope": -1},
}
SMOOTHER = {f"slope {s}": {"model": "coloured", "slope": s} for s in (-0.5, -2, -4)}
SMOOTHER |= {f"length {s}": {"model": "coloured", "length": s} for s in (0.01, 0.03, 0.1)}


def variants(problems: list[lwx.Problem], models: dict[str, Any]) -> list[lwx.Problem]:
    return [
        problem.replace(name=f"{problem.name}, {name}", noise=noise)
        for name, noise in models.items()
        for problem in problems
        if name != "poisson" or problem.y.min() >= -1e-12 * problem.y.max()  # counts
    ]


def main() -> None:
    parser = argparse.ArgumentParser("python -m analysis.leaderboard_store", description=__doc__)
    parser.add_argument("store", metavar="STORE")
    store = parser.parse_args().store
    logging.basicConfig(format="%(message)s")
    logging.getLogger("lwx").setLevel(logging.INFO)
    large = [lwx.get_problem(name) for name in ("spect", "aet75", "aet100")]
    large.append(lwx.get_problem("aet100", fluxes="linear").replace(name="aet100_linear"))
    plans = [
        (variants([lwx.get_problem(name) for name in SMALL], MODELS | SMOOTHER), 32),
        (variants(large, MODELS), 8),
    ]
    with Client(threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as client:
        for problems, count in plans:
            seeds = range(FIRST_SEED, FIRST_SEED + count)
            lwx.run(problems, seeds=seeds, record=["NCP", "GCV"], store=store, client=client)


if __name__ == "__main__":
    main()
