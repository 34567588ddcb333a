"""Wraps the little of LLVM that the kernel and the formulas share."""

import ctypes
import threading
from typing import Any

from llvmlite import binding as llvm

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()

OVERRUN = threading.local()  # The checked kernel leaves a `text` here, and returns, at an index that is out of range.


@ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_int64, ctypes.c_int64, ctypes.c_int64)
def _note_overrun(array: bytes, first: int, count: int, size: int) -> None:
    OVERRUN.text = f"it used words {first} to {first + count - 1} of {array.decode()}, which has {size}"


llvm.add_symbol("spn_overrun", ctypes.cast(_note_overrun, ctypes.c_void_p).value)


def processor() -> tuple[str, str]:
    """Return this machine's name and features, as LLVM spells them."""
    try:
        return llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
    except RuntimeError:
        return llvm.get_host_cpu_name(), ""


def target_machine(level: int) -> Any:
    name, features = processor()
    target = llvm.Target.from_triple(llvm.get_process_triple())
    relocation = "static" if target.name.startswith("x86") else "default"
    return target.create_target_machine(name, features, level, relocation, "jitdefault", jit=True)


def optimise(module: Any, machine: Any, level: int) -> None:
    """Arithmetic is never reordered or fused, so that processors agree."""
    options = llvm.create_pipeline_tuning_options(speed_level=level)
    # The kernel's loops mostly run once or twice; vectorising them only adds set-up.
    options.loop_vectorization = options.loop_interleaving = False
    builder = llvm.create_pass_builder(machine, options)
    builder.getModulePassManager().run(module, builder)


def load_objects(*codes: bytes) -> Any:
    """Link object files, and return an engine that holds the machine code for as long as it lives."""
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), target_machine(0))
    for code in codes:
        engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine
