"""The cumulative hazard of each `StandardForm`, and its inverse. Both stay accurate far into either tail."""

import math
from typing import Any

from llvmlite import ir
from numba.core import types
from numba.extending import intrinsic

from ...runtime import extended_abi as ext
from ...runtime.extended_abi import FUNCTIONS, ClockLaw, SplittingState
from ..functions import quick_power
from ..numba_ext import DOUBLE, inlined, outlined

_LOG_NDTR, _NDTRI_EXP, _GAMMA_P, _GAMMA_Q, _GAMMA_P_INV, _GAMMA_Q_INV, _BETA_P, _BETA_P_INV = range(len(FUNCTIONS))
_MEDIAN = math.log(2)  # the cumulative hazard there
_LOWEST_ADDRESS = 4096  # A family from here on is the address of a hazard from the table of distributions.


@intrinsic
def _scipy(_: Any, address: Any, arguments: Any) -> Any:
    """Call a function of scipy.special.cython_special, or one with such a signature, with a tuple of floats."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        values, flag = [builder.extract_value(args[1], i) for i in range(len(arguments))], ir.IntType(32)
        kind = ir.FunctionType(DOUBLE, [DOUBLE] * len(values) + [flag])
        return builder.call(builder.inttoptr(args[0], kind.as_pointer()), [*values, flag(0)])

    return types.float64(types.int64, arguments), emit


@inlined
def _log_normal_sf(r: SplittingState, z: float) -> float:
    return _scipy(r.functions[_LOG_NDTR], (-z,))


@inlined
def _log1mexp(x: float) -> float:
    """Return log(1 - exp(x)), as in Mächler (2012), "Accurately computing log(1 - exp(-|a|))"."""
    return math.log(-math.expm1(x)) if x > -_MEDIAN else math.log1p(-math.exp(x))


@outlined
def _standard_hazard(r: SplittingState, family: int, a: float, b: float, z: float) -> float:
    if family >= _LOWEST_ADDRESS:
        return _scipy(family, (z, a, b, 0.0))
    if family == ext.NORMAL:
        if not a < z < b:
            return 0.0 if z <= a else math.inf
        first, here, last = _log_normal_sf(r, a), _log_normal_sf(r, z), _log_normal_sf(r, b)
        return first - here + (_log1mexp(last - first) - _log1mexp(last - here))
    if z <= 0:
        return 0.0
    if family == ext.WEIBULL:
        return quick_power(z, a)
    if family == ext.LOGNORMAL:
        return -_log_normal_sf(r, math.log(z) / a)
    if family == ext.PARETO:
        return a * math.log(max(z, 1.0))
    if family == ext.GAMMA:
        if z < a:
            return -math.log1p(-_scipy(r.functions[_GAMMA_P], (a, z)))
        return -math.log(_scipy(r.functions[_GAMMA_Q], (a, z)))
    if z >= 1:
        return math.inf
    if family == ext.UNIFORM:
        return -math.log1p(-z)
    if family == ext.BETA:
        if z < a / (a + b):
            return -math.log1p(-_scipy(r.functions[_BETA_P], (a, b, z)))
        return -math.log(_scipy(r.functions[_BETA_P], (b, a, 1 - z)))
    return -math.log1p(-z * z / a) if z < a else -math.log((1 - z) ** 2 / (1 - a))


@outlined
def standard_quantile(r: SplittingState, family: int, a: float, b: float, hazard: float) -> float:
    if family >= _LOWEST_ADDRESS:
        return _scipy(family, (hazard, a, b, 1.0))
    if family == ext.WEIBULL:
        return quick_power(hazard, 1 / a)
    if family == ext.LOGNORMAL:
        return math.exp(-a * _scipy(r.functions[_NDTRI_EXP], (-hazard,)))
    if family == ext.PARETO:
        return math.exp(hazard / a)
    below, above, early = -math.expm1(-hazard), math.exp(-hazard), hazard < _MEDIAN
    if family == ext.NORMAL:
        first, last = _log_normal_sf(r, a), _log_normal_sf(r, b)
        within = -math.expm1(last - first)
        passed = below * within
        rest = math.log1p(-passed) if passed < 0.5 else math.log(math.exp(last - first) + above * within)
        return min(max(-_scipy(r.functions[_NDTRI_EXP], (first + rest,)), a), b)
    if family == ext.GAMMA:
        return _scipy(r.functions[_GAMMA_P_INV], (a, below)) if early else _scipy(r.functions[_GAMMA_Q_INV], (a, above))
    if family == ext.UNIFORM:
        return below
    if family == ext.BETA:
        inverse = r.functions[_BETA_P_INV]
        return _scipy(inverse, (a, b, below)) if early else 1 - _scipy(inverse, (b, a, above))
    return math.sqrt(below * a) if below < a else 1 - math.sqrt(above * (1 - a))


@inlined
def hazard_by(r: SplittingState, law: ClockLaw, age: float) -> float:
    return _standard_hazard(r, law.family, law.a, law.b, (age - law.shift) / law.scale)


@inlined
def age_at(r: SplittingState, law: ClockLaw, hazard: float) -> float:
    return law.shift + law.scale * standard_quantile(r, law.family, law.a, law.b, hazard)
