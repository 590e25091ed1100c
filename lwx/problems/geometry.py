"""The penalties and misfits that a problem may name."""

from collections.abc import Mapping
from typing import TypedDict

from lwx import inputs

# Each weight is a multiple of the size of an early iterate, so it has no units.
PENALTIES = {"l1": 300.0, "tv": 10.0, "entropy": None}
MISFITS = ("squares", "poisson")
PenaltyLike = str | Mapping[str, object]


class Penalty(TypedDict, total=False):
    name: str
    weight: float


def read_penalty(given: PenaltyLike | None) -> Penalty | None:
    """A penalty in full, or None for none."""
    parts = dict(given) if isinstance(given, Mapping) else {"name": given or "none"}
    name = inputs.one_of("penalty", parts.pop("name", None), [*PENALTIES, "none"])
    default = PENALTIES.get(name)
    for key in parts:
        inputs.one_of(f"parameter of the penalty {name}", key, ["weight"] if default else [])
    if default is None:
        return None if name == "none" else {"name": name}
    return {
        "name": name,
        "weight": inputs.positive("the penalty's weight", parts.get("weight", default)),
    }


def read_misfit(given: str | None) -> str:
    return inputs.one_of("misfit", "squares" if given is None else given, MISFITS)
