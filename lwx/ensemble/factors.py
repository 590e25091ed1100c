"""Cross factors: one problem for each combination of their values."""

import inspect
import math
import re
import textwrap
import zlib
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from numbers import Integral, Real
from pathlib import Path

import numpy as np

from lwx import inputs
from lwx.errors import InputError
from lwx.problems.problem import Problem, read_method
from lwx.schema import TRAITS, VARIABLES
from lwx.scripts import Script, name_of
from lwx.store.factors import Level, Levels, label_of, text
from lwx.testbed.catalogue import BUILT_IN, builder, get_problem

MAX_LABELS = 1000
STEP = "omega_factor"
FIELDS = ("method", "penalty", "misfit", "noise")  # of a Problem
Over = Mapping[str, Iterable[object]]
Factors = dict[str, dict[Level, object]]  # the values of each, by their levels
Maker = str | Problem | Callable[..., Problem]
# The names in the results of select, summarize, wins, rates and reconstruct.
_IN_RESULTS = re.compile(
    r"rule|other|informed|status|optimal_status|risk|count|pending|diverged|iterate|truth|x0"
    r"|(error|error_ratio|k_stop|k_optimal|k_ratio|k_factor|win|tie|rate)"
    r"(_median|_mean|_max|_q\d\d)?(_low|_high)?|(error|index)_grade|share_\w+"
)
_INSTEAD = {
    "omega": f"sweep {STEP}, which multiplies the step size",
    "tau": "give select a list as tau=",
    "kmax": "run to the largest, and cut the Dataset with sel(k=slice(...))",
    "delta": "give deltas=",
    "seed": "give seeds=, or rename the option",
    "problem": "give a list of problems",
}


@dataclass(frozen=True)
class Sweep:
    """A problem that is not built yet, and the factors to cross on it. There may be none."""

    maker: Maker
    factors: Factors = field(default_factory=dict)
    options: Mapping[str, object] = field(default_factory=dict)
    settings: Mapping[str, object] = field(default_factory=dict)  # fields of the Problem
    study: Path | None = None  # the file that describes it

    @property
    def size(self) -> int:
        return math.prod(map(len, self.factors.values()))

    def problems(self) -> list[tuple[Problem, Levels]]:
        """Each combination under its label. Those with the same options share one build."""
        try:
            return list(self._combinations())
        except InputError as error:
            if self.study:
                raise InputError(f"{self.study}: {error}") from None
            raise

    def _combinations(self) -> Iterator[tuple[Problem, Levels]]:
        swept = [name for name in self.factors if name not in (*FIELDS, STEP)]
        if swept:
            self._require_options(swept)
        built: dict[tuple[Level, ...], Problem] = {}
        for combination in product(*self.factors.values()):
            levels = dict(zip(self.factors, combination, strict=True))
            values = {name: self.factors[name][level] for name, level in levels.items()}
            if (key := tuple(levels[name] for name in swept)) not in built:
                built[key] = build(self.maker, {**self.options, **{n: values[n] for n in swept}})
            # A function may name its problems after its options, and a sweep needs one name.
            family = self.settings.get("name", _name(self.maker) if swept else built[key].name)
            changes = {name: values[name] for name in FIELDS if name in values}
            changes["name"] = label_of(str(family), levels)
            yield built[key].replace(**{**self.settings, **changes}), levels

    def _require_options(self, names: list[str]) -> None:
        known = parameters(self.maker)
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values()):
            for name in names:
                inputs.one_of(f"factor of {_name(self.maker)}", name, [*FIELDS, STEP, *known])


def build(maker: Maker, options: Mapping[str, object]) -> Problem:
    if isinstance(maker, str):
        return get_problem(maker, **options)
    if isinstance(maker, Problem):
        return maker
    try:
        inspect.signature(maker).bind(**options)
    except TypeError as error:
        raise InputError(f"{_name(maker)} is {error}; give it a default, or sweep it") from None
    if not isinstance(problem := maker(**options), Problem):
        raise InputError(
            f"{_name(maker)} returns a {type(problem).__name__}; make it return an lwx.Problem"
        )
    return problem


def parameters(maker: Maker) -> Mapping[str, inspect.Parameter]:
    """The options that a problem has."""
    function: object = maker
    if isinstance(maker, str) and (script := Script.named(maker)):
        function = script.load(Problem)
    elif isinstance(maker, str):
        function = builder(inputs.one_of("problem", maker, BUILT_IN, ", or give file.py:name"))
    return inspect.signature(function).parameters if callable(function) else {}


def _name(maker: Maker) -> str:
    if isinstance(maker, str):
        return maker.rpartition(":")[2]
    return maker.name if isinstance(maker, Problem) else name_of(getattr(maker, "func", maker))


def read_factors(over: object) -> Factors:
    """Check the names and values of factors. A value that is given twice counts once."""
    if not isinstance(over, Mapping):
        raise InputError(
            f"over is a {type(over).__name__}; map each factor to its values, as in "
            "over={'noise': ['white', 'uniform']}"
        )
    return {_free_name(name): _by_level(name, values) for name, values in over.items()}


def require_few(sweeps: Collection[Sweep]) -> None:
    if (labels := sum(sweep.size for sweep in sweeps if sweep.factors)) > MAX_LABELS:
        largest = max(sweeps, key=lambda sweep: sweep.size).factors
        sizes = " x ".join(f"{len(values):,} of {name}" for name, values in largest.items())
        raise InputError(
            f"the sweep has {labels:,} labels ({sizes}), and a run takes up to {MAX_LABELS:,}; "
            "give fewer values, or split it over several runs"
        )


def _free_name(name: object) -> str:
    if not (isinstance(name, str) and re.fullmatch(r"[^\W\d_]\w{0,59}", name)):
        raise InputError(f"a factor is named {name!r}; begin with a letter, and use no space")
    # A store's folders need names that differ in more than capitals.
    if name.casefold() in {*VARIABLES, *TRAITS} or _IN_RESULTS.fullmatch(name):
        raise InputError(
            f"the factor {name!r} clashes with the variable {name.casefold()!r} of lwx's results; "
            + _INSTEAD.get(name, "give the option another name")
        )
    return name


def _by_level(name: str, given: object) -> dict[Level, object]:
    if isinstance(given, range) and given[MAX_LABELS:]:
        raise InputError(
            f"the factor {name!r} is {given}, and a run takes up to {MAX_LABELS:,} labels; "
            "give fewer values"
        )
    if not (values := [given] if isinstance(given, Mapping) else inputs.listed(given)):
        raise InputError(f"the factor {name!r} is an empty list; give it a value, or leave it out")
    found: dict[str, tuple[Level, object]] = {}
    for value in values:
        value = value.item() if isinstance(value, np.generic) else value
        value = inputs.positive(STEP, value) if name == STEP else value
        value = read_method(value) if name == "method" else value  # so that a file runs once
        level = _level(value)
        first = found.setdefault(text(level), (level, value))[1]
        if callable(value) and value is not first:
            raise InputError(
                f"the factor {name!r} has two functions named {level!r}, and a label needs one; "
                "define them with def, under two names"
            )
    return dict(found.values())


def _level(value: object) -> Level:
    """A value as a coordinate holds it: a finite number, or else a short text."""
    if isinstance(value, bool) or (isinstance(value, str) and value.isprintable() and value):
        return value
    if isinstance(value, Integral):
        return int(value) if abs(int(value)) < 2**53 else str(value)
    if isinstance(value, Real) and math.isfinite(value):
        return float(value)
    if isinstance(value, Mapping):  # as in 'coloured slope=-1'
        kind = [str(value[key]) for key in ("model", "name") if key in value]
        rest = sorted(value.keys() - {"model", "name"}, key=str)
        return " ".join([*kind, *(f"{key}={text(_level(value[key]))}" for key in rest)]) or "{}"
    if value is None or callable(value):
        return "none" if value is None else name_of(value)
    whole = " ".join(repr(value.tolist() if hasattr(value, "tolist") else value).split())
    short = textwrap.shorten(whole, 40, placeholder=" ...")
    return whole if short == whole else f"{short} {zlib.crc32(whole.encode()):08x}"
