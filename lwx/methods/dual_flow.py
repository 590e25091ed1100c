"""The path of a penalty or of counts: explicit steps move a dual variable, which gives x."""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from lwx.arrays import Array
from lwx.methods import nesterov
from lwx.methods.costs import Costs, Horizon
from lwx.methods.geometries import (
    Entropy,
    Geometry,
    RichardsonLucy,
    Setting,
    Sparse,
    TotalVariation,
)
from lwx.methods.landweber import Landweber
from lwx.methods.method import Method, Walk, Walker
from lwx.methods.stepping import Position, Update, Visits, empty_stacks, unbounded
from lwx.methods.walks import Interpolation
from lwx.problems.derivative import squared_norm, step_size
from lwx.problems.gram import Gram
from lwx.problems.operator import Operator
from lwx.problems.problem import Problem
from lwx.schema import Path

EARLY = 32  # the k of the plain iterate that sets the scale of x
_LAST_IF_LARGE = 2**18  # a kmax, which takes 5,800 of Nesterov's steps
GEOMETRIES: dict[Path, type[Geometry]] = {
    Path.L1: Sparse,
    Path.TV: TotalVariation,
    Path.ENTROPY: Entropy,
    Path.POISSON: RichardsonLucy,
}


def path_of(problem: Problem) -> Path:
    """Counts have the entropy's geometry, unless the problem names another."""
    path = Path[problem.penalty["name"].upper()] if problem.penalty else Path.FLOW
    return (
        Path.POISSON if problem.misfit == "poisson" and path in (Path.FLOW, Path.ENTROPY) else path
    )


class DualFlow(Method):
    """Landweber's or Nesterov's steps in another geometry."""

    may_pause = True
    largest_rise = 1.0  # x overshoots whenever it starts to move in a new direction

    def __init__(self, explicit: Landweber, path: Path) -> None:
        self.explicit, self.path = explicit, path
        self.name, self.meaning_of_k = explicit.name, explicit.meaning_of_k
        self.stable = np.inf if path == Path.POISSON else explicit.stable

    def __eq__(self, other: object) -> bool:
        return isinstance(other, DualFlow) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash((self.explicit, self.path))

    def walk(self, walker: Walker, data: Array, count: int, omega: float) -> Walk:
        has_counts = walker.problem.misfit == "poisson"
        operator, shortening = _with_diagonal_norms(walker.problem.operator, has_counts)
        plain = Walker(walker.problem, nesterov.METHOD, walker.single)

        def early_iterate() -> Array:
            x = plain.walk(list(data.T[: plain.lanes]), omega).visit(np.array([EARLY])).x[0]
            return x[:, : data.shape[1]]

        step = omega if self.path == Path.POISSON else shortening * omega
        setting = Setting(
            walker.problem,
            operator,
            walker.x0,
            data,
            step,
            operator.descent(data, step),
            early_iterate,
        )
        with np.errstate(all="ignore"):
            return Interpolation(
                _DualSteps(GEOMETRIES[self.path](setting), self.explicit.update), self
            )

    def step_size(self, problem: Problem) -> float:
        return (problem.omega or 1.0) if self.path == Path.POISSON else step_size(problem)

    def time(self, steps: np.ndarray) -> np.ndarray:
        return self.explicit.time(steps)

    def steps_to(self, ks: np.ndarray | int) -> np.ndarray:
        return self.explicit.steps_to(ks)

    def horizon(self, costs: Costs) -> Horizon:
        """The residual of such a path may fall for ever, so only a small problem waits long."""
        horizon = self.explicit.horizon(costs)
        last = min(horizon.last, max(_LAST_IF_LARGE, 256 * horizon.cheap))
        return Horizon(last, horizon.cheap, horizon.cheap)

    def lanes(self, walker: Walker) -> int:
        """A kernel holds the plain step, so its problem runs on its NumPy functions."""
        return 1 if walker.single or walker.back_end.fewest_lanes > 1 else walker.back_end.lanes

    def is_thread_safe(self, walker: Walker) -> bool:
        return walker.back_end.thread_safe and walker.problem.operator.is_linear


@lru_cache(maxsize=1)
def _with_diagonal_norms(operator: Operator, has_counts: bool) -> tuple[Operator, float]:
    """Penalties and counts go entry by entry. The factor keeps a step as safe as it was."""
    if operator.x_space.is_diagonal and operator.y_space.is_diagonal:
        return operator, 1.0
    gram_y = _lumped(operator.y_space) if has_counts else operator.gram_y
    lumped = replace(operator, gram_x=_lumped(operator.x_space), gram_y=gram_y)
    return lumped, squared_norm(operator, operator.x0) / squared_norm(lumped, operator.x0)


def _lumped(gram: Gram) -> Array:
    sums = gram.apply(np.ones(gram.size))
    return sums if sums[gram.has_weight].min() > 1e-6 * sums.max() > 0 else gram.diagonal


class _DualSteps:
    """Its positions hold the dual variable in place of x."""

    def __init__(self, geometry: Geometry, update: Update) -> None:
        self._geometry, self._update = geometry, update
        dual, memory = geometry.start()
        self.start = Position(0, dual, dual, memory)

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        geometry, done, dual, z = self._geometry, position.step, position.x, position.z
        memory = position.memory.copy()
        xs, rs = empty_stacks(len(steps), dual, geometry.setting.data)
        for i, wanted in enumerate(steps.tolist()):
            for j in range(done, wanted + 1):
                r, move = geometry.descent(x := geometry.primal(dual, memory))
                dual, z = self._update(dual, z, move, j, unbounded, None)
            xs[i], rs[i], done = x, r, wanted + 1
        return Position(done, dual, z, memory), Visits(xs, rs)
