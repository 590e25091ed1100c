"""One measurement as the iteration takes it: real, complete, and with its weights."""

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from lwx.arrays import Array, first_entry, mask_of, numbers
from lwx.errors import InputError
from lwx.problems.left_out import blanked, restricted
from lwx.problems.model import Linear
from lwx.problems.problem import Problem
from lwx.problems.stacking import Space, spaces

log = logging.getLogger("lwx")


@dataclass(frozen=True, eq=False)
class Measurement:
    """Data and their weights, as real arrays in the shape of y in the problem's real form."""

    values: Array  # 0 where an entry is left out
    used: Array  # whether each entry counts
    sigma: Array | None  # 1 where an entry is left out
    space: Space  # of the data as the user gave them

    @property
    def weighting(self) -> bytes:
        """The same for all measurements that give a problem the same norm."""
        return self.used.tobytes() + (b"" if self.sigma is None else self.sigma.tobytes())

    def as_given(self, array: Array) -> Array:
        """An array like `values`, in the shape and the kind of the user's data."""
        return self.space.joined(array.reshape(self.space.stacked_shape))

    def chi2(self, residual: float) -> float:
        """The mean squared misfit in units of sigma, from the weighted norm of the residual."""
        return np.nan if self.sigma is None else float(residual * residual / self.used.sum())

    def noise_norm(self, weighted: Problem, delta: float | None) -> float:
        """The known norm of the noise, or NaN. Under sigma's weights each entry has noise 1."""
        if delta is not None:
            return delta * weighted.y_space.norm(self.values)
        return np.nan if self.sigma is None else np.sqrt(self.used.sum())

    def deviations(self, weighted: Problem) -> Array:
        """The size of the noise at each entry, up to a factor, and 0 where one is left out.

        Weights count as inverse variances. Any other Gram matrix says nothing of the noise.
        """
        if not weighted.y_space.is_diagonal:
            return 1.0 * self.used
        weights = weighted.y_space.diagonal.reshape(self.used.shape)
        return np.where(weights > 0, weights, np.inf) ** -0.5

    def weighted(self, problem: Problem) -> Problem:
        """The real `problem` with the norm of these data. Its own omega belongs to its own norm."""
        if self.sigma is not None:
            return blanked(problem.replace(gram_y=self.used / self.sigma**2, omega=None))
        return restricted(problem, self.used)


def measure(
    given: Problem, real: Problem, data: ArrayLike, sigma: ArrayLike | None, skip_nan: bool
) -> Measurement:
    """Check plain data, and a sigma for each entry, against a problem and its real form."""
    values = numbers("data", data)
    space, shape = space_of(values, given), real.y_shape
    if space.is_complex and not np.iscomplexobj(values):
        log.warning("The data are real and F is complex, so their imaginary parts count as 0")
    is_masked = np.broadcast_to(mask_of(data).reshape(space.shape), space.stacked_shape)
    is_nan = np.broadcast_to(np.isnan(values).reshape(space.shape), space.stacked_shape)
    used = ~(is_masked | is_nan & skip_nan) & real.y_space.has_weight.reshape(space.stacked_shape)
    if sigma is not None:
        sigma = _sigma(sigma, values.shape, space, used, skip_nan)
        used = used & np.isfinite(sigma)
        sigma = np.where(used, sigma, 1).reshape(shape)
    counts = used.any(axis=0) if space.is_complex else used
    _require_usable(values.reshape(space.shape), counts)
    stacked = np.where(used, space.stacked(values.reshape(space.shape)), 0)
    return Measurement(stacked.reshape(shape), used.reshape(shape), sigma, space)


def space_of(values: Array, problem: Problem) -> Space:
    """The shape and the kind in which these values stand for the problem's y."""
    wanted, is_complex = spaces(problem)[1], np.iscomplexobj(values)
    if is_complex and not wanted.is_complex:
        if _same_shape((2, *values.shape), wanted.shape):  # stacked by its author or an adapter
            return Space(values.shape, True)
        raise InputError(
            f"the data are complex, and forward(x0) of {problem.name!r} is real; give it a "
            "complex x0 or make forward return complex values, or take the real part of the data"
        )
    if wanted.is_complex and not is_complex and _same_shape(values.shape, wanted.stacked_shape):
        return Space(wanted.stacked_shape, False)
    takes_any_shape = isinstance(problem.operator.model, Linear) and len(wanted.shape) == 1
    if _same_shape(values.shape, wanted.shape):
        shape = wanted.shape
    elif takes_any_shape and values.size == wanted.size:
        shape = values.shape
    else:
        raise InputError(
            f"the data have shape {values.shape} and forward(x0) has {wanted.shape}; "
            + _remedy_for_shape(values.shape, wanted.shape, problem)
        )
    return Space(shape, wanted.is_complex)


def _remedy_for_shape(shape: tuple[int, ...], wanted: tuple[int, ...], problem: Problem) -> str:
    if shape == wanted[::-1]:
        return "transpose them"
    if shape[:-1] == wanted:
        return "choose the column that holds the values"
    if shape[1:] == wanted:
        return "for a series of measurements use lwx.solve_many"
    if isinstance(problem.operator.model, Linear) and shape == (problem.x0.size,):
        return "the matrix needs a row for each entry of the data, so transpose it"
    return "make them equal"


def _same_shape(a: tuple[int, ...], b: tuple[int, ...]) -> bool:
    return [size for size in a if size != 1] == [size for size in b if size != 1]


def _sigma(
    given: ArrayLike, shape: tuple[int, ...], space: Space, used: Array, skip_nan: bool
) -> Array:
    """Bring sigma into the stacked shape, with infinity where it leaves an entry out."""
    sigma = numbers("sigma", given)
    sigma = np.where(mask_of(given) | np.isnan(sigma) & skip_nan, np.inf, sigma)
    sigma = np.broadcast_to(sigma, shape).reshape(space.shape)
    if not np.iscomplexobj(sigma):
        sigma = np.broadcast_to(sigma, space.stacked_shape)
    elif space.is_complex:
        sigma = np.where(np.isinf(sigma), np.inf, space.stacked(sigma))
    else:
        raise InputError("sigma is complex and the data are real; give real standard deviations")
    if (wrong := used & ~(sigma > 1e-150)).any():
        if space.is_complex:
            sigma, wrong = sigma.min(axis=0), wrong[0] | wrong[1]
        raise InputError(
            f"sigma is {first_entry(sigma, wrong)}; give standard deviations above 0, and inf "
            "for an entry that is to be left out"
        )
    return sigma


def _require_usable(values: Array, counts: Array) -> None:
    if not counts.any():
        raise InputError("every entry of the data is masked or has no weight; keep at least one")
    if (wrong := counts & ~np.isfinite(values)).any():
        raise InputError(
            f"the data are {first_entry(values, wrong)}; every value must be finite, or masked. "
            "To leave out all that are NaN, give skip_nan=True (--skip-nan)"
        )
    if not (size := np.abs(values[counts]).max()) < 1e140:
        raise InputError(f"the data reach {size:g}, whose square overflows; use other units")
