"""The rule `valley`: stop where the residual has reached its floor and the iterate is calmest.

While signal is being fitted, the residual falls steeply. Once only noise is left it is nearly flat,
and fitting that noise makes the gap |x_2k - x_k| grow. The six steps of `_choose` find the valley
between the two, and say when the curves leave a doubt. docs/explanation/rules.md shows them on a
figure, and says how their constants were set.
"""

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules.picking import Stops, rows
from lwx.rules.settling import CONVERGED
from lwx.rules.valley.doubts import (
    NO_POINT,
    Doubt,
    Landmarks,
    doubt_of_the_end,
    doubt_of_the_valley,
    is_all_signal,
)
from lwx.rules.valley.steps import (
    OCTAVE,
    end_of_opening,
    largest,
    last_level,
    point_of_rest,
    quantile,
    weigh,
)
from lwx.schema import Status
from lwx.simd.jit import compiled, step

NEEDS = ("gap", "residual")
ROUNDING = 1e-13  # as a share of the largest gap


Choices = tuple[np.ndarray, np.ndarray, np.ndarray]  # each run's position, other one and doubt


def choose(curves: Curves) -> Stops:
    runs, columns = len(curves.gap), _columns(curves.k)
    chosen, other, doubt = result = np.full(runs, -1), np.full(runs, -1), np.zeros(runs, np.int8)
    work = np.empty((3, columns.size))
    _choose_all(rows(curves.gap), rows(curves.residual), columns, result, work)
    status = np.where(doubt == Doubt.TOO_SHORT, Status.AT_KMAX, Status.UNSURE).astype(np.int8)
    status[doubt == Doubt.NONE] = Status.OK
    status[chosen < 0] = Status.MISSING
    return Stops(chosen, status, other, doubt)


def _columns(ks: np.ndarray) -> Array:
    """Where four points in each octave lie on the k axis, as fractional positions."""
    first = int(ks.searchsorted(1))
    if first == ks.size:
        return np.empty(0)
    octaves = np.log2(ks[first:] / ks[first])
    points = np.arange(int(OCTAVE * octaves[-1] + 1e-9) + 1) / OCTAVE
    return np.interp(points, octaves, np.arange(first, ks.size))


@step
def _choose(
    gap: Array, residual: Array, first_residual: float, has_ended: bool, weights: Array
) -> tuple[float, int, float]:
    """Return the point at which to stop, a doubt and a second candidate, from log2 curves."""
    top, last = last_level(gap), gap.size - 1
    start = end_of_opening(gap, top)
    weigh(gap, residual, start, top, weights)
    valley = quantile(weights, start, top, 0.5)
    marks = Landmarks(start, int(valley + 0.5), top)

    is_converged = has_ended or gap[last] < largest(gap) + np.log2(CONVERGED)
    if not is_converged and valley > last - 2 * OCTAVE and gap[last] < gap[marks.valley]:
        return float(last), Doubt.TOO_SHORT.value, NO_POINT  # both curves are lower at the end
    if (top < last or has_ended) and is_all_signal(gap, residual, marks):
        doubt, other = Doubt.TOO_SHORT.value, NO_POINT
        if is_converged:
            doubt, other = doubt_of_the_end(residual, first_residual, marks)
        return float(point_of_rest(gap, top)), doubt, other
    doubt, other = doubt_of_the_valley(gap, residual, weights, marks)
    return valley, doubt, other


@compiled
def _choose_all(
    gaps: Array, residuals: Array, columns: Array, result: Choices, work: Array
) -> None:
    chosen, others, doubts = result
    gap, residual, weights = work[0], work[1], work[2]
    for run in range(len(gaps)):
        count, has_ended = _sample(gaps[run], residuals[run], columns, gap, residual)
        if count == 0:
            continue
        first = residuals[run, 0]
        stop, doubt, other = _choose(
            gap[:count], residual[:count], np.log2(first), has_ended, weights
        )
        chosen[run] = _nearest_column(stop, columns)
        if stop == count - 1 and not has_ended:  # the run may go a little past the last point
            chosen[run] = _last_finite(gaps[run], residuals[run], chosen[run])
        if other != NO_POINT:
            others[run] = _nearest_column(other, columns)
        is_stuck = doubt == Doubt.NONE.value and residuals[run, chosen[run]] > 0.9 * first
        doubts[run] = Doubt.STUCK.value if is_stuck else doubt


@step
def _sample(
    gaps: Array, residuals: Array, columns: Array, gap: Array, residual: Array
) -> tuple[int, bool]:
    """Fill `gap` and `residual`. Return the number of points, and whether they end in rounding."""
    peak = -np.inf
    for i, column in enumerate(columns):
        before, after, share = int(column), int(np.ceil(column)), column % 1
        if not np.isfinite(gaps[before] + gaps[after] + residuals[before] + residuals[after]):
            return i, False
        gap[i] = _log_between(gaps[before], gaps[after], share)
        residual[i] = _log_between(residuals[before], residuals[after], share)
        peak = max(peak, gaps[before])
        if gaps[before] <= ROUNDING * peak or residuals[before] <= ROUNDING * residuals[0]:
            return i + 1, True
    return columns.size, False


@step
def _log_between(a: float, b: float, share: float) -> float:
    start = np.log2(max(a, 1e-300))
    return start + share * (np.log2(max(b, 1e-300)) - start) if share else start


@step
def _nearest_column(point: float, columns: Array) -> int:
    before, after = int(point), int(np.ceil(point))
    return int(columns[before] + (point - before) * (columns[after] - columns[before]) + 0.5)


@step
def _last_finite(gaps: Array, residuals: Array, column: int) -> int:
    while column + 1 < gaps.size and np.isfinite(gaps[column + 1] + residuals[column + 1]):
        column += 1
    return column
