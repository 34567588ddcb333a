"""A quick proof that a net has no long run: tokens arrive at least as fast as they can leave.

It looks for a weighted sum of tokens that the ever-enabled transitions raise as fast as all others, working flat out,
could lower it. That sum then stays above a random walk that never settles.
"""

import numpy as np
from scipy import sparse

from .firing import FiringRule

_SLACK = 1e-9  # a queue loaded this nearly to its capacity could not be solved either


def unstable_places(mover: FiringRule) -> list[int]:
    """The places of such a sum; none if there is no proof."""
    if not mover.rules:
        return []
    count = len(mover.layout.model.places)
    steady = ~mover.immediate & np.isfinite(mover.rate) & (mover.rate >= 0)
    free = np.logical_and.reduceat((mover.low <= 0) & (mover.high == np.inf), mover.starts[:-1])
    sources = steady & free & ~mover.gated
    plain = np.logical_and.reduce(mover.keep[:, :count])
    plain[[link.place for links in mover.loose for link in links]] = False
    change = mover.change[:, :count] * plain
    inflow = mover.rate[sources] @ change[sources]
    if not inflow.max(initial=0) > 0:
        return []
    from scipy.optimize import linprog

    fastest = np.where(steady & (mover.servers < np.inf), mover.rate, np.inf) * mover.servers / inflow.max()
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
    if taken[~limited].any() or costs @ taken > (1 + _SLACK) * (inflow @ weights) / inflow.max():
        return []
    return np.flatnonzero(weights).tolist()
