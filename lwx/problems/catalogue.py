"""Find a problem by name: a built-in one, or `file.py:name`."""

import dataclasses
import hashlib
import inspect
import sys
import traceback
from collections.abc import Callable
from importlib import import_module
from importlib.util import decode_source
from pathlib import Path
from types import ModuleType
from typing import Any

from lwx import inputs
from lwx.errors import InputError
from lwx.problems.problem import Problem

# name: the module of this package that holds a function of that name
BUILT_IN = {
    "hammerstein": "hammerstein",
    "diffusion": "diffusion",
    "autoconvolution": "autoconvolution",
    "spect": "spect",
    "aet75": "aet",
    "aet100": "aet",
    "shaw": "classics",
    "gravity": "classics",
    "deriv2": "classics",
    "heat": "classics",
    "abel": "further",
    "growth": "further",
    "potential": "further",
    "gravimetry": "further",
}


def get_problem(name: str, /, **options: Any) -> Problem:
    """Build a built-in problem, or load one from a Python file.

    Parameters
    ----------
    name
        A name that ``lwx problems`` lists, or ``"file.py:name"``, where `name` is a `Problem` or a
        function that returns one.
    **options
        Arguments of that function, such as ``cells=256``.
    """
    path, colon, attribute = str(name).rpartition(":")
    if colon and path.endswith(".py"):
        try:
            source = decode_source(Path(path).expanduser().read_bytes())
        except (OSError, SyntaxError, UnicodeError) as error:
            raise InputError(f"cannot read {path}: {error}; give a Python file") from None
        return from_source(source, str(Path(path).expanduser().resolve()), attribute, options)
    if str(name).endswith(".py"):
        raise InputError(f"{name} names a file but no problem in it; write {name}:NAME")
    build = builder(inputs.one_of("problem", name, BUILT_IN, ", or give file.py:name"))
    problem = _call(build, name, options)
    origin = {"built_in": name, "options": default_options(build) | options}
    return dataclasses.replace(problem, origin=origin)


def as_problem(given: Problem | str) -> Problem:
    """Accept a problem or its name."""
    return given if isinstance(given, Problem) else get_problem(given)


def builder(name: str) -> Callable[..., Problem]:
    return getattr(import_module(f"lwx.problems.{BUILT_IN[name]}"), name)


def default_options(build: Callable[..., Problem]) -> dict[str, Any]:
    return {key: p.default for key, p in inspect.signature(build).parameters.items()}


def from_source(source: str, path: str, attribute: str, options: dict[str, Any]) -> Problem:
    """Run the text of a user's file, as an import would, and take a problem from it."""
    module = ModuleType("lwx_user_" + hashlib.sha256(path.encode()).hexdigest()[:12])
    module.__file__ = path
    sys.modules[module.__name__] = module
    if (folder := str(Path(path).parent)) not in sys.path:
        sys.path.append(folder)  # for its neighbours; last, so that they shadow nothing
    try:
        exec(compile(source, path, "exec"), vars(module))
        names = [key for key, value in vars(module).items() if _may_be_problem(value, module)]
        if attribute not in vars(module):
            inputs.one_of(f"name in {Path(path).name}", attribute, names)
        found = getattr(module, attribute)
        if callable(found):
            found = _call(found, attribute, options)
        elif options:
            raise InputError(f"{attribute} is no function, so it takes no {', '.join(options)}")
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{Path(path).name} failed: {describe_failure(error)}") from error
    if not isinstance(found, Problem):
        raise InputError(
            f"{attribute} in {Path(path).name} is a {type(found).__name__}; "
            "make it an lwx.Problem or a function that returns one"
        )
    return dataclasses.replace(found, origin={"file": (source, path, attribute, options)})


def describe_failure(error: BaseException) -> str:
    """An exception from a user's code in one line, with the last place in that code."""
    package = str(Path(__file__).parents[1])
    frames = [
        frame
        for frame in traceback.extract_tb(error.__traceback__)
        if not frame.filename.startswith((package, sys.prefix, sys.base_prefix, "<frozen"))
    ]
    place = f" ({Path(frames[-1].filename).name}, line {frames[-1].lineno})" if frames else ""
    return f"{type(error).__name__}: {error}{place}"


def _may_be_problem(value: object, module: ModuleType) -> bool:
    own_function = inspect.isfunction(value) and value.__module__ == module.__name__
    return isinstance(value, Problem) or own_function


def _call(build: Callable[..., Problem], name: str, options: dict[str, Any]) -> Problem:
    parameters = inspect.signature(build).parameters
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        for key in options:
            inputs.one_of(f"option of {name}", key, parameters)
    return build(**options)
