"""Implicit steps of the gradient flow, each from a factorised Jacobian."""

from collections.abc import Callable
from contextlib import nullcontext

import numpy as np

from lwx.arrays import Array
from lwx.methods.blas import one_blas_thread
from lwx.methods.least_squares import (
    Linearisation,
    Linearisations,
    has_compiled_steps,
    shares_products,
)
from lwx.methods.stepping import Position, Visits, empty_stacks

_ATTEMPTS = 24  # how many shorter steps may be tried in place of one that fails
_SAME_RESIDUAL = 1e-5  # a smaller relative change needs no new Jacobian by differences


class ImplicitSteps:
    """Steps on a block of data, of which the first `count` lanes are wanted.

    `clock` gives the time of each step. A position holds the x of the step before its own.
    """

    def __init__(
        self,
        linearisations: Linearisations,
        data: Array,
        count: int,
        omega: float,
        clock: Callable[[np.ndarray], np.ndarray],
    ) -> None:
        self.linearisations, self.operator = linearisations, linearisations.operator
        self.omega, self.clock, self.lanes = omega, clock, data.shape[1]
        self.data, self.count = data if shares_products(self.operator) else data[:, :count], count
        self._by_differences: dict[int, tuple[Array, Linearisation | None]] = {}  # by lane

    def visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        is_small = self.operator.x_space.size <= 1000 or has_compiled_steps(self.operator)
        with one_blas_thread() if is_small else nullcontext():
            return self._visit(position, steps)

    def _visit(self, position: Position, steps: np.ndarray) -> tuple[Position, Visits]:
        width = self.data.shape[1]
        done, x = position.step - 1, position.x[:, :width]
        r = self.data - self.operator.evaluate(x)
        xs, rs = empty_stacks(len(steps), x, r)
        for i, wanted in enumerate(steps.tolist()):
            for duration in np.diff(self.clock(np.arange(done, wanted + 1))):
                x, r = self._step(x, r, self.omega * duration)
            xs[i], rs[i], done = x, r, wanted
        if self.count < self.lanes:
            filled = np.minimum(np.arange(self.lanes), self.count - 1)
            xs, rs = xs.take(filled, axis=2), rs.take(filled, axis=2)
        return Position(done + 1, x, x), Visits(xs, rs)

    def _step(self, x: Array, r: Array, length: float) -> tuple[Array, Array]:
        if self.linearisations.is_linear and (linear := self.linearisations.at(x[:, 0])):
            x = linear.step(x, r, length, self.count)
            return x, self.data - self.operator.evaluate(x)
        lanes = [self._careful_step(i, x[:, i], r[:, i], length) for i in range(x.shape[1])]
        return np.column_stack([x for x, _ in lanes]), np.column_stack([r for _, r in lanes])

    def _linearised(self, lane: int, x: Array, r: Array) -> Linearisation | None:
        """The linearisation at x, whose residual is r.

        Differences round anew at each x, which would keep a converged x jittering for ever. So
        they are taken again only when the residual has changed.
        """
        if not self.operator.uses_differences:
            return self.linearisations.at(x)
        norm, last = self.operator.y_space.norm, self._by_differences.get(lane)
        if last is None or not norm(r - last[0]) < _SAME_RESIDUAL * norm(r):
            self._by_differences[lane] = last = r, self.linearisations.at(x)
        return last[1]

    def _careful_step(self, lane: int, x: Array, r: Array, length: float) -> tuple[Array, Array]:
        """One step, in shorter ones wherever F leaves its domain or is far from linear.

        If the attempts run out inside the domain, x is at a minimum as far as F' can tell.
        """
        norm, data = self.operator.y_space.norm, self.data[:, lane]
        remaining, is_outside = length, False
        linear = self._linearised(lane, x, r) if np.isfinite(r).all() else None
        for _ in range(_ATTEMPTS):
            if linear is None:
                break
            moved = linear.step(x, r, length)
            residual = data - self.operator.evaluate(moved)
            before, rounding = norm(r), 1e-14 * norm(data)
            decrease = (before + rounding) ** 2 - norm(residual) ** 2
            if not decrease >= linear.predicted_decrease(moved - x, r) / 4:
                length, is_outside = length / 4, not np.isfinite(decrease)
                continue
            x, r, remaining = moved, residual, remaining - length
            if remaining <= 0:
                return x, r
            linear, length = self._linearised(lane, x, r), min(2 * length, remaining)
        return (x * np.nan, r * np.nan) if linear is None or is_outside else (x, r)
