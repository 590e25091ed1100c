"""How far a search goes for `valley`. The length of a run moves its stop, so this must stay too."""

from lwx.curves import Curves
from lwx.rules.settling import (
    BEYOND,
    LARGEST_MISFIT,
    LEAST_KMAX,
    Outlook,
    gap_doubles,
    has_converged,
)
from lwx.schema import Status

STEEP = 2 ** (1 / 8)  # a residual that falls by more than this in an octave falls steeply


def once_nothing_is_to_come(outlook: Outlook) -> bool:
    run, stop, kmax = outlook.curves, outlook.stop(), outlook.kmax
    patience, cheap, last = outlook.patience, outlook.cheap, outlook.last
    is_near = BEYOND * stop.k > kmax
    is_falling = stop.status in (Status.OK, Status.AT_KMAX) and is_near and not has_converged(run)
    is_far_off = run.residual[-1] > LARGEST_MISFIT * run.noise_norm
    if kmax < LEAST_KMAX or (kmax < (patience or last) and (is_far_off or is_falling)):
        return False
    if kmax < min(cheap, 2**10 * stop.k) or (kmax < patience and _shows_more_signal(run, stop.k)):
        return False
    is_flat = has_converged(run) or run.residual[-1] > 0.9 * run.residual[run.at(stop.k)]
    if is_flat and stop.status == Status.OK and not is_near:
        return True
    # A doubtful choice stands after five octaves, and a very early one needs longer.
    least = 16384 if stop.k < 64 and _falls_steeply(run) else 4096
    return kmax >= max(32 * stop.k, least)


def _shows_more_signal(run: Curves, k: float) -> bool:
    """Whether the end of the run hints at a part of x that the stop at k has missed."""
    has_halved = not has_converged(run) and run.residual[-1] < run.residual[run.at(k)] / 2
    return gap_doubles(run) or has_halved or _falls_steeply(run)


def _falls_steeply(run: Curves) -> bool:
    """Whether the residual falls steeply in the last octave."""
    an_octave_before = run.residual[run.at(run.k[-1] // 2)]
    return not has_converged(run) and run.residual[-1] * STEEP < an_octave_before
