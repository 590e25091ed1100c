"""An iterate of a run, with its fit and its status. `Solution` shows it to users."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import xarray as xr

import lwx
from lwx.arrays import Array
from lwx.errors import InputError, RunError
from lwx.problems import counts
from lwx.problems.left_out import unblanked
from lwx.problems.stacking import spaces
from lwx.rules.evidence import SOON
from lwx.rules.noise_level import estimate_noise
from lwx.rules.reduction import FIELDS
from lwx.rules.rule import Rule
from lwx.schema import attributes
from lwx.solving.restarts import EARLY
from lwx.solving.run import TWIN, Run
from lwx.solving.verdict import STATUSES, Verdict, judge, with_unseen_entries

FACTS = ("rule", "k", "status", "residual", "omega", "method")
FACTS_IF_KNOWN = ("risk", "chi2")  # and else NaN


@dataclass(frozen=True, eq=False)
class Result:
    """`x` and `fit` have the user's shapes."""

    run: Run
    rule: str
    k: int
    x: Array
    fit: Array
    residual: float
    verdict: Verdict

    @classmethod
    def at_stop(cls, run: Run) -> "Result":
        """Where the run's rule stops. If one that was cut short has no stop, at the best fit."""
        k, rule = run.k_of(run.request.rule), run.request.rule
        if np.isnan(k) and run.halt:
            best = int(run.curves.k[np.nanargmin(run.curves.residual)])
            k = run.stage.replay.nearest_at_hand(best, int(run.curves.steps))
        if np.isnan(k):
            raise InputError(_why_no_stop(run))
        return cls.at(run, int(k), rule)

    @classmethod
    def at(cls, run: Run, k: int, rule: str = "given") -> "Result":
        """After a halt the model is not called again, unless the iterate is not at hand."""
        problem, data = run.plan.problem, run.measurement.values.ravel()
        x, r = run.iterate(k)
        if not np.isfinite(x).all():
            raise RunError(
                f"{problem.name!r} no longer gives the values that it gave in the search, so the "
                f"iterate at k = {k} is lost; check that the model has no hidden state"
            )
        x = problem.operator.box.clip(x)
        with np.errstate(all="ignore"):
            fit = counts.fit_of(problem, data, r) if run.halt else problem.operator.evaluate(x)
            if not np.isfinite(fit).all():  # the model has stopped working
                fit = counts.fit_of(problem, data, r)
            if rule == "given" or run.halt:
                verdict = Verdict.named("given" if rule == "given" else str(run.halt))
            else:
                verdict = with_unseen_entries(judge(run, rule, lambda: r), run, x)
        x = spaces(run.plan.given)[0].joined(x.reshape(problem.x0.shape))
        residual = problem.y_space.norm(counts.residual(problem, data, fit))
        fit = run.measurement.as_given(unblanked(run.plan.given, fit))
        return cls(run, rule, k, x, fit, residual, verdict)

    def by_rule(self, name: str, rule: Rule) -> "Result":
        """The same run, with another rule to decide."""
        if not self.run.lacks(rule) <= {*TWIN}:
            raise InputError(f"this run did not record what {name} needs; solve with rule={name!r}")
        run = self.run.with_twin() if self.run.lacks(rule) else self.run
        rules = {**run.request.rules, name: rule}
        run = replace(run, request=replace(run.request, rule=name, rules=rules))
        if np.isnan(run.stop().k):
            raise InputError(f"the rule {name} has no k on this run; give another rule, or a k")
        return Result.at_stop(run)

    @property
    def status(self) -> str:
        return self.verdict.status

    @property
    def risk(self) -> float:
        return np.nan if self.rule == "given" else self.run.risk_of(self.rule)

    @property
    def omega(self) -> float:
        return self.run.omega

    @property
    def method(self) -> str:
        return self.run.method.up_to(self.k).name

    @property
    def chi2(self) -> float:
        return self.run.measurement.chi2(self.residual)

    @cached_property
    def noise(self) -> float:
        curves = self.run.with_twin().curves
        return float(estimate_noise(curves.residual, curves.twin_residual, curves.twin_norm))

    @cached_property
    def choices(self) -> xr.Dataset:
        run = self.run.for_all_rules()
        request, ks = run.request, np.array([run.k_of(name) for name in run.request.rules], float)
        residuals = np.append(run.curves.residual, np.nan)[run.curves.k.searchsorted(ks)]

        def status(name: str) -> str:
            if name == self.rule:
                return self.status
            with np.errstate(all="ignore"):
                return judge(run, name, lambda: run.iterate(int(run.k_of(name)))[1]).status

        codes = np.array([STATUSES.index(status(name)) for name in request.rules], np.int8)
        flags = {
            "flag_values": np.arange(len(STATUSES), dtype=np.int8),
            "flag_meanings": " ".join(STATUSES),
        }
        variables = {
            "k_stop": ("rule", ks, FIELDS["k_stop"]),
            "status": ("rule", codes, FIELDS["status"] | flags),
            "risk": ("rule", [run.risk_of(name) for name in request.rules], FIELDS["risk"]),
            "residual": ("rule", residuals, attributes("residual")),
        }
        settings = {"discard": min(request.discard, run.kmax), "flank": int(request.flank)}
        about = settings | {"chosen_by": f"lwx {lwx.__version__}"}
        return xr.Dataset(variables, {"rule": list(request.rules)}, about)

    @property
    def warning(self) -> str:
        """What went wrong early enough to affect the result; empty if nothing did."""
        run = self.run
        if run.has_left_domain:
            return domain_advice(run) if run.end <= SOON * self.k else ""
        if run.first_failure > max(EARLY, self.k):
            return ""
        return (
            f"the residual grows at k = {run.first_failure:.0f}, so omega = {run.omega:.3g} "
            "is too long; give a smaller one, or none"
        )


def domain_advice(run: Run, consequence: str = "") -> str:
    remedy = "give the problem bounds that keep x inside, such as bounds=(0, None)"
    if run.plan.problem.bounds:
        remedy = "move the bounds inside that domain, and away from its edge"
    return f"the iteration leaves the domain of F at k = {run.end:.0f}{consequence}; {remedy}"


def _why_no_stop(run: Run) -> str:
    rule = run.request.rule
    if run.end == np.inf:
        return f"the functional of {rule} has no finite value; check the rule"
    if run.has_left_domain:
        return domain_advice(run, f", before {rule} has a k")
    return (
        f"the iteration diverged within {run.end:.0f} steps, so {rule} has no k; give a smaller "
        f"omega than {run.omega:.3g}, or none, and bounds if F has a limited domain"
    )
