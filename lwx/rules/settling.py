"""Whether a search has looked far enough beyond a rule's stop for that stop to stand."""

from collections.abc import Callable
from typing import NamedTuple

from lwx.curves import Curves
from lwx.inputs import MAX_KMAX
from lwx.rules.evidence import SOON
from lwx.rules.picking import Stop
from lwx.schema import Status

CONVERGED = 1e-4  # as a share of the largest gap
LARGEST_MISFIT = 2  # times the noise level; a larger residual holds more than noise
LEAST_KMAX = 1024  # in a shorter run, a minimum means little
BEYOND = 8  # times its k, a minimum must stand
# The gain from a longer run that a search may forgo: while that run costs next to nothing, while
# the stop is still near the end, and otherwise.
FORGONE_IF_CHEAP, FORGONE_IF_NEAR, FORGONE = 0.002, 0.06, 0.1
# If each octave costs more than the last, a search's patience ends below this kmax.
REACH_OF_COSTLY_STEPS = 2**30
OCTAVES_PER_QUESTION = (
    3  # where the whole path is cheap, so that asking auto costs more than a step
)


class Outlook(NamedTuple):
    """One run so far, and how far it is worth going."""

    curves: Curves
    stop: Callable[..., Stop]  # of the rule in question, or of one that is named
    patience: int  # up to this kmax, wait for signal that shows signs of coming
    cheap: int  # up to this one it costs next to nothing to look further
    last: int

    @property
    def kmax(self) -> int:
        return int(self.curves.k[-1])


def has_converged(run: Curves) -> bool:
    return run.gap[-1] <= CONVERGED * run.gap.max()


def is_exhausted(run: Curves, may_pause: bool) -> bool:
    """Whether nothing is left to fit: the residual, or the motion of x, is rounding error."""
    is_at_rest = run.distance[-1] > 0 and run.gap[-1] <= 1e-15 * run.distance[-1]
    return run.residual[-1] <= 1e-13 * run.residual[0] or (is_at_rest and not may_pause)


def gap_doubles(run: Curves) -> bool:
    """Whether it does in the last octave, as for a part of x that has hardly begun to move."""
    return run.gap[-1] > 1.9 * run.gap[run.at(run.k[-1] // 2)] > 0


def once_reached(outlook: Outlook) -> bool:
    """For a rule that stops at the first k that is good enough."""
    return outlook.stop().status == Status.OK


def once_no_gain_is_likely(outlook: Outlook) -> bool:
    """For `auto`, which foretells what a longer run would gain."""
    kmax = outlook.kmax
    if outlook.cheap == MAX_KMAX and kmax.bit_length() % OCTAVES_PER_QUESTION:
        return False
    stop = outlook.stop("auto")
    is_near = SOON * stop.k > kmax and not has_converged(outlook.curves)
    if kmax < outlook.cheap:
        return stop.gain < FORGONE_IF_CHEAP and not is_near
    if outlook.patience <= REACH_OF_COSTLY_STEPS and _drifts(outlook.curves):
        return True
    return stop.gain < (FORGONE_IF_NEAR if is_near else FORGONE)


def _drifts(run: Curves) -> bool:
    """Whether x has moved at an even pace for four octaves, and the fit has hardly gained by it.

    An error in the model does that, and then `auto` may expect a gain for thousands of steps.
    """
    start = run.at(run.k[-1] // 16)
    gaps = run.gap[start:]
    return run.residual[-1] > 0.9 * run.residual[start] and gaps.max() < 3 * gaps.min()


def once_the_minimum_stands(outlook: Outlook) -> bool:
    """For a rule that compares all k: neither it nor `auto` may expect more."""
    own, kmax = outlook.stop(), outlook.kmax
    is_falling = own.status in (Status.OK, Status.AT_KMAX) and BEYOND * own.k > kmax
    waits = kmax < (outlook.patience or outlook.last) and not has_converged(outlook.curves)
    return kmax >= LEAST_KMAX and not (is_falling and waits) and once_no_gain_is_likely(outlook)


def once_the_level_agrees(outlook: Outlook) -> bool:
    """For a rule that knows the noise level, which may say that more is to come.

    A plainly wrong level is ignored.
    """
    stop, kmax = outlook.stop(), outlook.kmax
    if stop.status == Status.NOT_REACHED:
        expects_more = kmax < outlook.patience or 2 * stop.k > kmax
    else:
        expects_more = stop.status in (Status.OK, Status.AT_KMAX) and BEYOND * stop.k > kmax
    return not expects_more and once_no_gain_is_likely(outlook)
