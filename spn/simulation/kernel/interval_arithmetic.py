"""Bounds a curve by interval arithmetic (Moore, Interval Analysis, 1966), and tells whether it may jump or kink.

This is what keeps the integrator from stepping over a narrow window or peak, however its formula is written.
"""

import math

import numpy as np

from ..runtime.abi import INTERVAL_OPERATIONS, Curve, Interval, State
from .functions import interpolate, knots_up_to, modulo
from .numba_ext import binary_logarithm, call, error_function, gamma_function, inlined, outlined, rounded

END, FORMULA, X, T, INTERP, STEP, KEEP, RECALL, IF = range(9)
NEG, NOT, EXP, LOG, LOG10, SQRT, ABS, FLOOR, CEIL, SIN, COS, GAMMA, LOG2, TAN, TANH, ERF, ROUND, SIGN = range(9, 27)
ADD, SUBTRACT, MULTIPLY, DIVIDE, MODULO, POWER, MIN, MAX, LESS, AT_MOST, EQUAL = range(27, len(INTERVAL_OPERATIONS))
_GAMMA_LOWEST_AT, _GAMMA_LOWEST = 1.4616321449683623, 0.8856031944108887

Bounds = tuple[float, float, bool]


@inlined
def _between(a: float, b: float) -> Bounds:
    return (a, b, False) if a <= b else (b, a, False)


@inlined
def _verdict(surely: bool, surely_not: bool) -> Bounds:
    return 1.0 if surely else 0.0, 0.0 if surely_not else 1.0, not (surely or surely_not)


@inlined
def _times(a: float, b: float) -> float:
    return 0.0 if a == 0 or b == 0 else a * b


@outlined
def _product(a: float, b: float, c: float, d: float) -> Bounds:
    corners = _times(a, c), _times(a, d), _times(b, c), _times(b, d)
    return min(corners), max(corners), False


@outlined
def _sine(low: float, high: float) -> Bounds:
    least, most, _ = _between(math.sin(low), math.sin(high))
    first, last = low / math.tau, high / math.tau
    if np.ceil(first - 0.25) <= last - 0.25:
        most = 1.0
    if np.ceil(first - 0.75) <= last - 0.75:
        least = -1.0
    return least, most, False


@outlined
def _power(low: float, high: float, least: float, most: float) -> Bounds:
    if least == most and least == np.floor(least):
        a, b, _ = _between(low**least, high**least)
        if low < 0 <= high and least < 0:
            return -math.inf, math.inf, False
        return (min(a, 0.0) if low < 0 < high and least > 0 else a), b, False
    low, high = max(low, 0.0), max(high, 0.0)
    corners = low**least, low**most, high**least, high**most
    return min(corners), max(corners), False


@outlined
def _unary(operation: int, low: float, high: float) -> Bounds:
    if operation == NEG:
        return -high, -low, False
    if operation == NOT:
        return _verdict(low == 0 and high == 0, low > 0 or high < 0)
    if operation == EXP:
        return math.exp(low), math.exp(high), False
    if operation in (LOG, LOG10):
        unit = 1.0 if operation == LOG else math.log(10)
        return math.log(max(low, 0.0)) / unit, math.log(max(high, 0.0)) / unit, False
    if operation == SQRT:
        return math.sqrt(max(low, 0.0)), math.sqrt(max(high, 0.0)), False
    if operation == ABS:
        return (0.0, max(-low, high), True) if low < 0 < high else _between(abs(low), abs(high))
    if operation in (FLOOR, CEIL):
        a, b = (np.floor(low), np.floor(high)) if operation == FLOOR else (np.ceil(low), np.ceil(high))
        return a, b, a != b
    if operation in (SIN, COS):
        shift = 0.0 if operation == SIN else math.pi / 2
        return _sine(low + shift, high + shift)
    if operation == LOG2:
        return binary_logarithm(max(low, 0.0)), binary_logarithm(max(high, 0.0)), False
    if operation == TAN:
        a, b = math.tan(low), math.tan(high)
        return (a, b, False) if a <= b and high - low < math.pi else (-math.inf, math.inf, True)
    if operation == TANH:
        return math.tanh(low), math.tanh(high), False
    if operation == ERF:
        return error_function(low), error_function(high), False
    if operation in (ROUND, SIGN):
        a, b = (rounded(low), rounded(high)) if operation == ROUND else (np.sign(low), np.sign(high))
        return a, b, a != b
    if low <= 0:
        return -math.inf, math.inf, False
    a, b, _ = _between(gamma_function(low), gamma_function(high))
    return (_GAMMA_LOWEST if low < _GAMMA_LOWEST_AT < high else a), b, False


@outlined
def _binary(operation: int, a: float, b: float, c: float, d: float) -> Bounds:
    """Apply an operation to the intervals [a, b] and [c, d]."""
    if operation == ADD:
        return a + c, b + d, False
    if operation == SUBTRACT:
        return a - d, b - c, False
    if operation == MULTIPLY:
        return _product(a, b, c, d)
    if operation in (DIVIDE, MODULO):
        if c < 0 <= d:
            return -math.inf, math.inf, operation == MODULO
        low, high, _ = _between(a / c, b / c) if c == d else _product(a, b, 1 / d, 1 / c)
        if operation == DIVIDE:
            return low, high, False
        if np.floor(low) != np.floor(high):
            return min(c, 0.0), max(d, 0.0), True
        if c == d:
            low, high = modulo(a, c), modulo(b, c)
            return (low, high, False) if low <= high else (min(c, 0.0), max(d, 0.0), True)
        low, high, _ = _between(np.floor(low) * c, np.floor(low) * d)
        return a - high, b - low, False
    if operation == POWER:
        return _power(a, b, c, d)
    if operation == MIN:
        return min(a, c), min(b, d), b > c and d > a
    if operation == MAX:
        return max(a, c), max(b, d), b > c and d > a
    if operation == LESS:
        return _verdict(b < c, a >= d)
    if operation == AT_MOST:
        return _verdict(b <= c, a > d)
    return _verdict(a == d and b == c, b < c or a > d)


@inlined
def _put(entry: Interval, low: float, high: float, may_break: bool) -> None:
    entry.low = -math.inf if math.isnan(low) else low
    entry.high = math.inf if math.isnan(high) else high
    entry.may_break = may_break


@inlined
def _interp(s: State, top: Interval, xs: int, ys: int, count: int) -> None:
    values = s.values
    if knots_up_to(top.low, values, xs, count) != knots_up_to(top.high, values, xs, count):
        _put(top, -math.inf, math.inf, True)
    else:
        left = interpolate(top.low, values, xs, values, ys, count)
        low, high, _ = _between(left, interpolate(top.high, values, xs, values, ys, count))
        _put(top, low, high, top.may_break != 0)


@outlined
def _step(s: State, top: Interval, xs: int, extremes: int, count: int) -> None:
    """Bound a step table by a segment tree, whose node i holds the least and greatest y of nodes 2i and 2i + 1."""
    values, low, high = s.values, math.inf, -math.inf
    left = count + max(knots_up_to(top.low, values, xs, count) - 1, 0)
    right = count + max(knots_up_to(top.high, values, xs, count) - 1, 0)
    while left <= right:
        for node in (left, right):
            low, high = min(low, values[extremes + 2 * node]), max(high, values[extremes + 2 * node + 1])
        left, right = (left + 1) >> 1, (right - 1) >> 1
    _put(top, low, high, low != high)


@inlined
def _branch(condition: Interval, yes: Interval, no: Interval) -> None:
    if condition.low > 0 or condition.high < 0:
        _put(condition, yes.low, yes.high, yes.may_break != 0)
    elif condition.low == 0 and condition.high == 0:
        _put(condition, no.low, no.high, no.may_break != 0)
    else:
        _put(condition, min(yes.low, no.low), max(yes.high, no.high), True)


@outlined
def bound(s: State, curve: Curve, start: float, end: float) -> Interval:
    at, size = curve.bounds, 0
    while s.code[at] != END:
        operation = s.code[at]
        at += 1
        top = s.stack[max(size - 1, 0)]
        if operation == FORMULA:
            value = call(s, s.code[at], 0.0)
            _put(s.stack[size], value, value, False)
            at, size = at + 1, size + 1
        elif operation in (X, T):
            shift = s.origin if operation == T else 0.0
            _put(s.stack[size], start + shift, end + shift, False)
            size += 1
        elif operation == INTERP:
            _interp(s, top, s.code[at], s.code[at + 1], s.code[at + 2])
            at += 3
        elif operation == STEP:
            _step(s, top, s.code[at], s.code[at + 1], s.code[at + 2])
            at += 3
        elif operation in (KEEP, RECALL):  # A shared subformula is kept at the far end of the stack.
            kept = s.stack[len(s.stack) - 1 - s.code[at]]
            if operation == KEEP:
                _put(kept, top.low, top.high, top.may_break != 0)
            else:
                _put(s.stack[size], kept.low, kept.high, kept.may_break != 0)
                size += 1
            at += 1
        elif operation == IF:
            _branch(s.stack[size - 3], s.stack[size - 2], top)
            size -= 2
        elif operation < ADD:
            low, high, may_break = _unary(operation, top.low, top.high)
            _put(top, low, high, (may_break or top.may_break != 0) and low != high)
        else:
            left = s.stack[size - 2]
            low, high, may_break = _binary(operation, left.low, left.high, top.low, top.high)
            _put(left, low, high, (may_break or left.may_break != 0 or top.may_break != 0) and low != high)
            size -= 1
    return s.stack[0]
