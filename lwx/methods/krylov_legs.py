"""Landweber's path in legs, on each of which F is linearised and the bounds that x meets are fixed.

The code for one lane is a generator. It yields an x and data, and is sent the residual r and
F'(x)* r. So the lanes of a block can share each call of a kernel.
"""

from collections.abc import Generator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeVar

import numpy as np
from numpy.linalg import norm

from lwx.arrays import Array
from lwx.methods.golub_kahan import Basis, Flow
from lwx.problems.gram import Map
from lwx.problems.model import Linear
from lwx.problems.operator import Operator
from lwx.problems.projection import Projection

T = TypeVar("T")
Asking = Generator[tuple[Array, Array], tuple[Array, Array], T]

BASIS_TOLERANCE = 0.03  # for the bound on a leg's error within its basis, as a share of its move
BEND_TOLERANCE = 0.1  # likewise, for what the linearisation and the bounds add
CONE_TOLERANCE = 0.03  # for the error of the change of F, on a leg as long as the path so far
RESIDUAL_TOLERANCE = 0.002  # for a rise of the residual, as a share of it
MOST_LEGS, MOST_CUTS = 32, 40  # in an octave, and of one leg
MOST_LEGS_WITH_BOUNDS = 512  # since entries meet them one after another


class Point(NamedTuple):
    x: Array
    r: Array
    gradient: Array  # F'(x)* r


@dataclass(frozen=True)
class Lane:
    """One measurement. `nudge` is the norm of the change of x in a difference of F."""

    operator: Operator
    data: Array
    omega: float
    nudge: float
    room: int

    def at(self, x: Array) -> Asking[Point]:
        return Point(x, *(yield x, self.data))

    def octave(self, point: Point, times: Array) -> Asking[tuple[Point, Array, Array]]:
        """The last point, and x and r at each of the `times` from `point`.

        If the legs run out inside the domain of F, x stays where it is.
        """
        xs, rs = np.empty((len(times), point.x.size)), np.empty((len(times), point.r.size))
        now, length, is_outside = 0.0, times[-1], False
        for _ in range(MOST_LEGS_WITH_BOUNDS if self.operator.bounds else MOST_LEGS):
            if now == times[-1] or not np.isfinite(point.gradient).all():
                break
            leg, remaining = Leg(self, point), times[-1] - now
            length = yield from leg.build(remaining / np.ceil(remaining / length))
            end, length = yield from leg.longest(length)
            is_outside = leg.has_left_domain
            if end is None:
                break
            later = times[-1] if length == remaining else now + length
            for i in np.flatnonzero((now < times) & (times <= later)):
                xs[i], rs[i] = leg.between(times[i] - now, length, end)
            point, now, length = end, later, 2 * length
        if now < times[-1]:
            if is_outside or not np.isfinite(point.gradient).all():
                point = Point(*(v * np.nan for v in point))
            xs[times > now], rs[times > now] = point.x, point.r
        return point, xs, rs


class Leg:
    """The path from one point on, as if F were linear and x met no further bounds."""

    def __init__(self, lane: Lane, start: Point) -> None:
        self._lane, self._start, self._operator = lane, start, lane.operator
        operator, box = lane.operator, lane.operator.box
        self._projection = Projection(box, operator.x_space)
        self._is_free = np.ones(start.x.size, bool)
        if operator.bounds:
            stepped = self._projection.nearest(start.x + lane.omega * start.gradient)
            self._is_free = (stepped != start.x) | ((box.lower < start.x) & (start.x < box.upper))
        self._basis = Basis(operator.x_space, operator.y_space, lane.room)
        self._basis.extend(start.r, self._on_free(start.gradient))
        self._flow = Flow(self._basis.alphas, self._basis.betas, lane.omega)
        self._bend = np.zeros_like(start.x)  # what is added to x at the end
        self.has_left_domain = False

    def build(self, length: float) -> Asking[float]:
        """Grow the basis. Returns the length that it serves, which is less if the room runs out."""
        basis, centre = self._basis, None
        while not basis.is_complete and not self._serves(length):
            if len(basis.alphas) == basis.room:
                length *= 0.8
                continue
            for _ in range(min(1 + basis.dimension // 16, basis.room - len(basis.alphas))):
                if self._matrix:
                    w, adjoint = self._by_matrix(*self._matrix)
                else:
                    centre = centre or (yield from self._centre())
                    w, adjoint = yield from self._by_difference(centre)
                if not np.isfinite(adjoint).all():
                    self.has_left_domain = True
                    return 0.0
                basis.extend(w, self._on_free(adjoint))
                if basis.is_complete:
                    break
            self._flow = Flow(basis.alphas, basis.betas, self._lane.omega)
        return length

    def longest(self, length: float) -> Asking[tuple[Point | None, float]]:
        """Halve the length until F at the leg's end bears out the linearisation."""
        for _ in range(MOST_CUTS if length else 0):
            is_one_step = self._operator.bounds and length <= 1
            if end := (yield from self._step(length) if is_one_step else self._end(length)):
                return end, length
            length /= 2
        return None, 0.0

    def between(self, time: float, length: float, end: Point) -> tuple[Array, Array]:
        """x and r on the way. What the linearisation misses grows with the move squared."""
        if time >= length:
            return end.x, end.r
        (x, r), flow = self._linear(time), self._flow
        share = (norm(flow.move(time)) / (norm(flow.move(length)) or 1)) ** 2
        x = self._within_bounds(x + share * self._bend)
        return x, r + share * (end.r - self._linear(length)[1])

    def _step(self, length: float) -> Asking[Point | None]:
        """Landweber's own step, or a part of it, which finds the bounds that x meets next."""
        start, norm_y = self._start, self._operator.y_space.norm
        x = self._within_bounds(start.x + length * self._lane.omega * start.gradient)
        end = yield from self._lane.at(x)
        self.has_left_domain |= not np.isfinite(end.gradient).all()
        self._bend = np.zeros_like(x)
        return end if norm_y(end.r) <= norm_y(start.r) + self._rounding_of_r else None

    def _end(self, length: float) -> Asking[Point | None]:
        """The point after this time, bent back to the path if need be. None if that is too far."""
        x_space, y_space, flow = self._operator.x_space, self._operator.y_space, self._flow
        (x, r), move = self._linear(length), flow.move(length)
        end = yield from self._lane.at(self._within_bounds(x))
        if not np.isfinite(end.gradient).all():
            self.has_left_domain = True
            return None
        # A wrong turn on a long leg leads where F' is blind, and no later leg undoes that.
        missed = y_space.norm(end.r - r) - self._rounding_of_r
        change = y_space.norm(self._start.r - r)
        distance = x_space.norm(x - self._operator.x0.ravel())
        if missed * (move @ move) > CONE_TOLERANCE * change * distance**2:
            return None
        # The step from the end differs from the expected one, and did so on about half of the way.
        vs = self._basis.vs[: flow.dimension]
        step = self._lane.omega * vs @ x_space.apply(end.gradient)
        bend = flow.response(step - flow.step(move), length / 2)
        cut_off = x_space.norm(end.x - x)
        allowed = BEND_TOLERANCE * norm(move) + self._rounding
        if norm(bend) / 2 + cut_off <= allowed and self._fits(end, r):
            self._bend = np.zeros_like(x)
            return end
        if norm(bend) / 4 + cut_off > allowed:
            return None
        self._bend = bend @ vs
        end = yield from self._lane.at(self._within_bounds(x + self._bend))
        return end if np.isfinite(end.gradient).all() and self._fits(end, r) else None

    def _fits(self, end: Point, r: Array) -> bool:
        """Whether the residual has fallen about as far as to the expected r."""
        before, expected, found = map(self._operator.y_space.norm, (self._start.r, r, end.r))
        slack = RESIDUAL_TOLERANCE * before + self._rounding_of_r
        return found - expected <= (before - expected) / 4 + slack

    def _serves(self, length: float) -> bool:
        flow = self._flow
        allowed = BASIS_TOLERANCE * norm(flow.move(length)) + self._rounding
        return flow.dimension > 0 and not flow.error(length) > allowed

    @cached_property
    def _rounding_of_r(self) -> float:
        return 1e-14 * self._operator.y_space.norm(self._lane.data)

    @cached_property
    def _rounding(self) -> float:
        return 1e-14 * self._operator.x_space.norm(self._start.x)

    def _linear(self, time: float) -> tuple[Array, Array]:
        basis, move = self._basis, self._flow.move(time)
        r = self._flow.residual(move) @ basis.us[: move.size + 1]
        return self._start.x + move @ basis.vs[: move.size], r

    def _within_bounds(self, x: Array) -> Array:
        return self._projection.nearest(x) if self._operator.bounds else x

    def _on_free(self, gradient: Array) -> Array:
        """The gradient with respect to the free entries alone."""
        space, is_free = self._operator.x_space, self._is_free
        if space.is_diagonal or is_free.all() or not is_free.any():
            return gradient * is_free
        part = np.zeros_like(gradient)
        part[is_free] = self._projection.solver(is_free.tobytes())(space.apply(gradient)[is_free])
        return part

    @cached_property
    def _matrix(self) -> tuple[Map, Map] | None:
        """F' and its transpose, if there is a matrix anyway."""
        operator = self._operator
        has_matrix = operator.vjp is None or isinstance(operator.model, Linear)
        return operator.derivative(self._start.x) if has_matrix else None

    def _by_matrix(self, derivative: Map, transpose: Map) -> tuple[Array, Array]:
        basis, operator = self._basis, self._operator
        w = derivative(basis.v) - basis.alphas[-1] * basis.u
        return w, operator.x_space.solve(transpose(operator.y_space.apply(w)))

    def _by_difference(self, centre: Point) -> Asking[tuple[Array, Array]]:
        """One gradient at a nudged x gives w and F'* w, since the data are chosen to leave w."""
        basis, box, nudge = self._basis, self._operator.box, self._lane.nudge
        if self._operator.bounds:
            room = np.minimum(centre.x - box.lower, box.upper - centre.x)
            nudge = min(nudge, np.where(basis.v != 0, room / abs(basis.v), np.inf).min())
        data = self._lane.data - centre.r + nudge * basis.alphas[-1] * basis.u
        r, gradient = yield box.clip(centre.x + nudge * basis.v), data
        return r / -nudge, gradient / -nudge

    def _centre(self) -> Asking[Point]:
        """The start, with its free entries so far from their bounds that they can be nudged."""
        start, box = self._start, self._operator.box
        margin = np.minimum(
            self._lane.nudge * abs(self._basis.v).max(), (box.upper - box.lower) / 2
        )
        inside = np.clip(start.x, box.lower + margin, box.upper - margin)
        x = np.where(self._is_free, inside, start.x)
        return start if np.array_equal(x, start.x) else (yield from self._lane.at(x))
