"""Check and normalise the plain values that users give, the same from Python, flags and files."""

import math
import re
import reprlib
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from numbers import Integral, Real
from typing import Any

from lwx.errors import InputError

MAX_SEEDS = 10_000_000
MAX_KMAX = 2**50


def one_of(what: str, name: object, known: Collection[str], hint: str = "") -> str:
    """Return `name` if it is known; otherwise refuse it, suggesting the nearest name."""
    if isinstance(name, str) and name in known:
        return name
    raise InputError(unknown(what, name, known) + hint)


def unknown(what: str, name: object, known: Collection[str]) -> str:
    """The message that refuses a name."""
    lower = {option.lower(): option for option in known}
    near = get_close_matches(str(name).lower(), lower, n=1, cutoff=0.5)
    guess = f" did you mean {lower[near[0]]!r}?" if near else ""
    choices = f"Choose from {', '.join(known)}" if known else "There are none"
    shown = repr(name) if isinstance(name, str) else reprlib.repr(name)
    return f"unknown {what} {shown};{guess} {choices}"


def whole(what: str, value: object, low: int = 1, high: int = MAX_KMAX) -> int:
    """Return `value` as an int from `low` to `high`."""
    value = _scalar(value)
    if isinstance(value, Integral) or (isinstance(value, float) and value.is_integer()):
        number = int(value)
        if low <= number <= high and not isinstance(value, bool):
            return number
    raise InputError(f"{what} is {_shown(value)}; give a whole number from {low} to {high:,}")


def positive(what: str, value: object) -> float:
    """Return `value` as a finite float above zero."""
    value = _scalar(value)
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < float(value) < math.inf:
        raise InputError(f"{what} is {_shown(value)}; give a finite number above 0")
    return float(value)


def percent(delta: float) -> str:
    """Write a relative noise level as people do: 0.005 is '0.5%'."""
    return f"{100 * delta:.12g}%"


def parse_delta(value: object) -> float:
    """Read one relative noise level: 0.005, '0.005', '0.5%' or '0,5 percent'."""
    text = str(_scalar(_as_written(value))).strip()
    number, in_percent = re.subn(r"\s*([%\uff05]|per\s?cent|pct)$", "", text, flags=re.IGNORECASE)
    try:
        delta = float(number.replace(",", ".")) / (100 if in_percent else 1)
    except ValueError:
        raise InputError(f"delta {text!r} is not a number; write it like 1% or 0.01") from None
    delta = float(f"{delta:.12g}") + 0.0  # one label for 0.7% and 0.007, and for 0 and -0
    if 1 <= delta < 100 and not in_percent:
        raise InputError(
            f"delta {text} would be {100 * delta:g} % noise; write {delta:g}% or {delta / 100:g}"
        )
    if not 0 <= delta < 1:
        raise InputError(f"delta {text} is out of range; give at least 0 and less than 100%")
    return delta


def parse_deltas(values: object) -> tuple[float, ...]:
    """Read one noise level, several, or a comma-separated list; sort them and drop repeats."""
    if isinstance(values, str):
        if re.search(r"(^|[,;\s])(0,\d+\s*(%|$|[,;])|\d+,\d+\s*%)", values):
            raise InputError(
                f"deltas {values!r} may hold a decimal comma; write decimal points, as in "
                "0.5%,1%, and no noise as 0%"
            )
        values = [part for part in re.split("[,;]", values) if part.strip()]
    deltas = sorted({parse_delta(value) for value in listed(_as_written(values))})
    if not deltas:
        raise InputError("deltas is empty; give at least one noise level, such as 1%")
    return tuple(deltas)


def parse_seed(seed: object) -> int:
    return whole("a seed", seed, 0, 2**63 - 1)


def parse_seeds(seeds: object) -> tuple[int, ...]:
    """Read a count of seeds (0, 1, ...) or the seeds themselves; sort them and drop repeats."""
    seeds = seeds.tolist() if hasattr(seeds, "tolist") else seeds
    if isinstance(seeds, str):
        seeds = _seeds_from_text(seeds)
    if isinstance(seeds, str) or not isinstance(seeds, Iterable):
        return tuple(range(whole("seeds", seeds, high=MAX_SEEDS)))
    if isinstance(seeds, range):
        whole("the number of seeds", len(seeds), high=MAX_SEEDS)
    named = sorted({parse_seed(seed) for seed in listed(seeds)})
    whole("the number of seeds", len(named), high=MAX_SEEDS)
    return tuple(named)


def _as_written(values: object) -> object:
    """An array of floats as text, so that a float32 0.01 does not become 0.00999999977648."""
    is_float = getattr(getattr(values, "dtype", None), "kind", "") == "f"
    return values.astype(str) if is_float and hasattr(values, "astype") else values


def _scalar(value: object) -> object:
    """The number in any library's array of no dimension, such as one taken from a Dataset."""
    if getattr(value, "dims", None) == () and hasattr(value, "values"):  # xarray, perhaps lazy
        return value.values.item()
    is_array = getattr(value, "shape", None) == () and not isinstance(value, Real)
    return value.item() if is_array and hasattr(value, "item") else value


def _shown(value: object) -> str:
    return f"the text {value!r}" if isinstance(value, str) else str(value)


def _seeds_from_text(text: str) -> int | list[int]:
    """'64' is a count; '100-199' and '3,5,8-10' name seeds."""
    if re.fullmatch(r"\s*-?\d+\s*", text):
        return int(text)
    seeds: list[int] = []
    for part in text.split(","):
        ends = re.fullmatch(r"\s*(0|[1-9]\d*)(?:\s*-\s*(\d+))?\s*", part)
        if not ends or int(ends[2] or ends[1]) < int(ends[1]):
            raise InputError(f"seeds is {text!r}; give a count, as in 64, or seeds, as in 100-199")
        first, last = int(ends[1]), int(ends[2] or ends[1])
        whole("the number of seeds", len(seeds) + last - first + 1, high=MAX_SEEDS)
        seeds += range(first, last + 1)
    return seeds


def listed(values: object) -> list[Any]:
    """One value or many, as a list."""
    values = getattr(values, "data", values) if hasattr(values, "dims") else values  # xarray
    values = values.tolist() if hasattr(values, "tolist") else values
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )
