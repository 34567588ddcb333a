"""A quick proof that a net has no steady state, by a Foster-Lyapunov drift criterion for instability.

A linear program looks for the test function (Meyn and Tweedie 1993, "Markov Chains and Stochastic Stability"): a
weighted sum of tokens that the ever-enabled transitions raise as fast as all others at full speed could lower it.
"""

import numpy as np
from scipy import sparse

from .firing import FiringRule

_CRITICAL = 1e-9  # a queue loaded this nearly to its capacity could not be solved either


def unstable_places(rule: FiringRule) -> list[int]:
    """Return the places of such a sum, or none if there is no proof."""
    if not rule.transitions:
        return []
    count = len(rule.layout.model.places)
    constant = ~rule.immediate & np.isfinite(rule.rate) & (rule.rate >= 0)
    free = np.logical_and.reduceat((rule.low <= 0) & (rule.high == np.inf), rule.starts[:-1])
    sources = constant & free & ~rule.gated
    plain = np.logical_and.reduce(rule.keep[:, :count])
    plain[[arc.place for arcs in rule.variable_arcs for arc in arcs]] = False
    change = rule.change[:, :count] * plain
    inflow = rule.rate[sources] @ change[sources]
    if not inflow.max(initial=0) > 0:
        return []
    from scipy.optimize import linprog

    fastest = np.where(constant & (rule.servers < np.inf), rule.rate, np.inf) * rule.servers / inflow.max()
    limited = np.isfinite(fastest)
    costs = np.where(limited, fastest, 0.0)
    # The unknowns are each place's weight, and the most that a firing of each transition takes from the sum.
    found = linprog(
        np.r_[np.zeros(count), costs],
        A_ub=-sparse.hstack([sparse.csr_array(change), sparse.eye_array(len(costs))]),
        b_ub=np.zeros(len(costs)),
        A_eq=[np.r_[inflow / inflow.max(), np.zeros(len(costs))]],
        b_eq=[1],
        bounds=[(0, None if each else 0) for each in np.r_[change.any(axis=0), limited]],
    )
    if not found.success:
        return []
    weights = np.maximum(found.x[:count], 0)
    taken = np.maximum(-change @ weights, 0)
    if taken[~limited].any() or costs @ taken > (1 + _CRITICAL) * (inflow @ weights) / inflow.max():
        return []
    return np.flatnonzero(weights).tolist()
