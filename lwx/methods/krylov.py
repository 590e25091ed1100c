"""Landweber's path in few calls of F, by applying whole octaves of steps within a Krylov basis."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from lwx.arrays import Array
from lwx.inputs import MAX_KMAX
from lwx.methods import levenberg_marquardt
from lwx.methods.blas import one_blas_thread
from lwx.methods.costs import Costs, Horizon
from lwx.methods.golub_kahan import room_for
from lwx.methods.krylov_legs import Asking, Lane, Point, T
from lwx.methods.krylov_linear import MAX_DIMENSION, OneBasis
from lwx.methods.lane_steps import kernel_descent
from lwx.methods.levenberg_marquardt import STEPS_PER_OCTAVE
from lwx.methods.method import Method, Walk, Walker
from lwx.methods.nesterov import Nesterov
from lwx.methods.stepping import Position, Visits
from lwx.methods.walks import Interpolation
from lwx.problems.model import Compiled, Linear
from lwx.problems.operator import Operator
from lwx.problems.roughness import nudge_length

NUDGE = 3e-5  # the most that a difference changes a smooth F, as a share of the first residual
CHEAP, PATIENCE = 2**15, 2**22  # as in `Horizon`, where each octave takes a new basis
LEAST_ROOM, MOST_ROOM = 8, 512  # pairs of vectors in the basis of a leg


def needs_one_basis(operator: Operator) -> bool:
    return isinstance(operator.model, Linear) and operator.bounds is None


@dataclass(frozen=True)
class Krylov(Method):
    """Its steps are the points between which x_k is interpolated, at the times of those of `lm`."""

    name = "krylov"
    meaning_of_k = Nesterov.meaning_of_k
    stable = 24.0  # a longer step does no harm, but passes too much of the path before k = 1
    stable_from = 0.0
    forgives = uses_differences = True
    largest_rise = 1.0  # which cannot be reached, as there is no step that could be too long

    def walk(self, walker: Walker, data: Array, count: int, omega: float) -> Walk:
        operator = walker.problem.operator
        if not needs_one_basis(operator):
            return Interpolation(_Octaves(walker, data, count, omega), self)
        return OneBasis(operator, data[:, 0] - operator.value_at_start.ravel(), omega)

    def time(self, steps: np.ndarray) -> np.ndarray:
        return levenberg_marquardt.METHOD.time(steps)

    def steps_to(self, ks: np.ndarray | int) -> np.ndarray:
        return levenberg_marquardt.METHOD.steps_to(ks)

    def horizon(self, costs: Costs) -> Horizon:
        """A basis needs about 2 sqrt(k) vectors at worst, and never more than F' has rank."""
        operator = costs.operator
        rank = min(operator.x_space.size, operator.y_space.size)
        room = room_for(operator.x_space, operator.y_space)
        horizon = costs.horizon(Nesterov().steps_to)
        if needs_one_basis(operator) and rank < min(room, MAX_DIMENSION):
            return horizon._replace(last=MAX_KMAX, patience=MAX_KMAX)
        if not needs_one_basis(operator):
            is_small = rank <= min(room, MOST_ROOM)
            last, patience = (MAX_KMAX, PATIENCE) if is_small else horizon[:2]
            return Horizon(last, patience, min(horizon.cheap, CHEAP))
        return Horizon(*(min(kmax, MAX_DIMENSION**2 // 16) for kmax in horizon))

    def lanes(self, walker: Walker) -> int:
        return walker.back_end.lanes if _kernel_of(walker.problem.operator) else 1


def _kernel_of(operator: Operator) -> Compiled | None:
    model = operator.model
    if isinstance(model, Compiled) and model.has_norms(operator.x_space, operator.y_space):
        return model
    return None


class _Octaves:
    """A stepper that computes an octave at a time. A position holds x at the start of one."""

    def __init__(self, walker: Walker, data: Array, count: int, omega: float) -> None:
        operator = self._operator = walker.problem.operator
        self._x0, self._data, self._omega = walker.x0, data, omega
        self._columns = [np.ascontiguousarray(column) for column in data.T[:count]]
        model = _kernel_of(operator)
        self._kernel = partial(kernel_descent, model.kernel()) if model else None
        room = room_for(operator.x_space, operator.y_space, walker.lanes)
        room = int(np.clip(room, LEAST_ROOM, MOST_ROOM))
        self._lanes = [Lane(operator, y, omega, self._nudge(y), room) for y in self._columns]
        self._last: tuple[int, list[Point], Visits] | None = None  # octave, its end, its steps

    @property
    def start(self) -> Position:
        return Position(0, self._x0, self._x0)

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        """The position stays at the start of an octave until its last step is visited."""
        parts = []
        if steps[0] == 0:
            r = self._data - self._operator.value_at_start.reshape(-1, 1)
            parts.append(Visits(self._x0[None], r[None]))
        first, x = position.step, position.x
        while (steps > first).any():
            visits = self._octave(first, x)
            wanted = steps[(first < steps) & (steps <= first + STEPS_PER_OCTAVE)]
            parts.append(visits.rows(wanted - first - 1))
            if steps[-1] < first + STEPS_PER_OCTAVE:
                break
            first, x = first + STEPS_PER_OCTAVE, visits.x[-1].copy()
        return Position(first, x, x), Visits.joined(parts)

    def _octave(self, first: int, x: Array) -> Visits:
        """The steps after the step `first`, at which the lanes are at x."""
        if self._last and self._last[0] == first:
            return self._last[2]
        if self._last and self._last[0] == first - STEPS_PER_OCTAVE:
            points = self._last[1]
        else:
            points = self._together([lane.at(x[:, i].copy()) for i, lane in enumerate(self._lanes)])
        self._last = None
        times = METHOD.time(first + np.arange(STEPS_PER_OCTAVE + 1))
        pairs = zip(self._lanes, points, strict=True)
        ends = self._together([lane.octave(point, times[1:] - times[0]) for lane, point in pairs])
        points, xs, rs = map(list, zip(*ends, strict=True))
        self._last = first, points, Visits(self._block(xs), self._block(rs))
        return self._last[2]

    def _together(self, lanes: Sequence[Asking[T]]) -> list[T]:
        """Run the lanes to their ends, with one gradient of the block for a question of each."""
        results: dict[int, T] = {}
        questions: dict[int, tuple[Array, Array]] = {}
        answers: list = [None] * len(lanes)
        while True:
            for i, lane in enumerate(lanes):
                try:
                    if i not in results:
                        with one_blas_thread():
                            questions[i] = lane.send(answers[i])
                except StopIteration as end:
                    results[i] = end.value
                    questions.setdefault(i, (self._x0[:, 0], self._columns[i]))
            if len(results) == len(lanes):
                return [results[i] for i in range(len(lanes))]
            answers = self._gradients([questions[i] for i in range(len(lanes))])

    def _gradients(self, questions: list[tuple[Array, Array]]) -> list[tuple[Array, Array]]:
        if not self._kernel:
            return [self._operator.descent(data, 1.0)(x) for x, data in questions]
        xs, data = (self._block(vectors) for vectors in zip(*questions, strict=True))
        rs, gradients = self._kernel(data, 1.0)(xs)
        return [(rs[:, i].copy(), gradients[:, i].copy()) for i in range(len(questions))]

    def _block(self, arrays: Sequence[Array]) -> Array:
        spare = self._data.shape[1] - len(arrays)
        return np.stack([*arrays, *arrays[-1:] * spare], axis=-1)

    def _nudge(self, data: Array) -> float:
        """A power of 4, so that a twin run takes the same."""
        operator = self._operator
        length = NUDGE * operator.y_space.norm(data - operator.value_at_start.ravel())
        if operator.vjp and not isinstance(operator.model, Compiled | Linear):
            length = nudge_length(operator, data, self._omega, length)
        return 4 ** np.round(np.log2(length * np.sqrt(self._omega) or 1) / 2)


METHOD = Krylov()
