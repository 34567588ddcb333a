"""Teaches numba vectors of one number, or one random word, per lane.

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

from ..runtime.abi import LANES
from .numba_ext import DOUBLE, WORD, tagged

Emit = Callable[[Any, Any, Any], Any]

_DOUBLES, _WORDS = ir.VectorType(DOUBLE, LANES), ir.VectorType(WORD, LANES)


class _Vector(types.Type):
    def __init__(self, item: Any, layout: Any) -> None:
        self.item, self.layout = item, layout
        super().__init__(f"Vector({item})")


_VECTOR, _BITS = _Vector(types.float64, _DOUBLES), _Vector(types.uint64, _WORDS)


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, kind.layout)


def _spread(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(value.type, LANES)(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, LANES)([0] * LANES))


def _define(operation: Any, emit: Emit, emit_for_bits: Emit | None = None) -> None:
    """For a vector with another, or with one number for all lanes."""
    emits = {_VECTOR: emit, _BITS: emit_for_bits or emit}

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emits[signature.args[0]](builder, args[0], _spread(builder, args[1]))

    type_callable(operation)(lambda _: lambda a, b: a if a in emits and b in (a, a.item) else None)
    for other in (_Vector, types.Number):
        lower_builtin(operation, _Vector, other)(lower)


def _arithmetic(name: str) -> Emit:
    return lambda builder, a, b: getattr(builder, name)(a, b)


def _comparison(sign: str) -> Emit:
    return lambda builder, a, b: builder.bitcast(builder.sext(builder.fcmp_ordered(sign, a, b), _WORDS), _DOUBLES)


def _bitwise(name: str) -> Emit:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        return builder.bitcast(getattr(builder, name)(builder.bitcast(a, _WORDS), builder.bitcast(b, _WORDS)), _DOUBLES)

    return emit


_define(operator.add, _arithmetic("fadd"), _arithmetic("add"))
_define(operator.sub, _arithmetic("fsub"), _arithmetic("sub"))
_define(operator.mul, _arithmetic("fmul"), _arithmetic("mul"))
_define(operator.truediv, _arithmetic("fdiv"))
_define(operator.xor, _arithmetic("xor"))
_define(operator.rshift, _arithmetic("lshr"))
_define(operator.and_, _bitwise("and_"))
_define(operator.or_, _bitwise("or_"))
for _operation, _sign in {operator.lt: "<", operator.le: "<=", operator.gt: ">", operator.ge: ">="}.items():
    _define(_operation, _comparison(_sign))


def _kind_of(array: Any) -> _Vector:
    return _VECTOR if array.item is float else _BITS


def _row(builder: Any, kind: _Vector, array: Any, row: Any) -> Any:
    return builder.gep(builder.bitcast(array, kind.layout.as_pointer()), [row], inbounds=True)


@intrinsic
def get(_: Any, array: Any, row: Any) -> Any:
    """The items of an array from `row * LANES` on."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return tagged(builder, builder.load(_row(builder, _kind_of(array), *args), align=8), array.region)

    return _kind_of(array)(array, types.int64), emit


@intrinsic
def put(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        tagged(builder, builder.store(args[2], _row(builder, _kind_of(array), *args[:2]), align=8), array.region)

    return types.none(array, types.int64, _kind_of(array)), emit


@intrinsic
def fractions(_: Any, bits: Any) -> Any:
    """As `draws.fraction`: the top bits become the mantissa of a number from 1 to 2."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        mantissas = builder.lshr(args[0], _spread(builder, WORD(12)))
        numbers = builder.bitcast(builder.or_(mantissas, _spread(builder, WORD(0x3FF << 52))), _DOUBLES)
        return builder.fsub(numbers, _spread(builder, DOUBLE(1 - 2.0**-53)))

    return _VECTOR(_BITS), emit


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
