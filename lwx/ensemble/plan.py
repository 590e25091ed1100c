"""What a run is asked to do, checked before any work."""

import os
import shutil
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from rich.filesize import decimal

from lwx import inputs, noise
from lwx.ensemble.factors import Maker, Sweep, read_factors, require_few
from lwx.errors import InputError, LwxWarning
from lwx.parallel.memory import free_memory
from lwx.problems.problem import SETTINGS, Problem, read_method
from lwx.store.factors import Levels
from lwx.store.ledger import Ledger
from lwx.tracing.grid import EVERY_K, grid_size
from lwx.tracing.own_quantity import read_record
from lwx.tracing.quantities import STANDARD, Quantity

DEFAULT_PROBLEMS = ("hammerstein", "diffusion", "autoconvolution")
DEFAULT_SEEDS = 64


@dataclass(frozen=True)
class Plan:
    problems: tuple[Problem, ...]  # each with its own deltas, kmax and noise
    seeds: np.ndarray
    extras: tuple[Quantity, ...]
    points_per_octave: int | None  # None: as the store has it
    levels: dict[str, Levels] = field(default_factory=dict)  # of the labels in a sweep

    @property
    def deltas(self) -> np.ndarray:
        return np.unique(np.concatenate([problem.deltas for problem in self.problems]))

    def require_room(self, ledger: Ledger, path: Path | None) -> None:
        """Refuse a plan that is beyond the disk or the memory."""
        variables = len((*STANDARD, *self.extras))
        points = [grid_size(p.kmax, ledger.points_per_octave) for p in self.problems]
        runs = [len(p.deltas) * self.seeds.size for p in self.problems]
        cells = len({*ledger.labels, *(p.name for p in self.problems)})
        cells *= np.union1d(ledger.deltas, self.deltas).size
        cells *= max(ledger.seeds.size, self.seeds.size)
        memory = 100 * cells + 4000 * max(points)  # the ledger's copies, and one block's record
        if path is None:
            memory += 8 * variables * cells * max(points)
        needs = []
        if path is not None:
            left = np.subtract(runs, [ledger.finished(p.name) for p in self.problems]).clip(0)
            folder = next(folder for folder in (path, *path.parents) if folder.exists())
            disk = 5 * variables * (left * 1.0) @ points  # a value seldom shrinks below 5 bytes
            needs.append(("disk", disk, shutil.disk_usage(folder).free))
        needs.append(("memory", memory, free_memory()))
        for what, needed, free in needs:
            if needed > free:
                raise InputError(
                    f"{sum(runs):,} trajectories of up to {max(points):,} points need about "
                    f"{decimal(int(needed))} of {what}, and {decimal(free)} are free; ask for "
                    f"fewer seeds, deltas or points{'' if path else ', or give store='}"
                )


def make_plan(given: Any, over: object = None, **settings: Any) -> Plan:
    """Gather problems, names and study files. A setting that is not None overrides theirs."""
    settings = {key: value for key, value in settings.items() if value is not None}
    factors = read_factors({} if over is None else over)
    if twice := sorted(factors.keys() & settings.keys()):
        raise InputError(f"{twice[0]} is given both as a factor and on its own; keep one of them")
    overridden = {*settings, *factors}
    if "points_per_octave" in settings or settings.get("every_k"):
        overridden |= {"every_k", "points_per_octave"}
    sweeps, study_settings = _gather(given, overridden)
    changes = {key: value for key, value in settings.items() if key in SETTINGS}
    if "method" in changes:  # so that a user's file runs once
        changes["method"] = read_method(changes["method"])
    sweeps = [
        replace(sweep, factors=sweep.factors | factors, settings={**sweep.settings, **changes})
        for sweep in sweeps
    ]
    require_few(sweeps)
    cases = [case for sweep in sweeps for case in sweep.problems()]
    problems = [problem for problem, _ in cases]
    _require_simulable(problems)
    settings = study_settings | settings
    points = settings.get("points_per_octave")
    if points is not None:
        points = inputs.whole("points_per_octave", points, high=2**20)
        if settings.get("every_k"):
            message = f"every_k overrides points_per_octave={points}; give only one of them"
            warnings.warn(message, LwxWarning, stacklevel=3)
    return Plan(
        tuple(problems),
        np.array(inputs.parse_seeds(settings.get("seeds", DEFAULT_SEEDS)), np.int64),
        read_record(settings.get("record", ())),
        EVERY_K if settings.get("every_k") else points,
        {problem.name: levels for problem, levels in cases if levels},
    )


def _gather(given: Any, overridden: set[str]) -> tuple[list[Sweep], dict[str, Any]]:
    """The problems, each once, and the settings of the study files among them."""
    sweeps: list[Sweep] = []
    settings: dict[str, Any] = {}
    for item in dict.fromkeys(map(_name_or_problem, inputs.listed(given))):
        if isinstance(item, str) and item.lower().endswith(".toml"):
            from lwx.ensemble.study import read_study

            study_sweeps, study_settings = read_study(Path(item).expanduser(), overridden)
            sweeps += study_sweeps
            for key, value in study_settings.items():
                if key in settings and settings[key] != value:
                    raise InputError(f"the study files differ in {key}; run them one by one")
            settings |= study_settings
        else:
            sweeps.append(Sweep(item))
    return sweeps, settings


def _name_or_problem(item: Any) -> Maker:
    if not (isinstance(item, str | os.PathLike | Problem) or callable(item)):
        raise InputError(
            f"a problem is a {type(item).__name__}; give a name, an lwx.Problem or a study file"
        )
    return os.fspath(item) if isinstance(item, os.PathLike) else item


def _require_simulable(problems: list[Problem]) -> None:
    if not problems:
        raise InputError("there is no problem to run; name one, such as 'hammerstein'")
    labels = [problem.name for problem in problems]
    for problem in problems:
        noise.describe(problem.noise)
        if labels.count(problem.name) > 1:
            raise InputError(
                f"two problems have the label {problem.name!r}; "
                "give one another with problem.replace(name=...)"
            )
        if problem.truth is None:
            raise InputError(
                f"{problem.name!r} has no truth to simulate data from; give it truth=, "
                "or use solve on a measurement"
            )
