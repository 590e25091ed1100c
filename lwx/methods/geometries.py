"""How a dual variable becomes x: the minimiser of Theta(x) - <xi, x> within the bounds.

Each geometry serves one walk, on blocks of shape (size, lanes).
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lwx.arrays import Array, first_entry
from lwx.methods import total_variation
from lwx.problems import counts
from lwx.problems.bounds import Box
from lwx.problems.mesh import Mesh
from lwx.problems.operator import Descent, Operator
from lwx.problems.problem import Problem

_NO_MEMORY = np.empty(0)
_LARGEST_EXPONENT = 200  # beyond it come overflow, and numbers so small that they are slow


class Setting(NamedTuple):
    """What a geometry is made from."""

    problem: Problem
    operator: Operator  # the problem's, with diagonal Gram matrices
    x0: Array
    data: Array
    omega: float
    squares: Descent  # of the plain misfit
    early_iterate: Callable[[], Array]  # of the plain flow


class Geometry(ABC):
    def __init__(self, setting: Setting) -> None:
        self.setting, self.box = setting, setting.operator.box
        if setting.problem.misfit == "poisson":
            self.box = Box(np.maximum(self.box.lower, 0), self.box.upper)

    @staticmethod
    def obstacle(problem: Problem) -> str:
        """Why the problem cannot have this geometry, with the remedy. Empty if it can."""
        return ""

    @abstractmethod
    def start(self) -> tuple[Array, Array]:
        """The dual variable that gives x0, and what `primal` remembers between its calls."""

    @abstractmethod
    def primal(self, dual: Array, memory: Array) -> Array:
        """x. It may change `memory`."""

    def descent(self, x: Array) -> tuple[Array, Array]:
        """The residual of x, and the move of the dual variable."""
        problem, operator, _, data, omega, squares, _ = self.setting
        if problem.misfit == "squares":
            return squares(x)
        # The gradient of the deviance, with no weight 1 / fit so large that the step is too long.
        fit, floor = operator.evaluate(x), 0.1 * data.mean(axis=0)
        pull = operator.y_space.apply((data - fit) * floor / np.maximum(fit, floor))
        move = omega * operator.x_space.solve(operator.transpose(x, pull))
        return counts.residual(problem, data, fit), move

    @property
    def weight(self) -> float:
        assert self.setting.problem.penalty
        return self.setting.problem.penalty["weight"]


class Sparse(Geometry):
    """Theta = |x - x0|^2 / 2 + w |x|_1, where |x|_1 adds up the moduli of complex entries."""

    @cached_property
    def _threshold(self) -> Array:
        return self.weight * self._moduli(self.setting.early_iterate() - self.setting.x0).max(
            axis=0
        )

    def start(self) -> tuple[Array, Array]:
        x0, moduli = self.setting.x0, self._moduli(self.setting.x0)
        return x0 + self._threshold * x0 / np.where(moduli > 0, moduli, 1), _NO_MEMORY

    def primal(self, dual: Array, memory: Array) -> Array:
        moduli = self._moduli(dual)
        x = dual * (np.maximum(moduli - self._threshold, 0) / np.maximum(moduli, 1e-300))
        return self.box.clip(x)

    def _moduli(self, block: Array) -> Array:
        x_is_complex, _ = self.setting.problem.stacked
        return np.tile(np.hypot(*np.split(block, 2)), (2, 1)) if x_is_complex else abs(block)


class TotalVariation(Geometry):
    """Theta = |x - x0|^2 / 2 + w TV(x). First axes with text labels hold separate pictures."""

    def __init__(self, setting: Setting) -> None:
        super().__init__(setting)
        axes = _picture_shape(setting.problem)
        self._shape = (-1, *(1,) * (3 - len(axes)), *axes)
        moved = self._pictures(setting.early_iterate() - setting.x0)
        # Along one axis a flat part is held at its two ends alone, and inner steps are cheap.
        factor, self._inner_steps = (3, 100) if len(axes) == 1 else (1, 10)
        self._weights = factor * self.weight * np.ptp(moved, axis=(1, 2, 3))
        masses = setting.operator.x_space.diagonal
        self._fixed = [self._pictures(v) for v in (np.median(masses) / masses, *self.box)]

    @staticmethod
    def obstacle(problem: Problem) -> str:
        if any(isinstance(axis, Mesh) for axis in (problem.grid or {}).values()):
            return (
                "is on a mesh, and 'tv' needs the axes of an array; use 'l1' or a smoothing gram_x"
            )
        if len(_picture_shape(problem)) > 3:
            return f"has an x of shape {problem.x0.shape}, and 'tv' takes up to three axes"
        return ""

    def start(self) -> tuple[Array, Array]:
        x0, scales = self.setting.x0, np.tile(self._fixed[0], (self.setting.x0.shape[1], 1, 1, 1))
        field, divergence = total_variation.subgradient(self._pictures(x0), self._weights)
        return x0 - (scales * divergence).reshape(x0.T.shape).T, field

    def primal(self, dual: Array, memory: Array) -> Array:
        scales, lower, upper = self._fixed
        v = self._pictures(dual)
        x = total_variation.relax(v, memory, self._weights, scales, lower, upper, self._inner_steps)
        return x.reshape(dual.T.shape).T

    def _pictures(self, block: Array) -> Array:
        return np.require(block.T, requirements=["C", "W"]).reshape(self._shape)


def _picture_shape(problem: Problem) -> list[int]:
    is_text = [np.asarray(axis).dtype.kind in "US" for axis in (problem.grid or {}).values()]
    labelled = [*is_text, False].index(False)
    return [size for size in problem.x0.shape[labelled:] if size > 1]


class Entropy(Geometry):
    """Theta is the entropy relative to x0, so x = x0 exp(xi) stays positive.

    A start of 0 could never move, so the constant that fits best takes its place.
    """

    @staticmethod
    def obstacle(problem: Problem) -> str:
        x0 = problem.x0
        if any(problem.stacked[: 1 + (problem.misfit == "poisson")]):
            return "is complex, and this path keeps real values positive; use 'l1' or 'tv'"
        if x0.any() and (x0 <= 0).any():
            return (
                f"has an x0 that is {first_entry(x0, x0 <= 0)}, and this path multiplies x0 by "
                "positive factors; start above 0, or at 0 everywhere for a flat start"
            )
        return ""

    def start(self) -> tuple[Array, Array]:
        return np.zeros_like(self.setting.x0), _NO_MEMORY

    def primal(self, dual: Array, memory: Array) -> Array:
        return self.box.clip(self._first * np.exp(dual.clip(-_LARGEST_EXPONENT, _LARGEST_EXPONENT)))

    def descent(self, x: Array) -> tuple[Array, Array]:
        """F' x has at most the norm of F' times the largest x, so this step is stable."""
        r, move = self.setting.squares(x)
        return r, (move / np.maximum(x.max(axis=0), self._early_size)).clip(-1, 1)

    @cached_property
    def _early_size(self) -> Array:
        return abs(self.setting.early_iterate()).max(axis=0)

    @cached_property
    def _first(self) -> Array:
        x0 = self.setting.x0
        return x0 if x0.any() else np.ones_like(x0) * np.maximum(self._flat_level(), 1e-100)

    def _flat_level(self) -> Array:
        return abs(self.setting.early_iterate()).mean(axis=0)


class RichardsonLucy(Entropy):
    """The entropy's geometry for counts. With omega = 1, a plain step is Richardson and Lucy's."""

    @staticmethod
    def obstacle(problem: Problem) -> str:
        if obstacle := Entropy.obstacle(problem):
            return obstacle
        x0, ones = problem.x0.ravel(), np.ones(problem.y_space.size)
        with np.errstate(all="ignore"):
            seen = problem.operator.transpose(x0, problem.y_space.apply(ones))
        is_falling = seen.min() < -1e-6 * abs(seen).max()
        return "has data that fall when x grows; also give penalty='l1' or 'tv'" * bool(is_falling)

    def descent(self, x: Array) -> tuple[Array, Array]:
        problem, operator, _, data, omega, *_ = self.setting
        fit, weigh = operator.evaluate(x), operator.y_space.apply
        rate = counts.as_rate(data, fit)
        seen = self._seen if operator.is_linear else self._sensitivity(x)
        back = operator.transpose(x, weigh(np.maximum(data, 0) / rate))
        factor = np.where(seen > 1e-9 * seen.max(axis=0), back / seen, 1)
        # If F grows like a power of x, so does the effect of a factor.
        power = np.maximum((x * seen).sum(axis=0) / weigh(rate).sum(axis=0), 1)
        return counts.residual(problem, data, fit), omega / power * np.log(factor.clip(1e-3))

    @cached_property
    def _seen(self) -> Array:
        return self._sensitivity(self.setting.x0)

    def _sensitivity(self, x: Array) -> Array:
        operator = self.setting.operator
        return operator.transpose(x, operator.y_space.apply(np.ones_like(self.setting.data)))

    def _flat_level(self) -> Array:
        operator, x0, data = self.setting.operator, self.setting.x0, self.setting.data
        above_background = operator.y_space.apply(data - operator.evaluate(x0)).sum(axis=0)
        return abs(above_background / self._seen.sum(axis=0))
