"""What the curves say against a stop, whichever rule chose it. `select` and `solve` both ask."""

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules.picking import Stops
from lwx.schema import Status

SOON = 4  # a run that ends before this many times the stop cannot rule out a later one
_ROUNDING = 1e-9


def checked(stops: Stops, curves: Curves, ends: Array) -> Stops:
    """The stops with statuses that answer to the curves. `ends` has each run's first lost k."""
    position, status = stops.position, stops.status
    if not curves.k.size:
        return stops
    if "residual" in curves:
        at_stop = np.take_along_axis(curves.residual, position[:, None], axis=1)[:, 0]
        first = curves.residual[:, 0]
        has_risen = (curves.k[0] == 0) & (at_stop - first > _ROUNDING * abs(first))
        status = np.where(has_risen & (status == Status.OK), Status.UNSURE, status)
    is_cut_short = (position >= 0) & (ends <= SOON * curves.k[position])
    return stops._replace(
        status=np.where(is_cut_short | met_the_end(status, ends), Status.DIVERGED, status)
    )


def met_the_end(status: Array, ends: Array) -> Array:
    """Whether a rule would have gone on, in a run that has diverged."""
    return ((status == Status.AT_KMAX) | (status == Status.NOT_REACHED)) & (ends < np.inf)
