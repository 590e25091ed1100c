"""Read from a run's residuals whether its step was too long, or it left the domain of F."""

import numpy as np

from lwx.arrays import Array

_FEWEST_STEPS = 4  # a run that ends within so few steps is too short to judge


def first_rises(ks: np.ndarray, residuals: Array, largest_rise: float) -> Array:
    """Each row's first k with a larger residual than before, or inf. A safe step has none."""
    slack = largest_rise * residuals[:, :1]
    rises = residuals[:, 1:] > 1.001 * np.fmin.accumulate(residuals, axis=1)[:, :-1] + slack
    return np.where(rises.any(axis=1), ks[1:][rises.argmax(axis=1)], np.inf)


def ends_without_blowing_up(residual: Array) -> bool:
    """Whether the last finite residual is near the least one, unlike in a run that blew up.

    If such a run ends early, it has left the domain of F. Any other had too long a step.
    """
    alive = residual[np.isfinite(residual)]
    return bool(alive.size > _FEWEST_STEPS and alive[-1] < min(alive[0], 1.5 * alive.min()))
