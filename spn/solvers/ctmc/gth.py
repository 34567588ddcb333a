"""The stationary distribution of a CTMC by GTH elimination (Grassmann, Taksar and Heyman 1985, Oper. Res. 33).

Nothing is ever subtracted, so even the smallest probability of a stiff chain keeps its digits.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...results import Flags, Floats, Ints
from ...statespace.vanishing import without_diagonal
from ..job import SolverJob

_BLOCK = 64
_MAX_DENSE = 5000


class _Stage(NamedTuple):
    kept: Ints
    gone: Ints
    weights: Any  # [kept, gone]: the probabilities of the kept states give those of the others


def gth_elimination(rates: sparse.csr_array, max_entries: int, job: SolverJob) -> Floats | None:
    """Solve an irreducible chain, or return None if the matrix fills up beyond `max_entries`."""
    stages = []
    ties = np.random.default_rng(0)
    while (size := rates.shape[0]) > _BLOCK and (size > _MAX_DENSE or rates.nnz < size * size / 12):
        job.report(None, f"Eliminating markings: {size:,} left")
        leaving = rates.sum(axis=1)
        gone = _independent(rates, leaving, ties.random(size))
        if rates.nnz > max_entries or not gone.any():
            if size > _MAX_DENSE:
                return None
            break
        kept = rates[~gone]
        weights = kept[:, gone] @ sparse.diags_array(1 / leaving[gone])
        stages.append(_Stage(np.flatnonzero(~gone), np.flatnonzero(gone), weights))
        rates = without_diagonal((kept[:, ~gone] + weights @ rates[gone][:, ~gone]).tocsr())
    known = np.ones(1)
    for kept, left, weights in reversed(stages + _dense_stages(rates.toarray(), job)):
        whole = np.empty(len(kept) + len(left))
        whole[kept], whole[left] = known, known @ weights
        known = whole / whole.sum()
    return known if np.isfinite(known).all() else None


def _dense_stages(table: Floats, job: SolverJob) -> list[_Stage]:
    stages = []
    while (size := len(table)) > 1:
        if size > _BLOCK:
            job.report(None, f"Eliminating markings: {size:,} left")
        np.fill_diagonal(table, 0)
        # The states that are left fastest go first, which keeps the weights from overflowing.
        keep, order = size - min(_BLOCK, 1 + size // 8), np.arange(size)
        ranked = table.sum(axis=1).argsort()
        one, other = ranked[keep:][ranked[keep:] < keep], ranked[:keep][ranked[:keep] >= keep]
        for swapped in (order, table, table.T):
            swapped[one], swapped[other] = swapped[other], swapped[one]
        out = table[keep:, :keep]
        weights = table[:keep, keep:] @ _sojourn_times(table[keep:, keep:], out.sum(axis=1))
        stages.append(_Stage(order[:keep], order[keep:], weights))
        table = table[:keep, :keep]
        for start in range(0, keep, 256):
            table[start : start + 256] += weights[start : start + 256] @ out
    return stages


def _independent(rates: sparse.csr_array, leaving: Floats, ties: Floats) -> Flags:
    """Choose states that cause little fill, no two of them neighbours."""
    edges = rates.tocoo()
    fill = np.diff(rates.indptr) * np.bincount(edges.col, minlength=len(ties)) + ties
    fill[leaving <= 1e-100 * leaving.max()] = np.inf
    open_ = (fill <= np.sort(fill)[len(fill) // 2] + 1) & (fill < np.inf)
    chosen = np.zeros(len(ties), dtype=bool)
    one, other = edges.row, edges.col
    for _ in range(3):
        both = open_[one] & open_[other]
        one, other = one[both], other[both]
        best = open_.copy()
        best[np.where(fill[one] > fill[other], one, other)] = False
        chosen |= best
        open_ &= ~best
        open_[one[best[other]]] = open_[other[best[one]]] = False
    return chosen


def _sojourn_times(inner: Floats, exits: Floats) -> Floats:
    """Return [from, state]: the mean time in each state of a block before the block is left."""
    size = len(exits)
    table = np.hstack([inner, exits[:, None], np.eye(size)])
    for k in range(size):
        table[k, k] = 0
        table[k] /= max(table[k, : size + 1].sum(), 1e-250)
        column = table[:, k].copy()
        table[:, k] = 0
        table += np.outer(column, table[k])
    return table[:, size + 1 :]
