"""Follow Tikhonov's minimiser and the second Tikhonov iterate along k, for one measurement.

Both are smooth in log k, except where x meets a bound or jumps to another minimum. So they are
computed at a few nodes in each octave, and interpolated wherever the nodes show that to be exact.
"""

from collections import deque
from math import comb, floor, log2

import numpy as np

from lwx.arrays import Array
from lwx.methods.quasi_newton import Minimiser, Minimum
from lwx.problems.operator import Operator

NODES_PER_OCTAVE = 6
_WINDOW = 10  # nodes of one polynomial, which serves between the middle two
_MIDDLE = _WINDOW // 2 - 1
_PLACES = np.arange(_WINDOW) - _MIDDLE
# The highest difference of a window. The error of interpolation is below 1 / 200 of it.
_DIFFERENCE = np.array([(-1.0) ** i * comb(_WINDOW - 1, i) for i in range(_WINDOW)])
_SMOOTH = 2e-6  # a limit on that difference, relative to x


class Path:
    """The minima for one flat `data`, at increasing k."""

    def __init__(self, operator: Operator, data: Array, omega: float) -> None:
        self.operator, self.omega = operator, omega
        self.minimiser, x0 = Minimiser(operator, data, omega), operator.x0.ravel()
        self.start = Minimum(x0, data - operator.evaluate(x0), 0.0)
        self._first, self._second = _Nodes(operator, self.start), _Nodes(operator, self.start)
        self._last = self.start, self.start
        self._next_node = -_MIDDLE  # node j lies at k = 2^(j / NODES_PER_OCTAVE)

    def at(self, k: int) -> tuple[Minimum, Minimum]:
        """x_k and its partner, each with its residual."""
        if k == 0:
            return self._last
        if np.isnan(self._last[1].error):  # the path has ended
            return self._last[1], self._last[1]
        place = NODES_PER_OCTAVE * log2(k)
        while self._next_node <= floor(place) + _PLACES[-1]:
            self._add_node()
        weights, alpha = _lagrange(place - floor(place)), 1 / (self.omega * k)
        first = self._between(self._first, weights, alpha, self.start.x)
        self._last = first, self._between(self._second, weights, alpha, first.x)
        return self._last

    def _add_node(self) -> None:
        alpha, centre = 2 ** (-self._next_node / NODES_PER_OCTAVE) / self.omega, self.start.x
        for nodes in self._first, self._second:
            found = self.minimiser.minimum(alpha, centre, nodes.extrapolated(), nodes.minima[-1])
            nodes.add(found)
            centre = found.x
        self._next_node += 1

    def _between(self, nodes: "_Nodes", weights: Array, alpha: float, centre: Array) -> Minimum:
        guess, is_exact = nodes.interpolated(weights)
        if is_exact:
            return guess
        return self.minimiser.minimum(alpha, centre, guess.x, nodes.minima[_MIDDLE])


class _Nodes:
    """The minima at the latest nodes."""

    def __init__(self, operator: Operator, start: Minimum) -> None:
        self.operator, self.minima = operator, deque([start], _WINDOW)
        self.add(start)

    def add(self, minimum: Minimum) -> None:
        self.minima.append(minimum)
        self._xs, self._rs, errors = map(np.array, zip(*self.minima, strict=True))
        self._error, norm = errors.max(), self.operator.x_space.norm
        self._is_smooth = len(errors) == _WINDOW and norm(_DIFFERENCE @ self._xs) <= (
            _SMOOTH * norm(minimum.x) + abs(_DIFFERENCE) @ errors
        )

    def extrapolated(self) -> Array:
        """A guess at the next node: the sum of the backward differences, while they fall."""
        differences, guess, last = self._xs, self._xs[-1], np.inf
        while len(differences := differences[1:] - differences[:-1]):
            size = differences[-1] @ differences[-1]
            if not size < last:
                break
            guess, last = guess + differences[-1], size
        return self._within_bounds(guess, self._xs[-1])[0]

    def interpolated(self, weights: Array) -> tuple[Minimum, bool]:
        """A point between the middle nodes, and whether it is as good as they are."""
        x, is_on_bound = self._within_bounds(weights @ self._xs, self._xs[_MIDDLE])
        return Minimum(x, weights @ self._rs, self._error), self._is_smooth and not is_on_bound

    def _within_bounds(self, x: Array, node: Array) -> tuple[Array, bool]:
        """x on the bounds that it exceeds or that a node meets, and whether there are any."""
        if self.operator.bounds is None:
            return x, False
        box = self.operator.box
        held = (node == box.lower) | (node == box.upper)
        return np.where(held, node, box.clip(x)), bool(held.any() or box.excludes(x))


def _lagrange(place: float) -> Array:
    """The weight of each node of a window, at a place from 0 to 1 between the middle two."""
    if place == 0:
        return 1.0 * (_PLACES == 0)
    weights = _DIFFERENCE / (place - _PLACES)  # the barycentric formula
    return weights / weights.sum()
