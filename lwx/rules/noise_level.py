"""What a twin run tells: the rule `Cp` for a known noise level, and an estimate of that level.

The twin's curves are the response of r_k and x_k to a probe that is like the noise. They are scaled
so that `twin_residual`^2 starts as the number of data. It then counts the modes that are still in
the residual, and `twin_norm` is the noise that has reached x_k.

Mallows, "Some Comments on Cp" (1973), charges 2 noise variances for each mode that is fitted. Here
the growth of the noise in x_k has a price too, since the error in x is what counts.
"""

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules.picking import Stops
from lwx.schema import Status

NEEDS = ("residual", "twin_residual", "twin_norm", "noise_norm")
MODE_PRICE = 2.2  # in noise variances; a little over 2, as a late stop costs more than an early one
GROWTH_PRICE = 5  # of each factor e in `twin_norm`
LEEWAY = 1.35  # the residual may correct the given level by up to this factor
TIE = 0.01  # a risk this close to the least is as good, so a converged run stops
MISMATCH = 1.5  # a level that is wrong by more than this factor is plainly wrong
MARGIN = 2  # a norm of n modes is uncertain by the factor exp(MARGIN / sqrt(n))
FLAT = 1.1  # on a floor, the apparent noise is within this factor of its level
OPENING = 4  # points, in which x has hardly moved, so that any residual is flat
FEWEST_MODES = 3.9  # that make a floor: four, and rounding must not decide whether they do
WRONG_LEVEL = (
    "the residual does not agree with the noise level; check sigma or delta against the "
    "solution's noise, or use the rule auto"
)


@np.errstate(all="ignore")
def choose(curves: Curves) -> Stops:
    """Cp's stop in each row: the first k of least risk."""
    residual, given = curves.residual, np.reshape(curves.noise_norm, (-1, 1))
    if not residual.size:
        return Stops(np.full(len(residual), -1), np.full(len(residual), Status.MISSING, np.int8))
    given = np.maximum(given, 1e-15 * _first(residual) + 1e-150)  # exact data have their rounding
    apparent, margin = _apparent_noise(residual, curves.twin_residual)
    lowest = _lowest(apparent * margin)
    least, most = _at(apparent / margin, lowest), _at(apparent * margin, lowest)
    level = np.fmin(np.fmax(given, least), most).clip(given / LEEWAY, given * LEEWAY)

    free, count = _free_modes(curves.twin_residual)
    spread = np.fmax.accumulate(curves.twin_norm, axis=1)  # bounds may take noise out again
    risk = count * (residual / level) ** 2 - MODE_PRICE * free + GROWTH_PRICE * np.log(spread)
    has_value = np.isfinite(risk)
    risk[~has_value] = np.inf
    index = (risk <= risk.min(axis=1, keepdims=True) + TIE).argmax(axis=1)

    is_recorded = np.isfinite(residual + free + given)[:, curves.k > 0].any(axis=1)
    floor = estimate_noise(residual, curves.twin_residual, curves.twin_norm)[:, None]
    is_wrong = (MISMATCH * most < given) | (abs(np.log(floor / given)) > np.log(MISMATCH))
    lacks_start = np.isnan(free[:, 0]) | (curves.k[0] > 0)  # where the twin counts the data
    faults = {  # of which the first counts
        Status.MISSING: ~is_recorded,
        Status.NO_MINIMUM: ~has_value.any(axis=1),
        Status.UNSURE: is_wrong[:, 0] | lacks_start,
        Status.NOT_REACHED: (_at(apparent / margin, index) > MISMATCH * given)[:, 0],
        Status.AT_KMAX: 2 * curves.k[index] > (curves.k * has_value).max(axis=1),
    }
    status = np.select(list(faults.values()), list(faults), Status.OK)
    return Stops(np.where(is_recorded, index, -1), status.astype(np.int8))


@np.errstate(all="ignore")
def estimate_noise(residual: Array, twin_residual: Array, twin_norm: Array) -> Array:
    """The norm of the noise, or NaN without a floor, from curves with k = 0, 1, ... as last axis.

    The apparent noise falls while signal is fitted, and then stays at the true level. It is read
    where it is lowest, with a margin against the chance values of a few modes. This function is
    behind `Solution.noise`.
    """
    apparent, margin = _apparent_noise(residual, twin_residual)
    level = _at(apparent, _lowest(apparent * margin))
    is_flat = (apparent < FLAT * level) & (twin_residual**2 >= FEWEST_MODES)
    is_flat[..., :OPENING] = False
    # A floor is flat while the noise in x doubles, or while x rests with modes left unfitted.
    spread = np.where(is_flat, twin_norm, np.nan)
    is_wide = np.fmax.reduce(spread, axis=-1) > 2 * np.fmin.reduce(spread, axis=-1)
    is_at_rest = spread > (1 - 1e-4) * np.fmax.reduce(twin_norm, axis=-1, keepdims=True)
    is_floor = is_wide | (is_at_rest.sum(axis=-1) > 1)
    first = _first(residual)
    has_fallen = (1e-12 * first < level) & (level < first / MISMATCH)
    return np.where(is_floor & has_fallen[..., 0], level[..., 0], np.nan)


def _lowest(values: Array) -> Array:
    return np.where(np.isnan(values), np.inf, values).argmin(axis=-1)


def _free_modes(twin_residual: Array) -> tuple[Array, Array]:
    """How many modes are in each residual, and in the first. NaN where the twin has strayed."""
    free = twin_residual**2
    count = _first(free)
    return np.where(free < 1.2 * count, free, np.nan), count


def _apparent_noise(residual: Array, twin_residual: Array) -> tuple[Array, Array]:
    """The noise's norm if r_k held noise alone, and the factor by which that is uncertain."""
    free, count = _free_modes(twin_residual)
    return residual * np.sqrt(count / free), np.exp(MARGIN / np.sqrt(free))


def _first(values: Array) -> Array:
    """The first value along k that is not masked."""
    return _at(values, np.isfinite(values).argmax(axis=-1))


def _at(values: Array, index: Array) -> Array:
    return np.take_along_axis(values, np.asarray(index)[..., None], axis=-1)
