"""Find the `Method` that a problem names, or the cheapest one for it."""

import math
from importlib import import_module

from lwx import method_names
from lwx.errors import InputError
from lwx.inputs import MAX_KMAX
from lwx.methods import krylov, levenberg_marquardt
from lwx.methods.costs import Costs
from lwx.methods.dual_flow import GEOMETRIES, DualFlow, path_of
from lwx.methods.generator import Generator
from lwx.methods.landweber import Landweber
from lwx.methods.levenberg_marquardt import STEPS_PER_OCTAVE, LevenbergMarquardt
from lwx.methods.method import Method
from lwx.problems.problem import Problem
from lwx.schema import Path
from lwx.scripts import name_of

SHORT_RUN = 8192  # a k that nearly every search reaches


def built_in(name: str) -> Method:
    return import_module(f"lwx.methods.{method_names.BUILT_IN[name]}").METHOD


def method_of(problem: Problem) -> Method:
    """The method that a real problem names, or Landweber's. One that cannot run it is refused."""
    if callable(problem.method):
        name = name_of(problem.method)
        method: Method = Generator(
            f"own {name}" if name in method_names.BUILT_IN else name, problem.method
        )
    else:
        method = built_in(problem.method or "landweber")
    if obstacle := method.obstacle(problem.operator):
        raise InputError(obstacle)
    return in_geometry(method, problem)


def in_geometry(method: Method, problem: Problem) -> Method:
    """The method with the problem's penalty and misfit."""
    if (path := path_of(problem)) == Path.FLOW:
        return method
    what = f"the penalty {problem.penalty['name']!r}" if problem.penalty else "the misfit 'poisson'"
    if not isinstance(method, Landweber):
        raise InputError(
            f"the method {method.name!r} cannot take {what}; use 'nesterov' or 'landweber'"
        )
    if obstacle := GEOMETRIES[path].obstacle(problem):
        raise InputError(f"{what} does not suit {problem.name!r}, which {obstacle}")
    return DualFlow(method, path)


def cheapest(costs: Costs, explicit: Landweber, needs_iterates: bool = False) -> Method:
    """The method for a search. Some quantities need each x_k itself, and not just its norms."""
    is_linear = krylov.needs_one_basis(costs.operator)
    if costs.suits_krylov and not (is_linear and needs_iterates):
        return krylov.METHOD
    return _by_steps(costs, explicit)


def _by_steps(costs: Costs, explicit: Landweber) -> Method:
    """Explicit steps, and implicit ones from the first octave that is cheaper that way."""

    def saving(start: int, end: int) -> float:
        """What implicit steps save between two times."""
        explicit_steps = explicit.steps_to(end) - explicit.steps_to(start)
        implicit_steps = STEPS_PER_OCTAVE * math.log2(end / start)
        return explicit_steps * costs.explicit_step - implicit_steps * costs.implicit_step

    if levenberg_marquardt.METHOD.obstacle(costs.operator):
        return explicit
    for k in (2**n for n in range(3, MAX_KMAX.bit_length())):
        # A linear problem's one factorisation has until the end of a short search to pay.
        if saving(k, 2 * k) > 0 and saving(k, max(2 * k, SHORT_RUN)) > costs.setup:
            if k <= 64:
                return levenberg_marquardt.METHOD
            return LevenbergMarquardt(explicit, int(explicit.steps_to(k)))
    return explicit
