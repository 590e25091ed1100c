"""The rule `valley` on the paths of penalties and counts, whose gap it must read in another way.

With l1 and total variation x moves in jumps. Before the first and between two it stands still, and
a gap of 0 says nothing of the error. So the valley is sought in the gap's upper envelope. The stop
then moves back to the first k that fits as well, since the rest of that stair only adds noise.

With entropy and counts, x gathers into peaks, and the gap grows with them though no noise is being
fitted. The sum of x hardly changes, so its squared norm measures how high they are.
"""

from collections.abc import Callable

import numpy as np

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules.picking import Stops
from lwx.schema import Path, Status

GATHERING = Path.ENTROPY, Path.POISSON
SAME_RESIDUAL, SAME_GAP = 1.03, 3  # factors
JUMP = 0.8  # the residual falls to this share in the first jump
MEAN_IS_FITTED = 16  # a k. Total variation lets x take up its mean at once, before any jump.


def on_any_path(in_valley: Callable[[Curves], Stops], curves: Curves) -> Stops:
    path = curves.variables.get("kind_of_path", np.array(Path.FLOW))
    gathers, jumps = np.isin(path, GATHERING), np.isin(path, (Path.L1, Path.TV))
    if gathers.any() and "iterate_norm" in curves:
        heights = np.where(gathers[:, None], curves.iterate_norm**2, 1)
        curves = curves.assign(gap=curves.gap / heights)
    stops = in_valley(curves)
    if jumps.any() and curves.k.size:
        stops.fill(
            jumps, _on_stairs(in_valley, curves.k, curves.gap[jumps], curves.residual[jumps])
        )
    return stops


def _on_stairs(
    in_valley: Callable[[Curves], Stops], k: Array, gap: Array, residual: Array
) -> Stops:
    is_known, rows = np.isfinite(gap + residual), np.arange(len(gap))
    residual = np.fmin.accumulate(residual, axis=1)
    gap = np.where(is_known, _envelope(k, np.nan_to_num(gap), residual), np.nan)
    stops = in_valley(Curves(k, gap=gap, residual=residual))
    position, status = stops.position, stops.status
    is_as_good = residual <= SAME_RESIDUAL * residual[rows, position, None]
    is_as_good &= gap <= SAME_GAP * gap[rows, position, None]
    position = np.where(
        np.isin(status, (Status.OK, Status.UNSURE)), is_as_good.argmax(axis=1), position
    )
    is_waiting = (position >= 0) & ~(gap > 0).any(axis=1)  # for the first jump
    last = k.size - 1 - is_known[:, ::-1].argmax(axis=1)
    return stops._replace(
        position=np.where(is_waiting, last, position),
        status=np.where(is_waiting, Status.AT_KMAX, status),
    )


def _envelope(k: Array, gap: Array, residual: Array) -> Array:
    """The least curve no steeper than k that lies above the gap, from the first jump on."""
    before = residual[:, min(int(k.searchsorted(MEAN_IS_FITTED)), k.size - 1), None]
    jump = k[(residual < JUMP * before).argmax(axis=1)]
    gap, time = np.where(2 * k < jump[:, None], 0, gap), np.maximum(k, 0.5)
    gap = np.maximum.accumulate(gap * time, axis=1) / time
    return np.maximum.accumulate((gap / time)[:, ::-1], axis=1)[:, ::-1] * time
