"""Recognises a delay as shift + scale * Z, where the cumulative hazard of Z is known, so that it can be steered."""

import ctypes
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...errors import RunError
from ...expr.distributions import DISTRIBUTIONS, CumulativeHazard
from ...expr.random_variable import MINUS_ONE, affine_map, written_out
from ...expr.tree import ONE, ZERO, Draw, Node, Num, Op
from ...model import BoundTransition, Model
from ..runtime import extended_abi
from ..runtime.extended_abi import FUNCTIONS, OPAQUE


class Law(NamedTuple):
    """The kernel reads these formulas when the clock starts."""

    family: Node  # one of the kernel's, or the address of a compiled hazard, which holds only in this process
    shift: Node = ZERO
    scale: Node = ONE
    a: Node = ZERO
    b: Node = ZERO


UNKNOWN = Law(Num(OPAQUE))
_COMPILED: dict[CumulativeHazard, Any] = {}


def law_of(model: Model, transition: BoundTransition) -> Law:
    """A clock that pauses must have the same law when it resumes, since the kernel reads it again then."""
    variables = transition.formula.variables
    constant = all(v.kind == "parameter" and not model.parameters[v.position].changing for v in variables)
    known = transition.timing == "delay" and (constant or transition.memory != "age")
    return _law(transition.formula) if known else UNKNOWN


def _law(node: Node) -> Law:
    if not (isinstance(node, Op) and node.random):
        return UNKNOWN
    if isinstance(node, Draw):
        if not (hazard := DISTRIBUTIONS[node.name].standard.hazard) or any(arg.random for arg in node.args):
            return UNKNOWN
        family = getattr(extended_abi, hazard.upper()) if isinstance(hazard, str) else _compiled(hazard).address
        return Law(Num(family), *(written_out(node, f"standard.{field}") for field in Law._fields[1:]))
    if node.name == "if" and not node.args[0].random:
        yes, no = _law(node.args[1]), _law(node.args[2])
        return Law(*(a if a == b else Op("if", node.args[0], a, b) for a, b in zip(yes, no, strict=True)))
    affine = affine_map(node)
    if affine is None or affine.factor == MINUS_ONE or (law := _law(affine.operand)) == UNKNOWN:
        return UNKNOWN
    shift, scale = (Op("/", Op("*", affine.factor, each), affine.divisor) for each in (law.shift, law.scale))
    return law._replace(shift=Op("+", affine.shift, shift), scale=scale)


def _compiled(hazard: CumulativeHazard) -> Any:
    """Compile a hazard from the table of distributions, with the signature by which the kernel calls scipy."""
    if hazard not in _COMPILED:
        from numba import cfunc, njit

        function, inverse = map(njit(error_model="numpy"), hazard)
        signature = "float64(float64, float64, float64, float64, intc)"
        both = cfunc(signature)(lambda x, a, b, inverted, _: inverse(x, a, b) if inverted else function(x, a, b))
        _COMPILED.setdefault(hazard, both)  # The first thread's code stays, since its address may be in use.
    return _COMPILED[hazard]


@cache
def special_functions() -> Any:
    """Return the addresses of `FUNCTIONS`, in their versions for doubles, from scipy's interface for Cython."""
    from scipy.special import cython_special

    name_of = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(("PyCapsule_GetName", ctypes.pythonapi))
    pointer = ctypes.PYFUNCTYPE(ctypes.c_int64, ctypes.py_object, ctypes.c_char_p)
    address_of = pointer(("PyCapsule_GetPointer", ctypes.pythonapi))
    found = {}
    for name, capsule in cython_special.__pyx_capi__.items():
        signature = name_of(capsule)
        if signature.replace(b"double, ", b"") == b"double (int __pyx_skip_dispatch)":
            found[name.removeprefix("__pyx_fuse_").lstrip("0123456789_")] = address_of(capsule, signature)
    if missing := set(FUNCTIONS) - set(found):
        raise RunError(f"This version of scipy does not offer {', '.join(sorted(missing))}. Install another.")
    return np.array([found[name] for name in FUNCTIONS], dtype=np.int64)
