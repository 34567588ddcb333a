"""Recognises a delay as shift + scale * Z, where Z has one of the distributions whose hazard the kernel knows."""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...errors import RunError
from ...expr.tree import INFINITY, ONE, ZERO, Draw, Node, Num, Op, is_op
from ...model import BoundTransition, Model
from ..runtime.extended_abi import (
    BETA,
    FUNCTIONS,
    GAMMA,
    LOGNORMAL,
    NORMAL,
    OPAQUE,
    PARETO,
    TRIANGULAR,
    UNIFORM,
    WEIBULL,
)


class Law(NamedTuple):
    """Formulas, to be read when the clock starts."""

    family: Node
    shift: Node = ZERO
    scale: Node = ONE
    a: Node = ZERO
    b: Node = ZERO


UNKNOWN = Law(Num(OPAQUE))


def _share(x: Node, low: Node, width: Node) -> Node:
    return Op("/", Op("-", x, low), width)


_LAWS: dict[str, Callable[..., Law]] = {
    "exponential": lambda rate: Law(Num(WEIBULL), ZERO, Op("/", ONE, rate), ONE),
    "weibull": lambda shape, scale: Law(Num(WEIBULL), ZERO, scale, shape),
    "lognormal": lambda mu, sigma: Law(Num(LOGNORMAL), ZERO, Op("exp", mu), sigma),
    "normal": lambda mean, sd: Law(Num(NORMAL), mean, sd, Op("neg", INFINITY), INFINITY),
    "truncnormal": lambda mean, sd, low, high: Law(
        Num(NORMAL), mean, sd, _share(low, mean, sd), _share(high, mean, sd)
    ),
    "uniform": lambda low, high: Law(Num(UNIFORM), low, Op("-", high, low)),
    "triangular": lambda low, mode, high: Law(
        Num(TRIANGULAR), low, Op("-", high, low), _share(mode, low, Op("-", high, low))
    ),
    "gamma": lambda shape, scale: Law(Num(GAMMA), ZERO, scale, shape),
    "erlang": lambda k, rate: Law(Num(GAMMA), ZERO, Op("/", ONE, rate), k),
    "beta": lambda a, b: Law(Num(BETA), ZERO, ONE, a, b),
    "pareto": lambda shape, scale: Law(Num(PARETO), ZERO, scale, shape),
}


def law_of(model: Model, transition: BoundTransition) -> Law:
    """A clock that pauses must have the same law when it resumes, since the kernel reads it again then."""
    steady = all(
        v.kind == "parameter" and not model.parameters[v.position].changing for v in transition.formula.variables
    )
    return (
        _law(transition.formula) if transition.timing == "delay" and (steady or transition.memory != "age") else UNKNOWN
    )


def _law(node: Node) -> Law:
    if not (isinstance(node, Op) and node.random):
        return UNKNOWN
    if isinstance(node, Draw):
        plain = node.name in _LAWS and not any(arg.random for arg in node.args)
        return _LAWS[node.name](*node.args) if plain else UNKNOWN
    if node.name == "if" and not node.args[0].random:
        yes, no = _law(node.args[1]), _law(node.args[2])
        return Law(*(a if a == b else Op("if", node.args[0], a, b) for a, b in zip(yes, no, strict=True)))
    if not is_op(node, "+", "-", "*", "/"):
        return UNKNOWN
    drawn, other = node.args[::-1] if node.name in "+*" and node.args[1].random else node.args
    law = UNKNOWN if other.random else _law(drawn)
    if law == UNKNOWN:
        return law
    scale = Op(node.name, law.scale, other) if node.name in "*/" else law.scale
    return law._replace(shift=Op(node.name, law.shift, other), scale=scale)


@cache
def special_functions() -> Any:
    """The addresses of `FUNCTIONS`, in their versions for doubles, from scipy's interface for Cython."""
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
