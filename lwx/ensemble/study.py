"""Study files: the problems of an ensemble and its settings, in TOML."""

import re
import tomllib
from collections.abc import Collection
from pathlib import Path
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from lwx import inputs
from lwx.errors import InputError
from lwx.files.encoding import read_text
from lwx.problems.problem import Problem
from lwx.scripts import Script
from lwx.testbed.catalogue import get_problem
from lwx.tracing.own_quantity import Record, record_items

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


def read_study(
    path: Path, overridden: Collection[str] = ()
) -> tuple[list[Problem], dict[str, Any]]:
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
        if study.every_k and study.points_per_octave is not None and "every_k" not in overridden:
            raise InputError("every_k and points_per_octave both set the k grid; keep one of them")
        for table in (study, *study.problems.values()):
            for key in type(table).model_fields.keys() & overridden:
                setattr(table, key, None)
        shared = study.model_dump(include=set(_Shared.model_fields), exclude_none=True)
        problems = [_build(path, label, entry, shared) for label, entry in study.problems.items()]
    except ValidationError as error:
        raise InputError(f"{path}: {_explain(error)}") from None
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    settings = study.model_dump(exclude={"problems", *shared}, exclude_none=True)
    if study.record is not None:
        settings["record"] = _records_beside(path, study.record)
    return problems, settings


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


def _build(path: Path, label: str, entry: _Entry, shared: dict[str, Any]) -> Problem:
    problem = get_problem(_beside(path, entry.problem or label), **entry.options)
    settings = shared | entry.model_dump(include=set(_Shared.model_fields), exclude_none=True)
    if isinstance(noise := settings.get("noise"), str):
        script = Script.named(_beside(path, noise))
        settings["noise"] = script.load() if script else noise
    if isinstance(method := settings.get("method"), str):
        settings["method"] = _beside(path, method)
    if isinstance(bounds := settings.get("bounds"), list):
        settings["bounds"] = tuple(bounds)  # TOML has no tuple, which tells (lower, upper)
    return problem.replace(name=label if entry.problem else problem.name, **settings)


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
