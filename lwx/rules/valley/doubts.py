"""Steps 5 and 6 of the rule `valley`: whether to pass the valley, and whether the choice is safe.

The curves are as in `steps`. The factors in this file are log2 too.
"""

from enum import IntEnum
from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.rules import reasons
from lwx.rules.valley.steps import FLAT, OCTAVE, largest, last_floor, point_of_rest, quantile
from lwx.simd.jit import step

NO_POINT = -1.0


class Doubt(IntEnum):
    """Why a choice is not safe."""

    NONE = 0
    TOO_SHORT = 1  # the run ends too soon
    STUCK = 2  # x has come to rest with next to nothing fitted
    MAY_BE_SIGNAL = 3  # a later stop may be right
    MAY_BE_NOISE = 4  # an earlier stop may be right
    WIDE_VALLEY = 5


REASONS: dict[int, str] = {
    Doubt.STUCK: "x has come to rest with next to nothing fitted; check x0 and the bounds",
    Doubt.MAY_BE_SIGNAL: reasons.MAY_BE_SIGNAL,
    Doubt.MAY_BE_NOISE: reasons.MAY_BE_NOISE,
    Doubt.WIDE_VALLEY: (
        "the data cannot tell signal from noise between k = {k} and k = {other}, where x still "
        "changes much"
    ),
}


class Landmarks(NamedTuple):
    """Points of one run."""

    start: int  # the end of the opening
    valley: int
    top: int  # the last at which the gap is level


@step
def is_all_signal(gap: Array, residual: Array, marks: Landmarks) -> bool:
    """Step 5, for a gap that ends by falling. Whether its last hump is signal and not noise."""
    start, valley, top = marks
    if residual[valley] > last_floor(residual) + 3:  # the hump leads to a far lower floor
        return True
    # Noise shows as a residual that flattens, or that lags behind k^(-1/2) for a while.
    if _lag(residual, valley, top) < 0.4 and _flattening(residual, top) > 0.5:
        return True
    # Noise lies in many parts of x, which makes a broad hump that ends abruptly.
    peak = max(top - OCTAVE, 0)
    is_narrow = gap[peak] - gap[max(peak - 3 * OCTAVE, 0)] > 1.9
    fades_slowly = top + 4 * OCTAVE < gap.size and gap[top + 4 * OCTAVE] > gap[top] - 3.3
    is_the_only_hump = start >= peak - OCTAVE
    is_small = gap[peak] < largest(gap[: valley + 1]) - 0.6
    return (is_narrow and is_the_only_hump) or (is_small and (is_narrow or fades_slowly))


@step
def doubt_of_the_end(residual: Array, first_residual: float, marks: Landmarks) -> tuple[int, float]:
    """Step 6, for a stop at the limit. The doubt, and the other candidate."""
    start, valley, top = marks
    if _flattening(residual, top) < 0.9 and valley > start + OCTAVE:
        return Doubt.MAY_BE_NOISE.value, float(valley)
    # The gap does not see the first step, which may have fitted all the signal there is.
    if start > 2 * OCTAVE and residual[0] < first_residual - 1:
        return Doubt.MAY_BE_NOISE.value, 0.0
    return Doubt.NONE.value, NO_POINT


@step
def doubt_of_the_valley(
    gap: Array, residual: Array, weights: Array, marks: Landmarks
) -> tuple[int, float]:
    """Step 6, for a stop in the valley. The doubt, and the other candidate."""
    (start, valley, top), last = marks, gap.size - 1
    if valley > last - OCTAVE:
        return Doubt.TOO_SHORT.value, NO_POINT

    falls_on = residual[valley] - residual[min(valley + 6 * OCTAVE, last)] > 0.7
    has_no_floor = _flattening(residual, top) > 0.55
    if falls_on or has_no_floor or valley > top - OCTAVE:
        if top < last:
            return Doubt.MAY_BE_SIGNAL.value, float(point_of_rest(gap, top))
        return Doubt.MAY_BE_SIGNAL.value, quantile(weights, min(valley + 3 * OCTAVE, top), top, 0.5)

    rival = _deeper_valley(gap, residual, valley)
    if rival >= 0:
        return Doubt.MAY_BE_NOISE.value, float(rival)

    early, late = quantile(weights, start, top, 0.1), quantile(weights, start, top, 0.9)
    if _movement(gap, int(early + 0.5), int(late + 0.5)) > gap[valley] + 2.5:
        return Doubt.WIDE_VALLEY.value, early if valley - early > late - valley else late
    return Doubt.NONE.value, NO_POINT


@step
def _lag(residual: Array, valley: int, top: int) -> float:
    """How far the residual gets above a line that falls like k^(-1/2) from the valley."""
    lag = 0.0
    for i in range(valley, top + 1):
        lag = max(lag, residual[i] - residual[valley] + (i - valley) / OCTAVE / 2)
    return lag


@step
def _flattening(residual: Array, top: int) -> float:
    """The least ratio of the residual's slope to its steepest slope before, up to `top`."""
    steepest, least, last = 0.0, 1.0, residual.size - 1
    for i in range(top + 1):
        before = max(min(i - OCTAVE // 2, last - OCTAVE), 0)
        slope = max(residual[before] - residual[min(before + OCTAVE, last)], 0.0)
        steepest = max(steepest, slope)
        least = min(least, (slope + FLAT) / (steepest + FLAT))
    return least


@step
def _deeper_valley(gap: Array, residual: Array, valley: int) -> int:
    """An earlier valley with under a third of the gap, and a residual not far above; or -1."""
    deepest, limit, peak = -1, gap[valley] - 1.6, gap[0]
    for i in range(valley):
        peak = max(peak, gap[i])
        if gap[i] < min(limit, peak - 1) and residual[i] < residual[valley] + 3:
            deepest, limit = i, gap[i]
    return deepest


@step
def _movement(gap: Array, first: int, last: int) -> float:
    """How far x moves between two points, if its moves in different octaves are orthogonal."""
    total = 0.0
    for i in range(first, last + 1):
        total += 4 ** (gap[i] - gap[first]) / OCTAVE
    return gap[first] + np.log2(total) / 2
