"""Steps 1 to 4 of the rule `valley`: find the valley between signal and noise in one run.

`gap` and `residual` are log2 of the recorded curves, at four points in each octave of k. So neither
the units nor the grid matter, a difference of 1 is a factor of 2, and a slope is a power of k.
"""

import numpy as np

from lwx.arrays import Array
from lwx.simd.jit import step

OCTAVE = 4  # points

# Slopes
SETTING_OUT = 0.8  # the gap of a part of x that has hardly begun to move grows like k
RISING = 0.4  # a gap that grows faster has left its valley
LEVEL = -1 / 6  # a gap that falls more slowly is level
FLAT = 0.1  # a residual that falls more slowly is on a floor

AT_REST = -26  # a gap of 1e-8 of the largest
NEGLIGIBLE = -36  # a residual of 1e-11 of the first


@step
def last_level(gap: Array) -> int:
    """Step 1. After this point the gap only falls. That is convergence, and no valley."""
    at_rest = largest(gap) + AT_REST
    for i in range(gap.size - 1, 0, -1):
        if gap[i] > at_rest and gap[i] - gap[max(i - OCTAVE, 0)] > LEVEL:
            return i
    return 0


@step
def end_of_opening(gap: Array, top: int) -> int:
    """Step 2. Before this point the gap is small only because x has not begun to move."""
    start = 0
    while start < top and OCTAVE * (gap[start + 1] - gap[start]) > SETTING_OUT:
        start += 1
    return start


@step
def weigh(gap: Array, residual: Array, start: int, top: int, weights: Array) -> None:
    """Step 3. How likely each point from `start` to `top` is to part signal from noise."""
    last, floor = gap.size - 1, last_floor(residual)
    filled = gap[0]
    for i in range(top + 1):
        # Between two parts of x the gap has a deep notch, which says nothing of the error.
        filled = max(gap[i], filled - 1 / OCTAVE)
        slope = OCTAVE * (gap[max(i, 1)] - gap[max(i, 1) - 1]) if last else 0.0
        weights[i] = (
            -2 * filled  # x is calm,
            - 24 * max(min(slope, 1.0) - RISING, 0.0)  # and is not starting to move again.
            - 5 * (residual[i] - residual[min(i + 2 * OCTAVE, last)])  # The residual is flat,
            - 2 * max(residual[i] - floor, 0.0)  # and does not drop to a lower floor later.
        )
    heaviest = largest(weights[start : top + 1])
    for i in range(start, top + 1):
        weights[i] = 2 ** (weights[i] - heaviest)


@step
def quantile(weights: Array, start: int, top: int, share: float) -> float:
    """Step 4. The place with this share of the weight before it. The valley is the median."""
    missing = 0.0
    for i in range(start, top + 1):
        missing += share * weights[i]
    for i in range(start, top + 1):
        if weights[i] >= missing > 0:
            return min(max(i - 0.5 + missing / weights[i], 0.0), top)
        missing -= weights[i]
    return top


@step
def last_floor(residual: Array) -> float:
    """The residual at the last point where it is flat, and not just rounding error; or inf."""
    last = residual.size - 1
    for i in range(last, OCTAVE - 1, -1):
        is_flat = _fall(residual, i) < FLAT or (i == last and _ends_near_a_floor(residual))
        if is_flat and residual[i] > residual[0] + NEGLIGIBLE:
            return residual[i]
    return np.inf


@step
def point_of_rest(gap: Array, top: int) -> int:
    """The first point after `top` at which x has stopped moving, or else the last."""
    at_rest = largest(gap) + AT_REST
    for i in range(top, gap.size):
        if gap[i] < at_rest:
            return i
    return gap.size - 1


@step
def largest(values: Array) -> float:
    """`values.max()`, which would take half a second to compile."""
    result = -np.inf
    for value in values:
        result = max(result, value)
    return result


@step
def _ends_near_a_floor(residual: Array) -> bool:
    """Whether it falls slowly at the end of the run, and more slowly than three octaves before."""
    last = residual.size - 1
    if last < 4 * OCTAVE:
        return False
    return _fall(residual, last) < min(3 * FLAT, _fall(residual, last - 3 * OCTAVE))


@step
def _fall(residual: Array, i: int) -> float:
    """How far the residual falls in the octave before point i."""
    return residual[i - OCTAVE] - residual[i]
