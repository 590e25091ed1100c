"""The walk of a block of measurements with one step size, looked at after each octave."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from lwx.arrays import Array
from lwx.methods.methods import Method
from lwx.methods.walk import Walker
from lwx.rules.auto import CONVERGED
from lwx.rules.definitions import Rule, Settings
from lwx.rules.picking import Picks
from lwx.rules.selection import select
from lwx.schema import State, Status, attributes
from lwx.solving.measurement import Measurement
from lwx.solving.request import Request
from lwx.tracing.closed_form import ClosedForm
from lwx.tracing.grid import k_grid
from lwx.tracing.record import Recorder
from lwx.tracing.trouble import ends_without_blowing_up, first_rises

EARLY = 32  # a step that is too long mostly shows by this k
_SECONDS_BETWEEN_CHECKPOINTS = 0.25  # so that any iterate is soon had, also after Ctrl-C


class Stop(NamedTuple):
    k: float  # NaN if the rule has none
    status: Status


@dataclass(frozen=True, eq=False)
class Stage:
    """The curves of a block up to one kmax, with a row for each measurement."""

    request: Request
    method: Method
    omega: float
    tau: float  # the problem's own
    ks: np.ndarray
    curves: dict[str, np.ndarray]
    _picks: dict[str, Picks] = field(default_factory=dict)

    @cached_property
    def kmax(self) -> int:
        return int(self.ks[-1])

    @cached_property
    def ends(self) -> list[float]:
        """Each row's first k without a value, or inf."""
        steps = self.curves["steps"]
        return np.where(steps < 2 * self.kmax, steps + 1, np.inf).tolist()

    @cached_property
    def rises(self) -> list[float]:
        """Each row's first k with a larger residual than before, or inf."""
        return first_rises(self.ks, self.curves["residual"], self.method.momentum).tolist()

    def picks(self, name: str) -> Picks:
        """Apply a built-in rule to each row as `select` does, without the cost of a Dataset."""
        if name not in self._picks:
            request, rule = self.request, self.request.rules[name]
            assert isinstance(rule, Rule)
            level = (request.tau or self.tau) * self.curves["noise_norm"]
            settings = Settings(min(request.discard, self.kmax), request.flank)
            with np.errstate(all="ignore"):
                curves = SimpleNamespace(k=self.ks, level=level, **self.curves)
                self._picks[name] = rule.choose(curves, settings)
        return self._picks[name]


@dataclass(frozen=True, eq=False)
class Run:
    """One measurement's row of a stage."""

    stage: Stage
    row: int

    def __getitem__(self, variable: str) -> Any:
        return self.stage.curves[variable][self.row]

    @property
    def end(self) -> float:
        return self.stage.ends[self.row]

    @property
    def first_failure(self) -> float:
        """The first k at which the residual rose or had no value, or inf."""
        return min(self.end, self.stage.rises[self.row])

    @property
    def mild_failure_time(self) -> float:
        """The time omega k at which the run failed without blowing up, or NaN if it did not.

        Such a run leaves the domain of F, or its residual creeps up. If the cause is the path
        and not the step size, this time is the same for every step size.
        """
        if self.has_left_domain:
            return self.stage.omega * self.end
        rises_late = self.end == np.inf and EARLY < self.first_failure < np.inf
        creeps = rises_late and ends_without_blowing_up(self["residual"])
        return self.stage.omega * self.first_failure if creeps else np.nan

    @property
    def has_left_domain(self) -> bool:
        return self.end < np.inf and ends_without_blowing_up(self["residual"])

    @property
    def has_converged(self) -> bool:
        return self["gap"][-1] <= CONVERGED * self["gap"].max()

    def value(self, variable: str, k: float) -> float:
        """The variable's value at k, or at the next recorded point."""
        return self[variable][self.stage.ks.searchsorted(k)]

    def stop(self, name: str) -> Stop:
        stage, rule = self.stage, self.stage.request.rules[name]
        if isinstance(rule, Rule):
            index, status = (picked[self.row] for picked in stage.picks(name))
            return Stop(np.nan if index < 0 else float(stage.ks[index]), Status(status))
        selection = stage.request.selection(stage.kmax)
        selection["rules"] = {name: rule}
        own = select(self.trajectory, **selection)
        return Stop(own.k_stop.item(), Status(own.status.item()))

    @cached_property
    def trajectory(self) -> xr.Dataset:
        stage, state = self.stage, State.DONE if self.end == np.inf else State.DIVERGED
        values = {name: self[name] for name in stage.curves} | {"state": np.int8(state)}
        values |= {"k": stage.ks, "omega": stage.omega, "tau": stage.tau, "kmax": stage.kmax}
        return xr.Dataset(
            {name: (("k",) * np.ndim(v), v, attributes(name)) for name, v in values.items()}
        )


class Recording:
    """The iteration for a block of measurements. It goes as far as any of their searches asks."""

    def __init__(
        self,
        walker: Walker,
        recorder: Recorder | ClosedForm,
        measurements: Sequence[Measurement],
        omega: float,
        request: Request,
    ) -> None:
        self.walker, self._recorder, self.omega, self.request = walker, recorder, omega, request
        self.walk = self._recorder.walk
        self._noise_norms = np.array([self._noise_norm(one) for one in measurements])
        self._stages: dict[int, Stage] = {}
        self._iterates: dict[tuple[int, int], Array] = {}  # by row and k
        self._announced: dict[int, int] = {}  # the k of each row
        self._last_checkpoint = time.monotonic()

    @property
    def kmax(self) -> int:
        """The largest kmax whose curves are complete."""
        ks = self._recorder.ks
        return int(ks[2 * ks <= ks[-1]][-1]) if ks.size else 0

    def stage(self, kmax: int, on_progress: Callable[[int], None] = lambda k: None) -> Stage:
        """Walk on to 2 kmax if need be, and call `on_progress` with each k reached on the way."""

        def after_batch(k: int) -> None:
            if (
                k == 2 * kmax
                or time.monotonic() > self._last_checkpoint + _SECONDS_BETWEEN_CHECKPOINTS
            ):
                self.walk.keep_checkpoint()
                self._last_checkpoint = time.monotonic()
            on_progress(k)

        if kmax not in self._stages:
            self._recorder.advance(kmax, after_batch)
            ks = k_grid(kmax)
            curves = self._recorder.results(ks) | {"noise_norm": self._noise_norms}
            curves["steps"] = np.minimum(curves["steps"], 2 * kmax)
            method, tau = self.walker.method, self.walker.problem.tau
            self._stages[kmax] = Stage(self.request, method, self.omega, tau, ks, curves)
        return self._stages[kmax]

    def announce(self, row: int, k: int) -> None:
        """Say that this iterate will be asked for, so that one walk can serve several rows."""
        self._announced[row] = k

    def iterate(self, row: int, k: int) -> Array:
        """The flat x_k of one row."""
        if (row, k) not in self._iterates:
            wanted = set(self._announced.items())
            if (row, k) not in wanted:  # for a check, which the other rows may meet too
                wanted = {(other, k) for other in range(len(self._noise_norms))}
            ks = np.unique([n for _, n in wanted])
            iterates = self.walk.iterates(ks)
            for other, n in wanted:
                self._iterates[other, n] = iterates[ks.searchsorted(n), :, other].copy()
        return self._iterates[row, k]

    def _noise_norm(self, measurement: Measurement) -> float:
        """The known norm of the noise, or NaN. Under sigma's weights each entry has noise 1."""
        if self.request.delta is not None:
            return self.request.delta * self.walker.problem.y_space.norm(measurement.values)
        return np.nan if measurement.sigma is None else np.sqrt(measurement.used.sum())
