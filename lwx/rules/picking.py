"""Pick a point from each row of an array of curves. A value that is not finite is no value."""

from typing import NamedTuple

import numpy as np

from lwx.arrays import Array
from lwx.schema import Status
from lwx.simd.jit import compiled

Picks = tuple[np.ndarray, np.ndarray]  # the first two fields of `Stops`, from compiled code


class Stops(NamedTuple):
    """What a rule chose in each run. A position is an index along k, or -1 for none."""

    position: np.ndarray
    status: np.ndarray
    other: np.ndarray | None = None  # the position of a second candidate
    doubt: np.ndarray | None = None  # a key of the rule's reasons, which is 0 by default
    risk: np.ndarray | None = None  # the chance of an error over twice the run's best
    gain: np.ndarray | None = None  # the chance that a longer run halves that best

    def among(self, columns: np.ndarray) -> "Stops":
        """The same with positions along a longer axis, in which ours are these columns."""
        places = np.append(columns, -1)
        other = None if self.other is None else places[self.other]
        return self._replace(position=places[self.position], other=other)

    def fill(self, rows: np.ndarray, part: "Stops") -> None:
        """Put the stops of some runs in their places."""
        for whole, values in zip(self, part, strict=True):
            if whole is not None:
                whole[rows] = values


class Stop(NamedTuple):
    """What a rule chose in one run."""

    k: float  # NaN if it has none
    status: Status
    other_k: int | None = None
    reason: str = ""  # why it is unsure
    risk: float = np.nan
    gain: float = np.nan


def rows(values: Array) -> Array:
    """The one array type that the pickers are compiled for."""
    return np.require(values, np.float64, ["C", "W"])


@compiled
def minimum(curves: Array, first: int, flank: bool, floor: float) -> Picks:
    """The first lowest point from position `first` on, past the rising flank if `flank`.

    A curve that stays below `floor` times its largest size, from there on, has sunk to rounding.
    """
    index = np.full(len(curves), -1)
    status = np.full(len(curves), Status.MISSING.value, np.int8)
    for row, curve in enumerate(curves):
        start = last = best = -1
        lowest, previous, largest, tail, whole = np.inf, -np.inf, 0.0, 0.0, 0.0
        falling = not flank
        for i, value in enumerate(curve):
            size = abs(value)
            if not size < np.inf:
                continue
            largest = max(largest, size)
            if i < first:
                continue
            start, last = i if start < 0 else start, i
            falling |= value < previous
            if falling and value < lowest:
                best, lowest, tail = i, value, 0.0
            previous, tail, whole = value, max(tail, size), max(whole, size)
        if start < 0:
            continue
        if best <= start:
            index[row], tail, status[row] = start, whole, Status.NO_MINIMUM.value
        else:
            index[row] = best
            status[row] = Status.AT_KMAX.value if best == last else Status.OK.value
        if tail < floor * largest:
            status[row] = Status.AT_KMAX.value
    return index, status


@compiled
def crossing(curves: Array, levels: Array) -> Picks:
    """The first point at or below each row's level, or else the last point. NaN is no level."""
    index = np.full(len(curves), -1)
    status = np.full(len(curves), Status.MISSING.value, np.int8)
    for row, curve in enumerate(curves):
        if np.isnan(levels[row]):
            continue
        for i, value in enumerate(curve):
            if abs(value) < np.inf:
                index[row], status[row] = i, Status.NOT_REACHED.value
                if value <= levels[row]:
                    status[row] = Status.OK.value
                    break
    return index, status
