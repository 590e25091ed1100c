"""Lower and upper bounds on the entries of x."""

import reprlib
from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from lwx.arrays import Array, as_floats
from lwx.errors import InputError
from lwx.problems.alignment import Axis, HasLabels, Labelled

Bound = float | Array | None
Bounds = tuple[Bound, Bound]


class Box(NamedTuple):
    """The bounds as flat arrays, infinite where there is none."""

    lower: Array
    upper: Array

    @classmethod
    def of(cls, bounds: Bounds | None, size: int) -> "Box":
        lower, upper = bounds or (None, None)
        return cls(
            np.broadcast_to(-np.inf if lower is None else np.ravel(lower), size),
            np.broadcast_to(np.inf if upper is None else np.ravel(upper), size),
        )

    def excludes(self, x: Array) -> np.bool_ | Array:
        """Whether a flat vector lies outside, or which columns of a block do."""
        return ((self.lower > x.T) | (self.upper < x.T)).any(axis=-1)

    def clip(self, x: Array) -> Array:
        """A flat vector or a block, with each entry moved to the bound that it is beyond."""
        return np.minimum(np.maximum(x.T, self.lower), self.upper).T

    def room(self, x: Array) -> Array:
        """How far each entry can move towards its farther bound, with the sign of that move."""
        above, below = self.upper - x, x - self.lower
        return np.where(above >= below, above, -below)


def read_bounds(given: object, axes: list[Axis]) -> Bounds | None:
    """Check a user's `bounds`. Each becomes None, a number, or an array on the axes of x."""
    if given is None:
        return None
    # scipy.optimize.Bounds names its two.
    pair = (given.lb, given.ub) if hasattr(given, "lb") and hasattr(given, "ub") else given
    if not isinstance(pair, tuple | list | np.ndarray) or not np.iterable(pair) or len(pair) != 2:
        raise InputError(
            f"bounds is {reprlib.repr(given)}; give (lower, upper), each of them None, a number "
            "or an array in the shape of x, as in (0, None), or in a study file [0, inf]"
        )
    names = [name for axis in axes for name in axis.names]
    sides = _side("lower", pair[0], names), _side("upper", pair[1], names)
    if all(axis.labels is None for axis in axes):  # then they are matched with each other
        fitting = [s.axes for s in sides if s.values.shape == tuple(axis.size for axis in axes)]
        axes = fitting[0] if fitting and not names else axes
    lower, upper = (side.spread(axes, "x").data for side in sides)
    if lower.size == 2 and sides[0].values.shape == sides[1].values.shape == (2,):
        _require_one_reading(pair, lower.ravel(), upper.ravel())
    crossed = (lower > upper) | (lower == np.inf) | (upper == -np.inf)
    if crossed.any():
        index = tuple(int(i) for i in np.argwhere(crossed)[0])
        place = "" if crossed.all() else f" at index {list(index)}"
        raise InputError(
            f"the bounds are crossed{place}: the lower is {lower[index]:g} and the upper "
            f"{upper[index]:g}, so no x lies between them; give (lower, upper)"
        )
    if np.isinf(lower).all() and np.isinf(upper).all():
        return None
    return _simplified(lower), _simplified(upper)


def _require_one_reading(pair: Sequence[object] | Array, lower: Array, upper: Array) -> None:
    """With two unknowns, SciPy's (low, high) for each looks like (lower, upper)."""
    if not isinstance(pair, np.ndarray) and not all(isinstance(p, list | tuple) for p in pair):
        return
    is_our_form = isinstance(pair, tuple) and isinstance(pair[0], list) and (lower < upper).all()
    rows = np.array(pair, float)  # None becomes NaN
    if is_our_form or (rows[:, 0] >= rows[:, 1]).any() or rows[0, 1] == rows[1, 0]:
        return
    raise InputError(
        f"bounds is {reprlib.repr(pair)}, which may be (lower, upper) or a pair for each of the "
        "two unknowns; give (np.array(lower), np.array(upper)), or one number for a side"
    )


def _side(side: str, bound: ArrayLike | None, names: list[Hashable]) -> Labelled:
    absent = -np.inf if side == "lower" else np.inf
    try:
        listed = np.asarray(bound)
        if isinstance(bound, str) or np.iscomplexobj(listed):
            raise TypeError
        if listed.dtype == object:  # some entries may be None
            filled = np.where(np.equal(listed, np.array(None)), absent, listed)
            bound = bound.fillna(absent) if isinstance(bound, HasLabels) else filled
        values = as_floats(bound)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if np.isnan(values).any():
        raise InputError(
            f"the {side} bound is {reprlib.repr(bound)}; give real numbers, and None or "
            f"{absent} where there is no bound"
        )
    return Labelled.of(f"the {side} bound", bound, names)


def _simplified(entries: Array) -> Bound:
    """Reduce equal entries to one number, or to None if they are infinite."""
    first = float(entries.flat[0])
    if (entries != first).any():
        return entries.copy()
    return first if np.isfinite(first) else None
