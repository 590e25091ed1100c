"""Compiled implicit steps of a linear problem with bounds, from one SVD for all steps and data.

A step minimises |M d - b|^2 + |d|^2 / length over the moves d within the bounds, where the rows of
M are the singular components. With the residual u = b - M d, the minimiser is the `wish`
length M^T u, clipped to the bounds. Newton's method finds u. Each iteration solves on a face, which
says what entries are held at a bound, and the first face is that of the last step.
"""

import numpy as np

from lwx.arrays import Array
from lwx.methods.ridge import add_multiple, by_cholesky, by_qr, update_gram
from lwx.problems.bounds import Box
from lwx.simd.jit import compiled, step

# If length singular^2 is below this, an explicit step of a component is as good as an implicit one.
_NOT_STIFF = 1e-6
_VERY_STIFF = 1e8  # and above this, the normal equations lose too many digits
_MOST_FACES = 60  # far more than it takes, unless rounding decides
_ROUNDING = 1e-13  # a move of this share of the largest entry of x is not worth another face


class BoundedSteps:
    """`rows` is M, in order of the falling `singular`, and acts on `scale` times a move of x."""

    def __init__(self, rows: Array, singular: Array, scale: Array, box: Box) -> None:
        self._rows, self._columns = np.ascontiguousarray(rows), np.ascontiguousarray(rows.T)
        self._singular, self._scale = singular, np.array(scale)
        self._lower, self._upper = np.array(box.lower), np.array(box.upper)

    def step(self, x: Array, b: Array, length: float, count: int) -> tuple[Array, np.ndarray]:
        """The block x after a step of its first `count` lanes, and those that found no face."""
        stiff = max(1, int(np.sum(length * self._singular**2 > _NOT_STIFF)))
        drift = length * b[stiff:].T @ self._rows[stiff:]
        moved, is_found = x.T.copy(), np.empty(count, bool)
        matrix, bounds = (self._rows, self._columns), (self._lower, self._upper)
        _step_lanes(matrix, b[:stiff].T.copy(), drift, length, self._scale, bounds, moved, is_found)
        return moved.T.copy(), np.flatnonzero(~is_found)


@compiled
def _step_lanes(
    matrix: tuple[Array, Array],
    b: Array,
    drift: Array,
    length: float,
    scale: Array,
    bounds: tuple[Array, Array],
    xs: Array,
    is_found: np.ndarray,
) -> None:
    """Move the rows of `xs`. `drift` is the move that the components beyond those of b ask for."""
    (lower, upper), size = bounds, len(scale)
    least, most = np.empty(size), np.empty(size)
    for lane in range(len(is_found)):
        x, largest = xs[lane], 0.0
        for i in range(size):
            least[i], most[i] = scale[i] * (lower[i] - x[i]), scale[i] * (upper[i] - x[i])
            largest = max(largest, abs(scale[i] * x[i]))
        wish, is_found[lane] = _newton(
            matrix, b[lane], drift[lane], length, least, most, _ROUNDING * largest
        )
        for i in range(size):
            inside = _clip(x[i] + wish[i] / scale[i], lower[i], upper[i])
            # Exactly on a bound, for the next step's first face.
            x[i] = lower[i] if wish[i] <= least[i] else upper[i] if wish[i] >= most[i] else inside


@step
def _newton(
    matrix: tuple[Array, Array],
    b: Array,
    drift: Array,
    length: float,
    least: Array,
    most: Array,
    rounding: float,
) -> tuple[Array, bool]:
    """The wish of one lane, and whether it was found."""
    rows, columns = matrix
    size, stiff = len(drift), len(b)
    wish, u, free = np.zeros(size), np.zeros(stiff), np.empty(size, np.int64)
    move, new_wish, new_u = np.empty(size), np.empty(size), np.empty(stiff)
    gram, in_gram, shift = np.zeros((stiff, stiff)), np.zeros(size, np.bool_), 1 / np.sqrt(length)
    is_very_stiff = length * np.dot(rows[0], rows[0]) > _VERY_STIFF
    for faces in range(_MOST_FACES):
        count = 0
        for j in range(stiff):
            new_u[j] = b[j]
        for i in range(size):
            move[i], new_wish[i] = _clip(wish[i], least[i], most[i]), drift[i]
            if least[i] < wish[i] < most[i]:
                move[i], free[count] = drift[i], i
                count += 1
            if move[i] != 0:
                add_multiple(new_u, -move[i], columns[i])
        if is_very_stiff or count <= stiff:  # on few columns, QR is also the quicker
            further = by_qr(columns, free[:count], new_u, shift)
        else:
            update_gram(gram, columns, in_gram, free[:count])
            further = by_cholesky(gram, columns, free[:count], new_u, shift)
        for j in range(count):
            add_multiple(new_u, -further[j], columns[free[j]])
        add_multiple(new_wish, length, np.dot(new_u, rows[:stiff]))
        for j in range(count):  # the same, without the rounding that a long step magnifies
            new_wish[free[j]] = move[free[j]] = drift[free[j]] + further[j]

        misses = 0
        for i in range(size):
            misses += abs(_clip(new_wish[i], least[i], most[i]) - move[i]) > rounding
        if misses == 0:
            return new_wish, True
        curvature = 0.0
        for j in range(stiff):
            curvature += length * (new_u[j] - u[j]) ** 2
        share = _best_share(wish, new_wish, least, most, curvature) if faces else 1.0
        for i in range(size):
            wish[i] += share * (new_wish[i] - wish[i])
        for j in range(stiff):
            u[j] += share * (new_u[j] - u[j])
    return wish, False


@step
def _best_share(wish: Array, new_wish: Array, least: Array, most: Array, curvature: float) -> float:
    """The share of Newton's step that minimises the dual function, by bisection of its slope.

    `curvature` is length |new u - u|^2. On the face of `wish` the slope would vanish at the share
    1, so only the entries that leave this face need be summed anew for each share.
    """
    leaving, count = np.empty(len(wish), np.int64), 0
    for i in range(len(wish)):
        is_free = least[i] < wish[i] < most[i]
        on_face = new_wish[i] if is_free else _clip(wish[i], least[i], most[i])
        curvature += is_free * (new_wish[i] - wish[i]) ** 2
        leaving[count] = i
        count += _clip(new_wish[i], least[i], most[i]) != on_face
    low, high = 0.0, 1.0
    while high - low > max(1e-3 * high, 1e-30):
        share = (low + high) / 2
        slope = (share - 1) * curvature
        for i in leaving[:count]:
            way = new_wish[i] - wish[i]
            there, is_free = wish[i] + share * way, least[i] < wish[i] < most[i]
            on_face = there if is_free else _clip(wish[i], least[i], most[i])
            slope += way * (_clip(there, least[i], most[i]) - on_face)
        low, high = (share, high) if slope < 0 else (low, share)
    return high


@step
def _clip(value: float, lower: float, upper: float) -> float:
    return lower if value < lower else upper if value > upper else value
