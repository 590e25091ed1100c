"""A vector of doubles as a numba type, one lane a seed.

numba's own vectoriser does poorly on recurrences along the first axis. With this type a kernel is
written as for one seed: `load16(a, i)` is row i of a C-ordered (n, 16) array, the arithmetic
operators mix vectors and numbers, and `store(a, i, v)` writes a row. The IR is portable: LLVM
splits a vector into whatever registers the machine has.

A vector consists of parts of 8 lanes, because LLVM would keep one of 24 lanes in 24 scalars. The
parts may be several fields of the same 8 seeds. An 8-lane operand then applies to each field, and
`sum_fields` adds them up.
"""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Protocol, SupportsIndex

from llvmlite import ir
from llvmlite.ir import IRBuilder, Value
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext as Context
from numba.core.datamodel import DataModelManager
from numba.core.typing import Signature
from numba.extending import intrinsic, models, overload, register_model

from lwx.arrays import Array

_PART = ir.VectorType(ir.DoubleType(), 8)


class Vector(Protocol):
    """A value of the type `Lanes`, as the code of a kernel sees it."""

    def __add__(self, other: "Vector | float") -> "Vector": ...
    def __sub__(self, other: "Vector | float") -> "Vector": ...
    def __mul__(self, other: "Vector | float") -> "Vector": ...
    def __truediv__(self, other: "Vector | float") -> "Vector": ...
    def __radd__(self, other: float) -> "Vector": ...
    def __rsub__(self, other: float) -> "Vector": ...
    def __rmul__(self, other: float) -> "Vector": ...
    def __rtruediv__(self, other: float) -> "Vector": ...


Load = Callable[[Array, SupportsIndex], Vector]
_Values = Sequence[Value]
# What an intrinsic answers to the types of its arguments: a signature, and what emits its code.
_Typed = tuple[Signature, Callable[[Context, IRBuilder, Signature, _Values], Value]]
# Compiled code calls an intrinsic with values, and not with the types that its definition takes.
_vector_intrinsic: Callable[[Callable[..., _Typed | None]], Callable[..., Vector]] = intrinsic


class Lanes(types.Type):
    def __init__(self, parts: int) -> None:
        self.parts = parts
        super().__init__(f"Lanes{8 * parts}")


@register_model(Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: DataModelManager, lanes: Lanes) -> None:
        super().__init__(manager, lanes, ir.ArrayType(_PART, lanes.parts))


def _row(
    context: Context, builder: IRBuilder, call: Signature, args: _Values, parts: int
) -> _Values:
    """Pointers to the parts of row `args[1]` of the array `args[0]`."""
    data = context.make_array(call.args[0])(context, builder, args[0]).data
    index = context.cast(builder, args[1], call.args[1], types.intp)
    start = builder.gep(data, [builder.mul(index, index.type(8 * parts))], inbounds=True)
    starts = (builder.gep(start, [index.type(8 * i)], inbounds=True) for i in range(parts))
    return [builder.bitcast(pointer, _PART.as_pointer()) for pointer in starts]


def _spread(
    context: Context, builder: IRBuilder, value: Value, kind: types.Type, parts: int
) -> _Values:
    """The parts of `value`: a number goes to every lane, and a narrower vector is repeated."""
    if isinstance(kind, Lanes):
        return [builder.extract_value(value, i % kind.parts) for i in range(parts)]
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(_PART(ir.Undefined), number, cgutils.int32_t(0))
    return parts * [builder.shuffle_vector(first, first, ir.VectorType(cgutils.int32_t, 8)(None))]


def _is_rows(array: types.Type) -> bool:
    return isinstance(array, types.Array) and array.dtype == types.float64 and array.layout == "C"


def _load_and_splat(parts: int) -> tuple[Load, Callable[[float], Vector]]:
    """Make `load(array, row)`, and `splat(number)`, which puts a number in every lane."""

    @_vector_intrinsic
    def load(typing: object, array: types.Type, index: types.Type) -> _Typed | None:
        def generate(context: Context, builder: IRBuilder, call: Signature, args: _Values) -> Value:
            row = _row(context, builder, call, args, parts)
            return cgutils.pack_array(builder, [builder.load(p, align=8, typ=_PART) for p in row])

        return (Lanes(parts)(array, index), generate) if _is_rows(array) else None

    @_vector_intrinsic
    def splat(typing: object, number: types.Type) -> _Typed:
        def generate(context: Context, builder: IRBuilder, call: Signature, args: _Values) -> Value:
            spread = _spread(context, builder, args[0], number, parts)
            return cgutils.pack_array(builder, spread)

        return Lanes(parts)(number), generate

    return load, splat


load8, splat8 = _load_and_splat(1)
load16, splat16 = _load_and_splat(2)
load24, splat24 = _load_and_splat(3)


@intrinsic
def _store(typing: object, array: types.Type, index: types.Type, vector: Lanes) -> _Typed | None:
    def generate(context: Context, builder: IRBuilder, call: Signature, args: _Values) -> None:
        for i, pointer in enumerate(_row(context, builder, call, args, vector.parts)):
            builder.store(builder.extract_value(args[2], i), pointer, align=8)

    return (types.void(array, index, vector), generate) if _is_rows(array) else None


store: Callable[..., None] = _store


def _binary(emit: Callable[..., Value]) -> Callable[[Vector | float, Vector | float], Vector]:
    """An intrinsic that applies `emit` part by part to two operands; one may be a number."""

    @_vector_intrinsic
    def operation(typing: object, a: types.Type, b: types.Type) -> _Typed:
        parts = max(getattr(kind, "parts", 0) for kind in (a, b))

        def generate(context: Context, builder: IRBuilder, call: Signature, args: _Values) -> Value:
            pairs = zip(args, call.args, strict=True)
            operands = (_spread(context, builder, *pair, parts) for pair in pairs)
            return cgutils.pack_array(builder, list(map(partial(emit, builder), *operands)))

        return Lanes(parts)(a, b), generate

    return operation


def _overload_operators(instruction: str, *operators: Callable[[Vector, Vector], Vector]) -> None:
    operation = _binary(lambda b, x, y: getattr(b, instruction)(x, y, flags=["contract"]))

    def choose(a, b):  # type: ignore[no-untyped-def]  # numba compares the two signatures
        if isinstance(a, Lanes) or isinstance(b, Lanes):
            return lambda a, b: operation(a, b)
        return None

    for python_operator in operators:
        overload(python_operator, jit_options={"forceinline": True})(choose)


_overload_operators("fadd", operator.add, operator.iadd)
_overload_operators("fsub", operator.sub, operator.isub)
_overload_operators("fmul", operator.mul, operator.imul)
_overload_operators("fdiv", operator.truediv)

# where_positive(test, value): value in the lanes where test > 0, NaN in the others.
where_positive = _binary(
    lambda b, test, value: b.select(
        b.fcmp_ordered(">", test, _PART(None)), value, _PART(8 * [math.nan])
    )
)
# at_least(value, limit) and at_most(value, limit) clip, and keep NaN.
at_least = _binary(lambda b, v, limit: b.select(b.fcmp_ordered("<", v, limit), limit, v))
at_most = _binary(lambda b, v, limit: b.select(b.fcmp_ordered(">", v, limit), limit, v))


def _to_one_part(emit: Callable[..., Value]) -> Callable[[Vector], Vector]:
    """An intrinsic that calls `emit` with all the parts of one vector, and has 8 lanes."""

    @_vector_intrinsic
    def operation(typing: object, a: Lanes) -> _Typed:
        def generate(context: Context, builder: IRBuilder, call: Signature, args: _Values) -> Value:
            parts = _spread(context, builder, args[0], a, a.parts)
            return cgutils.pack_array(builder, [emit(builder, *parts)])

        return Lanes(1)(a), generate

    return operation


def _llvm(name: str, builder: IRBuilder, x: Value) -> Value:
    kind = ir.FunctionType(_PART, [_PART])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v8f64")
    return builder.call(function, [x])


def _exp(
    builder: IRBuilder,
    x: Value,
    *,
    series: Sequence[tuple[int, float]] = ((5, 1 / 64), (12, 1 / 3)),
) -> Value:
    """exp(x) to 3e-14. `series` lists Taylor series as (degree, radius).

    Each lane uses the first series whose radius covers its x, or else the C library's exp. The
    shortest series is enough for a step along a ray of SPECT.
    """
    if not series:
        return _llvm("exp", builder, x)
    degree, radius = series[0]
    near, *coefficients = (_PART(8 * [1 / math.factorial(n)]) for n in range(degree, -1, -1))
    for coefficient in coefficients:
        near = builder.fmul(near, x, flags=["contract"])
        near = builder.fadd(near, coefficient, flags=["contract"])
    outside = builder.fcmp_ordered(">", _llvm("fabs", builder, x), _PART(8 * [radius]))
    result = cgutils.alloca_once_value(builder, near)
    any_outside = cgutils.is_not_null(builder, builder.bitcast(outside, ir.IntType(8)))
    with builder.if_then(any_outside, likely=False):
        builder.store(builder.select(outside, _exp(builder, x, series=series[1:]), near), result)
    return builder.load(result)


exp = _to_one_part(_exp)
sqrt = _to_one_part(partial(_llvm, "sqrt"))
sum_fields = _to_one_part(lambda builder, *fields: reduce(builder.fadd, fields))
