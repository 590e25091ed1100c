"""When an open search has looked far enough."""

from dataclasses import dataclass

from lwx.methods.methods import METHODS, Method
from lwx.schema import Status
from lwx.solving.costs import Costs
from lwx.solving.recording import Run, Stop

LEAST_KMAX = 1024
# Budgets of a search, as numbers of explicit steps. They give the three fields of `Horizon`.
MOST_STEPS = 2**18
PATIENT_STEPS = 2**15
CHEAP_STEPS, CHEAP_FLOPS = 2**12, 4e9  # a fraction of a second
STEEP = 2 ** (1 / 8)  # a residual that falls by more than this in an octave falls steeply


@dataclass(frozen=True)
class Horizon:
    """How far a search may go, as values of kmax."""

    last: int
    patience: int  # up to here it waits for signal that shows signs of coming
    cheap: int  # up to here it costs next to nothing to look further

    @classmethod
    def of(cls, costs: Costs, method: Method) -> "Horizon":
        # In plain Landweber steps, waiting would get nowhere.
        patience = 0 if method == METHODS["landweber"] else costs.reach(method, PATIENT_STEPS)
        cheap = costs.reach_within(method, CHEAP_FLOPS, CHEAP_STEPS)
        return cls(costs.reach(method, MOST_STEPS), patience, cheap)

    def is_settled(self, run: Run) -> bool:
        """Whether the run has gone far enough beyond the choice for that to stand."""
        rule, kmax = run.stage.request.rule, run.stage.kmax
        auto, own = run.stop("auto"), run.stop(rule)
        if rule == "DP":
            return own.status == Status.OK
        should_go_on = (
            (rule == "Cp" and self._cp_expects_more(own, kmax))
            or (kmax < self.cheap and kmax < 2**10 * auto.k)
            or (kmax < self.patience and _shows_more_signal(run, auto.k))
        )
        if should_go_on:
            return False
        is_flat = run.has_converged or run["residual"][-1] > 0.9 * run.value("residual", auto.k)
        if is_flat and all(stop.status == Status.OK and 8 * stop.k <= kmax for stop in (auto, own)):
            return True
        # A doubtful choice stands after five octaves, and a very early one needs longer.
        least = 16384 if auto.k < 64 and _falls_steeply(run) else 4096
        return kmax >= max(32 * auto.k, least)

    def _cp_expects_more(self, stop: Stop, kmax: int) -> bool:
        """Whether the noise level says that more is to come. A plainly wrong level is ignored."""
        if stop.status == Status.NOT_REACHED:
            return kmax < self.patience or 2 * stop.k > kmax
        return stop.status in (Status.OK, Status.AT_KMAX) and 8 * stop.k > kmax


def _shows_more_signal(run: Run, k: float) -> bool:
    """Whether the end of the run hints at a part of x that the stop at k has missed."""
    # A gap that doubles with k belongs to a part of x that has hardly begun to move.
    gap_doubles = run["gap"][-1] > 1.9 * run.value("gap", run.stage.kmax // 2) > 0
    has_halved = not run.has_converged and run["residual"][-1] < run.value("residual", k) / 2
    return gap_doubles or has_halved or _falls_steeply(run)


def _falls_steeply(run: Run) -> bool:
    """Whether the residual falls steeply in the last octave."""
    an_octave_before = run.value("residual", run.stage.kmax // 2)
    return not run.has_converged and run["residual"][-1] * STEEP < an_octave_before
