"""What a stopping rule is."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import xarray as xr

from lwx import schema
from lwx.arrays import Array
from lwx.curves import Curves
from lwx.rules.picking import Stop, Stops, minimum, rows
from lwx.rules.settling import Outlook, once_the_minimum_stands
from lwx.schema import Status

UsersRule = Callable[[xr.Dataset], xr.DataArray]


class Settings(NamedTuple):
    discard: int
    flank: bool


@dataclass(frozen=True, eq=False)
class Rule:
    """The minimum of a functional, or a choice of its own, from the variables that it needs."""

    needs: tuple[str, ...]
    functional: Callable[[Curves], Array] | None = None
    own_choice: Callable[[Curves], Stops] | None = None
    may_read: tuple[str, ...] = ()  # variables that it can do without
    floor: float = 1e-11  # this far below its largest value, the functional is rounding error
    uses_neighbours: bool = False  # it compares values at nearby k, so holes must be closed first
    reasons: Mapping[int, str] = field(default_factory=dict)  # in words, for each of its doubts
    is_settled: Callable[[Outlook], bool] = once_the_minimum_stands  # so that a search may end
    leaves_only_noise: bool = False  # as it claims, so a smooth residual speaks against it
    shown: Callable[[Curves], Array] | None = None  # a curve for plots, in place of a functional
    source: UsersRule | None = None  # which makes the one variable that a user's rule needs

    @property
    def is_informed(self) -> bool:
        """Whether it knows the noise level or the truth."""
        return any(schema.variable(name).is_revealing for name in self.needs)

    def choose(self, curves: Curves, settings: Settings) -> Stops:
        if self.own_choice:
            return self.own_choice(curves)
        assert self.functional
        first = curves.at(settings.discard)
        return Stops(*minimum(rows(self.functional(curves)), first, settings.flank, self.floor))

    def stop(self, stops: Stops, k: np.ndarray, row: int) -> Stop:
        """What it chose in one run."""
        index, status = stops.position[row], Status(stops.status[row])
        stop = Stop(np.nan if index < 0 else float(k[index]), status)
        if stops.risk is not None and stops.gain is not None:
            stop = stop._replace(risk=float(stops.risk[row]), gain=float(stops.gain[row]))
        if status != Status.UNSURE:
            return stop
        other = None if stops.other is None or stops.other[row] < 0 else int(k[stops.other[row]])
        reason = self.reasons.get(0 if stops.doubt is None else stops.doubt[row], "")
        return stop._replace(other_k=other, reason=reason.format(k=k[index], other=other))
