"""The keywords of `solve`, checked once for any number of measurements."""

from collections.abc import Mapping
from dataclasses import dataclass

from lwx import inputs
from lwx.errors import InputError
from lwx.problems.forms import UsersMethod
from lwx.problems.geometry import PenaltyLike
from lwx.problems.problem import read_method
from lwx.rules.definitions import PAPER
from lwx.rules.naming import OneRule, Selection, name_rules
from lwx.rules.rule import Rule
from lwx.schema import EXTRAS, variable
from lwx.tracing import quantities
from lwx.tracing.grid import k_grid
from lwx.tracing.own_quantity import Record, read_record
from lwx.tracing.quantities import Quantity

_SHOWN = ("auto", *PAPER)
_SHOWN_IF_NOISE_IS_KNOWN = ("DP", "Cp")


@dataclass(frozen=True)
class Request:
    """How to choose k, and how far to look."""

    rule: str  # the one that decides
    rules: Mapping[str, Rule]  # all whose choice is shown
    kmax: int | None
    delta: float | None
    tau: float | None
    omega: float | None
    changes: Mapping[str, object]  # to the problem: its method, penalty and misfit
    record: tuple[Quantity, ...]
    discard: int
    flank: bool
    max_seconds: float | None
    skip_nan: bool

    @property
    def uses_discard(self) -> bool:
        """Whether the rule minimises a functional."""
        return self.rules[self.rule].functional is not None

    @property
    def quantities(self) -> tuple[Quantity, ...]:
        """What to record: what was asked for, and what the rule that decides needs."""
        extras = [name for name in self.rules[self.rule].needs if name in EXTRAS]
        wanted = {q.name: q for q in (*quantities.built_in(extras), *self.record)}
        return quantities.STANDARD + tuple(wanted[name] for name in sorted(wanted))

    def selection(self, kmax: int) -> Selection:
        """The arguments of `select` for a run to this kmax, of which the discard leaves some k."""
        discard = min(self.discard, kmax)
        return {"rules": self.rules, "discard": discard, "tau": self.tau, "flank": self.flank}


def read_request(
    *,
    rule: OneRule,
    kmax: int | None,
    delta: float | str | None,
    has_sigma: bool,
    tau: float | None,
    omega: float | None,
    method: str | UsersMethod | None,
    penalty: PenaltyLike | None,
    misfit: str | None,
    record: Record | None = None,
    discard: int,
    flank: bool,
    max_seconds: float | None,
    skip_nan: bool,
) -> Request:
    knows_noise = has_sigma or delta is not None
    if tau is not None and not knows_noise:
        raise InputError(
            f"tau is {tau}, which only DP uses; also give the noise level, as delta or sigma"
        )
    if isinstance(kmax, float) and 0 < kmax < 1:
        raise InputError(
            f"kmax is {kmax:g}; give a whole number, or for a noise level write sigma= or delta="
        )
    extras = read_record(record or ())
    if any(variable(extra.name).is_revealing for extra in extras):
        raise InputError(
            "the split of the error needs the truth, which a measurement lacks; use run"
        )
    changes = {"method": method and read_method(method), "penalty": penalty, "misfit": misfit}
    name, given = one_rule(rule, knows_noise)
    return Request(
        rule=name,
        rules=name_rules(_SHOWN + _SHOWN_IF_NOISE_IS_KNOWN * knows_noise) | {name: given},
        kmax=None if kmax is None else int(k_grid(inputs.whole("kmax", kmax))[-1]),
        delta=None if delta is None else inputs.parse_delta(delta),
        tau=_positive("tau", tau),
        omega=_positive("omega", omega),
        changes={field: value for field, value in changes.items() if value is not None},
        record=extras,
        discard=inputs.whole("discard", discard, low=0),
        flank=bool(flank),
        max_seconds=_positive("max_seconds", max_seconds),
        skip_nan=bool(skip_nan),
    )


def one_rule(rule: OneRule, knows_noise: bool) -> tuple[str, Rule]:
    """The name and the definition of a rule that can stop a measurement."""
    (name, given), *more = (named := name_rules(rule)).items()
    if more:
        raise InputError(f"rule names {', '.join(named)}; give one, and see the result's choices")
    if "error" in given.needs:
        raise InputError(f"the rule {name} needs the truth, which a measurement lacks; use auto")
    if "noise_norm" in given.needs and not knows_noise:
        raise InputError(
            f"the rule {name} needs the noise level; give --delta 1% (delta=0.01), or sigma"
        )
    return name, given


def _positive(what: str, value: float | None) -> float | None:
    return None if value is None else inputs.positive(what, value)
