"""The work of one problem, as a worker does it: noise in, recorded trajectories out."""

import threading
from concurrent.futures import CancelledError
from contextlib import nullcontext
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from lwx.errors import RunError
from lwx.methods.catalogue import method_of
from lwx.methods.method import Walker
from lwx.noise import entry_deviations, noisy_data
from lwx.parallel.tasks import ONE_AT_A_TIME, Values
from lwx.problems import counts
from lwx.problems.problem import Problem
from lwx.schema import State
from lwx.scripts import describe_failure
from lwx.tracing.duration import walk_seconds
from lwx.tracing.grid import k_grid
from lwx.tracing.quantities import STANDARD, Quantity
from lwx.tracing.trace import Trace

_SECONDS_PER_POINT = 4e-5


@dataclass
class Job:
    """A problem whose omega, kmax and exact data are settled, and what to record of it."""

    problem: Problem
    points_per_octave: int
    extras: tuple[Quantity, ...]
    cancelled: threading.Event = field(default_factory=threading.Event)

    @property
    def has_users_code(self) -> bool:
        return callable(self.problem.method) or any(quantity.is_users for quantity in self.extras)

    @cached_property
    def walker(self) -> Walker:
        return Walker(self.problem, method_of(self.problem))

    @cached_property
    def ks(self) -> np.ndarray:
        return k_grid(self.problem.kmax, self.points_per_octave)

    @cached_property
    def _shared_deviations(self) -> np.ndarray:
        return entry_deviations(self.problem)

    def _deviations(self, drawn: list[Problem]) -> np.ndarray | None:
        """They may depend on the exact data, and so differ between random truths."""
        if "twin" not in self._second_walks:
            return None
        return np.array(list(map(entry_deviations, drawn))) if drawn else self._shared_deviations

    @property
    def _second_walks(self) -> set[str]:
        return {quantity.second_walk for quantity in self.extras} - {""}

    def compute(self, deltas: np.ndarray, seeds: np.ndarray) -> Values:
        """Each variable of the store, with a row for each pair of a delta and a seed."""
        try:
            with ONE_AT_A_TIME:
                lanes = self.walker.lanes
                for_seed = cache(self.problem.for_seed)  # as a seed comes again at each delta
                problems = [for_seed(seed) for seed in seeds.tolist()]
            parts = (slice(start, start + lanes) for start in range(0, len(seeds), lanes))
            blocks = [self._block(problems[part], deltas[part], seeds[part]) for part in parts]
        except (Exception, SystemExit) as error:
            raise RunError(describe_failure(error)) from error
        return {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}

    def block_seconds(self) -> float:
        """Estimate the time of one block."""
        problem = self.problem
        walks = 1 + len(self._second_walks)
        assert problem.omega is not None
        walking = walk_seconds(self.walker, problem.y, problem.omega, problem.kmax)
        return walks * (walking + self.ks.size * _SECONDS_PER_POINT)

    def _block(self, of_lanes: list[Problem], deltas: np.ndarray, seeds: np.ndarray) -> Values:
        problem = self.problem
        assert problem.omega is not None
        with ONE_AT_A_TIME:
            data = list(map(noisy_data, of_lanes, deltas.tolist(), seeds.tolist()))
            noises = (
                counts.residual(problem, noisy.ravel(), fixed.y.ravel())
                for noisy, fixed in zip(data, of_lanes, strict=True)
            )
            norms = np.array([problem.y_space.norm(noise) for noise in noises])
            drawn = of_lanes if problem.random_truth else []
            deviations = self._deviations(drawn)
        quantities = (*STANDARD, *self.extras)
        is_safe = self.walker.method.is_thread_safe(self.walker) and not self.has_users_code
        with nullcontext() if is_safe else ONE_AT_A_TIME:
            trace = Trace(
                self.walker,
                data,
                problem.omega,
                quantities,
                self.points_per_octave,
                deviations,
                drawn=drawn,
            )
            curves = trace.extend(problem.kmax, self._raise_if_cancelled)
        state = np.where(curves.steps < 2 * problem.kmax, State.DIVERGED, State.DONE)
        return curves.variables | {"noise_norm": norms, "state": state.astype(np.int8)}

    def _raise_if_cancelled(self, k: int) -> None:
        if self.cancelled.is_set():
            raise CancelledError
