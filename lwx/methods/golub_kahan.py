"""Golub and Kahan's bases of a linear map J, and Landweber's path for J d = r within them.

With the bidiagonal matrix B of `alphas` and `betas`, J V = U B. The first column of U is r / |r|.
"""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh_tridiagonal

from lwx.arrays import Array
from lwx.problems.gram import Gram

BASIS_BYTES = 2**28
_ROUNDING = 1e-14  # as a share of |J|


def room_for(x_space: Gram, y_space: Gram, lanes: int = 1) -> int:
    """How many pairs of basis vectors each lane may keep."""
    return BASIS_BYTES // (8 * lanes * (x_space.size + y_space.size))


class Basis:
    """It calls no model. Its owner gives each `extend` w = J v - alpha u, and J* w.

    The first `room` pairs of vectors are kept, and each new v is made orthogonal to those.
    """

    def __init__(self, x_space: Gram, y_space: Gram, room: int) -> None:
        self._x_space, self._y_space = x_space, y_space
        self.room = min(room, x_space.size + 1)
        self.alphas: list[float] = []
        self.betas: list[float] = []
        self.u, self.v = np.zeros(y_space.size), np.zeros(x_space.size)  # the last pair
        self.us, self.vs = np.empty((0, y_space.size)), np.empty((0, x_space.size))

    @property
    def dimension(self) -> int:
        """Of the space in which d lies. There is one more pair, which tells the error."""
        return len(self.alphas) - 1

    @property
    def is_complete(self) -> bool:
        """Whether the path stays in this space for ever, or the model gave NaN."""
        return not self.alphas[-1] > 0

    def extend(self, w: Array, adjoint_of_w: Array) -> None:
        """Add a pair of vectors. The first w is r."""
        count, rounding = len(self.alphas), _ROUNDING * max(self.alphas, default=0)
        beta = self._y_space.norm(w)
        v = adjoint_of_w / (beta or 1) - beta * self.v
        kept = self.vs[:count]
        for _ in range(2):  # the second time only if the first took most of v
            weighted = self._x_space.apply(v)
            shares, before = kept @ weighted, v @ weighted
            v = v - shares @ kept
            if not shares @ shares > before / 2:
                break
        alpha = self._x_space.norm(v)
        if alpha <= rounding or beta <= rounding or count == self._x_space.size < self.room:
            alpha = 0.0
        self.u, self.v = w / (beta or 1), v / (alpha or np.inf)
        self.alphas.append(alpha)
        self.betas.append(beta)
        if count < self.room:
            if count == len(self.vs):
                rows = min(max(64, 8 * count), self.room)
                self.us, self.vs = _with_rows(self.us, rows), _with_rows(self.vs, rows)
            self.us[count], self.vs[count] = self.u, self.v


def _with_rows(array: Array, rows: int) -> Array:
    longer = np.empty((rows, array.shape[1]))
    longer[: len(array)] = array
    return longer


class Flow:
    """Landweber's path in the coordinates of a basis with these first `alphas` and `betas`.

    A step never takes a component beyond its limit, so no omega is unstable.
    """

    def __init__(self, alphas: Sequence[float], betas: Sequence[float], omega: float) -> None:
        self.dimension, self._omega = len(alphas) - 1, omega
        self._alphas, self._betas = np.array(alphas), np.array(betas)
        a, b = np.sqrt(omega) * self._alphas, np.sqrt(omega) * self._betas[1:]
        self._first_step = omega * alphas[0] * betas[0]
        if np.isnan(alphas[-1]):  # the model has failed, and so do all later iterates
            self._first_step = np.nan
        self._leak = a[-1] * b[-1] if self.dimension else 0.0
        rates, self._modes = np.empty(0), np.empty((0, 0))
        if self.dimension:
            diagonal = np.nan_to_num(a[:-1] ** 2 + b**2)
            rates, self._modes = eigh_tridiagonal(diagonal, (a[1:] * b)[:-1])
        self._rates = np.maximum(rates, 1e-100)
        self._log_factors = self._log_factors_of(1)

    def move(self, time: float) -> Array:
        """The coordinates in V of d after this many steps, of which the last may be a part."""
        return self._modes @ (self._gains(time) * self._modes[:1].ravel() * self._first_step)

    def residual(self, move: Array) -> Array:
        """The coordinates in U of r - J d."""
        along, beyond = self._alphas[:-1] * move, self._betas[1:] * move
        return np.append(self._betas[0], -beyond) - np.append(along, 0)

    def step(self, move: Array) -> Array:
        """The coordinates in V of the next step from d."""
        r = self.residual(move)
        return self._omega * (self._alphas[:-1] * r[:-1] + self._betas[1:] * r[1:])

    def error(self, time: float) -> float:
        """A bound on how far d is from the path in the whole space."""
        return max(time - 1, 0) * self._leak * abs(self.move(time)[-1:].sum())

    def response(self, push: Array, time: float) -> Array:
        """How far d moves if the coordinates `push` are added to each step."""
        return self._modes @ (self._gains(time) * (push @ self._modes))

    def _gains(self, time: float) -> Array:
        whole, part = divmod(time, 1)
        logs = whole * self._log_factors + (self._log_factors_of(part) if part else 0)
        return -np.expm1(logs) / self._rates

    def _log_factors_of(self, part: float) -> Array:
        """By how much this part of a step shrinks what is left of each component."""
        return np.log1p(-np.minimum(part * self._rates, 1 - 1e-16))
