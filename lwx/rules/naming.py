"""From the rules that a user names, or brings, to `Rule`s and the arrays that they need."""

from collections.abc import Iterable, Mapping
from operator import itemgetter
from typing import TypedDict

import xarray as xr

from lwx import inputs
from lwx.errors import InputError
from lwx.rules.definitions import RULES
from lwx.rules.rule import Rule, UsersRule
from lwx.schema import EXTRAS, configurations, variable
from lwx.scripts import describe_failure, named_function

Given = Rule | UsersRule
OneRule = str | Given | Mapping[str, str | Given]
Rules = OneRule | Iterable[OneRule]


class Selection(TypedDict):
    """The keywords of `select`."""

    rules: Mapping[str, Rule]
    discard: int
    tau: float | None
    flank: bool


def name_rules(rules: Rules) -> dict[str, Rule]:
    """Read names, `file.py:name`, functions, or mappings from names to any of these."""
    if isinstance(rules, str):
        rules = [part.strip() for part in rules.split(",") if part.strip()]
    named: dict[str, Given] = {}
    for item in [rules] if isinstance(rules, Mapping) else inputs.listed(rules):
        for name, given in item.items() if isinstance(item, Mapping) else [(None, item)]:
            default, rule = _name_and_rule(given)
            name = default if name is None else str(name)
            if named.get(name, rule) is not rule or RULES.get(name, rule) is not rule:
                raise InputError(
                    f"two rules are called {name!r}; name yours, as in rules={{'mine': function}}"
                )
            named[name] = rule
    if not named:
        raise InputError("rules is empty; name at least one, such as 'auto'")
    return {name: _as_rule(name, rule) for name, rule in named.items()}


def needed(ds: xr.Dataset, rules: Mapping[str, Rule]) -> dict[str, xr.Variable]:
    """The variables that the rules need. Nothing is read."""
    variables = {}
    for name, rule in rules.items():
        for need in rule.needs:
            variables[need] = (
                _call(name, rule.source, ds) if rule.source else require(ds, need, name)
            )
    return variables


def sources(ds: xr.Dataset, rule: Rule) -> tuple[str, ...]:
    """The variables whose absence excuses a rule that has no k.

    A user's function does not say what it reads. The residual shows what is masked, and the extras
    are all that a run may leave unrecorded.
    """
    if not rule.source:
        return rule.needs
    own = {name for config in configurations(ds).values() for name in config["extras"]}
    visible = [name for name in sorted({*EXTRAS, *own}) if not variable(name).is_revealing]
    return tuple(name for name in ("residual", *visible) if name in ds.variables)


def require(ds: xr.Dataset, name: str, rule: str) -> xr.Variable:
    """A variable that a rule needs."""
    if name in ds.variables:
        return ds.variables[name]
    remedy = "pass the whole Dataset that lwx.run or lwx.open gave"
    if record := variable(name).record:
        remedy = (
            f"run with --record {record} (record={record!r}), into a new store or with --overwrite"
        )
    raise InputError(f"the rule {rule} needs the variable {name!r}, which is absent; {remedy}")


def _name_and_rule(given: object) -> tuple[str, Given]:
    if isinstance(given, Rule):
        return "", given
    if own := named_function(given, "a rule maps the Dataset to a functional"):
        return own
    name = inputs.one_of("rule", given, RULES, ", or give a function or file.py:name")
    return name, RULES[name]


def _as_rule(name: str, given: Given) -> Rule:
    functional = f"functional of {name}"
    return (
        given
        if isinstance(given, Rule)
        else Rule((functional,), itemgetter(functional), source=given)
    )


def _call(name: str, function: UsersRule, ds: xr.Dataset) -> xr.Variable:
    """A user's functional, from a Dataset that tells neither the truth nor the noise level."""
    ds = ds.reset_index(
        [dim for dim in ds.dims if dim in ds.indexes and ds.indexes[dim].nlevels > 1]
    )
    blind = ds.drop_vars([name for name in ds.variables if variable(str(name)).is_revealing])
    blind = blind.copy(deep=True).drop_attrs()
    # A dimension without labels would let `ds.delta` read as 0, 1, ..., so it gets another name.
    hidden = {"delta": "case"} if "delta" in blind.dims and "case" not in blind.dims else {}
    blind = blind.rename_dims(hidden)
    try:
        functional = function(blind)
    except Exception as error:
        raise InputError(
            f"the rule {name!r} failed: {describe_failure(error)}. A rule sees "
            f"{', '.join(map(str, blind.variables))}, and neither truth nor noise level"
        ) from error
    dims = getattr(functional, "dims", ())
    if not isinstance(functional, xr.DataArray) or "k" not in dims or not {*dims} <= {*blind.dims}:
        raise InputError(
            f"the rule {name!r} returned {type(functional).__name__} with dims {dims}; "
            "return a DataArray along k, such as np.sqrt(ds.k) * ds.residual"
        )
    aligned = xr.align(blind, functional, join="left")[1].astype(float)
    return aligned.rename({new: old for old, new in hidden.items() if new in dims}).variable
