"""One measurement's curves so far, and what the rules make of them."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lwx.arrays import Array
from lwx.curves import Curves
from lwx.methods.method import Method
from lwx.problems import counts
from lwx.rules.evidence import checked
from lwx.rules.naming import needed
from lwx.rules.picking import Stop, Stops
from lwx.rules.rule import Rule, Settings
from lwx.schema import RECORDED_FOR, State, attributes
from lwx.solving.measurement import Measurement
from lwx.solving.plan import Plan
from lwx.solving.request import Request
from lwx.tracing import quantities
from lwx.tracing.replay import Replay
from lwx.tracing.trace import Trace
from lwx.tracing.trouble import ends_without_blowing_up, first_rises

TWIN = RECORDED_FOR["Cp"]  # which a finished run computes on demand


@dataclass(frozen=True, eq=False)
class Stage:
    """The curves of a block up to one kmax. What is computed of them serves all its runs."""

    curves: Curves
    replay: Replay
    stops: dict[Rule, Stops] = field(default_factory=dict, init=False)

    @cached_property
    def ends(self) -> Array:
        """Each run's first k without a value, or inf."""
        steps = self.curves.steps
        return np.where(steps < 2 * self.curves.k[-1], steps + 1, np.inf)

    @cached_property
    def rises(self) -> list[float]:
        """Each run's first k with a larger residual than before, or inf."""
        largest_rise = self.replay.block.walker.method.largest_rise
        return first_rises(self.curves.k, self.curves.residual, largest_rise).tolist()

    @cached_property
    def with_twin(self) -> "Stage":
        """The same with the twin's norms, for which the run is repeated."""
        block, wanted = self.replay.block, quantities.built_in(["residual", "iterate_norm", *TWIN])
        trace = Trace(block.walker, block.data, block.omega, wanted, deviations=block.deviations)
        twin = trace.extend(int(self.curves.k[-1]))
        return Stage(self.curves.assign(**{name: twin[name] for name in TWIN}), self.replay)


@dataclass(frozen=True, eq=False)
class Run:
    plan: Plan
    request: Request  # the plan's, or that with another rule
    measurement: Measurement
    stage: Stage
    row: int  # in the stage
    halt: str | None = None  # the status of a search that did not end by itself

    @cached_property
    def curves(self) -> Curves:
        return self.stage.curves.run(self.row)

    @property
    def kmax(self) -> int:
        return int(self.stage.curves.k[-1])

    @property
    def method(self) -> Method:
        return self.stage.replay.block.walker.method

    @property
    def omega(self) -> float:
        return self.stage.replay.block.omega

    @cached_property
    def end(self) -> float:
        return float(self.stage.ends[self.row])

    @property
    def first_failure(self) -> float:
        """The first k at which the residual rose or had no value, or inf."""
        return min(self.end, self.stage.rises[self.row])

    @property
    def has_left_domain(self) -> bool:
        return self.end < np.inf and ends_without_blowing_up(self.curves.residual)

    @cached_property
    def data_norm(self) -> float:
        """The residual of the fit 0."""
        problem, data = self.plan.problem, self.measurement.values.ravel()
        return problem.y_space.norm(counts.residual(problem, data, 0 * data))

    def stop(self, name: str | None = None) -> Stop:
        """The stop of one of the request's rules, by default the one that decides."""
        name = name or self.request.rule
        rule, stage = self.request.rules[name], self.stage
        if rule not in stage.stops or rule.source:
            curves, ends = stage.curves, stage.ends
            if rule.source:  # a user's function, which sees one trajectory at a time
                own = needed(self.trajectory, {name: rule})
                values = {n: v.values[None] for n, v in own.items()}
                curves = Curves(curves.k, residual=self.curves.residual[None], **values)
                ends = ends[[self.row]]
            settings = Settings(min(self.request.discard, self.kmax), self.request.flank)
            with np.errstate(all="ignore"):
                stage.stops[rule] = checked(rule.choose(curves, settings), curves, ends)
        return rule.stop(stage.stops[rule], stage.curves.k, 0 if rule.source else self.row)

    def k_of(self, name: str) -> float:
        """The k of a rule's result. After a halt that is one whose iterate is at hand."""
        k = self.stop(name).k
        if not self.halt or np.isnan(k):
            return k
        return self.stage.replay.nearest_at_hand(int(k), int(self.curves.steps))

    def risk_of(self, name: str) -> float:
        """The risk of a rule's result. A search that was cut short cannot tell it."""
        return np.nan if self.halt else self.stop(name).risk

    def iterate(self, k: int) -> tuple[Array, Array]:
        """The flat x_k and r_k."""
        visits = self.stage.replay.iterates(np.array([k]))
        return visits.x[0, :, self.row].copy(), visits.r[0, :, self.row]

    def lacks(self, rule: Rule) -> set[str]:
        """What the rule needs, and this run has not recorded."""
        return set() if rule.source else {n for n in rule.needs if n not in self.stage.curves}

    def with_twin(self) -> "Run":
        return self if TWIN[0] in self.curves else replace(self, stage=self.stage.with_twin)

    def for_all_rules(self) -> "Run":
        """The run with what each of its rules needs. One that was cut short drops such rules."""
        rules = {name: rule for name, rule in self.request.rules.items() if not self.lacks(rule)}
        if len(rules) < len(self.request.rules) and not self.halt:
            return self.with_twin()
        return replace(self, request=replace(self.request, rules=rules))

    @cached_property
    def trajectory(self) -> xr.Dataset:
        state = np.int8(State.DONE if self.end == np.inf else State.DIVERGED)
        settings: dict[str, ArrayLike] = {
            "state": state,
            "k": self.curves.k,
            "omega": self.omega,
            "kmax": self.kmax,
        }
        variables: dict[str, ArrayLike] = {**self.curves.variables, **settings}
        return xr.Dataset(
            {n: (("k",) * np.ndim(v), v, attributes(n)) for n, v in variables.items()}
        )
