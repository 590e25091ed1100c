"""What a solution keeps of its search, to give other iterates and a twin run later."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from lwx.arrays import Array
from lwx.methods.stepping import Position
from lwx.methods.walk import Walk, Walker
from lwx.problems.problem import Problem
from lwx.problems.stacking import Space
from lwx.rules.naming import Given
from lwx.schema import TWIN
from lwx.solving.measurement import Measurement
from lwx.solving.recording import Run
from lwx.solving.request import Request
from lwx.solving.twin import twin_curves


@dataclass(frozen=True, eq=False)
class Evidence:
    """One measurement's run, from which any iterate can be had again."""

    given: Problem  # as the user gave it
    problem: Problem  # real, with the measurement's weights and without a truth
    x_space: Space
    measurement: Measurement
    run: Run
    checkpoints: list[Position] = field(default_factory=list)
    halt: str | None = None
    twin: dict[str, Array] = field(default_factory=dict)  # filled on demand, and shared by copies

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value for name, value in vars(self).items() if name not in ("_walk", "_walker")
        }

    @property
    def request(self) -> Request:
        return self.run.stage.request

    @property
    def selection(self) -> dict[str, Any]:
        selection = self.request.selection(self.run.stage.kmax)
        rules = {n: rule for n, rule in selection["rules"].items() if n != "Cp" or self.shows_cp}
        return selection | {"rules": rules}

    @property
    def has_twin(self) -> bool:
        return {*TWIN} <= self.run.stage.curves.keys()

    @property
    def shows_cp(self) -> bool:
        """Whether Cp is among the choices. A search that was cut short starts no twin run."""
        return "Cp" in self.request.rules and (self.has_twin or not self.halt)

    def with_twin(self) -> "Evidence":
        """The same run with the twin's norms, which are computed once."""
        if self.has_twin:
            return self
        if not self.twin:
            self.twin.update(twin_curves(self._walker, self.measurement, self.run))
        own = {name: self.run[name] for name in self.run.stage.curves} | self.twin
        curves = {name: np.asarray(values)[None] for name, values in own.items()}
        return replace(self, run=Run(replace(self.run.stage, curves=curves, _picks={}), 0))

    @cached_property
    def data_norm(self) -> float:
        return self.problem.y_space.norm(self.measurement.values)

    def iterate(self, k: int) -> Array:
        return self._walk.iterates(np.array([k]))[0, :, 0].copy()

    def by_rule(self, name: str, rule: Given) -> "Evidence":
        """The same run, with another rule to decide."""
        request = replace(self.request, rule=name, rules={**self.request.rules, name: rule})
        stage = replace(self.run.stage, request=request, _picks={})
        return replace(self, run=Run(stage, self.run.row))

    @cached_property
    def _walker(self) -> Walker:
        return Walker(self.problem, self.run.stage.method, single=True)

    @cached_property
    def _walk(self) -> Walk:
        return self._walker.walk([self.measurement.values], self.run.stage.omega, self.checkpoints)
