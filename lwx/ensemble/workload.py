"""Enter a plan into a ledger: refuse what changed, and find what is missing or damaged."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np
import xarray as xr

from lwx.checks.diagnosis import require_runnable
from lwx.ensemble.factors import STEP
from lwx.ensemble.job import Job
from lwx.ensemble.plan import Plan
from lwx.errors import InputError, RunError
from lwx.methods.catalogue import method_of
from lwx.problems.counts import require_counts
from lwx.problems.problem import Problem, with_each_truth
from lwx.problems.stacking import as_real
from lwx.schema import Configuration, State
from lwx.scripts import describe_failure
from lwx.store import user_variables
from lwx.store.access import Folder
from lwx.store.configuration import configuration, differences
from lwx.store.curves import Damage
from lwx.store.layout import has_own_layout, require_distinct_names, safe_name
from lwx.store.ledger import Ledger
from lwx.store.metadata import attributes_of, document, is_factor, lwx_variables
from lwx.store.reader import Reader
from lwx.store.truth_and_grid import reference
from lwx.tracing import quantities
from lwx.tracing.grid import EVERY_K, POINTS_PER_OCTAVE, k_grid

log = logging.getLogger("lwx")


@dataclass
class Workload:
    """A ledger with the plan in it, in memory, and what it takes to bring a store there."""

    ledger: Ledger
    work: list[tuple[Job, np.ndarray]] = field(default_factory=list)
    references: dict[str, xr.Dataset] = field(default_factory=dict)
    obsolete: list[str] = field(default_factory=list)  # folders of chunks to delete
    larger_kmax: dict[str, int] = field(default_factory=dict)  # to commit after the work
    failures: dict[str, RunError] = field(default_factory=dict)
    already_done: int = 0  # trajectories of the plan
    needs_repair: bool = False

    @property
    def missing(self) -> int:
        return sum(len(where) for _, where in self.work)

    @contextmanager
    def noting_failure(self, label: str) -> Iterator[None]:
        """Note an exception from a problem's own code, and go on with the others."""
        try:
            yield
        except InputError:
            raise
        except (Exception, SystemExit) as error:
            self.failures[label] = RunError(describe_failure(error))
            self.failures[label].__cause__ = error


@dataclass(frozen=True)
class _Entry:
    """A problem of the plan, ready to run."""

    job: Job
    configuration: Configuration
    continues: bool  # whether the store's trajectories under its label are its own

    @property
    def label(self) -> str:
        return self.job.problem.name


def starting_ledger(plan: Plan, reader: Reader | None) -> Ledger:
    """The store's ledger, or an empty one."""
    wanted = plan.points_per_octave
    if reader is None:
        return Ledger(POINTS_PER_OCTAVE if wanted is None else wanted)
    if not has_own_layout(reader.source.metadata.nodes):
        raise InputError(
            f"{reader.where} is a copy that xarray saved with other chunks, which a run cannot "
            f"extend safely; make one that it can with `lwx export {reader.where} new.zarr`"
        )
    stored = reader.ledger.points_per_octave
    if wanted not in (None, stored):
        was, now = (
            "every k" if n == EVERY_K else f"{n} points per octave" for n in (stored, wanted)
        )
        raise InputError(f"{reader.where} records {was}, and this run {now}; use another store")
    return reader.ledger


def find_workload(plan: Plan, ledger: Ledger, reader: Reader | None, overwrite: bool) -> Workload:
    """Nothing is written. A problem whose own code raises is left out, as a failure."""
    workload, entries = Workload(ledger), []
    for problem in plan.problems:
        with workload.noting_failure(problem.name):
            entries.append(_entry(problem, plan, ledger, reader, overwrite))
    damaged = np.empty((0, 0, 0), bool)
    lacking_reference = set()
    if reader:
        _require_free_names(reader, entries)
        ledger.cells, ledger.least_kmax = reader.written_cells, reader.axes.kmax
        damage = reader.scan(entry.label for entry in entries if entry.continues)
        damaged = _schedule_repairs(workload, reader, damage)
        lacking_reference = {place.label for place in damage}
        lacking_reference |= {label for label in ledger.labels if not reader.has_reference(label)}
    ledger.extend([delta for entry in entries for delta in entry.job.problem.deltas], plan.seeds)
    for entry in entries:
        if not entry.continues and entry.label in ledger.labels:
            _replace_problem(workload, entry)
        if not ledger.finished(entry.label) or entry.label in lacking_reference:
            workload.references[entry.label] = reference(entry.job.problem)
        _schedule_trajectories(workload, entry, plan.seeds, damaged, overwrite)
    if factors := ledger.factors():
        require_distinct_names(ledger.labels, ledger.curves(), factors)
    return workload


def _entry(
    problem: Problem, plan: Plan, ledger: Ledger, reader: Reader | None, overwrite: bool
) -> _Entry:
    """Set a problem up, and compare it with what the store has under its label."""
    label = problem.name
    job, config = _settle(problem, plan, ledger)
    if reader is None or label not in ledger.labels:
        return _Entry(job, config, continues=False)
    if not (
        ledger.finished(label) or reader.damaged_trajectories[ledger.labels.index(label)].any()
    ):
        return _Entry(job, config, continues=False)
    stored = ledger.configurations[label]
    if problem.omega is None:
        config = _with_stored_step(job, config, stored, overwrite)
    kmax = max(stored["kmax"], config["kmax"])
    if not overwrite:  # another kmax is then no change: all runs get the larger one
        config = config | {"kmax": stored["kmax"]}
    if not _is_unchanged(label, stored, config, overwrite):
        return _Entry(job, config, continues=False)
    if job.problem.kmax < kmax:
        log.info("%r keeps the larger kmax %d that it has in the store", label, kmax)
    as_stored = job.problem.replace(omega=stored["omega"], kmax=kmax)
    known = quantities.BUILT_IN | {quantity.name: quantity for quantity in plan.extras}
    job = Job(
        as_stored, job.points_per_octave, tuple(known[n] for n in stored["extras"] if n in known)
    )
    return _Entry(job, config, continues=True)


def _settle(problem: Problem, plan: Plan, ledger: Ledger) -> tuple[Job, Configuration]:
    """Do a problem's expensive set-up once."""
    problem = as_real(problem)
    method = method_of(problem)
    require_runnable(problem)
    for fixed in with_each_truth(problem, plan.seeds):
        _require_exact_data(fixed)
    y = None if problem.random_truth else problem.y
    kmax = int(k_grid(problem.kmax, ledger.points_per_octave)[-1])
    origin, levels = problem.origin, plan.levels.get(problem.name, {})
    omega = method.step_size(problem) * float(levels.get(STEP, 1))
    problem = problem.replace(omega=omega, kmax=kmax, exact_data=y, origin=origin)
    config = configuration(problem, plan.extras) | ({"factors": levels} if levels else {})
    return Job(problem, ledger.points_per_octave, plan.extras), config


def _require_exact_data(problem: Problem) -> None:
    require_counts(problem, problem.y, f"the exact data of {problem.name!r}")
    if not 1e-140 < (norm := problem.y_space.norm(problem.y)) < 1e140:
        raise InputError(
            f"the exact data of {problem.name!r} have norm {norm:g}, and noise is relative to it; "
            "choose another truth or other units"
        )


def _with_stored_step(
    job: Job, new: Configuration, stored: Configuration, overwrite: bool
) -> Configuration:
    """Keep the stored step size if the new estimate is close to it.

    Release 0.1.0, whose configurations name no method, could be far off. Its step is kept too.
    """
    is_close = abs(new["omega"] / stored["omega"] - 1) < 0.05
    if not is_close and (overwrite or "method" in stored):
        return new
    if not is_close:
        log.warning("Keeping the stored step size %.3g for %.3g", stored["omega"], new["omega"])
    is_same = new["omega"] == stored["omega"]
    kept = (
        new
        if is_same
        else new | configuration(job.problem.replace(omega=stored["omega"]), job.extras)
    )
    return new if overwrite and differences(stored, kept) else kept


def _is_unchanged(label: str, stored: Configuration, new: Configuration, overwrite: bool) -> bool:
    if set(new["extras"]) < set(stored["extras"]):
        new = new | {"extras": stored["extras"]}
    if (changes := "; ".join(differences(stored, new))) and not overwrite:
        raise InputError(
            f"{label!r} is in the store with another configuration: {changes}. "
            "Give it another label or store, or replace it with --overwrite (overwrite=True)"
        )
    if changes:
        log.info("Replacing %s: %s", label, changes)
    return not changes


def _require_free_names(reader: Reader, entries: list[_Entry]) -> None:
    """Refuse to write a subgroup or a variable over something else. Capitals do not count."""
    files = reader.source.files
    assert isinstance(files, Folder)
    variables = user_variables.dimensions(files.path)
    nodes = {name: node for name in files.children("") if (node := document(files, name))}
    ours, subgroups = lwx_variables(files), {safe_name(label) for label in reader.ledger.labels}
    # A run that was cut off may have left the subgroup of a label that the ledger lacks.
    subgroups |= {name for name, node in nodes.items() if "problem" in attributes_of(node)}
    factors = {name for name, node in nodes.items() if is_factor(node)}
    for entry in entries:
        reusable = dict.fromkeys(entry.configuration["extras"], ours)
        reusable |= dict.fromkeys(entry.configuration.get("factors", ()), factors)
        for name, own in [(safe_name(entry.label), subgroups - {*variables}), *reusable.items()]:
            alike = {other for other in nodes if other.casefold() == name.casefold()}
            if taken := sorted(alike - (own & {name})):
                holder = "lwx has" if taken[0] in ours | subgroups | factors else "you have saved"
                raise InputError(
                    f"{entry.label!r} needs the name {name!r} in {reader.where}, and {holder} "
                    f"something under {taken[0]!r}; rename one of them, or use another store"
                )
        along_problem = [name for name, dims in variables.items() if "problem" in dims]
        if along_problem and not entry.continues and reader.ledger.finished(entry.label):
            log.warning(
                "Your variables (%s) keep their values from the former %r",
                ", ".join(along_problem),
                entry.label,
            )


def _schedule_repairs(workload: Workload, reader: Reader, damage: list[Damage]) -> np.ndarray:
    """Mark the trajectories in damaged chunks as pending, and return a mask of them."""
    ledger, metadata = workload.ledger, reader.source.metadata
    damaged = reader.damaged_trajectories.copy()
    for place in damage:
        log.warning("Repairing: %s", place)
        if place.cells:
            p, d, seeds = place.cells
            damaged[place.cells] |= ledger.state[place.cells] >= State.DONE
            chunk = seeds.start // (seeds.stop - seeds.start)
            workload.obsolete.append(f"{place.variable}/c/{p}/{d}/{chunk}")
    ledger.forget(damaged, State.PENDING)
    lacks_attributes = any(
        metadata.attributes.get(k) != v for k, v in ledger.root_attributes().items()
    )
    workload.needs_repair = (
        bool(damage) or metadata.is_rebuilt or lacks_attributes or reader.axes.are_rewritten
    )
    return damaged


def _replace_problem(workload: Workload, entry: _Entry) -> None:
    ledger = workload.ledger
    p = ledger.labels.index(entry.label)
    workload.obsolete += [f"{name}/c/{p}" for name in ledger.curves(entry.label)]
    ledger.forget(p)
    ledger.configurations[entry.label] = entry.configuration


def _schedule_larger_kmax(workload: Workload, entry: _Entry) -> np.ndarray:
    """Make room along k, and return a mask of the label's finished runs that must go further."""
    ledger, p = workload.ledger, workload.ledger.labels.index(entry.label)
    state, steps = ledger.state[p], ledger.cells["steps"][p]
    old, new = ledger.configurations[entry.label]["kmax"], entry.job.problem.kmax
    if new == old:
        return np.zeros(state.shape, bool)
    log.info("Taking all runs of %r from kmax %d to %d", entry.label, old, new)
    workload.larger_kmax[entry.label] = new
    ledger.least_kmax = max(ledger.least_kmax, new)
    # A run that diverged by the old kmax is complete, and one with all its steps has gone before.
    return (state >= State.DONE) & (old < steps) & (steps < 2 * new)


def _schedule_trajectories(
    workload: Workload, entry: _Entry, seeds: np.ndarray, damaged: np.ndarray, overwrite: bool
) -> None:
    """Mark as pending what the plan asks for and the store lacks, and what is damaged.

    With `overwrite`, diverged runs count as lacking, since the model may have failed only then.
    """
    ledger = workload.ledger
    p, *cells = ledger.include(entry.label, entry.configuration, entry.job.problem.deltas, seeds)
    state = ledger.state[p]
    wanted = np.zeros(state.shape, bool)
    wanted[*cells] = True
    if overwrite:
        ledger.forget((p, wanted & (state == State.DIVERGED)), State.PENDING)
    too_short = _schedule_larger_kmax(workload, entry)
    workload.already_done += int((wanted & (state >= State.DONE) & ~too_short).sum())
    if entry.continues:
        wanted[damaged[p].nonzero()] = True
    wanted &= state < State.DONE
    state[wanted] = State.PENDING
    wanted |= too_short
    if wanted.any():
        recorded = ledger.configurations[entry.label]["extras"]
        if lacking := sorted({*recorded} - {quantity.name for quantity in entry.job.extras}):
            raise InputError(
                f"{entry.label!r} is in the store with your quantity {lacking[0]!r}, and a store "
                "holds no code; give it in record= again, or use another label or store"
            )
        ledger.credit(entry.label, entry.configuration)
        workload.work.append((entry.job, np.argwhere(wanted)))
