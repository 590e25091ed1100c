"""Compare `vjp` with differences of `forward`, at points inside the domain of F.

A vjp is called wrong only on firm evidence: at two points, no step agrees with it while two steps
agree with each other. Rounding, inner solvers, kinks and unknown scales make the test cautious.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.linalg import norm

from lwx.arrays import Array, as_floats, real_array
from lwx.errors import InputError
from lwx.problems.problem import Problem

TOLERANCE = 1e-3
STEPS = (3e-2, 7e-3, 11e-4, 37e-6, 1e-6, 1e-7)  # long for float32 and solvers, short for kinks
BUDGET = 44  # no further point is tried after this many evaluations, unless one looked wrong


class Point(NamedTuple):
    x: Array
    y: Array  # F(x)


@dataclass(frozen=True)
class Trial:
    """The two sides of <vjp(x, w), v> = <w, F'(x) v>, on flat vectors."""

    x: Array
    v: Array
    w: Array
    g: Array  # vjp(x, w)
    slope: Array  # F'(x) v, from differences
    step: float  # of those differences

    @property
    def moves_only_ends(self) -> bool:
        return np.count_nonzero(self.v) == 2 < self.v.size

    @property
    def mismatch(self) -> float:
        return mismatch(self.g @ self.v, self.w @ self.slope)


def mismatch(a: Array | float, b: Array | float) -> float:
    """The relative difference; NaN if both are zero."""
    return float(norm(a - b) / np.maximum(norm(a), norm(b)))


class Probe:
    """Evaluates a problem at points that the user did not choose, and that F may not allow."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.rng = problem, np.random.default_rng(0)
        self.derivative_name = problem.operator.derivative_name
        self.evaluations = 0
        self.last_error: Exception | None = None  # that `forward` raised
        self.x0 = problem.x0.ravel()
        self.box = problem.operator.box
        truth = problem.bounded_truth
        self.truth = self.x0 if truth is None else truth
        size = np.maximum(np.abs(self.x0), np.abs(self.truth))
        self.scale = np.where(size > 0, size, size.max() or 1.0)
        self.scale = np.minimum(self.scale, self.box.upper - self.box.lower)

    def forward(self, x: Array) -> Array:
        """F(x), or NaN however `forward` says that x is outside its domain or the bounds."""
        self.evaluations += 1
        if self.box.excludes(x):
            return np.full(self.problem.y_space.size, np.nan)
        try:
            y = as_floats(self.problem.operator.unchecked_forward(x))
        except Exception as error:
            self.last_error, y = error, np.array(np.nan)
        if not np.isfinite(y).all():
            return np.full(self.problem.y_space.size, np.nan)
        if y.shape != self.problem.y_shape:
            raise InputError(
                f"forward of {self.problem.name!r} returns shape {self.problem.y_shape} at x0 and "
                f"{y.shape} beside it; return one shape for every x"
            )
        return y.flatten()

    def vjp(self, x: Array, w: Array, where: str = "beside x0") -> Array:
        """vjp(x, w) right after forward(x), as in the iteration; refuse a malformed result."""
        problem, shape = self.problem, self.problem.x0.shape
        self.evaluations += 1
        what = f"{self.derivative_name} of {problem.name!r} {where}"
        g = problem.operator.unchecked_vjp(x, w)
        g = np.atleast_1d(real_array(what, g))
        if g.shape != shape:
            raise InputError(f"{what} has shape {g.shape}; return the shape of x, {shape}")
        return g.ravel()

    def search(self) -> Trial | None:
        """Run trials until two pass or two fail. Return one, or None if differences settle nothing.

        The points are random, since many a wrong vjp is right at 0, at 1 or at constants.
        """
        centre = (self.x0 + self.truth) / 2
        y = self.forward(centre)
        if np.isnan(y).any():
            centre, y = self.x0, self.forward(self.x0)
        right: list[Trial] = []
        wrong: list[Trial] = []
        reach, inside = 1.0, False
        while self.evaluations < BUDGET * (1 + len(wrong)) and max(len(right), len(wrong)) < 2:
            if (neighbour := self.beside(centre, reach * self.scale)) is None:
                reach /= 30
                continue
            inside = True
            if trial := self.compare(neighbour.x, reach * self.scale):
                (wrong if trial.mismatch > TOLERANCE else right).append(trial)
            elif not right and not wrong:  # x varies on another scale than x0 suggests
                reach *= 1e4 if norm(neighbour.y - y) <= 1e-3 * norm(y) else 1e-4
        if self.last_error and not inside:
            raise self.last_error
        if len(right) == 2 and self.evaluations < BUDGET:
            return self._wrong_at_an_end(right) or right[0]
        if len(wrong) == 2:
            return wrong[0]
        return right[0] if right else None

    def compare(self, x: Array, scale: Array) -> Trial | None:
        """One trial at x in a random direction of size `scale`, or None if it is not firm."""
        w = self.rng.standard_normal(self.problem.y_space.size)
        g = self.vjp(x, w)
        v = self.rng.uniform(-1, 1, x.size)
        if (g * scale).any():  # lean towards g, so that the two sides are not small by chance
            lean = g * scale / np.abs(g * scale).max()
            v += np.copysign(2, lean @ v) * lean / norm(lean)
        v *= scale
        failed: list[Trial] = []
        rounding = 0.0
        for h in STEPS:
            ahead, behind = self.forward(x + h * v), self.forward(x - h * v)
            trial = Trial(x, v, w, g, (ahead - behind) / (2 * h), h)
            if trial.mismatch <= TOLERANCE:
                return trial
            if np.isfinite(trial.slope).all():
                failed.append(trial)
                is_float32 = (ahead == ahead.astype(np.float32)).all()
                rounding = (1e-7 if is_float32 else 2e-16) * float(norm(w * ahead))
            if not trial.slope.any():  # the step is too short to change F
                break
        return _refutation(failed, rounding)

    def _wrong_at_an_end(self, right: list[Trial]) -> Trial | None:
        """Move only the ends of x, where a mistake is common, and many entries would hide it."""
        for passed in right:
            scale = np.abs(passed.v).max() * self.scale / self.scale.max()
            ends = np.zeros_like(scale)
            ends[[0, -1]] = scale[[0, -1]]
            trial = self.compare(passed.x, ends)
            if trial is None or trial.mismatch <= TOLERANCE:
                return None
            # An entry far below the others may be all rounding or solver error.
            typical = norm(trial.g * scale) / np.sqrt(scale.size)
            if abs(trial.g @ trial.v - trial.w @ trial.slope) <= TOLERANCE * typical:
                return None
        return trial

    def beside(self, centre: Array, scale: Array) -> Point | None:
        """A random point near `centre` and F there, inside the domain even from its edge."""
        move = scale * self.rng.uniform(0.1, 0.3, centre.size)
        inward = np.where(centre < centre.mean(), 1, -1)
        is_tight = (centre - 2 * move < self.box.lower) | (centre + 2 * move > self.box.upper)
        for signs in (self.rng.choice([-1, 1], centre.size), 1, -1, inward):
            x = centre + np.where(is_tight, np.sign(self.box.room(centre)), signs) * move
            y = self.forward(x)
            if np.isfinite(y).all():
                return Point(x, y)
        return None


def _refutation(trials: list[Trial], rounding: float) -> Trial | None:
    """The most precise of trials at falling steps, if it is precise enough to refute the vjp."""
    if len(trials) < 3:
        return None
    w = trials[0].w

    def size(slope: Array) -> float:
        return max(float(norm(w * slope)), abs(float(w @ slope)))  # the sum alone can cancel

    errors = []
    for i, (trial, next_shorter) in enumerate(pairwise(trials)):
        # The scatter of the shorter steps is noise in F, which affects this step as well.
        noise = max(other.step * size(other.slope - trial.slope) for other in trials[i + 1 :])
        error = size(trial.slope - next_shorter.slope) + (noise + rounding) / trial.step
        errors.append(error if error < 0.02 * size(trial.slope) else np.inf)
    best = int(np.argmin(errors))
    gaps = [abs(trial.g @ trial.v - w @ trial.slope) for trial in trials[: best + 2]]
    return trials[best] if min(gaps) > max(5 * errors[best], gaps[best] / 2) else None
