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
from numba.extending import register_model, type_callable

from ..runtime.abi import SIMD_WIDTH
from .numba_ext import DOUBLE, WORD, CallSite, LayoutModel, primitive

Emit = Callable[[Any, Any, Any], Any]

_DOUBLES, _WORDS = ir.VectorType(DOUBLE, SIMD_WIDTH), ir.VectorType(WORD, SIMD_WIDTH)


class _Vector(types.Type):
    def __init__(self, item: Any, layout: Any) -> None:
        self.item, self.layout = item, layout
        super().__init__(f"Vector({item})")


_VECTOR, _BITS = _Vector(types.float64, _DOUBLES), _Vector(types.uint64, _WORDS)
register_model(_Vector)(LayoutModel)


def _broadcast(builder: Any, value: Any) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    index = ir.IntType(32)
    first = builder.insert_element(ir.VectorType(value.type, SIMD_WIDTH)(ir.Undefined), value, index(0))
    return builder.shuffle_vector(first, first, ir.VectorType(index, SIMD_WIDTH)([0] * SIMD_WIDTH))


def _define(operation: Any, emit: Emit, emit_for_bits: Emit | None = None) -> None:
    """Define an operation on a vector and another, or one number for all lanes."""
    emits = {_VECTOR: emit, _BITS: emit_for_bits or emit}

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return emits[signature.args[0]](builder, args[0], _broadcast(builder, args[1]))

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
    return _VECTOR if array.item == types.float64 else _BITS


def _row(site: CallSite, array: Any, row: Any) -> Any:
    kind, width = site.kinds[0], WORD(SIMD_WIDTH)
    return site.address(kind, array, site.builder.mul(row, width), width, _kind_of(kind).layout)


@primitive(lambda array, row: _kind_of(array)(array, types.int64))
def get(site: CallSite, array: Any, row: Any) -> Any:
    """Load the items of an array from `row * SIMD_WIDTH` on."""
    return site.tagged(site.builder.load(_row(site, array, row), align=8), site.kinds[0].name)


@primitive(lambda array, row, vector: types.none(array, types.int64, _kind_of(array)))
def put(site: CallSite, array: Any, row: Any, vector: Any) -> None:
    site.tagged(site.builder.store(vector, _row(site, array, row), align=8), site.kinds[0].name)


@primitive(lambda bits: _VECTOR(_BITS))
def fractions(site: CallSite, bits: Any) -> Any:
    """Compute `random.fraction` in each lane: the top bits become the mantissa of a number from 1 to 2."""
    builder = site.builder
    mantissas = builder.lshr(bits, _broadcast(builder, WORD(12)))
    numbers = builder.bitcast(builder.or_(mantissas, _broadcast(builder, WORD(0x3FF << 52))), _DOUBLES)
    return builder.fsub(numbers, _broadcast(builder, DOUBLE(1 - 2.0**-53)))


@primitive(lambda comparison: types.int64(_VECTOR))
def lanes_where(site: CallSite, comparison: Any) -> Any:
    """Return a mask with one bit for each lane."""
    signs = site.builder.icmp_signed("<", site.builder.bitcast(comparison, _WORDS), _WORDS(None))
    return site.builder.zext(site.builder.bitcast(signs, ir.IntType(SIMD_WIDTH)), WORD)


@primitive(lambda mask: types.int64(types.int64))
def first_lane(site: CallSite, mask: Any) -> Any:
    return site.builder.cttz(mask, ir.IntType(1)(1))
