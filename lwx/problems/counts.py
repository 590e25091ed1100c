"""The Poisson misfit. Its residual is the signed root of each entry's deviance."""

import numpy as np
from scipy.special import lambertw, xlogy

from lwx.arrays import Array, first_entry
from lwx.errors import InputError
from lwx.problems.problem import Problem


def residual(problem: Problem, data: Array, fit: Array) -> Array:
    """The r whose squared norm is the problem's misfit, for flat vectors or blocks."""
    if problem.misfit == "squares":
        return data - fit
    counts, rate = np.maximum(data, 0), as_rate(data, fit)
    return np.sign(counts - rate) * np.sqrt(2 * abs(rate - counts + xlogy(counts, counts / rate)))


def fit_of(problem: Problem, data: Array, r: Array) -> Array:
    """The fit that has this `residual`."""
    if problem.misfit == "squares":
        return data - r
    with np.errstate(all="ignore"):
        ratio = -lambertw(-np.exp(-1 - r**2 / (2 * data)), np.where(r > 0, 0, -1)).real
        return np.where(np.isfinite(ratio) & (data > 0), ratio * data, data + r**2 / 2)


def as_rate(data: Array, fit: Array) -> Array:
    """A fit that rounding or a bound has not taken to 0, where its logarithm is infinite."""
    return np.maximum(fit, 1e-12 * data.max(axis=0))


def require_counts(problem: Problem, data: Array, what: str) -> None:
    if problem.misfit == "squares":
        return
    if (negative := data < -1e-12 * abs(data).max()).any():
        raise InputError(
            f"{what} are {first_entry(data, negative)}, and the misfit 'poisson' needs counts of "
            "at least 0; put a subtracted background into the model, or mask such entries"
        )
    if not data.any():
        raise InputError(f"{what} are all 0, and the misfit 'poisson' needs some counts")
