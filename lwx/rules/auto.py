"""The rule `auto`: the middle of the valley of gap * residual.

The gap |x_2k - x_k| is small where neither signal nor noise is being fitted, and the residual
tells that valley from the early ones, at which signal is still to come. docs/rules.md has the
evidence. Only ratios of values matter, so the units of x and y do not.
"""

from types import SimpleNamespace as Curves

import numpy as np

from lwx.arrays import Array
from lwx.kernels.jit import compiled, inlined
from lwx.rules.picking import Picks, Status, rows

NEEDS = ("gap", "residual")
LEVEL = 2**0.25  # a change by less than this in an octave is no change
COLLAPSE = 3  # a fall of the gap by this factor is no wiggle
SHOULDER_FROM = 16  # earlier bends are too short to be a hump of noise
CONVERGED, ROUNDING = 1e-4, 1e-8  # of the largest gap


def choose(c: Curves) -> Picks:
    k = c.k.astype(float)
    half = np.searchsorted(k, k / 2)  # the position of k / 2, where that is on the axis
    half[(k[half] != k / 2) | (k == 0)] = -1
    # Each point's share of the axis log k, so that the density of the grid does not matter.
    widths = np.gradient(np.log(k.clip(0.5))) if k.size > 1 else np.ones(k.size)
    return _choose(rows(c.gap), rows(c.residual), k, np.sqrt(k), half, widths)


@compiled
def _choose(
    gaps: Array, residuals: Array, k: Array, root: Array, half: Array, widths: Array
) -> Picks:
    index = np.full(len(gaps), -1)
    status = np.full(len(gaps), Status.MISSING.value, np.int8)
    weights, first = np.empty(k.size), np.searchsorted(k, 1)
    for row in range(len(gaps)):
        gap, residual = gaps[row], residuals[row]
        last, largest = _extent(gap, residual, first)
        if last < first:
            continue
        end = last
        while end > first and gap[end] <= ROUNDING * largest:
            end -= 1
        converged = gap[last] <= CONVERGED * largest
        start = first + 1  # past the opening rise, in which the iteration sets out
        while start <= end and gap[start] * root[start - 1] >= gap[start - 1] * root[start]:
            start += 1
        if start > end:
            index[row] = last if converged else first + np.argmin(residual[first : last + 1])
            cut_short = Status.AT_KMAX.value if index[row] == last else Status.UNSURE.value
            status[row] = Status.OK.value if converged else cut_short
            continue
        top = _shoulder(gap, half, end)
        if (
            top < start
            or k[top] < SHOULDER_FROM
            or _is_signal(gap, residual, root, start, top, end)
        ):
            top = end
        # Where noise is being fitted, a smaller residual is no merit.
        for i in range(start, top + 1):
            weights[i] = gap[i] / largest * (residual[i] / residual[start] if top == end else 1)
        index[row], lowest = _middle(weights, widths, start, top)
        still_falling = half[end] >= 0 and residual[end] * LEVEL < residual[half[end]]
        if top == end and converged:
            status[row] = Status.OK.value
        elif top == end and (lowest == end or 2 * k[index[row]] > k[end]):
            status[row] = Status.AT_KMAX.value
        elif top < end or lowest == start or still_falling:
            status[row] = Status.UNSURE.value
        else:
            status[row] = Status.OK.value
    return index, status


@inlined
def _extent(gap: Array, residual: Array, first: int) -> tuple[int, float]:
    """The last point up to which both curves have values, and the largest gap."""
    last, largest = first - 1, 0.0
    while last + 1 < gap.size and gap[last + 1] < np.inf and residual[last + 1] < np.inf:
        last += 1
        largest = max(largest, gap[last])
    return last, largest


@inlined
def _shoulder(gap: Array, half: Array, end: int) -> int:
    """Where the gap is level for the last time, if its slope has ever recovered; else -1."""
    top, steepest = -1, np.inf
    for i in range(end + 1):
        if half[i] >= 0:
            change = gap[i] / gap[half[i]]
            if change * LEVEL > 1 and (top >= 0 or change > LEVEL * steepest):
                top = end if i + 1 == end and half[end] < 0 else i
            steepest = min(steepest, change)
    return top


@inlined
def _is_signal(gap: Array, residual: Array, root: Array, start: int, top: int, end: int) -> bool:
    """Whether HD finds a new low in the gap's closing fall, other than by fitting all data."""
    before, after, lowest = np.inf, np.inf, end
    for i in range(start, end + 1):
        value = root[i] * residual[i]
        if i <= top:
            before = min(before, value)
        elif value < after:
            after, lowest = value, i
    return after < before and not (lowest == end and gap[end] * COLLAPSE < gap[top])


@inlined
def _middle(values: Array, widths: Array, start: int, top: int) -> tuple[int, int]:
    """The median of log k under the weight values^-3, and the argmin. Overwrites `values`."""
    lowest = start + int(np.argmin(values[start : top + 1]))
    least, total = values[lowest], 0.0
    for i in range(start, top + 1):
        total += widths[i] * (1 if values[i] == least else least / values[i]) ** 3
        values[i] = total
    return start + int(np.searchsorted(values[start:top], total / 2)), lowest
