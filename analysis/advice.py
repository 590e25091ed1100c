"""How often does `solution.simulate()` put a good rule first?"""

import pandas as pd
import xarray as xr

import lwx
from analysis.common import HEURISTIC, Output, finished, main, note, problems, show
from lwx.noise import noisy_data

MEASUREMENTS, SEEDS, MARGIN = 4, 16, 1.1
LARGE = 1000  # unknowns; such problems get one measurement and half the seeds


def study(ds: xr.Dataset, out: Output) -> None:
    """Solve each cell's first seeds blindly, simulate, and judge the first choice by the truth."""
    rows = []
    for label, part in problems(ds):
        try:
            problem = lwx.get_problem(label.removesuffix(", white"))
        except lwx.InputError:
            continue
        note(f"Simulating {label}")
        large = problem.x0.size > LARGE
        ratios = lwx.select(part, ["auto", *HEURISTIC]).error_ratio.compute(scheduler="threads")
        for delta in part.delta.values:
            seeds = part.seed.values[finished(part).sel(delta=delta).values]
            for seed in seeds[: 1 if large else MEASUREMENTS]:
                data = noisy_data(problem, delta, seed)
                solution = lwx.solve(problem, data, int(part.kmax), progress=False)
                first = solution.simulate(SEEDS // (1 + large), progress=False).ranking[0]
                here = ratios.sel(delta=delta, seed=seed).to_series()
                good = here <= MARGIN * here.min()
                rows.append({"problem": problem.name, "first choice": good[first], **good})
    if not rows:
        raise lwx.InputError("the store has no built-in problem under its own name; run some")
    frame = pd.DataFrame(rows)
    shares = pd.concat([frame, frame.assign(problem="all")]).groupby("problem", sort=False)
    table = shares.mean().assign(measurements=shares.size())
    show("Share of measurements on which the error is within 10 % of the best rule's", table)
    out.table("advice", table.reset_index())


if __name__ == "__main__":
    main("advice", study)
