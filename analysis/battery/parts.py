"""The parts of the battery. Each yields tables of runs, with columns that tell its groups apart."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd
import xarray as xr
from scipy import linalg
from threadpoolctl import threadpool_limits

import lwx
from analysis.battery import nonlinear, other_paths
from analysis.battery.baseline import BASELINE
from analysis.battery.closed_form import closed_form
from analysis.battery.families import FAMILIES, Family
from analysis.battery.linear import LinearProblem, Matrix
from analysis.battery.noise import DELTAS, unit_noise
from analysis.battery.scores import best_fixed_k, judge
from analysis.common import note
from lwx import schema
from lwx.arrays import Array
from lwx.ensemble.plan import make_plan
from lwx.rules.naming import name_rules
from lwx.rules.noise_level import estimate_noise
from lwx.rules.rule import Rule

Tables = Iterator[pd.DataFrame]
FRESH_SEED = 1000  # valley was designed on lower seeds of the built-in problems
GUESSES = (0.5, 0.8, 1.0, 1.25, 2.0)
PAPER = Path(__file__).parents[2] / "data" / "paper.toml"


@dataclass(frozen=True)
class Trial:
    """What is judged, on which families, and with how many seeds."""

    rules: dict[str, Rule]
    families: Mapping[str, Family]
    seeds: int

    def problems(self) -> Iterator[tuple[Any, dict[str, str]]]:
        """Each problem, of its family's type, with the labels of that family."""
        for name, family in self.families.items():
            note(f"  {name}")
            for problem in family.problems():
                yield problem, {"half": family.half, "kind": family.kind, "family": name}

    def judge(self, ds: xr.Dataset) -> pd.DataFrame:
        return pd.concat([judge(ds, self.rules), best_fixed_k(ds)])

    def run(self, problem: lwx.Problem, seeds: int) -> xr.Dataset:
        """A real run. DP's tau is 1, as in the closed form."""
        ds = lwx.run(
            problem.replace(tau=1.0),
            seeds=range(FRESH_SEED, FRESH_SEED + seeds),
            record=[rule for rule in self.rules if rule in schema.RECORDED_FOR],
            progress=False,
        )
        return ds.isel(problem=0)


def white_noise(trial: Trial) -> Tables:
    for problem, labels in trial.problems():
        for kmax, ds in _near_and_far(problem, trial.seeds):
            yield trial.judge(ds).assign(kmax=kmax, **labels)


def noise_level(trial: Trial) -> Tables:
    """Rules that are given `guess` times the true level, and lwx's own estimate of it."""
    for problem, labels in trial.problems():
        for kmax, ds in _near_and_far(problem, trial.seeds):
            estimate = estimate_noise(
                ds.residual.values, ds.twin_residual.values, ds.twin_norm.values
            )
            estimated = xr.DataArray(estimate, [ds.delta, ds.seed]) / ds.noise_norm
            for guess in GUESSES:
                level = guess * ds.noise_norm
                runs = judge(ds.assign(noise_norm=level, given_noise=level), trial.rules)
                runs = runs.join(estimated.to_series().rename("estimate"), on=["delta", "seed"])
                yield runs.assign(guess=guess, kmax=kmax, **labels)


def other_noise(trial: Trial) -> Tables:
    for problem, labels in trial.problems():
        for noise in ("model error", "correlated", "pink"):
            ds = closed_form(problem, 2**20, range(trial.seeds), noise)
            yield trial.judge(ds).assign(noise=noise, **labels)


def bounds(trial: Trial) -> Tables:
    """x >= 0, on the small matrices whose truth has no negative entry."""
    for problem, labels in trial.problems():
        if problem.truth.size <= 20 and problem.truth.min() >= 0:
            bounded = _for_lwx(problem).replace(
                truth=problem.truth, bounds=(0, None), method="lm", kmax=2**30, deltas=DELTAS
            )
            yield trial.judge(trial.run(bounded, trial.seeds)).assign(**labels)


def tikhonov(trial: Trial) -> Tables:
    for problem, labels in trial.problems():
        ds = closed_form(problem, 2**20, range(trial.seeds), path=schema.Path.TIKHONOV)
        yield trial.judge(ds).assign(**labels)


def nonlinear_problems(trial: Trial) -> Tables:
    for problem, labels in trial.problems():
        yield _run_and_solved(trial, problem.replace(method="nesterov"), None).assign(**labels)


def nonlinear_tikhonov(trial: Trial) -> Tables:
    for problem, labels in trial.problems():
        runs = _run_and_solved(trial, problem.replace(method="tikhonov"), "tikhonov")
        yield runs.assign(**labels)


def penalties(trial: Trial) -> Tables:
    for problem, labels in trial.problems():
        path = problem.penalty["name"] if problem.penalty else problem.misfit
        runs = _run_and_solved(trial, problem.replace(method="nesterov"), None)
        yield runs.assign(path=path, **labels)


def open_search(trial: Trial) -> Tables:
    """`lwx.solve` without a kmax, on matrices of up to 150 columns, against the best k to 2^40."""
    paths = {schema.Path.FLOW: None, schema.Path.TIKHONOV: "tikhonov"}
    for (problem, labels), (path, method) in product(trial.problems(), paths.items()):
        if problem.truth.size <= 150:
            ds = closed_form(problem, 2**40, range(trial.seeds), path=path)
            blind = _for_lwx(problem).replace(method=method)
            runs = _solved(blind, problem.truth, ds, partial(_noisy, problem), trial.rules)
            yield runs.assign(path=path.name.lower(), **labels)


def paper(trial: Trial) -> Tables:
    """To save time, tomography has Nesterov's steps and three eighths of the seeds."""
    for problem, _ in trial.problems():
        if problem.x0.size > 1000:
            ds = trial.run(problem.replace(method="nesterov"), max(3 * trial.seeds // 8, 1))
        else:
            ds = trial.run(problem, trial.seeds)
        yield trial.judge(ds).assign(family=problem.name)


def _near_and_far(problem: LinearProblem, seeds: int) -> Iterator[tuple[str, xr.Dataset]]:
    ds = closed_form(problem, 2**40, range(seeds))
    for octaves in (20, 40):
        yield f"2^{octaves}", ds.sel(k=slice(2**octaves)).assign_coords(kmax=2**octaves)


def _for_lwx(problem: LinearProblem) -> lwx.Problem:
    assert isinstance(problem.operator, Matrix)
    _, singular_values, _ = problem.operator.svd
    return lwx.from_matrix(problem.name, problem.operator.entries, omega=singular_values[0] ** -2)


def _noisy(problem: LinearProblem, delta: float, seed: int) -> Array:
    return problem.y + delta * linalg.norm(problem.y) * unit_noise(problem, "white", seed)


def _run_and_solved(trial: Trial, problem: lwx.Problem, method: str | None) -> pd.DataFrame:
    """All rules on runs to 2^20. lwx's own two also solve the first seed with this method."""
    assert problem.truth is not None
    ds = trial.run(problem.replace(kmax=2**20, deltas=(0.001, 0.01, 0.05)), trial.seeds)
    own = {name: rule for name, rule in trial.rules.items() if name in ("auto", "valley")}
    blind, data = problem.replace(truth=None, method=method), partial(lwx.noisy_data, problem)
    solved = _solved(blind, problem.truth, ds.isel(seed=slice(1)), data, own)
    return pd.concat([trial.judge(ds).assign(by="select"), solved.assign(by="solve")])


def _solved(
    blind: lwx.Problem,
    truth: Array,
    ds: xr.Dataset,
    noisy: Callable[[float, int], Array],
    rules: dict[str, Rule],
) -> pd.DataFrame:
    """Solve the data of each run in `ds`, whose least error is the yardstick."""
    rows = []
    for delta, seed, rule in product(ds.delta.values.tolist(), ds.seed.values.tolist(), rules):
        run, data = ds.sel(delta=delta, seed=seed), noisy(delta, seed)
        level = run.noise_norm.item() / linalg.norm(data) if rules[rule].is_informed else None
        solution = lwx.solve(
            blind.replace(tau=1.0), data, rule={rule: rules[rule]}, delta=level, progress=False
        )
        error = blind.x_space.norm(solution.x - truth)
        rows.append(
            {
                "rule": rule,
                "problem": blind.name,
                "delta": delta,
                "seed": seed,
                "k_stop": solution.k,
                "k_optimal": run.error.idxmin().item(),
                "ratio": error / min(error, run.error.min().item()),
                "status": solution.status,
                "risk": solution.risk,
            }
        )
    return pd.DataFrame(rows)


class Part(NamedTuple):
    run: Callable[[Trial], Tables]
    groups: list[str]  # the columns by which its scores are split
    seeds: int
    rules: str = "auto,valley,QO,GCV,DP,Cp"
    families: Mapping[str, Family] = FAMILIES


_PAPER = {"paper": Family("design", lambda: iter(make_plan(PAPER).problems))}
_CHEAP = "auto,valley,QO,DP"  # which need no twin run
PARTS = {
    "white": Part(white_noise, ["kmax", "half", "kind"], 20),
    "level": Part(noise_level, ["guess", "kmax", "half"], 20, "auto,Cp,DP"),
    "noise": Part(other_noise, ["noise", "half", "kind"], 8),
    "bounds": Part(bounds, ["half"], 4),
    "tikhonov": Part(tikhonov, ["half", "kind"], 20),
    "nonlinear": Part(nonlinear_problems, ["by", "half"], 8, families=nonlinear.FAMILIES),
    "nonlinear-tikhonov": Part(nonlinear_tikhonov, ["by", "half"], 2, _CHEAP, nonlinear.FAMILIES),
    "penalties": Part(penalties, ["by", "half", "path"], 10, families=other_paths.FAMILIES),
    "search": Part(open_search, ["path", "half", "kind"], 2, "auto,valley"),
    "paper": Part(paper, ["family"], 32, _CHEAP, _PAPER),
}


def run_part(part: str, rules: str, seeds: int, families: list[str]) -> list[pd.DataFrame]:
    """One process's share of a part. The rules come as text, since a user's may not pickle."""
    names = [name.strip() for name in rules.split(",")]
    named = name_rules([{name: BASELINE} if name == "baseline" else name for name in names])
    chosen = {name: PARTS[part].families[name] for name in families}
    with threadpool_limits(1):
        return list(PARTS[part].run(Trial(named, chosen, seeds)))
