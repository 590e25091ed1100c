"""What a method is: a path x_k from x0 towards the data, which a walk visits at increasing k."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property, lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from lwx.arrays import Array
from lwx.methods.backends import BackEnd, back_end
from lwx.methods.blas import one_blas_thread
from lwx.methods.costs import Costs, Horizon
from lwx.methods.least_squares import Linearisations, Svd
from lwx.methods.stepping import Visits
from lwx.problems.derivative import step_size
from lwx.problems.operator import Operator
from lwx.problems.problem import Problem
from lwx.schema import Path


class Walk(Protocol):
    """One method on one block of data. A lane that cannot go on turns to NaN, alone."""

    def visit(self, ks: np.ndarray) -> Visits:
        """x_k and r_k = data - F(x_k), for increasing `ks` beyond all those of earlier calls."""

    def fork(self) -> "Walk | None":
        """A second walk that goes on from here, or None if a walk can only begin at x0."""


class Filters(NamedTuple):
    """What a method does to each singular component of a linear problem, in arrays (k, component).

    Each holds the factor by which a component of the first residual appears in one vector.
    """

    residual: Array  # in r_k
    distance: Array  # in x_k - x0
    partner_residual: Array
    gap: Array  # in the partner minus x_k


class Method(ABC):
    """A path. Only `name` and `walk` must be given; the rest suits one plain step for each k.

    Each x_k has a partner, with which rules compare it. That is x_2k, unless the walk's visits
    bring another.
    """

    name: str
    path = Path.FLOW  # the kind of its curves, for a rule that must know
    meaning_of_k = ""  # for a report, if k does not count the steps
    stable = np.inf  # omega |F'|^2 must stay below this
    stable_from = np.inf  # beyond this k any step size is stable
    forgives = False  # whether a rough estimate of |F'| serves as well
    uses_differences = False  # of F, even if there is a vjp
    largest_rise = 1e-6  # of the residual, as a share of the first, unless the step is too long
    may_pause = False  # whether x can stand still for long, and then move on
    opening_steps = 0  # after which the steps cost about the same

    @abstractmethod
    def walk(self, walker: "Walker", data: Array, count: int, omega: float) -> Walk:
        """Set out from x0. The first `count` lanes of the block `data` are wanted."""

    def step_size(self, problem: Problem) -> float:
        """The omega to begin with."""
        return step_size(problem)

    def time(self, steps: np.ndarray) -> np.ndarray:
        """The k that each step reaches."""
        return steps

    def steps_to(self, ks: np.ndarray | int) -> np.ndarray:
        """The first step at or after each k."""
        return np.asarray(ks)

    def horizon(self, costs: Costs) -> Horizon:
        """How far a search may go. At one step for each k, waiting would get it nowhere."""
        return costs.horizon(self.steps_to)._replace(patience=0)

    def up_to(self, k: int) -> "Method":
        """The built-in or user's method that arrives at k. That is this one, unless it switches."""
        return self

    def obstacle(self, operator: Operator) -> str:
        """Why the method cannot run this problem, with the remedy. Empty if it can."""
        return ""

    def lanes(self, walker: "Walker") -> int:
        """How many measurements it takes side by side."""
        return 1

    def is_thread_safe(self, walker: "Walker") -> bool:
        """Whether it calls none of the user's Python code, which may keep state."""
        return False

    def remaining(self, s: Array, t: Array, omega: float) -> Array:
        """The unfitted share at k = 1 / (omega t), for squared singular values s: Landweber's."""
        return abs(1 - omega * s) ** (1 / (omega * t))

    def has_filters(self, problem: Problem) -> bool:
        """Whether `filters` may replace the walk, if the problem is a small matrix."""
        return False

    def filters(self, singular: Array, omega: float, ks: np.ndarray) -> Filters:
        """The path of a linear problem without bounds, from its singular values."""
        raise NotImplementedError


class Walker:
    """A method on one problem, with what all its walks share. Blocks have the shape (size, lanes).

    A block is always full, so a seed's rounding does not depend on the other seeds in it. With
    `single` it has as few lanes as the back end allows.
    """

    def __init__(self, problem: Problem, method: Method, single: bool = False) -> None:
        self.problem, self.method, self.single = problem, method, single

    def __reduce__(self) -> tuple[type, tuple[Problem, Method, bool]]:
        return Walker, (self.problem, self.method, self.single)

    @cached_property
    def back_end(self) -> BackEnd:
        """The fastest way to the gradient."""
        return back_end(self.problem.operator)

    @cached_property
    def lanes(self) -> int:
        return self.method.lanes(self)

    @cached_property
    def x0(self) -> Array:
        return self.block([self.problem.x0])

    @cached_property
    def linearisations(self) -> Linearisations:
        return Linearisations(self.problem.operator)

    @cached_property
    def svd(self) -> Svd:
        """Of a linear problem."""
        with one_blas_thread():
            linearisation = self.linearisations.at(self.x0[:, 0])
            assert linearisation
            return linearisation.svd

    def filters(self, omega: float, ks: np.ndarray) -> Filters:
        """The method's filters, of which the last few are kept for the next block."""
        return self._filters(omega, ks.tobytes())

    @cached_property
    def _filters(self) -> Callable[[float, bytes], Filters]:
        method, singular = self.method, self.svd.singular
        return lru_cache(maxsize=8)(
            lambda omega, ks: method.filters(singular, omega, np.frombuffer(ks, np.int64))
        )

    def block(self, samples: Sequence[Array]) -> Array:
        """Up to `lanes` arrays as one block; the last fills the spare lanes."""
        flat = [sample.ravel() for sample in samples]
        return np.stack(flat + flat[-1:] * (self.lanes - len(flat)), axis=1)

    def walk(self, data: Sequence[Array], omega: float) -> Walk:
        """A walk from x0, for up to `lanes` measurements."""
        return self.method.walk(self, self.block(data), len(data), omega)
