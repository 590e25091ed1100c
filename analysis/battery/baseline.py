"""The rule `auto` of lwx 0.1.0, as a baseline. Its choices must not change.

It leaves out the gap's opening rise, and all that lies over an octave before the residual last
turns from steep to flat. Of the rest it takes the middle of the valley of gap * residual.
"""

from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules.picking import Picks, Stops, rows
from lwx.rules.rule import Rule
from lwx.schema import Status
from lwx.simd.jit import compiled, inlined

LEVEL = 2 ** (1 / 4)  # a gap that changes by less than this in an octave is level
STEEP = 2 ** (1 / 8)  # a residual that falls by more than this in an octave falls steeply
FAR = 3  # a factor that no wiggle reaches
SHOULDER_FROM = 16  # earlier bends are too short to be a hump of noise
CONVERGED, ROUNDING = 1e-4, 1e-8  # of the largest gap
OK, AT_KMAX, UNSURE = Status.OK.value, Status.AT_KMAX.value, Status.UNSURE.value


class Axis(NamedTuple):
    k: Array
    root: Array  # sqrt(k)
    half: Array  # the position of k / 2, or -1 if that is not on the axis
    width: Array  # each point's share of log k, so that the density of the grid does not matter


def choose(c: Curves) -> Stops:
    k = c.k.astype(float)
    half = np.searchsorted(k, k / 2)
    half[(k[half] != k / 2) | (k == 0)] = -1
    width = np.gradient(np.log(k.clip(0.5))) if k.size > 1 else np.ones(k.size)
    return Stops(*_choose_all(rows(c.gap), rows(c.residual), k, np.sqrt(k), half, width))


@compiled
def _choose_all(
    gaps: Array, residuals: Array, k: Array, root: Array, half: Array, width: Array
) -> Picks:
    index, status = np.empty(len(gaps), np.int64), np.empty(len(gaps), np.int8)
    axis, work = Axis(k, root, half, width), np.empty(k.size)
    for row in range(len(gaps)):
        index[row], status[row] = _choose(gaps[row], residuals[row], axis, work)
    return index, status


@inlined
def _choose(gap: Array, residual: Array, axis: Axis, work: Array) -> tuple[int, int]:
    k, root = axis.k, axis.root
    first = int(k.size > 0 and k[0] == 0)
    last, largest = first - 1, 0.0
    while last + 1 < k.size and gap[last + 1] < np.inf and residual[last + 1] < np.inf:
        last += 1
        largest = max(largest, gap[last])
    if last < first:
        return -1, Status.MISSING.value
    converged, end = gap[last] <= CONVERGED * largest, last
    # Iterates that come to rest with next to nothing fitted are stuck, and not done.
    at_rest = OK if residual[last] <= residual[0] / STEEP else UNSURE
    while end > first and gap[end] <= ROUNDING * largest:
        end -= 1

    start = first + 1  # past the opening rise, in which the iteration sets out
    while start <= end and gap[start] * root[start - 1] >= gap[start - 1] * root[start]:
        start += 1
    if start > end:
        if converged:
            return min(end + 1, last), at_rest
        best = first + _argmin(residual[first : last + 1])
        return best, AT_KMAX if best == last else UNSURE

    # On a nearly well-posed problem the gap falls for good once the noise is fitted too.
    falling = axis.half[end] >= 0 and residual[end] * LEVEL < residual[axis.half[end]]
    top = _shoulder(gap, axis, end)
    if start <= top < end and k[top] >= SHOULDER_FROM:
        work[start : top + 1] = gap[start : top + 1]
        early = _middle(work, axis, _past_signal(residual, axis, start, top), top)
        vanishing = falling and gap[end] * FAR < gap[top]
        if vanishing or not _falls_fast(residual, axis, early, top, end):
            return early, UNSURE

    for i in range(start, end + 1):
        work[i] = gap[i] / largest * residual[i]
    begin = _past_signal(residual, axis, start, end)
    lowest = begin + _argmin(work[begin : end + 1])
    rival = work[start + _argmin(work[start : begin + 1])] * FAR < work[lowest]
    best = _middle(work, axis, begin, end)
    if converged:
        return best, at_rest
    if lowest == end or 2 * k[best] > k[end]:
        return best, AT_KMAX
    return best, UNSURE if lowest == start or rival or falling else OK


@inlined
def _past_signal(residual: Array, axis: Axis, start: int, end: int) -> int:
    """An octave before the residual last turns from steep to flat, but not before `start`."""
    begin = steep = start
    for i in range(start, end + 1):
        if axis.half[i] >= 0:
            if residual[i] * STEEP < residual[axis.half[i]]:
                steep = max(start, axis.half[i])
            else:
                begin = steep
    return begin


@inlined
def _shoulder(gap: Array, axis: Axis, end: int) -> int:
    """Where the gap is level for the last time, if its slope has ever recovered; else -1."""
    top, steepest = -1, np.inf
    for i in range(end + 1):
        if axis.half[i] >= 0:
            change = gap[i] / gap[axis.half[i]]
            if change * LEVEL > 1 and (top >= 0 or change > LEVEL * steepest):
                top = end if i + 1 == end and axis.half[end] < 0 else i
            steepest = min(steepest, change)
    return top


@inlined
def _falls_fast(residual: Array, axis: Axis, early: int, top: int, end: int) -> bool:
    """Whether the residual, somewhere past `top`, has fallen faster than k^(-1/4) from `early`."""
    for i in range(top + 1, end + 1):
        if (residual[i] / residual[early]) ** 2 * axis.root[i] < axis.root[early]:
            return True
    return False


@inlined
def _middle(values: Array, axis: Axis, begin: int, end: int) -> int:
    """The median of log k under the weight values^-3. Overwrites `values`."""
    least, total = values[begin + _argmin(values[begin : end + 1])], 0.0
    for i in range(begin, end + 1):
        total += axis.width[i] * (1 if values[i] == least else least / values[i]) ** 3
        values[i] = total
    while values[begin] < total / 2:
        begin += 1
    return begin


@inlined
def _argmin(values: Array) -> int:
    best = 0
    for i in range(1, values.size):
        if values[i] < values[best]:
            best = i
    return best


BASELINE = Rule(("gap", "residual"), own_choice=choose, uses_neighbours=True)
