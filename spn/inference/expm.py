"""Dense transition matrices over 1, 2, 4, 8... units of time, for long gaps and forecasts."""

import math

import numpy as np

from ..results import Floats

_WEIGHTS = [math.exp(-1) / math.factorial(k) for k in range(24)]  # Poisson's, of mean 1


def squared(matrix: Floats) -> Floats:
    """Rows are scaled back to a sum of 1, since repeated squaring would double their rounding each time."""
    square = matrix @ matrix
    return square / square.sum(axis=1, keepdims=True)


def dyadic_powers(u: Floats, stepped: bool, rungs: int) -> Floats:
    """[rung, state, state], starting with the stochastic matrix U or, in continuous time, with exp(U - I)."""
    matrices = [u if stepped else _horner(u)[-1]]
    while len(matrices) < rungs:
        matrices.append(squared(matrices[-1]))
    return np.array(matrices)


def slope_by_u(u: Floats, stepped: bool, matrices: Floats, by_rung: Floats) -> Floats:
    """The chain rule, from derivatives by the rungs of `ladder` back to those by U."""
    slope = by_rung[-1]
    for matrix, own in zip(matrices[-2::-1], by_rung[-2::-1], strict=True):
        slope = own + slope @ matrix.T + matrix.T @ slope
    if stepped:
        return slope
    total = np.zeros_like(u)
    for partial in _horner(u)[-2::-1]:
        total += partial.T @ slope
        slope = slope @ u.T
    return total


def _horner(u: Floats) -> list[Floats]:
    sums = [_WEIGHTS[-1] * np.eye(len(u))]
    for weight in _WEIGHTS[-2::-1]:
        sums.append(sums[-1] @ u + weight * np.eye(len(u)))
    return sums
