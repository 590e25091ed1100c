"""Tikhonov: x_k minimises |F(x) - y|^2 + |x - x0|^2 / (omega k) within the bounds.

Its partner is the second Tikhonov iterate, which has x_k in place of x0.
"""

from dataclasses import dataclass

import numpy as np

from lwx import schema
from lwx.arrays import Array
from lwx.inputs import MAX_KMAX
from lwx.methods.blas import one_blas_thread
from lwx.methods.costs import Costs, Horizon
from lwx.methods.curvature import can_be_complete
from lwx.methods.least_squares import is_small_matrix
from lwx.methods.method import Filters, Method, Walk, Walker
from lwx.methods.stepping import Visits
from lwx.methods.tikhonov_path import NODES_PER_OCTAVE, Path
from lwx.problems.problem import Problem

_GRADIENTS = 250  # times the root of k, where the model of F' stays incomplete


@dataclass(frozen=True)
class Tikhonov(Method):
    """A step is one node of the path, and the first lies at k = 1."""

    name = "tikhonov"
    path = schema.Path.TIKHONOV
    meaning_of_k = "k stands for Tikhonov's weight alpha = 1 / (omega k)."
    largest_rise = 1.0  # which cannot be reached, as there is no step that could be too long

    def walk(self, walker: Walker, data: Array, count: int, omega: float) -> Walk:
        if is_small_matrix(walker.problem.operator):
            return _Filtered(walker, data, omega)
        return _Minimised(Path(walker.problem.operator, data[:, 0], omega))

    def time(self, steps: np.ndarray) -> np.ndarray:
        return np.where(steps > 0, 2 ** ((steps - 1) / NODES_PER_OCTAVE), 0)

    def steps_to(self, ks: np.ndarray | int) -> np.ndarray:
        later = np.ceil(NODES_PER_OCTAVE * np.log2(np.maximum(ks, 1)))
        return later.astype(np.int64) + np.greater(ks, 0)

    def horizon(self, costs: Costs) -> Horizon:
        if is_small_matrix(costs.operator):
            return Horizon(MAX_KMAX, MAX_KMAX, MAX_KMAX)
        horizon = costs.horizon(lambda ks: _GRADIENTS * np.sqrt(ks))
        if can_be_complete(costs.operator):
            return horizon._replace(last=MAX_KMAX, patience=MAX_KMAX)
        return horizon

    def lanes(self, walker: Walker) -> int:
        is_block = is_small_matrix(walker.problem.operator) and not walker.single
        return walker.back_end.lanes if is_block else 1

    def is_thread_safe(self, walker: Walker) -> bool:
        return walker.back_end.thread_safe and is_small_matrix(walker.problem.operator)

    def remaining(self, s: Array, t: Array, omega: float) -> Array:
        return t / (s + t)

    def has_filters(self, problem: Problem) -> bool:
        return True

    def filters(self, singular: Array, omega: float, ks: np.ndarray) -> Filters:
        gains = omega * ks[:, None] * singular
        residual = 1 / (1 + gains * singular)
        return Filters(residual, gains * residual, residual**2, gains * residual**2)


class _Filtered:
    """The walk of a small matrix, from its singular values."""

    def __init__(self, walker: Walker, data: Array, omega: float) -> None:
        self._operator, self._x0, self._data = walker.problem.operator, walker.x0, data
        self._svd, self._omega = walker.svd, omega
        self._components = self._svd.left @ (data - self._operator.evaluate(self._x0))

    def visit(self, ks: np.ndarray) -> Visits:
        filters = METHOD.filters(self._svd.singular, self._omega, ks)
        with one_blas_thread():
            partner = self._at(filters.distance + filters.gap)
            return self._at(filters.distance)._replace(partner=partner)

    def fork(self) -> Walk:
        return self  # it has no state

    def _at(self, distances: Array) -> Visits:
        xs = self._x0 + np.array(
            [self._svd.right @ (d[:, None] * self._components) for d in distances]
        )
        return Visits(xs, np.array([self._data - self._operator.evaluate(x) for x in xs]))


class _Minimised:
    """The walk of any other problem, with one lane."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def visit(self, ks: np.ndarray) -> Visits:
        with one_blas_thread():
            pairs = [self._path.at(k) for k in ks.tolist()]
        first, second = (
            Visits(np.array([m.x for m in row])[..., None], np.array([m.r for m in row])[..., None])
            for row in zip(*pairs, strict=True)
        )
        return first._replace(partner=second)

    def fork(self) -> None:
        """A copy of the model of F' would be too large to keep."""


METHOD = Tikhonov()
