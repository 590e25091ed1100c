"""The parts of the battery. Each yields tables of runs, with columns that tell its groups apart."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import NamedTuple

import pandas as pd
import xarray as xr
from scipy import linalg
from threadpoolctl import threadpool_limits

import lwx
from analysis.battery import nonlinear
from analysis.battery.baseline import BASELINE
from analysis.battery.closed_form import closed_form
from analysis.battery.families import FAMILIES
from analysis.battery.linear import LinearProblem, Matrix
from analysis.battery.noise import DELTAS, unit_noise
from analysis.battery.scores import best_fixed_k, judge
from analysis.common import note
from lwx.ensemble.plan import make_plan
from lwx.rules.naming import name_rules
from lwx.rules.noise_level import estimate_noise
from lwx.rules.rule import Rule
from lwx.schema import RECORDED_FOR

Tables = Iterator[pd.DataFrame]
FRESH_SEED = 1000  # auto was designed on lower seeds of the built-in problems
GUESSES = (0.75, 0.8, 1.0, 1.25)
PAPER = Path(__file__).parents[2] / "data" / "paper.toml"


@dataclass(frozen=True)
class Trial:
    """What is judged, on which families, and with how many seeds."""

    rules: dict[str, Rule]
    families: list[str]
    seeds: int

    def problems(self) -> Iterator[tuple[LinearProblem, dict[str, str]]]:
        """Each linear problem, with the labels of its family."""
        for name in self.families:
            note(f"  {name}")
            family = FAMILIES[name]
            for problem in family.problems():
                yield problem, {"half": family.half, "kind": family.kind, "family": name}

    def judge(self, ds: xr.Dataset) -> pd.DataFrame:
        return pd.concat([judge(ds, self.rules), best_fixed_k(ds)])

    def iterate(self, problem: lwx.Problem, seeds: int) -> pd.DataFrame:
        """Judge a real run. DP's tau is 1, as in the closed form."""
        ds = lwx.run(
            problem.replace(tau=1.0),
            seeds=range(FRESH_SEED, FRESH_SEED + seeds),
            record=[rule for rule in self.rules if rule in RECORDED_FOR],
            progress=False,
        )
        return self.judge(ds.isel(problem=0))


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
                runs = judge(ds.assign(noise_norm=guess * ds.noise_norm), trial.rules)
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
            yield trial.iterate(bounded, trial.seeds).assign(**labels)


def nonlinear_problems(trial: Trial) -> Tables:
    for group, problems in nonlinear.GROUPS.items():
        note(f"  {group}")
        for problem in problems():
            far = problem.replace(method="nesterov", kmax=2**20, deltas=(0.001, 0.01, 0.05))
            yield trial.iterate(far, trial.seeds).assign(group=group)


def open_search(trial: Trial) -> Tables:
    """`lwx.solve` without a kmax, on matrices of up to 150 columns, against the best k to 2^40."""
    for problem, labels in trial.problems():
        if problem.truth.size > 150:
            continue
        ds = closed_form(problem, 2**40, range(trial.seeds))
        runs = pd.DataFrame(_solved(problem, ds, trial.rules))
        yield runs.assign(by="solve", **labels)
        yield judge(ds, trial.rules).assign(by="select at 2^40", **labels)


def paper(trial: Trial) -> Tables:
    """To save time, tomography has Nesterov's steps and three eighths of the seeds."""
    for problem in make_plan(PAPER).problems:
        note(f"  {problem.name}")
        if problem.x0.size > 1000:
            runs = trial.iterate(problem.replace(method="nesterov"), max(3 * trial.seeds // 8, 1))
        else:
            runs = trial.iterate(problem, trial.seeds)
        yield runs.assign(family=problem.name)


def _near_and_far(problem: LinearProblem, seeds: int) -> Iterator[tuple[str, xr.Dataset]]:
    ds = closed_form(problem, 2**40, range(seeds))
    for octaves in (20, 40):
        yield f"2^{octaves}", ds.sel(k=slice(2**octaves)).assign_coords(kmax=2**octaves)


def _for_lwx(problem: LinearProblem) -> lwx.Problem:
    assert isinstance(problem.operator, Matrix)
    _, singular_values, _ = problem.operator.svd
    return lwx.from_matrix(problem.name, problem.operator.entries, omega=singular_values[0] ** -2)


def _solved(
    problem: LinearProblem, ds: xr.Dataset, rules: dict[str, Rule]
) -> Iterator[dict[str, object]]:
    blind = _for_lwx(problem)
    for delta, seed, rule in product(DELTAS, ds.seed.values.tolist(), rules):
        run = ds.sel(delta=delta, seed=seed)
        data = problem.y + run.noise_norm.item() * unit_noise(problem, "white", seed)
        level = run.noise_norm.item() / linalg.norm(data) if rules[rule].is_informed else None
        solution = lwx.solve(
            blind.replace(tau=1.0) if level else blind,
            data,
            rule={rule: rules[rule]},
            delta=level,
            progress=False,
        )
        error = linalg.norm(solution.x - problem.truth)
        yield {
            "rule": rule,
            "problem": problem.name,
            "delta": delta,
            "seed": seed,
            "k_stop": solution.k,
            "k_optimal": run.error.idxmin().item(),
            "ratio": error / min(error, run.error.min().item()),
            "status": solution.status,
        }


class Part(NamedTuple):
    run: Callable[[Trial], Tables]
    groups: list[str]  # the columns by which its scores are split
    seeds: int
    rules: str
    uses_families: bool = True


_CHEAP = "auto,baseline,QO,HD,LS,DP"
PARTS = {
    "white": Part(white_noise, ["kmax", "half", "kind"], 20, f"{_CHEAP},GCV"),
    "level": Part(noise_level, ["guess", "kmax", "half"], 20, "Cp,DP,auto"),
    "noise": Part(other_noise, ["noise", "half", "kind"], 8, f"{_CHEAP},GCV"),
    "bounds": Part(bounds, ["half"], 4, _CHEAP),
    "nonlinear": Part(nonlinear_problems, ["group"], 8, _CHEAP, uses_families=False),
    "search": Part(open_search, ["by", "half", "kind"], 2, "auto"),
    "paper": Part(paper, ["family"], 32, _CHEAP, uses_families=False),
}


def run_part(part: str, rules: str, seeds: int, families: list[str]) -> list[pd.DataFrame]:
    """One process's share of a part. The rules come as text, since a user's may not pickle."""
    names = [name.strip() for name in rules.split(",")]
    named = name_rules([{name: BASELINE} if name == "baseline" else name for name in names])
    with threadpool_limits(1):
        return list(PARTS[part].run(Trial(named, families, seeds)))
