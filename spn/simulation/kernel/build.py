"""Compiles a part of the kernel (`engine` or `extended`) to an object file, and writes that to standard output.

Numba translates each exported function to LLVM IR. We link those, give each a C entry point and optimise them as one,
so that running a net needs neither numba's import nor its run-time library.
"""

import inspect
import os
import sys
from importlib import import_module
from typing import Any

from llvmlite import binding as llvm

from ..runtime.jit import optimise, target_machine

_IR_TYPES = {"float64": "double", "int64": "i64", "uint64": "i64"}


def _entry_point(name: str, signature: Any, mangled: str) -> str:
    """IR for a C function that calls one with numba's convention."""
    kinds = [_IR_TYPES.get(str(kind), "ptr") for kind in signature.args]
    arguments = ", ".join(f"{kind} %a{i}" for i, kind in enumerate(kinds))
    result = _IR_TYPES[str(signature.return_type)]
    return f"""
        declare i32 @"{mangled}"(ptr, ptr, {", ".join(kinds)})
        define {result} @spn_{name}({arguments}) {{
            %result = alloca {result}
            %error = alloca ptr
            call i32 @"{mangled}"(ptr %result, ptr %error, {arguments})
            %value = load {result}, ptr %result
            ret {result} %value
        }}"""


def build(part: str = "engine") -> bytes:
    os.environ |= {"NUMBA_OPT": "0", "NUMBA_DISABLE_JIT": "0", "NUMBA_BOUNDSCHECK": "0", "NUMBA_DEBUGINFO": "0"}
    from .numba_ext import ATTRIBUTES, EXPORTS, numba_type

    for name in (".engine", ".simd", ".interleaved"):
        import_module(name, __package__)  # registers the exports
    if part != "engine":
        EXPORTS.clear()
        import_module(f".{part}", __package__)
    entry_points, modules = [], []
    for name, function in EXPORTS.items():
        declared = inspect.signature(function.py_func)
        arguments = tuple(numba_type(p.annotation, f"{name}.{p.name}") for p in declared.parameters.values())
        function.compile(arguments)
        compiled = function.overloads[arguments]
        entry_points.append(_entry_point(name, compiled.signature, compiled.fndesc.mangled_name))
        modules.append(llvm.parse_assembly(function.inspect_llvm(arguments)))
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
    machine = target_machine(3)
    optimise(module, machine, 3)
    return bytes(machine.emit_object(module))


if __name__ == "__main__":
    sys.stdout.buffer.write(build(*sys.argv[1:]))
