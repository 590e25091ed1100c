"""What lwx 0.2.0 computed. Run with that release, this file wrote the two archives beside it."""

import shutil
import tempfile
from pathlib import Path

import numpy as np
from ensembles import toy

import lwx
from lwx.noise import noisy_data

STORE = Path(__file__).with_name("store-0.2.0.zip")
RESULTS = Path(__file__).with_name("results-0.2.0.npz")
AUTO = "auto" if lwx.__version__ == "0.2.0" else "valley"  # the default rule of that release
METHODS = ("landweber", "nesterov", "lm")
SETTINGS = {"seeds": 2, "kmax": 136, "record": "NCP,GCV,Cp"}

S = np.linspace(0, 1, 24)
BLUR = np.exp(-80 * (S[:, None] - S) ** 2) / 4
TRUTH = np.sin(np.pi * S) ** 6
SERIES = BLUR @ TRUTH + np.random.default_rng(0).normal(0, 0.01, (3, 24))
MATRIX = lwx.from_matrix("matrix", BLUR, truth=TRUTH)
SQUARES = lwx.Problem("squares", lambda x: BLUR @ x**2, lambda x, w: 2 * x * (w @ BLUR), 0 * S + 1)


def problems():
    """Each method on a kernel, a matrix and functions, with bounds and with runs that diverge."""
    kinds = [
        lwx.get_problem("hammerstein", cells=16).replace(deltas="1%"),
        lwx.get_problem("diffusion").replace(deltas="1%,90%"),
        MATRIX.replace(deltas="1%"),
        MATRIX.replace(name="bounded", bounds=(0, None), gram_x=lwx.h1_gram(S), deltas="1%"),
        toy(),
    ]
    return [p.replace(name=f"{p.name}-{m}", method=m) for p in kinds for m in METHODS]


def searches():
    """The arguments of `solve`, by name."""
    hammerstein = lwx.get_problem("hammerstein", cells=16)
    kinds = {
        "matrix": (MATRIX, SERIES[0]),
        "bounded": (MATRIX.replace(bounds=(0, None)), SERIES[0]),
        "squares": (SQUARES, SERIES[0] + BLUR.sum(axis=1)),
        "kernel": (hammerstein.replace(truth=None), noisy_data(hammerstein, 0.01, 0)),
    }
    cases = {
        f"{kind} by {method}": (*arguments, {"method": method, "kmax": 2048})
        for kind, arguments in kinds.items()
        for method in METHODS
    }
    cases |= {f"{kind} by default": (*arguments, {}) for kind, arguments in kinds.items()}
    for rule in ("QO", "DP", "Cp", "GCV", "NCP"):
        options = {"rule": rule, "sigma": 0.01, "method": "lm", "kmax": 2**20}
        cases[f"matrix with {rule}"] = MATRIX, SERIES[1], options
    return cases


def solved(problem, data, options):
    solution = lwx.solve(problem, data, **{"rule": AUTO} | options)
    rules = [AUTO if rule == "auto" else rule for rule in solution.choices.rule.values]
    choices = lwx.select(solution.trajectory, list(dict.fromkeys(rules)))
    names = ("x", "k", "status", "residual", "omega", "method", "noise")
    return {name: getattr(solution, name) for name in names} | {
        "choices": choices.k_stop.values,
        "gap": solution.trajectory.gap.values,
    }


def series_and_band(method):
    many = lwx.solve_many(MATRIX, SERIES, 2048, method=method, sigma=0.01, rule=AUTO)
    band = lwx.solve(MATRIX, SERIES[0], 2048, method=method, rule=AUTO).band(seeds=20)
    found = many[["iterate", "k", "chi2"]].merge(band)
    return {name: variable.values for name, variable in found.data_vars.items()}


if __name__ == "__main__":
    assert lwx.__version__ == "0.2.0"
    with tempfile.TemporaryDirectory() as folder:
        lwx.run(problems(), store=Path(folder, "runs.zarr"), **SETTINGS)
        shutil.make_archive(STORE.with_suffix(""), "zip", Path(folder, "runs.zarr"))
    results = {name: solved(*case) for name, case in searches().items()}
    results |= {method: series_and_band(method) for method in METHODS}
    flat = {f"{case}/{name}": v for case, found in results.items() for name, v in found.items()}
    np.savez_compressed(RESULTS, **flat)
