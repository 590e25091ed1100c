"""Enter a plan into a ledger: refuse what changed, and find what is missing or damaged."""

import logging
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from lwx.ensemble.job import Job
from lwx.ensemble.plan import Plan
from lwx.errors import InputError, RunError
from lwx.landweber.grid import EVERY_K, POINTS_PER_OCTAVE, k_grid
from lwx.problems.derivative import step_size
from lwx.problems.diagnosis import require_sound
from lwx.problems.problem import Problem
from lwx.scripts import describe_failure
from lwx.store.configuration import Configuration, configuration, differences
from lwx.store.layout import CURVE, VARIABLES, State
from lwx.store.ledger import Ledger
from lwx.store.reader import Reader
from lwx.store.reference import reference

log = logging.getLogger("lwx")


@dataclass
class Booking:
    """A ledger with the plan in it, in memory, and what it takes to bring a store there."""

    ledger: Ledger
    work: list[tuple[Job, np.ndarray]] = field(default_factory=list)
    references: dict[str, xr.Dataset] = field(default_factory=dict)
    discard: list[str] = field(default_factory=list)  # folders of chunks
    failures: dict[str, RunError] = field(default_factory=dict)
    kept: int = 0  # trajectories of the plan that are there already

    @property
    def missing(self) -> int:
        return sum(len(where) for _, where in self.work)


def starting_ledger(plan: Plan, reader: Reader | None) -> Ledger:
    """The store's ledger, or an empty one."""
    wanted = plan.points_per_octave
    if reader is None:
        return Ledger(POINTS_PER_OCTAVE if wanted is None else wanted)
    stored = reader.ledger.points_per_octave
    if wanted not in (None, stored):
        was, now = (
            "every k" if n == EVERY_K else f"{n} points per octave" for n in (stored, wanted)
        )
        raise InputError(f"{reader.where} records {was}, and this run {now}; use another store")
    return reader.ledger


def book(plan: Plan, ledger: Ledger, reader: Reader | None, overwrite: bool) -> Booking:
    """Nothing is written. A problem whose own code raises is left out, as a failure."""
    booking, entries = Booking(ledger), []
    for problem in plan.problems:
        try:
            entries.append(_settle(problem, plan, ledger, overwrite))
        except InputError:
            raise
        except Exception as error:
            booking.failures[problem.name] = RunError(describe_failure(error))
            booking.failures[problem.name].__cause__ = error
    kept = [job.problem.name for job, _ in entries if ledger.finished(job.problem.name)]
    kept = [] if overwrite else kept
    spoiled = _give_up_damage(booking, reader, kept) if reader else np.empty((0, 3), int)
    ledger.least_kmax = reader.stored_kmax if reader else 0
    ledger.extend([delta for job, _ in entries for delta in job.problem.deltas], plan.seeds)
    for job, config in entries:
        label = job.problem.name
        if label not in kept and label in ledger.labels:
            _clear(booking, label)
            ledger.configurations[label] = config
        if label not in kept or label in booking.references:
            booking.references[label] = reference(job.problem)
        index = ledger.include(label, config, job.problem.deltas, plan.seeds)
        state = ledger.state[index[0]]
        wanted = np.zeros(state.shape, bool)
        wanted[index[1:]] = True
        booking.kept += int((wanted & (state >= State.DONE)).sum())
        if label in kept:
            wanted[*spoiled[spoiled[:, 0] == index[0], 1:].T] = True
        wanted &= state < State.DONE
        state[wanted] = State.PENDING
        if wanted.any():
            booking.work.append((job, np.argwhere(wanted)))
    return booking


def _settle(
    problem: Problem, plan: Plan, ledger: Ledger, overwrite: bool
) -> tuple[Job, Configuration]:
    """Do a problem's expensive set-up once, and compare it with what its label stands for."""
    require_sound(problem)
    y = problem.y
    if not 1e-140 < problem.y_space.norm(y) < 1e140:
        raise InputError(
            f"the exact data of {problem.name!r} have norm {problem.y_space.norm(y):g}, and noise "
            "is relative to it; choose another truth or other units"
        )
    kmax = int(k_grid(problem.kmax, ledger.points_per_octave)[-1])
    origin = problem.origin
    problem = problem.replace(omega=step_size(problem), kmax=kmax, exact_data=y, origin=origin)
    config = configuration(problem, plan.extras)
    if ledger.finished(problem.name) and not overwrite:
        stored = ledger.configurations[problem.name]
        if set(config["extras"]) < set(stored["extras"]):
            config["extras"] = stored["extras"]
        if found := differences(stored, config):
            raise InputError(
                f"{problem.name!r} is in the store with another configuration: {'; '.join(found)}. "
                "Give it another label or store, or replace it with --overwrite (overwrite=True)"
            )
        problem = problem.replace(omega=stored["omega"])
    job = Job(problem, ledger.points_per_octave, tuple(config["extras"]))
    return job, config


def _give_up_damage(booking: Booking, reader: Reader, labels: list[str]) -> np.ndarray:
    """Mark the trajectories in damaged chunks as pending, and return their positions."""
    ledger, spoiled = booking.ledger, reader.spoiled.copy()
    for damage in reader.scan(labels):
        log.warning("Repairing: %s", damage)
        if damage.label:
            booking.references[damage.label] = xr.Dataset()  # to be made anew
        if damage.cells:
            p, d, rows = damage.cells
            spoiled[damage.cells] |= ledger.state[damage.cells] >= State.DONE
            booking.discard.append(
                f"{damage.variable}/c/{p}/{d}/{rows.start // (rows.stop - rows.start)}"
            )
    ledger.forget(spoiled, State.PENDING)
    return np.argwhere(spoiled)


def _clear(booking: Booking, label: str) -> None:
    p = booking.ledger.labels.index(label)
    booking.ledger.forget(p)
    booking.discard += [f"{name}/c/{p}" for name, v in VARIABLES.items() if v.dims == CURVE]
