"""Find a problem by name: a built-in one, or `file.py:name`."""

import dataclasses
import inspect
from collections.abc import Callable
from functools import partial
from importlib import import_module

from lwx import inputs
from lwx.checks.diagnosis import Diagnosis, diagnose
from lwx.errors import InputError
from lwx.problems.forms import Function, Origin
from lwx.problems.model import Model
from lwx.problems.problem import Problem
from lwx.scripts import Script

# name: the module of this package that holds a function of that name
BUILT_IN = {
    "hammerstein": "hammerstein",
    "diffusion": "diffusion",
    "autoconvolution": "autoconvolution",
    "spect": "spect",
    "aet75": "aet",
    "aet100": "aet",
    "shaw": "small_linear",
    "gravity": "small_linear",
    "deriv2": "small_linear",
    "heat": "small_linear",
    "edges": "penalised",
    "spikes": "penalised",
    "abel": "small_nonlinear",
    "growth": "small_nonlinear",
    "potential": "small_nonlinear",
    "gravimetry": "small_nonlinear",
}


def get_problem(name: str, /, **options: object) -> Problem:
    """Build a built-in problem, or load one from a Python file.

    Parameters
    ----------
    name
        A name that ``lwx problems`` lists, or ``"file.py:name"``, where `name` is a `Problem` or a
        function that returns one.
    **options
        Arguments of that function, such as ``cells=256``.

    Returns
    -------
    Problem

    Examples
    --------
    >>> import lwx
    >>> lwx.get_problem("shaw", cells=20)
    <lwx.Problem 'shaw', x of shape (20,)>
    """
    if script := Script.named(name):
        return from_script(script, options)
    build = builder(inputs.one_of("problem", name, BUILT_IN, ", or give file.py:name"))
    problem = _call(build, name, options)
    if isinstance(problem.forward, Model):
        problem.forward.rebuild = partial(_built_in_model, name, options)
    origin: Origin = {"built_in": name, "options": default_options(build) | options}
    return dataclasses.replace(problem, origin=origin)


def _built_in_model(name: str, options: dict[str, object]) -> Function:
    return get_problem(name, **options).forward


def as_problem(given: Problem | str) -> Problem:
    """Accept a problem or its name."""
    if len(getattr(given, "shape", ())) == 2:
        raise InputError("the problem is a matrix; wrap it, as in lwx.from_matrix('name', matrix)")
    return given if isinstance(given, Problem) else get_problem(given)


def check(problem: Problem | str) -> Diagnosis:
    """Test a problem's functions, Gram matrices and step size. A fault is reported, not raised.

    Parameters
    ----------
    problem
        A `Problem`, with or without a truth, or a name for `get_problem`.

    Returns
    -------
    Diagnosis
        Its ``findings`` each have a ``name``, a ``verdict`` (``"ok"``, ``"warning"``, ``"failed"``
        or ``"skipped"``) and a ``message``. It is true, and so is its ``ok``, if none failed.
        Where the unknowns differ in scale by many orders, its ``gram_x`` mends that.

    Examples
    --------
    >>> import lwx
    >>> square = lwx.Problem("square", lambda x: x**2, lambda x, w: x * w, x0=[1, 2])
    >>> [finding.name for finding in lwx.check(square).findings if finding.verdict == "failed"]
    ['adjoint', 'taylor']
    """
    return diagnose(as_problem(problem))


def builder(name: str) -> Callable[..., Problem]:
    return getattr(import_module(f"lwx.testbed.{BUILT_IN[name]}"), name)


def default_options(build: Callable[..., Problem]) -> dict[str, object]:
    return {key: p.default for key, p in inspect.signature(build).parameters.items()}


def from_script(script: Script, options: dict[str, object]) -> Problem:
    """Take a problem from a user's file."""
    loaded = script.load(Problem)
    if callable(loaded):
        with script.blamed():
            loaded = _call(loaded, script.attribute, options)
    elif options:
        raise InputError(f"{script} is no function, so it takes no {', '.join(options)}")
    if not isinstance(loaded, Problem):
        raise InputError(
            f"{script} is a {type(loaded).__name__}; "
            "make it an lwx.Problem or a function that returns one"
        )
    return dataclasses.replace(loaded, origin={"script": script, "options": options})


def _call(build: Callable[..., Problem], name: str, options: dict[str, object]) -> Problem:
    parameters = inspect.signature(build).parameters
    if not any(p.kind is p.VAR_KEYWORD for p in parameters.values()):
        for key in options:
            inputs.one_of(f"option of {name}", key, parameters)
    return build(**options)
