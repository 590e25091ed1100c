"""A vector of doubles as a numba type, one lane a seed.

numba's own vectoriser does poorly on recurrences along the first axis. With this type a kernel is
written as for one seed: `load16(a, i)` is row i of a C-ordered (n, 16) array, the arithmetic
operators mix vectors and numbers, and `store(a, i, v)` writes a row. The IR is portable: LLVM
splits a vector into whatever registers the machine has.
"""

import operator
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


def _spread(context: Any, builder: Any, value: Any, kind: Any, lanes: Lanes) -> Any:
    """`value` as a vector: a number goes to every lane."""
    if isinstance(kind, Lanes):
        return value
    empty = context.get_value_type(lanes)(ir.Undefined)
    number = context.cast(builder, value, kind, types.float64)
    first = builder.insert_element(empty, number, cgutils.int32_t(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(cgutils.int32_t, lanes.width)(None))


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
        lanes = a if isinstance(a, Lanes) else b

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
