"""The fingerprint of a user's method and quantities, by which a store knows them again."""

from collections.abc import Iterable, Iterator
from functools import partial
from types import CodeType

import numpy as np

from lwx.checks.fingerprint import Fingerprint, changed_values, summary
from lwx.errors import InputError
from lwx.methods.catalogue import method_of
from lwx.methods.method import Walker
from lwx.noise import noisy_data
from lwx.problems.problem import Problem
from lwx.tracing.own_quantity import OwnMeasure
from lwx.tracing.quantities import Quantity
from lwx.tracing.trace import Trace

_FIRST_KS = np.arange(1, 5)  # later, a method like CG has amplified another machine's rounding


def own_fingerprint(problem: Problem, quantities: Iterable[Quantity]) -> Fingerprint:
    """Their first values, and the numbers in their code, which may only act later."""
    measures = [q.measure for q in quantities if isinstance(q.measure, OwnMeasure)]
    prints: Fingerprint = {}
    if not (measures or callable(problem.method)):
        return prints
    assert problem.truth is not None and problem.omega is not None
    data = noisy_data(problem, 0.01, 0)
    if callable(problem.method):
        trace = Trace(Walker(problem, method := method_of(problem)), [data], problem.omega)
        first, again = ({"the method": summary(trace.iterates(_FIRST_KS).x)} for _ in range(2))
        if changed_values(first, again):
            raise InputError(
                f"the method {method.name!r} gives other iterates each time, so no run could be "
                "repeated; keep no state outside it, and seed its random numbers inside it"
            )
        prints |= first | {"the numbers in the method": _numbers(problem.method)}
    operator, x0 = problem.operator, problem.x0.ravel()
    xs = x0 + np.outer([0, 0.37, 1], operator.box.clip(problem.truth.ravel()) - x0)
    with np.errstate(all="ignore"):
        rs = np.array([data.ravel() - operator.evaluate(operator.box.clip(x)) for x in xs])
        for own in measures:
            prints[f"the quantity {own.name}"] = summary(np.array(own.values(problem, xs, rs)))
            prints[f"the numbers in {own.name}"] = _numbers(own.function)
    return prints


def _numbers(function: object) -> list[float]:
    distinct = sorted(set(_numbers_in(function)))
    return summary(np.concatenate(np.frexp(np.array(distinct, float))))  # the tiny count too


def _numbers_in(value: object) -> Iterator[float]:
    if isinstance(value, int | float) and not isinstance(value, bool) and abs(value) < 1e300:
        yield value
    parts: Iterable[object] = ()
    if isinstance(value, partial):
        parts = value.func, *value.args, *value.keywords.values()
    elif isinstance(value, CodeType):
        parts = value.co_consts
    elif code := getattr(value, "__code__", None):
        parts = code, *(getattr(value, "__defaults__", None) or ())
    for part in parts:
        yield from _numbers_in(part)
