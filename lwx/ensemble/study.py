"""Study files: the problems of an ensemble and its settings, in TOML."""

import logging
import re
import tomllib
from collections.abc import Collection
from itertools import combinations
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from lwx import inputs
from lwx.ensemble.factors import FIELDS, STEP, Sweep, build, parameters, read_factors
from lwx.errors import InputError
from lwx.files.encoding import read_text
from lwx.scripts import Script
from lwx.testbed.catalogue import BUILT_IN
from lwx.tracing.own_quantity import Record, record_items

log = logging.getLogger("lwx")
MAX_BYTES = 10_000_000
MAX_DEPTH = 100  # of lists and tables within each other
# A key a.b.c... of too many parts, on which tomllib would spend quadratic time and memory.
_LONG_KEY = re.compile(rf"""(?:\.[ \t]*(?:[\w-]++|"[^"\n]*+"|'[^'\n]*+')[ \t]*+){{{MAX_DEPTH}}}""")


class _Shared(BaseModel):
    """Keys for all problems at the top of a file, and for one in its table."""

    model_config = ConfigDict(extra="forbid", strict=True)
    bounds: Any = None
    deltas: Any = None
    kmax: Any = None
    method: Any = None
    misfit: Any = None
    noise: Any = None
    penalty: Any = None
    omega: Any = None
    omega_factor: Any = None
    over: dict[str, Any] | None = None
    tau: Any = None


class _Entry(_Shared):
    problem: str | None = None
    options: dict[str, Any] = {}


class _Study(_Shared):
    problems: dict[str, _Entry]
    seeds: Any = None
    record: str | dict[str, str] | list[str | dict[str, str]] | None = None
    every_k: bool | None = None
    points_per_octave: int | None = None


def read_study(path: Path, overridden: Collection[str] = ()) -> tuple[list[Sweep], dict[str, Any]]:
    """The problems of a study, and those of its settings that belong to no one problem.

    Keys that are `overridden` are passed over, at the top and in each problem's table.
    """
    text = read_text(path, limit=MAX_BYTES).replace("\r\n", "\n").replace("\r", "\n")
    content = _parse(path, text)
    try:
        listed = content.get("problems")
        if isinstance(listed, list) and all(isinstance(name, str) for name in listed):
            content["problems"] = {name: {} for name in listed}
        study = _Study.model_validate(content)
        for key in type(study).model_fields.keys() & overridden:
            setattr(study, key, None)
        sweeps = [_sweep(path, label, study, overridden) for label in study.problems]
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    settings = study.model_dump(exclude={"problems", *_Shared.model_fields}, exclude_none=True)
    if study.record is not None:
        settings["record"] = _records_beside(path, study.record)
    return sweeps, settings


def _parse(path: Path, text: str) -> dict[str, Any]:
    too_deep = InputError(
        f"{path} nests lists or tables more than {MAX_DEPTH} deep; check its brackets and keys"
    )
    if _LONG_KEY.search(text):
        raise too_deep
    try:
        content = tomllib.loads(text)
    except RecursionError:
        raise too_deep from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not TOML: {error}; {_remedy(text, str(error))}") from None
    except ValueError:
        raise InputError(f"{path} has a number with thousands of digits; shorten it") from None
    if _is_deeper(content, MAX_DEPTH):
        raise too_deep
    return content


def _is_deeper(value: Any, depth: int) -> bool:
    """Whether lists and tables are nested more than `depth` deep."""
    if not isinstance(value, dict | list):
        return False
    items = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_is_deeper(item, depth - 1) for item in items)


def _sweep(path: Path, label: str, study: _Study, overridden: Collection[str]) -> Sweep:
    entry = study.problems[label]
    maker = _beside(path, entry.problem or label)
    settings: dict[str, Any] = {}
    over: dict[str, Any] = {}
    for table in (study, entry):
        given = table.model_dump(include=set(_Shared.model_fields), exclude_none=True)
        swept = given.pop("over", {})
        swept = {key: value for key, value in given.items() if _is_sweep(key, value)} | swept
        given |= dict.fromkeys(getattr(table, "options", ()))
        over = {key: value for key, value in over.items() if key not in given} | swept
        settings |= {key: value for key, value in given.items() if value is not None}
    options = {key: value for key, value in entry.options.items() if key not in over}
    over |= {key: options.pop(key) for key in _swept_options(maker, options, over)}
    settings = {
        key: _read(path, key, value)
        for key, value in settings.items()
        if key not in (*over, *overridden)
    }
    over = {
        key: [_read(path, key, one) for one in (value if isinstance(value, list) else [value])]
        for key, value in over.items()
        if key not in overridden
    }
    named = {"name": label} if entry.problem else {}
    return Sweep(maker, read_factors(over), options, settings | named, path)


def _is_sweep(key: str, value: object) -> bool:
    return key == STEP or (isinstance(value, list) and key not in ("deltas", "bounds"))


def _swept_options(maker: str, options: dict[str, Any], over: dict[str, Any]) -> Collection[str]:
    """The options whose list is a sweep: as few as will let a user's function give a problem."""
    lists = [key for key, value in options.items() if isinstance(value, list)]
    if not lists or maker in BUILT_IN:
        return lists
    others = {k: v for k, v in over.items() if k not in (*FIELDS, STEP)}
    defaults = {key: parameter.default for key, parameter in parameters(maker).items()}
    for swept in (keys for n in range(len(lists)) for keys in combinations(lists, n)):
        chosen = others | {key: options[key] for key in swept}
        firsts = {key: first for key, value in chosen.items() for first in inputs.listed(value)[:1]}
        if _works(maker, options | firsts):
            for key in lists:
                if key not in swept and isinstance(defaults.get(key), str | int | float):
                    log.warning("%s gets its whole list; to sweep it, move it to [over]", key)
            return swept
    return [key for key in lists if not isinstance(defaults.get(key), list | tuple)]


def _works(maker: str, options: dict[str, Any]) -> bool:
    try:
        return bool(build(maker, options).y.size)
    except Exception:
        return False


def _read(path: Path, key: str, value: object) -> object:
    """A value as Python takes it."""
    if key == "bounds" and isinstance(value, list):
        return tuple(value)  # TOML has no tuple, which tells (lower, upper)
    if key == "noise" and isinstance(value, str) and (script := Script.named(_beside(path, value))):
        return script.load()
    return _beside(path, value) if key == "method" and isinstance(value, str) else value


def _beside(path: Path, name: str) -> str:
    """The file in `file.py:name` is relative to the study."""
    return str(path.parent / Path(name).expanduser()) if ".py:" in name else name


def _records_beside(path: Path, record: Record) -> Record:
    items = [(name, _beside(path, str(given))) for name, given in record_items(record)]
    return [given if name is None else {name: given} for name, given in items]


def _remedy(text: str, error: str) -> str:
    place = re.search(r"at line (\d+)", error)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    if "twice" in error or "overwrite" in error:
        return "name each problem and each key once"
    if "\\" in line:
        return "write paths with / or in single quotes"
    if odd := re.search("[\xa0\u2018-\u201f]", line):
        return f"replace {odd[0]!r} by a plain space or quote"
    return 'put text and "1%" in quotes'


def _explain(error: ValidationError) -> str:
    first = min(error.errors(), key=lambda mistake: mistake["type"] != "extra_forbidden")
    *tables, key = map(str, first["loc"])
    if first["type"] == "extra_forbidden":
        what = f"key in [{'.'.join(tables)}]" if tables else "key"
        if tables and key in _Study.model_fields:
            return f"unknown {what} {key!r}; move it to the top, above the first table"
        known = (_Entry if tables else _Study).model_fields
        return inputs.unknown(what, key, known) + ("; sizes go into options" if tables else "")
    if (tables, key) == ([], "problems") or first["type"] == "model_type":
        return 'name the problems as problems = ["hammerstein"], or in tables [problems.LABEL]'
    return f"{'.'.join([*tables, key])} is {first['input']!r}; {first['msg'].lower()}"
