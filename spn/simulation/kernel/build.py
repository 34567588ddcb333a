"""Compiles a part of the kernel to an object file. This runs in a worker process.

Numba translates each exported function to LLVM IR. We link those, give each a C entry point and optimise them as one,
so that running a net needs neither numba's import nor its run-time library.
"""

import inspect
import os
import warnings
from importlib import import_module
from typing import Any

from llvmlite import binding as llvm

from ...errors import RunError
from ..runtime.jit import optimise, target_machine

_RESULTS = {"float64": "double", "int64": "i64", "uint64": "i64"}


def _entry_point(name: str, result: str, function: Any) -> str:
    """Write the IR of a C function that calls one with numba's convention, which starts with a result and an error.

    The types are copied from the function, since LLVM 15 has typed pointers and later versions do not.
    """
    to_result, to_error, *kinds = (str(argument.type) for argument in function.arguments)
    arguments = ", ".join(f"{kind} %a{i}" for i, kind in enumerate(kinds))
    return f"""
        declare i32 @"{function.name}"({to_result}, {to_error}, {", ".join(kinds)})
        define {result} @spn_{name}({arguments}) {{
            %result = alloca {result}
            %error = alloca {to_error.removesuffix("*")}
            call i32 @"{function.name}"({to_result} %result, {to_error} %error, {arguments})
            %value = load {result}, {to_result} %result
            ret {result} %value
        }}"""


def build(part: str) -> bytes:
    try:
        with warnings.catch_warnings(action="ignore"):
            return _build(part)
    except Exception as error:
        detail = f"{type(error).__name__}: {error}"[-2000:]
        raise RunError(f"The simulation kernel did not compile. Check that numba works.\n{detail}") from None


def _build(part: str) -> bytes:
    for name in [name for name in os.environ if name.startswith("NUMBA_")]:
        del os.environ[name]
    os.environ |= {"NUMBA_OPT": "0", "SPN_CHECK_BOUNDS": "1" if part == "checked" else ""}
    from numba.core import codegen, cpu

    from .numba_ext import ATTRIBUTES, EXPORTS, numba_type

    if part == "checked":  # Only the IR is wanted, so spare the tests numba's own machine code for each function.
        codegen.JITCodeLibrary._finalize_specific = lambda library: None
        # Finalizing links in the callees. Numba then wants a distinct built-in function, which is never called.
        cpu.CPUContext.get_executable = lambda _, library, *rest: library._ensure_finalized() or object().__sizeof__

    for name in (".engine", ".simd", ".interleaved"):
        import_module(name, __package__)  # registers the exports
    if part == "extended":
        EXPORTS.clear()
    for name in () if part == "engine" else ("sequences", "splitting", "steady_state"):
        import_module(f".extended.{name}", __package__)
    entry_points, modules = [], []
    for name, function in EXPORTS.items():
        declared = inspect.signature(function.py_func)
        arguments = tuple(numba_type(p.annotation, f"{name}.{p.name}") for p in declared.parameters.values())
        function.compile(arguments)
        compiled = function.overloads[arguments]
        modules.append(llvm.parse_assembly(function.inspect_llvm(arguments)))
        result = _RESULTS[str(compiled.signature.return_type)]
        entry_points.append(_entry_point(name, result, modules[-1].get_function(compiled.fndesc.mangled_name)))
    module = llvm.parse_assembly("\n".join(entry_points))
    module.triple, module.data_layout = modules[0].triple, modules[0].data_layout
    for other in modules:
        for function in other.functions:
            if not function.is_declaration and function.linkage == llvm.Linkage.external:
                function.linkage = "weak_odr"
        module.link_in(other)
    attributes = {
        version.fndesc.mangled_name: names for function, names in ATTRIBUTES for version in function.overloads.values()
    }
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and not value.name.startswith("spn_"):
            value.linkage = "internal"
        for attribute in attributes.get(value.name, ()):
            value.add_function_attribute(attribute)
    # Most loops run once or twice, so unrolling pays only for those of a known length.
    for option in ("-unroll-runtime=0", "-unroll-allow-partial=0", "-unroll-allow-peeling=0"):
        llvm.set_option("spn", option)
    machine = target_machine(level := 0 if part == "checked" else 3)
    if level:
        optimise(module, machine, level)
    return bytes(machine.emit_object(module))
