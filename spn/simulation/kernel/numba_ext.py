"""Teaches numba the records and arrays of `records`: bare pointers, with no reference counts or bounds checks."""

import operator
from collections.abc import Callable
from typing import Any, TypeVar, cast, get_args, get_origin

import numba
from llvmlite import ir
from numba.core import cgutils, types
from numba.core.imputils import lower_builtin, lower_getattr_generic, lower_setattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import intrinsic, models, register_model, type_callable

from ..runtime.abi import Array, Bits, Record, State

Function = TypeVar("Function", bound=Callable[..., Any])

WORD, DOUBLE = ir.IntType(64), ir.DoubleType()
EXPORTS: dict[str, Any] = {}
ATTRIBUTES: list[tuple[Any, tuple[str, ...]]] = []  # of each function, for LLVM


class Pointer(types.Type):
    """To a record, or to the items of an array. `region` tells LLVM which pointers never overlap."""

    def __init__(self, item: Any, region: str = "") -> None:
        self.item, self.region = item, region
        super().__init__(f"Pointer({item.__name__}, {region})")

    @property
    def to_record(self) -> bool:
        return isinstance(self.item, type) and issubclass(self.item, Record)


@register_model(Pointer)
class _PointerModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Pointer) -> None:
        super().__init__(manager, kind, WORD.as_pointer())


def numba_type(annotation: Any, region: str = "") -> Any:
    if get_origin(annotation) is Array:
        item = get_args(annotation)[0]
        return Pointer(item, "" if isinstance(item, type) and issubclass(item, Record) else region)
    scalars = {float: types.float64, int: types.int64, Bits: types.uint64, None: types.none}
    return scalars[annotation] if annotation in scalars else Pointer(annotation)


def _compile(function: Function, *attributes: str) -> Function:
    plain = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "error_model": "numpy"}
    ATTRIBUTES.append((compiled := numba.njit(**plain)(function), attributes))
    return cast(Function, compiled)


def inlined(function: Function) -> Function:
    """Compile a function of the hot path into each of its callers."""
    return _compile(function, "alwaysinline")


def outlined(function: Function) -> Function:
    """Compile a function that stays a call, so that the hot path stays small."""
    return _compile(function, "noinline")


def seldom(function: Function) -> Function:
    """As `outlined`, for a function that most runs seldom call: its callers save no registers for it in advance."""
    return _compile(function, "noinline", "cold")


def exported(function: Function) -> Function:
    """Compile a function that Python or a formula calls, as `spn_` + its name, with the annotated signature."""
    EXPORTS[function.__name__] = _compile(function)
    return cast(Function, EXPORTS[function.__name__])


def tagged(builder: Any, access: Any, region: str) -> Any:
    module = builder.module
    kind = module.add_metadata([region, module.add_metadata(["kernel"]), WORD(0)])
    access.set_metadata("tbaa", module.add_metadata([kind, kind, WORD(0)]))
    return access


def _address(context: Any, builder: Any, base: Any, words: Any, kind: Any) -> Any:
    return builder.bitcast(builder.gep(base, [words], inbounds=True), context.get_value_type(kind).as_pointer())


def _field_type(pointer: Pointer, name: str) -> Any:
    return numba_type(pointer.item.fields()[name], f"{pointer.item.__name__}.{name}[]")


@infer_getattr
class _Fields(AttributeTemplate):
    key = Pointer

    def generic_resolve(self, pointer: Pointer, name: str) -> Any:
        return _field_type(pointer, name) if pointer.to_record and name in pointer.item.fields() else None


@lower_getattr_generic(Pointer)
def _get_field(context: Any, builder: Any, pointer: Pointer, base: Any, name: str) -> Any:
    address = _address(context, builder, base, WORD(pointer.item.offset(name)), _field_type(pointer, name))
    return tagged(builder, builder.load(address), f"{pointer.item.__name__}.{name}")


@lower_setattr_generic(Pointer)
def _set_field(context: Any, builder: Any, signature: Any, args: Any, name: str) -> None:
    pointer, given = signature.args
    kind = _field_type(pointer, name)
    address = _address(context, builder, args[0], WORD(pointer.item.offset(name)), kind)
    store = builder.store(context.cast(builder, args[1], given, kind), address)
    tagged(builder, store, f"{pointer.item.__name__}.{name}")


@type_callable(operator.getitem)
def _type_get_item(context: Any) -> Any:
    def typer(pointer: Any, index: Any) -> Any:
        if isinstance(pointer, Pointer) and isinstance(index, types.Integer):
            return pointer if pointer.to_record else numba_type(pointer.item)
        return None

    return typer


@type_callable(operator.setitem)
def _type_set_item(context: Any) -> Any:
    return lambda pointer, index, value: types.none if isinstance(pointer, Pointer) else None


@lower_builtin(operator.getitem, Pointer, types.Integer)
def _get_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, index = signature.args[0], context.cast(builder, args[1], signature.args[1], types.int64)
    if pointer.to_record:
        return builder.gep(args[0], [builder.mul(index, WORD(len(pointer.item.fields())))], inbounds=True)
    address = _address(context, builder, args[0], index, signature.return_type)
    return tagged(builder, builder.load(address), pointer.region)


@lower_builtin(operator.setitem, Pointer, types.Integer, types.Any)
def _set_item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    pointer, index = signature.args[0], context.cast(builder, args[1], signature.args[1], types.int64)
    kind = numba_type(pointer.item)
    value = context.cast(builder, args[2], signature.args[2], kind)
    tagged(builder, builder.store(value, _address(context, builder, args[0], index, kind)), pointer.region)
    return context.get_dummy_value()


@intrinsic
def copy_words(_: Any, target: Any, source: Any, count: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        cgutils.raw_memcpy(builder, args[0], args[1], args[2], 8, align=8)

    return types.none(target, source, types.int64), emit


@intrinsic
def prefetch(_: Any, pointer: Any, words: Any) -> Any:
    """Start loading the memory so many words into a record or an array."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        flag = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [args[0].type, flag, flag, flag])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [builder.gep(args[0], [args[1]]), flag(0), flag(3), flag(1)])

    return types.none(pointer, types.int64), emit


@intrinsic
def is_raised(_: Any, flag: Any) -> Any:
    """Whether another thread has set the flag."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return builder.icmp_signed("!=", builder.load_atomic(args[0], "monotonic", 8), WORD(0))

    return types.boolean(flag), emit


@intrinsic
def call(_: Any, state: Any, formula: Any, x: Any) -> Any:
    """Evaluate a compiled formula. Its entry in `State.code` is its address, followed by the slots that it reads."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        entry = builder.gep(_get_field(context, builder, state, args[0], "code"), [args[1]])
        kind = ir.FunctionType(DOUBLE, [WORD.as_pointer(), WORD.as_pointer(), DOUBLE])
        return builder.call(builder.inttoptr(builder.load(entry), kind.as_pointer()), [args[0], entry, args[2]])

    return types.float64(Pointer(State), types.int64, types.float64), emit


@intrinsic
def choose(_: Any, condition: Any, yes: Any, no: Any) -> Any:
    """`yes if condition else no` without a branch, for conditions that the processor cannot predict."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        selection = builder.select(*args)
        selection.set_metadata("unpredictable", builder.module.add_metadata([]))
        return selection

    kind = types.unliteral(yes)
    return kind(types.boolean, kind, kind), emit


def _c_function(name: str) -> Any:
    @intrinsic
    def function(_: Any, x: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
            callee = cgutils.get_or_insert_function(builder.module, ir.FunctionType(DOUBLE, [DOUBLE]), name)
            return builder.call(callee, args)

        return types.float64(types.float64), emit

    return function


gamma_function = _c_function("tgamma")  # math.gamma would need numba's own library at run time
