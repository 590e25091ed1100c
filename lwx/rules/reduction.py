"""What `select` does with one chunk of trajectories, on NumPy arrays."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules.definitions import RULES
from lwx.rules.evidence import checked, met_the_end
from lwx.rules.lost import PER_RUN, require_curves, require_ledger
from lwx.rules.picking import Stops
from lwx.rules.rule import Rule, Settings
from lwx.schema import TRAITS, VARIABLES, State, Status, last_valid_k

FIELDS: dict[str, dict[str, object]] = {
    "k_stop": {"long_name": "stopping index"},
    "error": {"long_name": "error at the stopping index"},
    "error_ratio": {"long_name": "error over the trajectory's optimal error"},
    "status": {"long_name": "how the rule ended"} | Status.as_cf(),
    "risk": {"long_name": "foretold chance of an error over twice the optimal one"},
    "k_optimal": {"long_name": "index of the smallest error"},
    "optimal_status": {"long_name": "how the search for the optimum ended"} | Status.as_cf(),
    "state": {"long_name": VARIABLES["state"].long_name} | State.as_cf(),
}
_OPTIMAL = RULES["optimal"]
_ENDLESS = 2**62  # as the number of steps of a run that did not diverge


@dataclass(frozen=True)
class Reduction:
    """A function from a chunk of each variable to an array of shape (..., field, rule)."""

    rules: dict[str, Rule]
    sources: dict[str, tuple[str, ...]]  # for each rule, the recorded variables that it rests on
    settings: Settings
    k: np.ndarray
    names: list[str]  # of the arrays in a call
    unchecked: list[str]  # the curves in which a lost chunk would read as NaN
    ledger: list[str]  # the variables of each run that would show one too, and its labels

    def __call__(self, *arrays: Array) -> Array:
        shape = np.broadcast_shapes(*(array.shape[:-1] for array in arrays))
        chunk = {  # a broadcast array is read-only, so each rule would copy it
            name: a if a.shape[:-1] == shape else np.broadcast_to(a, (*shape, a.shape[-1]))
            for name, a in zip(self.names, arrays, strict=True)
        }
        chunk.setdefault("state", np.full((*shape, 1), State.DONE))
        if self.unchecked:
            require_ledger({name: chunk[name][..., 0] for name in self.ledger})
        state = np.nan_to_num(chunk["state"][..., 0], nan=State.NOT_PLANNED)
        unfinished: dict[str, ArrayLike] = {
            "status": Status.MISSING,
            "optimal_status": Status.MISSING,
            "state": state,
        }
        stops = np.empty((*shape, len(FIELDS), len(self.rules)))
        stops[...] = _stacked(dict.fromkeys(FIELDS, np.nan) | unfinished)[..., None]
        if (finished := state >= State.DONE).any():
            curves = self._curves(chunk, finished)
            require_curves(self.unchecked, curves)
            with np.errstate(all="ignore"):
                stops[finished] = self._stops(curves)
        return stops

    def _curves(self, chunk: dict[str, Array], finished: Array) -> Curves:
        """A row for each finished run, up to their largest kmax. The rest would only cost time."""
        kmax = chunk["kmax"][finished].max() if "kmax" in chunk else np.inf
        k, rows, variables = self.k[~(self.k > kmax)], ... if finished.all() else finished, {}
        for name, array in chunk.items():
            part = array[..., 0] if name in (*PER_RUN, *TRAITS) else array[..., : k.size]
            variables[name] = part[rows].reshape(finished.sum(), *part.shape[finished.ndim :])
        return Curves(k, **variables)

    def _stops(self, curves: Curves) -> Array:
        """Apply each rule, and return an array of shape (run, field, rule)."""
        k = np.append(curves.k, np.nan)  # position -1 is no point at all
        steps = _steps_before_divergence(curves)
        ends = np.where(steps < _ENDLESS, steps + 1, np.inf)
        best, optimal_status, *_ = self._choose(_OPTIMAL, curves)
        optimal_status = np.where(
            met_the_end(optimal_status, ends), Status.DIVERGED, optimal_status
        )
        least_error, stops = _error_at(best, curves), []
        for name, rule in self.rules.items():
            chosen = Stops(best, optimal_status)
            if rule is not _OPTIMAL:
                chosen = checked(self._choose(rule, curves), curves, ends)
            error = _error_at(index := chosen.position, curves)
            is_absent = self._lacks_values(name, curves, steps, among=index < 0)
            fields: dict[str, ArrayLike] = {
                "k_stop": k[index],
                "error": error,
                "error_ratio": np.where(error == least_error, 1, error / least_error),
                "status": chosen.status,
                "risk": np.nan if chosen.risk is None else chosen.risk,
                "k_optimal": k[best],
                "optimal_status": optimal_status,
                "state": np.where(is_absent, State.NOT_PLANNED, curves.state),
            }
            stops.append(_stacked(fields))
        return np.stack(stops, axis=-1)

    def _choose(self, rule: Rule, curves: Curves) -> Stops:
        """Apply a rule. Where a curve has holes, the rule sees it without those k."""
        stops = rule.choose(curves, self.settings)
        if not rule.uses_neighbours:
            return stops
        known = ~np.logical_or.reduce([np.isnan(curves[name]) for name in rule.needs])
        with_holes = np.flatnonzero((known[:, 1:] > known[:, :-1]).any(axis=1))
        alike: dict[bytes, list[int]] = {}
        for row in with_holes.tolist():
            alike.setdefault(known[row].tobytes(), []).append(row)
        for rows in map(np.array, alike.values()):
            columns = np.flatnonzero(known[rows[0]])
            closed = rule.choose(curves.part(rows, columns), self.settings)
            stops.fill(rows, closed.among(columns))
        return stops

    def _lacks_values(self, rule: str, curves: Curves, steps: Array, among: Array) -> Array:
        """The runs `among` these in which what the rule needs is masked, or was never recorded."""
        first_k = self.settings.discard if self.rules[rule].functional else 1
        lacks = np.zeros_like(among)
        for name in self.sources[rule]:
            missing = np.isnan(curves[name][among])
            if missing.ndim == 2:
                got_there = last_valid_k(name, steps[among]) >= first_k
                missing = got_there & missing[:, curves.k >= first_k].all(axis=1)
            lacks[among] |= missing
        return lacks


def _stacked(fields: Mapping[str, ArrayLike]) -> Array:
    """The fields along a last axis, in the order of FIELDS."""
    return np.stack(np.broadcast_arrays(*(fields[name] for name in FIELDS)), axis=-1)


def _error_at(index: Array, curves: Curves) -> Array:
    error, has_k = np.full(len(index), np.nan), index >= 0
    error[has_k] = curves.error[has_k, index[has_k]]
    return error


def _steps_before_divergence(curves: Curves) -> Array:
    """The steps of each run, or inf if it did not diverge within the k that are looked at."""
    steps = np.nan_to_num(getattr(curves, "steps", -1), nan=-1)
    last_k = np.fmin(curves.k.max(initial=0), getattr(curves, "kmax", np.inf))
    return np.where((curves.state == State.DIVERGED) & (steps < 2 * last_k), steps, _ENDLESS)
