"""What the network sees of a run: numbers at each k that have no units, and are of size 1.

All come from ratios of norms of differences, so the zero of x does not matter either.
"""

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.schema import Path

ROUNDING = 1e-9  # this far below its largest value, a curve tells nothing
_OWN_KINDS = Path.TIKHONOV, Path.L1, Path.TV, Path.ENTROPY, Path.POISSON  # others count as flows


@np.errstate(all="ignore")
def features(runs: Curves) -> Array:
    """An array (k, run, feature), for all k but the first, which only sets the scale.

    `gap` and `residual` must be finite. Any other variable is NaN in a run that lacks it.
    """
    octaves = np.log2(np.maximum(runs.k, 0.5))
    residual = _log(runs.residual, runs.residual.max(axis=1))
    fall = -_slope(residual, octaves)
    relative = residual[:, 1:] - residual[:, :1]
    columns = [
        *_of_the_residual(relative, fall),
        *_of_the_moves(runs, octaves, relative),
        *_of_the_sizes(runs, fall),
        *_of_the_level(runs, residual[:, 1:]),
        *_of_the_whiteness(runs, octaves),
        *_of_the_place(octaves[1:]),
        *(runs.kind_of_path[:, None] == path for path in _OWN_KINDS),
    ]
    stacked = np.empty((len(columns), *fall.shape), np.float32)
    for row, column in zip(stacked, columns, strict=True):
        row[...] = column
    stacked[~np.isfinite(stacked)] = 0
    return np.ascontiguousarray(stacked.T)


def _of_the_residual(residual: Array, fall: Array) -> list[Array]:
    """It falls steeply while signal is fitted, and hardly at all on the floor of the noise."""
    steepness = _squashed(fall, 1e-5)
    return [
        residual / 6,
        _squashed(residual - residual[:, -1:], 0.1) / 3,
        _squashed(fall, 0.1) / 2,
        steepness / 4 - 2,
        (_highest_before(steepness) - steepness) / 4,
        (_highest_after(steepness) - steepness) / 4,
    ]


def _of_the_moves(runs: Curves, octaves: Array, residual: Array) -> list[Array]:
    """The gap is how far x moves in the next octave, and the distance how far it has come."""
    gap, distance = runs.gap[:, 1:], runs.distance[:, 1:]
    lacks_distance = ~np.isfinite(distance.sum(axis=1, keepdims=True))
    if lacks_distance.any():
        distance = np.where(lacks_distance, np.sqrt(np.cumsum(gap**2, axis=1)), distance)
    largest = np.maximum(gap, distance).max(axis=1)
    gap, distance = _log(gap, largest), _log(distance, largest)
    gap_slope, distance_slope = (
        _slope(np.column_stack([curve[:, 0], curve]), octaves) for curve in (gap, distance)
    )
    rate = gap - residual - octaves[1:] / 2  # at which a fit moves x
    return [
        lacks_distance,
        _squashed(gap - distance + 3, 2),
        _squashed(gap_slope, 0.3),
        _squashed(distance_slope, 1e-3) / 3 - 1,
        _squashed(distance[:, -1:] - distance, 0.3) / 2,
        _squashed(_highest_before(gap) - gap, 0.5) / 2,
        _squashed(_highest_after(gap) - gap, 0.5) / 2,
        _squashed(gap + _highest_after(-gap), 0.5) / 2,
        _squashed(rate.max(axis=1, keepdims=True) - rate, 1) / 2,
        _above_its_least(gap + residual),
        _above_its_least(residual + octaves[1:] / 2),
    ]


def _of_the_sizes(runs: Curves, fall: Array) -> list[Array]:
    """Fitting one mode of white noise takes the share 1 / y_size of the squared residual."""
    data, unknowns = runs.y_size[:, None], runs.x_size[:, None]
    return [
        np.isnan(data),
        np.log2(data).clip(max=21) / 5 - 1.5,
        _squashed(np.log2(data / unknowns), 0.5) / 2,
        _squashed(fall * data, 0.3) / 3 - 1,
    ]


def _of_the_level(runs: Curves, residual: Array) -> list[Array]:
    """How the residual compares with the noise level that the user gave."""
    excess = (residual - np.log2(runs.given_noise[:, None])).clip(-30, 30)
    return [
        np.isfinite(excess),
        _squashed(excess, 0.3) / 2,
        np.tanh(2 * excess),
        _squashed(excess * np.sqrt(runs.y_size[:, None]), 1) / 3,
    ]


def _of_the_whiteness(runs: Curves, octaves: Array) -> list[Array]:
    """A residual that is far from white holds signal, or has lost noise to the fit."""
    colour = np.log2(runs.periodogram + 1e-3)
    later = colour[:, 1:]
    return [
        np.isfinite(later),
        np.tanh(later / 3),
        _squashed(_slope(colour, octaves), 0.1) / 2,
        _above_its_least(later),
    ]


def _of_the_place(octaves: Array) -> list[Array]:
    """How far k is from the start, and from the end of the run."""
    to_the_end = octaves[-1] - octaves
    return [_squashed(octaves, 4) - 1, to_the_end == 0, _squashed(to_the_end, 2) / 2]


def _log(curves: Array, largest: Array) -> Array:
    """log2, with a floor that hides rounding errors."""
    return np.log2(curves + (ROUNDING * largest + 1e-300)[:, None])


def _slope(curves: Array, octaves: Array) -> Array:
    return np.diff(curves) / np.diff(octaves)


def _squashed(values: Array, scale: float) -> Array:
    """Linear up to the scale, and logarithmic beyond."""
    return np.arcsinh((values / scale).astype(np.float32))


def _above_its_least(curves: Array) -> Array:
    return _squashed(curves - curves.min(axis=1, keepdims=True), 0.3) / 2


def _highest_before(curves: Array) -> Array:
    return np.maximum.accumulate(curves, axis=1)


def _highest_after(curves: Array) -> Array:
    return _highest_before(curves[:, ::-1])[:, ::-1]
