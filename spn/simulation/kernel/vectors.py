"""Teaches numba a vector of one number per lane.

Arithmetic works lane by lane. A comparison gives all bits set where it holds and none elsewhere, so `x & (a < b)` is
x or 0, and `x | (a < b)` is not-a-number or x.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.core.imputils import lower_builtin
from numba.extending import intrinsic, models, register_model, type_callable

from ..records import LANES
from .native import DOUBLE, WORD, tagged

_DOUBLES, _WORDS = ir.VectorType(DOUBLE, LANES), ir.VectorType(WORD, LANES)


class _Vector(types.Type):
    pass


_VECTOR = _Vector("Vector")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, _DOUBLES)


def _spread(builder: Any, value: Any) -> Any:
    if value.type == _DOUBLES:
        return value
    index = ir.IntType(32)
    first = builder.insert_element(_DOUBLES(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)([0] * LANES))


def _define(operation: Any, emit: Callable[[Any, Any, Any], Any]) -> None:
    """For a vector with another, or with one number for all lanes."""
    type_callable(operation)(lambda _: lambda a, b: _VECTOR if a == _VECTOR and b in (_VECTOR, types.float64) else None)
    for other in (_Vector, types.Float):
        lower_builtin(operation, _Vector, other)(
            lambda context, builder, signature, args: emit(builder, args[0], _spread(builder, args[1]))
        )


def _arithmetic(name: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b)


def _comparison(sign: str) -> Callable[[Any, Any, Any], Any]:
    return lambda builder, a, b: builder.bitcast(builder.sext(builder.fcmp_ordered(sign, a, b), _WORDS), _DOUBLES)


def _bitwise(name: str) -> Callable[[Any, Any, Any], Any]:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.bitcast(getattr(builder, name)(builder.bitcast(a, _WORDS), builder.bitcast(b, _WORDS)), _DOUBLES)

    return emit


for _operation, _emit in {
    operator.add: _arithmetic("fadd"),
    operator.sub: _arithmetic("fsub"),
    operator.mul: _arithmetic("fmul"),
    operator.truediv: _arithmetic("fdiv"),
    operator.lt: _comparison("<"),
    operator.le: _comparison("<="),
    operator.gt: _comparison(">"),
    operator.ge: _comparison(">="),
    operator.and_: _bitwise("and_"),
    operator.or_: _bitwise("or_"),
}.items():
    _define(_operation, _emit)


def _row(builder: Any, array: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(array, _DOUBLES.as_pointer()), [row], inbounds=True)


@intrinsic
def get(_: Any, array: Any, row: Any) -> Any:
    """The items of an array from `row * LANES` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return tagged(builder, builder.load(_row(builder, *args), align=8), array.region)

    return _VECTOR(array, types.int64), emit


@intrinsic
def put(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        tagged(builder, builder.store(args[2], _row(builder, *args[:2]), align=8), array.region)

    return types.none(array, types.int64, _VECTOR), emit


@intrinsic
def lanes_where(_: Any, comparison: Any) -> Any:
    """One bit for each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        signs = builder.icmp_signed("<", builder.bitcast(args[0], _WORDS), _WORDS(None))
        return builder.zext(builder.bitcast(signs, ir.IntType(LANES)), WORD)

    return types.int64(_VECTOR), emit


@intrinsic
def first_lane(_: Any, lanes: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.cttz(args[0], ir.IntType(1)(1))

    return types.int64(types.int64), emit
