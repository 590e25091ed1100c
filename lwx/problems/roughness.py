"""How small a change of the data a run can still resolve."""

import numpy as np

from lwx.arrays import Array
from lwx.problems.operator import Operator

SHORTEST, LONGEST = 1e-7, 1e-2  # as shares of the first residual
# F is sampled at five points, this share of the first step apart. There a smooth F is a cubic to
# 1e-12, so its fourth difference is rounding error.
_SPACING = 1e-3


def nudge_length(operator: Operator, data: Array, omega: float, usual: float) -> float:
    """The norm of a change of the flat `data` to which a run responds linearly.

    That is the `usual` one, unless the data have a large offset or F works in float32 or solves
    inexactly. Then it lies midway, on a log scale, between F's rounding and the first residual.
    """
    with np.errstate(all="ignore"):
        residual = data - operator.evaluate(operator.x0.ravel())
    signal = operator.y_space.norm(residual) or operator.y_space.norm(data) or 1.0
    rounding = rounding_error(operator, data, omega)
    if rounding is None:
        return LONGEST * signal
    if 1e4 * rounding < usual < 1e-4 * signal:
        return usual
    return float(np.clip(np.sqrt(rounding * signal), SHORTEST * signal, LONGEST * signal))


def rounding_error(operator: Operator, data: Array, omega: float) -> float | None:
    """The norm of F's rounding error on the first step, or None if F is too coarse to show it."""
    x0 = operator.x0.ravel()
    with np.errstate(all="ignore"):
        _, move = operator.descent(data, omega)(x0)
        shares = 0.5 + _SPACING * np.arange(5)
        first_step = operator.box.clip(x0 + move) - x0
        points = operator.box.clip(x0[:, None] + first_step[:, None] * shares)
        values = operator.evaluate(points)
    if (values[:, 0] == values[:, -1]).all() and (points[:, 0] != points[:, -1]).any():
        return None
    fourth_difference = operator.y_space.norm(np.diff(values, 4))
    return np.nan_to_num(fourth_difference / 70**0.5)  # 70 = 1 + 16 + 36 + 16 + 1
