"""A vector of doubles as a numba type, one lane a seed.

numba's own vectoriser does poorly on recurrences along the first axis. With this type a kernel is
written as for one seed: `load16(a, i)` is row i of a C-ordered (n, 16) array, the arithmetic
operators mix vectors and numbers, and `store(a, i, v)` writes a row. The IR is portable: LLVM
splits a vector into whatever registers the machine has.

Several fields of 8 seeds can share a wider vector. An 8-lane operand then applies to each field,
and `sum_fields` adds them up.
"""

import math
import operator
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model


class Lanes(types.Type):
    def __init__(self, width: int) -> None:
        self.width = width
        super().__init__(f"Lanes{width}")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.VectorType(ir.DoubleType(), lanes.width))


def _row(context: Any, builder: Any, signature: Any, arguments: Any, width: int) -> Any:
    """A pointer to row `arguments[1]` of the array `arguments[0]`, seen as rows of `width`."""
    data = context.make_array(signature.args[0])(context, builder, arguments[0]).data
    index = context.cast(builder, arguments[1], signature.args[1], types.intp)
    start = builder.gep(data, [builder.mul(index, index.type(width))], inbounds=True)
    return builder.bitcast(start, context.get_value_type(Lanes(width)).as_pointer())


def _pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(cgutils.int32_t, len(lanes))(lanes))


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    """`value` as a vector: a number goes to every lane, and a narrower vector is repeated."""
    if isinstance(kind, Lanes):
        return _pick(builder, value, [lane % kind.width for lane in range(lanes.width)])
    empty = context.get_value_type(lanes)(ir.Undefined)
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(empty, number, cgutils.int32_t(0))
    return _pick(builder, first, [0] * lanes.width)


def _is_rows(array: Any) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _sources(width: int) -> tuple[Any, Any]:
    lanes = Lanes(width)

    @intrinsic
    def load(typing: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            row = _row(context, builder, signature, arguments, width)
            return builder.load(row, align=8, typ=context.get_value_type(lanes))

        return (lanes(array, index), generate) if _is_rows(array) else None

    @intrinsic
    def splat(typing: Any, number: Any) -> Any:
        return lanes(number), lambda c, b, s, arguments: _spread(c, b, arguments[0], number, lanes)

    return load, splat


load8, splat8 = _sources(8)
load16, splat16 = _sources(16)
load24, splat24 = _sources(24)


@intrinsic
def _store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        row = _row(context, builder, signature, arguments, vector.width)
        builder.store(arguments[2], row, align=8)

    return (types.void(array, index, vector), generate) if _is_rows(array) else None


store: Any = _store


def _binary(emit: Any) -> Any:
    """An intrinsic of two operands, one of which may be a number."""

    @intrinsic
    def operation(typing: Any, a: Any, b: Any) -> Any:
        lanes = max(a, b, key=lambda kind: getattr(kind, "width", 0))

        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            pairs = zip(arguments, signature.args, strict=True)
            return emit(builder, *(_spread(context, builder, *pair, lanes) for pair in pairs))

        return lanes(a, b), generate

    return operation


def _define(instruction: str, *operators: Any) -> None:
    operation = _binary(lambda b, x, y: getattr(b, instruction)(x, y, flags=["contract"]))

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if isinstance(a, Lanes) or isinstance(b, Lanes):
            return lambda a, b: operation(a, b)
        return None

    for python_operator in operators:
        overload(python_operator, jit_options={"forceinline": True})(choose)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)

# where_positive(test, value): value in the lanes where test > 0, NaN in the others.
where_positive = _binary(
    lambda b, test, value: b.select(
        b.fcmp_ordered(">", test, test.type(None)), value, value.type([np.nan] * value.type.count)
    )
)


def _unary(emit: Any, width: int | None = None) -> Any:
    """An intrinsic of one vector, whose result has `width` lanes or as many as the vector."""

    @intrinsic
    def operation(typing: Any, a: Any) -> Any:
        return Lanes(width or a.width)(a), lambda c, builder, s, values: emit(builder, *values)

    return operation


def _llvm(name: str, builder: Any, x: Any) -> Any:
    kind, name = ir.FunctionType(x.type, [x.type]), f"llvm.{name}.v{x.type.count}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), [x])


def _sum_fields(builder: Any, x: Any) -> Any:
    fields = (_pick(builder, x, list(range(i, i + 8))) for i in range(0, x.type.count, 8))
    return reduce(builder.fadd, fields)


def _exp(builder: Any, x: Any, series: Any = ((5, 1 / 64), (12, 1 / 3))) -> Any:
    """The first Taylor (degree, radius) that holds x, else the C library's exp; good to 3e-14.

    The short series is what a step along a ray needs. Each lane chooses for itself.
    """
    if not series:
        return _llvm("exp", builder, x)
    (degree, radius), count = series[0], x.type.count
    near, *coefficients = (x.type([1 / math.factorial(n)] * count) for n in range(degree, -1, -1))
    for coefficient in coefficients:
        near = builder.fmul(near, x, flags=["contract"])
        near = builder.fadd(near, coefficient, flags=["contract"])
    outside = builder.fcmp_ordered(">", _llvm("fabs", builder, x), x.type([radius] * count))
    result = cgutils.alloca_once_value(builder, near)
    any_outside = cgutils.is_not_null(builder, builder.bitcast(outside, ir.IntType(count)))
    with builder.if_then(any_outside, likely=False):
        builder.store(builder.select(outside, _exp(builder, x, series[1:]), near), result)
    return builder.load(result)


exp = _unary(_exp)
sqrt = _unary(partial(_llvm, "sqrt"))
sum_fields = _unary(_sum_fields, 8)
